"""Safe serial dictatorship: nobody may pick so as to leave another with nothing acceptable."""

from collections import OrderedDict
from collections.abc import Mapping
from typing import Any

from ohm_stream.mechanisms.agent import Agent
from ohm_stream.mechanisms.orders import ByArrival, ByDeparture
from ohm_stream.mechanisms.protocols import Explainable, PickingOrder
from ohm_stream.mechanisms.safe.matching import SafeMatching


class SafeSerialDictatorship(Explainable):
    """Those ahead of the leaver reserve first, and are set aside with their items."""

    keeps_safe = True

    def __init__(self, order: PickingOrder) -> None:
        self._order = order
        self._matching = SafeMatching()
        # Those without a reservation. It is made only when an order asks for it.
        self._waiting: OrderedDict[Agent, None] | None = None
        self._reserved: dict[Agent, Agent] = {}

    def arrive(self, agent: Agent) -> None:
        if self._reserved:
            self._cancel_reservations()
        if self._waiting is not None:
            self._waiting[agent] = None
        self._matching.enrol(agent)
        self._matching.add(agent, agent)

    def rerank(self, agent: Agent) -> None:
        if self._reserved:
            self._cancel_reservations()
        self._matching.enrol(agent)

    def depart(self, agent: Agent, now_us: int) -> Agent:
        # By arrival, a run of departures would repeat the same reservations. Other orders may not.
        if self._reserved and not isinstance(self._order, ByArrival):
            self._cancel_reservations()
        if agent in self._reserved:
            owner = self._reserved.pop(agent)
        else:
            if type(self._order) is not ByDeparture:
                self._reserve_ahead_of(agent)
            owner = self._matching.take_best(agent)
        self._matching.forget(agent)
        return owner

    def withdraw(self, agent: Agent) -> bool:
        if self._reserved:
            self._cancel_reservations()
        if not self._matching.take_own(agent):
            return False
        if self._waiting is not None:
            del self._waiting[agent]
        self._matching.forget(agent)
        return True

    def reservations(self) -> Mapping[Agent, Agent]:
        return self._reserved

    def snapshot(self) -> Any:
        matched = dict(self._matching.pairs()) | self._reserved
        return [(agent, matched[agent]) for agent in self._matching.enrolled()]

    def restore(self, state: Any) -> None:
        self._matching = SafeMatching([agent for agent, _ in state], map(tuple, state))

    def _reserve_ahead_of(self, leaver: Agent) -> None:
        if self._waiting is None:
            self._waiting = OrderedDict.fromkeys(self._matching.enrolled())
        for picker in tuple(self._order.ahead_of(leaver, self._waiting)):
            del self._waiting[picker]
            self._reserved[picker] = self._matching.take_best(picker)
        del self._waiting[leaver]

    def _cancel_reservations(self) -> None:
        for agent, owner in self._reserved.items():
            self._matching.add(agent, owner)
        self._reserved, self._waiting = {}, None
