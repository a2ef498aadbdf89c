"""The rules that an assignment knows nothing of: lengths, calendars and bundles."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ohm_stream.market.rounds.problem import NOBODY, Problem, Tie
from ohm_stream.solver.graph import Graph, Ints


class Swap(NamedTuple):
    """A cycle or a chain. Each agent takes the listing at her place in `taken`."""

    agents: list[int]
    taken: list[int]

    @property
    def is_cycle(self) -> bool:
        return self.taken[-1] == self.agents[0]


class Rules:
    def __init__(self, problem: Problem, graph: Graph) -> None:
        self.graph = graph
        self.longest, self.longest_chain = (
            longest if longest and longest < graph.agents else None
            for longest in (problem.longest, problem.longest_chain)
        )
        self.bundles, self.barred = problem.bundles, set(problem.barred)
        self.clashes = problem.clashes if graph.has_twins else None
        # A swap has at most one agent with each of these.
        self.identity = graph.persons if self.clashes else np.arange(graph.agents)
        self.limit_swaps = bool(self.longest or self.clashes)
        self.limit_takes = bool(self.bundles or self.barred or self.clashes)
        self.restrict = self.limit_swaps or self.limit_takes

    def swaps(self, taken: Ints) -> Iterator[Swap]:
        """A group that no agent has taken is in none."""
        graph, following = self.graph, taken.tolist()
        gets = {}
        for agent in np.flatnonzero(taken[: graph.agents] != NOBODY).tolist():
            node = following[agent]
            while node >= graph.listings:
                node = following[node]
            gets[agent] = node
        passed_on = set(gets.values())
        for agent in sorted(gets, key=passed_on.__contains__):
            swap = Swap([], [])
            while agent in gets:
                swap.agents.append(agent)
                swap.taken.append(agent := gets.pop(agent))
            if swap.agents:
                yield swap

    def last_fault(self, swap: Swap) -> tuple[int, int] | None:
        """The first and last place of a stretch that no swap of its kind may have."""
        longest = self.longest if swap.is_cycle else self.longest_chain
        seen: dict[int, int] = {}
        for place in reversed(range(len(swap.agents))):
            if (later := seen.setdefault(self.identity[swap.agents[place]], place)) != place:
                return place, later
            if longest and len(seen) > longest:
                return place, place + longest
        return None

    def allowed_part(self, taken: Ints) -> Ints:
        """Without the cycles that break a rule, and the chains up to their last such take."""
        swaps = list(self.swaps(taken))
        while True:
            faulty = self._faulty_takes(swaps)
            kept = [rest for swap in swaps if (rest := self._cut(swap, faulty)).agents]
            if kept == swaps:
                break
            swaps = kept
        allowed = self.graph.nobody()
        for node in (agent for swap in swaps for agent in swap.agents):
            allowed[node] = taken[node]
            while (node := taken[node]) >= self.graph.listings:
                allowed[node] = taken[node]
        return allowed

    def allow(self, taken: Ints) -> bool:
        agents = self.graph.agents
        return np.array_equal(self.allowed_part(taken)[:agents], taken[:agents])

    def _cut(self, swap: Swap, faulty: set[int]) -> Swap:
        places = [place for place, agent in enumerate(swap.agents) if agent in faulty]
        if self.limit_swaps and (fault := self.last_fault(swap)):
            places.append(fault[0])
        if not places:
            return swap
        start = len(swap.agents) if swap.is_cycle else max(places) + 1
        return Swap(swap.agents[start:], swap.taken[start:])

    def _faulty_takes(self, swaps: list[Swap]) -> set[int]:
        gets = {agent: got for swap in swaps for agent, got in zip(*swap, strict=True)}
        faulty = {agent for agent, got in gets.items() if (agent, got) in self.barred}
        gained: dict[int, set[int]] = {}
        for agent in sorted(gets) if self.clashes else ():
            assert self.clashes
            hers = gained.setdefault(self.identity[agent], set())
            if hers.isdisjoint(self.clashes[gets[agent]]):
                hers.update(self.clashes[gets[agent]])
            else:
                faulty.add(agent)
        for bundle in self.bundles:
            if not _is_whole(bundle, gets):
                faulty.update(bundle.members)
        return faulty


def _is_whole(bundle: Tie, gets: dict[int, int]) -> bool:
    if not all(member in gets for member in bundle.members):
        return False
    if bundle.tags is None:
        return True
    return bool(set.intersection(*(set(bundle.tags.get(gets[m], ())) for m in bundle.members)))
