"""`replay`, for use from Python."""

from collections.abc import Iterator
from typing import Literal, overload

from ohm_stream.formats.log_markets import Log, OnRejected, Replay
from ohm_stream.market.decision import Decision
from ohm_stream.market.decoding.from_python import Mechanisms, one_or_many
from ohm_stream.market.notice import Notice


@overload
def replay(
    log: Log,
    *,
    mechanisms: Mechanisms = (),
    close: bool = False,
    on_rejected: OnRejected | None = None,
    notices: Literal[False] = False,
) -> Iterator[Decision]: ...


@overload
def replay(
    log: Log,
    *,
    mechanisms: Mechanisms = (),
    close: bool = False,
    on_rejected: OnRejected | None = None,
    notices: Literal[True],
) -> Iterator[Notice]: ...


def replay(
    log: Log,
    *,
    mechanisms: Mechanisms = (),
    close: bool = False,
    on_rejected: OnRejected | None = None,
    notices: bool = False,
) -> Iterator[Decision | Notice]:
    """The decisions of a log, which is a path or an iterable of events, as they are made.

    `mechanisms` overrides the log's `open`: the first binds, and the rest are shadows. `close`
    makes everyone leave at the end. A bad event raises `Rejected`, unless `on_rejected` takes it.
    With `notices`, it gives those in place of decisions.
    """
    markets = Replay(one_or_many(mechanisms))
    if notices:
        markets.keep_notices()
    for decisions in markets.run(log, on_rejected):
        yield from markets.take_notices() if notices else decisions
    if close:
        decisions = markets.close()
        yield from markets.take_notices() if notices else decisions
