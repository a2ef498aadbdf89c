"""`watch`."""

from typing import Annotated

import typer

from ohm_stream.cli import options
from ohm_stream.cli.output.decisions import Format, check_json, decision_writer
from ohm_stream.cli.output.terminal import say
from ohm_stream.cli.signals import run_until_stopped, until_reader_leaves
from ohm_stream.mqtt.address import DEFAULT_BROKER


def watch_command(
    market: options.MarketOption = None,
    shadows: Annotated[
        bool, typer.Option("--shadows", help="Show the decisions of shadow mechanisms too.")
    ] = False,
    count: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="End after N decisions.")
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
            decisions = await client.watch(market, shadows=shadows)
            say("watching: Ctrl-C ends it")
            write, seen = decision_writer(output_format), 0
            write([])
            async for decision in decisions:
                write([decision])
                if (seen := seen + 1) == count:
                    return

    run_until_stopped(until_reader_leaves(follow()))
