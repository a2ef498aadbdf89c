"""A helper for your own tests."""

from ohm_stream.formats.expectation import Expectation
from ohm_stream.formats.files import FilePath
from ohm_stream.formats.log_markets import Log, Replay
from ohm_stream.market.decoding.from_python import Mechanisms, one_or_many

__all__ = ["assert_replays"]


def assert_replays(
    log: Log, expected: FilePath, *, mechanisms: Mechanisms = (), close: bool = False
) -> None:
    """Fail, showing the first difference, unless `log` gives the decisions in `expected`."""
    __tracebackhide__ = True
    markets = Replay(one_or_many(mechanisms))
    expectation = Expectation(expected, markets.markets)
    for decisions in markets.run(log):
        expectation.check(decisions)
    expectation.check(markets.close() if close else ())
    if difference := expectation.difference():
        raise AssertionError(difference)
