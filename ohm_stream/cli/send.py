"""`send`."""

import asyncio
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING, Annotated

import typer

from ohm_stream.cli import options
from ohm_stream.cli.options import secret, tls_context
from ohm_stream.cli.shared_options import LogArgument
from ohm_stream.cli.terminal import Rejections, say
from ohm_stream.formats.files import display_name
from ohm_stream.formats.logs import read_batches
from ohm_stream.market.errors import Rejected, Unusable
from ohm_stream.mqtt.address import DEFAULT_BROKER

if TYPE_CHECKING:
    from ohm_stream.mqtt.client import Client


_EVENTS_AT_ONCE = 5000


def send_command(
    log: LogArgument,
    market: Annotated[str, typer.Option(metavar="NAME", help="For events with none.")] = "default",
    timeout: Annotated[
        float, typer.Option(metavar="SECONDS", min=0, help="Give up after so long; 0 for never.")
    ] = 60,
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
    """Publish a log, and resend until every event has its receipt."""
    from ohm_stream.mqtt.client import Client
    from ohm_stream.runtime.logs import log_to_standard_error

    log_to_standard_error("warning")
    client = Client(
        broker,
        prefix=prefix,
        username=username,
        password=secret("password", password, password_file),
        tls=tls_context(ca_file, cert_file, key_file),
        timeout_s=timeout or None,
        mqtt_version=mqtt_version,
    )
    rejections = Rejections()
    results = asyncio.run(_send(client, log, market, rejections))
    say(f"accepted: {results['accepted']:,}, repeats: {results['duplicate']:,}")
    rejections.exit()


async def _send(client: "Client", log: str, market: str, rejections: Rejections) -> Counter[str]:
    results: Counter[str] = Counter()
    parts = _parts(log)
    async with client:
        # In a thread, so that a quiet pipe does not starve keep-alives.
        while part := await asyncio.to_thread(next, parts, None):
            try:
                receipts = await client.send([raw for _, raw in part], market=market)
            except TimeoutError as error:
                raise Unusable(
                    f"{error}. Events from {display_name(log)}, line {part[0][0]} on are "
                    "unconfirmed: send them again"
                ) from None
            for (line, _), receipt in zip(part, receipts, strict=True):
                results[receipt.status] += 1
                if receipt.code:
                    place = f"{display_name(log)}, line {line}"
                    rejections(Rejected(receipt.code, f"{place}: {receipt.message}"))
    return results


def _parts(log: str) -> Iterator[list[tuple[int, bytes]]]:
    for batch in map(iter, read_batches(log)):
        while part := list(islice(batch, _EVENTS_AT_ONCE)):
            yield part
