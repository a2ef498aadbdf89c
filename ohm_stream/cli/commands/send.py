"""`send`."""

import asyncio
import signal
from contextlib import closing
from typing import TYPE_CHECKING, Annotated

import typer

from ohm_stream.cli import options
from ohm_stream.cli.output.logs import check_market
from ohm_stream.cli.output.terminal import warn
from ohm_stream.cli.sending.sent_log import SentLog
from ohm_stream.market.events import DEFAULT_MARKET
from ohm_stream.mqtt.address import DEFAULT_BROKER

if TYPE_CHECKING:
    from ohm_stream.client.http_sender import HttpSender
    from ohm_stream.mqtt.client import Client

_LONGEST_TIMEOUT_S = 10**9  # a socket takes no longer one


def send_command(
    log: options.LogArgument,
    market: Annotated[
        str, typer.Option(metavar="NAME", help="The market of events that name none.")
    ] = DEFAULT_MARKET,
    as_new: Annotated[
        bool,
        typer.Option("--as-new", help="Apply reranks and ticks even if they were sent before."),
    ] = False,
    timeout: Annotated[
        float,
        typer.Option(
            metavar="SECONDS", min=0, help="Give up after so long with no receipt, or with 0 never."
        ),
    ] = 60,
    http: options.ServiceUrl = None,
    write_token: options.WriteToken = None,
    write_token_file: options.WriteTokenFile = None,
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
    """Send a log to the service, over MQTT or HTTP.

    It resends until every event has its receipt. It is safe to send a log again: what the service
    already has is counted as repeats.
    """
    from ohm_stream.client.endpoint import Endpoint, Wording, is_http

    check_market(market)
    sent, tls = SentLog(log, market, as_new), options.tls_context(ca_file, cert_file, key_file)
    timeout_s = timeout if 0 < timeout < _LONGEST_TIMEOUT_S else None
    if http is None and is_http(broker):
        http = broker
    if http is not None:
        from ohm_stream.client.http_sender import HttpSender

        token = options.secret("write-token", write_token, write_token_file)
        endpoint = Endpoint(http, token, tls, Wording(warn, "--write-token-file"))
        _post(sent, HttpSender(endpoint, timeout_s))
    else:
        from ohm_stream.mqtt.client import Client
        from ohm_stream.runtime.logs import log_to_standard_error

        log_to_standard_error("warning")
        client = Client(
            broker,
            prefix=prefix,
            username=username,
            password=options.secret("password", password, password_file),
            tls=tls,
            timeout_s=timeout_s,
            mqtt_version=mqtt_version,
        )
        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            # Or Ctrl-C would wait for the thread that reads a quiet pipe.
            signal.signal(signal.SIGINT, signal.SIG_DFL)
        asyncio.run(_publish(sent, client, market))
    sent.exit()


def _post(sent: SentLog, sender: "HttpSender") -> None:
    with closing(sender):
        for part in sent.parts():
            try:
                sent.report(part, sender.send([(e.market, e.payload) for e in part.events]))
            except TimeoutError as error:
                raise sent.unconfirmed(part, error) from None


async def _publish(sent: SentLog, client: "Client", market: str) -> None:
    parts = sent.parts()
    async with client:
        # In a thread, so that a quiet pipe does not starve keep-alives.
        while part := await asyncio.to_thread(next, parts, None):
            try:
                payloads = [event.payload for event in part.events]
                sent.report(part, await client.send(payloads, market=market))
            except TimeoutError as error:
                raise sent.unconfirmed(part, error) from None
