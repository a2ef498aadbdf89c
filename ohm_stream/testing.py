"""A helper for your own tests."""

from ohm_stream.formats.expectation import Expectation
from ohm_stream.formats.files import FilePath
from ohm_stream.formats.log_markets import Log
from ohm_stream.formats.replay import replay
from ohm_stream.market.decoding.from_python import Mechanisms

__all__ = ["assert_replays"]


def assert_replays(
    log: Log, expected: FilePath, *, mechanisms: Mechanisms = (), close: bool = False
) -> None:
    """Fail, showing the first difference, unless `log` gives the decisions in `expected`."""
    __tracebackhide__ = True
    expectation = Expectation(expected)
    expectation.check(replay(log, mechanisms=mechanisms, close=close))
    if difference := expectation.difference():
        raise AssertionError(difference)
