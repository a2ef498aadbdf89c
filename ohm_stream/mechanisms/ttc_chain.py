"""`ttc-chain` and `ttc-chain-excluded`: top trading cycles, only as far as one walk reaches."""

from collections.abc import Collection, Mapping
from typing import Any

from ohm_stream.mechanisms.agent import Agent
from ohm_stream.mechanisms.pool import Pool
from ohm_stream.mechanisms.protocols import Explainable
from ohm_stream.mechanisms.walks import trade


class TradingChains(Explainable):
    """The pool has the items of those who are present and not yet settled.

    Truthfulness rests on reading nobody's ranking before the departure that settles her.
    """

    trades_by_walks = True

    def __init__(self, *, excludes_leaver: bool) -> None:
        self._excludes_leaver = excludes_leaver
        self._pool = Pool()
        self._fixed: dict[Agent, Agent] = {}
        self._last_walk: Collection[Agent] = ()

    def arrive(self, agent: Agent) -> None:
        self._pool.add(agent)

    def rerank(self, agent: Agent) -> None:
        """Nothing to do: a ranking is read only when its agent is settled."""

    def depart(self, agent: Agent, now_us: int) -> Agent:
        if agent in self._fixed:
            return self._fixed.pop(agent)
        if not self._excludes_leaver:
            self._walk_from(agent)
            return self._fixed.pop(agent)
        favourite = self._pool.best(agent)
        self._pool.remove(agent)
        if favourite is not agent:
            self._walk_from(favourite)
        return agent

    def withdraw(self, agent: Agent) -> bool:
        """It starts no walk."""
        if agent in self._fixed:
            return False
        self._pool.remove(agent)
        return True

    def _walk_from(self, start: Agent) -> None:
        self._last_walk = settled = trade([start], self._pool.choices, self._pool.remove)
        self._fixed.update(settled)

    def fixed_items(self) -> Mapping[Agent, Agent]:
        return self._fixed

    def last_group(self) -> Collection[Agent]:
        return self._last_walk

    def snapshot(self) -> Any:
        return [list(self._pool), list(self._fixed.items())]

    def restore(self, state: Any) -> None:
        unsettled, fixed = state
        self._pool, self._fixed = Pool(unsettled), dict(fixed)
