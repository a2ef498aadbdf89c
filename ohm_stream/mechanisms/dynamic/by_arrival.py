"""Dynamic serial dictatorship by arrival, with every reservation kept between departures."""

from collections.abc import Mapping
from typing import Any

from ohm_stream.mechanisms.agent import Agent
from ohm_stream.mechanisms.dynamic.reservations import Reservations
from ohm_stream.mechanisms.pool import Pool
from ohm_stream.mechanisms.protocols import Explainable

# Reserving afresh costs about so much, so a long run of arrivals leaves it to the next departure.
_LINKS_AN_AGENT = 4


class VacancyChains(Explainable):
    def __init__(self) -> None:
        self._present: dict[Agent, None] = {}
        self._owners: dict[Agent, None] = {}
        self._reserved = Reservations()
        self._stale = False

    def arrive(self, agent: Agent) -> None:
        self._present[agent] = self._owners[agent] = None
        if not self._stale:
            self._reserved.arrive(agent)
            self._stale = self._reserved.links > _LINKS_AN_AGENT * len(self._present) + 64

    def rerank(self, agent: Agent) -> None:
        self._stale = True  # she may now displace anyone after her

    def depart(self, agent: Agent, now_us: int) -> Agent:
        if self._stale:
            self._reserve_afresh()
        owner = self._reserved.leave(agent)
        del self._present[agent], self._owners[owner]
        return owner

    def withdraw(self, agent: Agent) -> bool:
        if agent not in self._owners:
            return False
        del self._present[agent], self._owners[agent]
        self._stale = self._stale or self._reserved.leave(agent) is not agent
        return True

    def reservations(self) -> Mapping[Agent, Agent]:
        return self._reserved.owners()

    def snapshot(self) -> Any:
        return [list(self._present), list(self._owners)]

    def restore(self, state: Any) -> None:
        self._present, self._owners = map(dict.fromkeys, state)
        self._stale = True

    def _reserve_afresh(self) -> None:
        self._reserved, self._stale = Reservations(), False
        pool = Pool(self._owners)
        for agent in self._present:
            self._reserved.seat(agent, pool.take_best(agent))
