"""`replay`, for use from Python."""

from collections.abc import Iterator

from ohm_stream.formats.log_markets import Log, OnRejected, Replay
from ohm_stream.market.decision import Decision
from ohm_stream.market.decoding.from_python import Mechanisms, one_or_many


def replay(
    log: Log,
    *,
    mechanisms: Mechanisms = (),
    close: bool = False,
    on_rejected: OnRejected | None = None,
) -> Iterator[Decision]:
    """The decisions of a log, which is a path or an iterable of events, as they are made.

    `mechanisms` overrides the log's `open`: the first binds, and the rest are shadows. `close`
    makes everyone leave at the end. A bad event raises `Rejected`, unless `on_rejected` takes it.
    """
    markets = Replay(one_or_many(mechanisms))
    for decisions in markets.run(log, on_rejected):
        yield from decisions
    if close:
        yield from markets.close()
