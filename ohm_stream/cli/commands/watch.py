"""`watch`."""

from typing import Annotated

import typer

from ohm_stream.cli import options
from ohm_stream.cli.output.decisions import Format, check_json, decision_writer
from ohm_stream.cli.output.terminal import say, write
from ohm_stream.cli.signals import run_until_stopped, until_reader_leaves
from ohm_stream.market.errors import Unusable
from ohm_stream.market.notice import Notice
from ohm_stream.mqtt.address import DEFAULT_BROKER


def watch_command(
    market: options.MarketOption = None,
    shadows: Annotated[
        bool, typer.Option("--shadows", help="Show the decisions of shadow mechanisms too.")
    ] = False,
    notices: Annotated[
        bool,
        typer.Option(
            "--notices",
            help="Show the notices of markets with proposals in place of decisions, as JSON Lines.",
        ),
    ] = False,
    count: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="End after N decisions or notices.")
    ] = None,
    output_format: options.FormatOption = None,
    as_json: options.JsonLinesOption = False,
    broker: options.Broker = DEFAULT_BROKER,
    prefix: options.Prefix = "ohm",
    username: options.Username = None,
    password: options.Password = None,
    password_file: options.PasswordFile = None,
    ca_file: options.CaFile = None,
    cert_file: options.CertFile = None,
    key_file: options.KeyFile = None,
    mqtt_version: options.MqttVersion = "auto",
) -> None:
    """Follow decisions as they are published over MQTT."""
    from ohm_stream.mqtt.client import Client
    from ohm_stream.runtime.logs import log_to_standard_error

    if as_json:
        check_json(output_format)
        output_format = Format.JSONL
    if notices and (shadows or output_format not in (None, Format.JSONL)):
        other = "--shadows" if shadows else "--format"
        raise Unusable(f"--notices are JSON Lines, and only of what binds: leave {other} out")
    log_to_standard_error("warning")
    client = Client(
        broker,
        prefix=prefix,
        username=username,
        password=options.secret("password", password, password_file),
        tls=options.tls_context(ca_file, cert_file, key_file),
        timeout_s=None,
        mqtt_version=mqtt_version,
    )

    async def follow() -> None:
        async with client:
            coming = await (
                client.watch_notices(market) if notices else client.watch(market, shadows=shadows)
            )
            say("watching: Ctrl-C ends it")
            show, seen = decision_writer(Format.JSONL if notices else output_format), 0
            show([])
            async for each in coming:
                if isinstance(each, Notice):
                    write(each.to_json() + "\n")
                else:
                    show([each])
                if (seen := seen + 1) == count:
                    return

    run_until_stopped(until_reader_leaves(follow()))
