"""What the commands that write a log have in common."""

from collections.abc import Iterable
from itertools import islice
from typing import Annotated

import typer

from ohm_stream.cli.output.terminal import write
from ohm_stream.market.decoding.codec import encode
from ohm_stream.market.errors import Unusable, quoted
from ohm_stream.market.events import Event
from ohm_stream.market.names import is_market_name

MarketName = Annotated[
    str | None, typer.Option(metavar="NAME", help="Put the events in the market of this name.")
]


def check_market(market: str | None) -> None:
    if market is not None and not is_market_name(market):
        raise Unusable(f"--market: {quoted(market)} is no name: use letters, digits, '_' or '-'")


def write_log(events: Iterable[Event]) -> None:
    lines = map(encode, events)
    while part := list(islice(lines, 1000)):
        write(b"\n".join([*part, b""]))
