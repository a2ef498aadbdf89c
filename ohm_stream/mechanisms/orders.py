"""The paper's two picking orders."""

from collections.abc import Iterable
from itertools import takewhile

from ohm_stream.mechanisms.agent import Agent


class ByDeparture:
    """δ: whoever leaves first picks first, so nobody is ahead of the leaver."""

    def ahead_of(self, leaver: Agent, waiting: Iterable[Agent]) -> Iterable[Agent]:
        return ()


class ByArrival:
    """α: whoever came first picks first."""

    def ahead_of(self, leaver: Agent, waiting: Iterable[Agent]) -> Iterable[Agent]:
        return takewhile(lambda agent: agent is not leaver, waiting)
