"""Static and dynamic serial dictatorship under any picking order."""

from collections import OrderedDict
from collections.abc import Mapping
from typing import Any

from ohm_stream.mechanisms.agent import Agent
from ohm_stream.mechanisms.pool import Pool
from ohm_stream.mechanisms.protocols import Explainable, PickingOrder


class StaticSerialDictatorship(Explainable):
    """Those ahead of the leaver pick first, and their picks are final."""

    def __init__(self, order: PickingOrder) -> None:
        self._order = order
        self._pool = Pool()
        self._waiting: OrderedDict[Agent, None] = OrderedDict()
        self._fixed: dict[Agent, Agent] = {}

    def arrive(self, agent: Agent) -> None:
        self._pool.add(agent)
        self._waiting[agent] = None

    def rerank(self, agent: Agent) -> None:
        """Nothing to do: a ranking is read only when its agent picks."""

    def depart(self, agent: Agent, now_us: int) -> Agent:
        if agent in self._fixed:
            return self._fixed.pop(agent)
        for picker in tuple(self._order.ahead_of(agent, self._waiting)):
            del self._waiting[picker]
            self._fixed[picker] = self._pool.take_best(picker)
        del self._waiting[agent]
        return self._pool.take_best(agent)

    def withdraw(self, agent: Agent) -> bool:
        if agent in self._fixed or agent not in self._pool:
            return False
        del self._waiting[agent]
        self._pool.remove(agent)
        return True

    def fixed_items(self) -> Mapping[Agent, Agent]:
        return self._fixed

    def snapshot(self) -> Any:
        return [list(self._pool), list(self._waiting), list(self._fixed.items())]

    def restore(self, state: Any) -> None:
        owners, waiting, fixed = state
        self._pool = Pool(owners)
        self._waiting = OrderedDict.fromkeys(waiting)
        self._fixed = dict(fixed)


class DynamicSerialDictatorship:
    """Those ahead of the leaver reserve first, afresh at each departure.

    An arbitrary order may change between departures, so no reservation can be kept. Under α
    they can: see `VacancyChains`.
    """

    def __init__(self, order: PickingOrder) -> None:
        self._order = order
        self._present: dict[Agent, None] = {}
        self._owners: dict[Agent, None] = {}

    def arrive(self, agent: Agent) -> None:
        self._present[agent] = self._owners[agent] = None

    def rerank(self, agent: Agent) -> None:
        """Nothing to do: rankings are read afresh at each departure."""

    def depart(self, agent: Agent, now_us: int) -> Agent:
        unreserved = Pool(self._owners)
        for picker in self._order.ahead_of(agent, self._present):
            unreserved.take_best(picker)
        owner = unreserved.best(agent)
        del self._present[agent], self._owners[owner]
        return owner

    def withdraw(self, agent: Agent) -> bool:
        if agent not in self._owners:
            return False
        del self._present[agent], self._owners[agent]
        return True

    def snapshot(self) -> Any:
        return [list(self._present), list(self._owners)]

    def restore(self, state: Any) -> None:
        self._present, self._owners = map(dict.fromkeys, state)
