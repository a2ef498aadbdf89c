"""`watch`."""

import asyncio
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ohm_stream.cli import options
from ohm_stream.cli.output.cursor_file import CursorFile
from ohm_stream.cli.output.decisions import Format, check_json, decision_writer
from ohm_stream.cli.output.terminal import say, warn, write
from ohm_stream.cli.signals import run_until_stopped, until_reader_leaves
from ohm_stream.market.decision import Decision
from ohm_stream.market.errors import Unusable
from ohm_stream.market.notice import Notice
from ohm_stream.mqtt.address import DEFAULT_BROKER
from ohm_stream.runtime.posix import HAS_POSIX, require_posix

if TYPE_CHECKING:
    from ohm_stream.client.endpoint import Endpoint
    from ohm_stream.mqtt.client import Client


def watch_command(
    market: options.MarketOption = None,
    shadows: Annotated[
        bool, typer.Option("--shadows", help="Show the decisions of shadow mechanisms too.")
    ] = False,
    notices: Annotated[
        bool,
        typer.Option(
            "--notices",
            help="Show notices in place of decisions, as JSON Lines. Over MQTT, only markets with "
            "proposals have them.",
        ),
    ] = False,
    count: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="End after N decisions or notices.")
    ] = None,
    output_format: options.FormatOption = None,
    as_json: options.JsonLinesOption = False,
    http: options.ServiceUrl = None,
    after: Annotated[
        str | None,
        typer.Option(
            metavar="CURSOR|start",
            help="Begin after this cursor of the feed, or with all that is stored, and not now.",
            rich_help_panel=options.HTTP,
        ),
    ] = None,
    cursor_file: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Keep the cursor of what has been written in FILE. If FILE has one, begin there, "
            "whatever --after says.",
            rich_help_panel=options.HTTP,
        ),
    ] = None,
    read_token: options.ReadToken = None,
    read_token_file: options.ReadTokenFile = None,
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
    """Follow decisions or notices, over MQTT or HTTP.

    Over HTTP it follows the service's feed, so it misses nothing while it is not connected.
    """
    from ohm_stream.client.endpoint import Endpoint, Wording, is_http
    from ohm_stream.runtime.logs import log_to_standard_error

    if as_json:
        check_json(output_format)
        output_format = Format.JSONL
    if notices and (shadows or output_format not in (None, Format.JSONL)):
        other = "--shadows" if shadows else "--format"
        raise Unusable(f"--notices are JSON Lines, and only of what binds: leave {other} out")
    log_to_standard_error("warning")
    output = _Output(Format.JSONL if notices else output_format, notices, count)
    tls = options.tls_context(ca_file, cert_file, key_file)
    if http is None and is_http(broker):
        http = broker
    if http is not None:
        if shadows:
            raise Unusable("the feed has only the binding decisions: leave --shadows or --http out")
        token = options.secret("read-token", read_token, read_token_file)
        wording = Wording(warn, "--read-token-file")
        if cursor_file:  # which beats --after
            wording = wording._replace(resume=f"replace what {cursor_file} holds with ")
        endpoint = Endpoint(http, token, tls, wording)
        place = CursorFile(cursor_file) if cursor_file else None
        job = _follow_feed(endpoint, market, (place and place.read()) or after, place, output)
    elif after is not None or cursor_file:
        flag = "--cursor-file" if cursor_file else "--after"
        raise Unusable(f"{flag} needs the feed: give the service's address as --http")
    else:
        require_posix("`watch` over MQTT", "give --http, or ")
        from ohm_stream.mqtt.client import Client

        client = Client(
            broker,
            prefix=prefix,
            username=username,
            password=options.secret("password", password, password_file),
            tls=tls,
            timeout_s=None,
            mqtt_version=mqtt_version,
        )
        job = _follow_topics(client, market, shadows, output)
    if HAS_POSIX:
        run_until_stopped(until_reader_leaves(job))
    else:
        asyncio.run(job)


class _Output:
    def __init__(self, chosen: Format | None, of_notices: bool, count: int | None) -> None:
        self._write_decisions = decision_writer(chosen)
        self.of_notices = of_notices
        self.left = count or sys.maxsize

    def begin(self) -> None:
        say("watching: Ctrl-C ends it")
        self._write_decisions([])

    def show(self, coming: Sequence[Notice | Decision]) -> None:
        for each in coming:
            if isinstance(each, Notice):
                write(each.to_json() + "\n")
            else:
                self._write_decisions([each])
        self.left -= len(coming)


async def _follow_topics(
    client: "Client", market: str | None, shadows: bool, output: _Output
) -> None:
    async with client:
        coming = await (
            client.watch_notices(market)
            if output.of_notices
            else client.watch(market, shadows=shadows)
        )
        output.begin()
        while output.left:
            output.show([await anext(coming)])


async def _follow_feed(
    endpoint: "Endpoint",
    market: str | None,
    after: str | None,
    place: CursorFile | None,
    output: _Output,
) -> None:
    from ohm_stream.client.http_client import HttpClient

    async with (client := HttpClient(endpoint, None)):
        notices = await client.follow(market, after, lambda notice: [notice])
        if place and not place.read():  # or a stop before the first notice would leave a gap
            place.write(notices.cursor)
        output.begin()
        while output.left > 0:
            notice = await anext(notices)
            parts = [notice] if output.of_notices else notice.decisions
            # A cursor cannot point into a swap.
            output.show(parts if place else parts[: output.left])
            if place:
                place.write(notices.cursor)
