"""A problem's options as arrays, and the value of a set of swaps."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from ohm_stream.market.rounds.problem import NOBODY, Problem
from ohm_stream.solver import Costs

Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
# A set of swaps, and the bounds of the first gains. Each holds if those before it are reached.
Attempt = tuple[Ints, list[int]]


@dataclass(frozen=True)
class Graph:
    """An edge is an option, and they are sorted. A set of swaps is the node that each node takes.

    A *gain* is an aim's value with the sign by which more is better.
    """

    agents: int
    listings: int
    nodes: int
    persons: Ints
    least_cost: int  # of any entry
    taker: Ints
    option: Ints
    cost: Ints

    @staticmethod
    def of(problem: Problem, costs: Costs | None) -> "Graph":
        agents, nodes = len(problem.agents), len(problem.starts) - 1
        starts, option = np.asarray(problem.starts), np.array(problem.options, np.int64)
        taker = np.repeat(np.arange(nodes), np.diff(starts))
        cost = np.where(taker < agents, np.asarray(problem.ranks), 0).astype(np.int64)
        for agent, name in enumerate(problem.agents if costs else ()):
            if costs and name in costs:
                hers = slice(starts[agent], starts[agent + 1])
                cost[hers] = np.array(costs[name], np.int64)[cost[hers] - 1]
        persons = np.array(problem.persons, np.int64)
        least = min([1, *(min(each, default=1) for each in (costs or {}).values())])
        graph = Graph(agents, problem.listings, nodes, persons, least, taker, option, cost)
        usable = np.flatnonzero(graph._usable())
        return graph.only(usable[np.argsort(taker[usable] * nodes + option[usable])])

    def only(self, edges: Ints | Flags) -> "Graph":
        return replace(
            self, taker=self.taker[edges], option=self.option[edges], cost=self.cost[edges]
        )

    def without(self, taken: Ints) -> "Graph":
        """What those swaps leave."""
        free = (taken == NOBODY) & (self.holders(taken) == NOBODY)
        rest = self.only(free[self.taker] & free[self.option])
        return rest.only(rest._usable())

    def nobody(self) -> Ints:
        return np.full(self.nodes, NOBODY)

    def holders(self, taken: Ints) -> Ints:
        holders, takers = self.nobody(), np.flatnonzero(taken != NOBODY)
        holders[taken[takers]] = takers
        return holders

    @cached_property
    def is_vacancy(self) -> Flags:
        numbers = np.arange(self.nodes)
        return (numbers >= self.agents) & (numbers < self.listings)

    @cached_property
    def able(self) -> Ints:
        """The agents who have an option."""
        return np.unique(self.taker[self.taker < self.agents])

    @cached_property
    def has_twins(self) -> bool:
        """Whether anyone has several listings."""
        return len(np.unique(self.persons)) < self.agents

    @cached_property
    def has_chains(self) -> bool:
        return bool(self.is_vacancy[self.option].any())

    @cached_property
    def _keys(self) -> Ints:
        return np.append(self.taker * self.nodes + self.option, self.nodes**2)

    def edges(self, takers: Ints, options: Ints) -> Ints:
        """The number of each, or `NOBODY` where it is no option."""
        keys = takers * self.nodes + options
        found = np.searchsorted(self._keys, keys)
        return np.where((self._keys[found] == keys) & (options != NOBODY), found, NOBODY)

    def cost_of(self, edges: Ints) -> Ints:
        """`NOBODY` costs nothing."""
        return np.append(self.cost, 0)[edges]

    def paid(self, taken: Ints) -> Ints:
        """By each node, and then by `NOBODY`."""
        return np.append(self.cost_of(self.edges(np.arange(self.nodes), taken)), 0)

    def gains(self, taken: Ints, aims: list[str]) -> list[int]:
        traders = np.flatnonzero(taken[: self.agents] != NOBODY)
        gains = {
            "trades": len(traders),
            "people": len(np.unique(self.persons[traders])),
            "ranks": -int(self.cost[self.edges(traders, taken[traders])].sum()),
        }
        return [gains[aim] for aim in aims]

    def _usable(self) -> Flags:
        """The edges on a cycle, or on a way from an agent to a vacancy."""
        hub, vacancies = self.nodes, np.flatnonzero(self.is_vacancy)
        tails = np.concatenate([self.taker, vacancies, np.full(self.agents, hub)])
        heads = np.concatenate([self.option, np.full(len(vacancies), hub), np.arange(self.agents)])
        part = components(tails, heads, hub + 1)
        usable: Flags = (part[self.taker] == part[self.option]) & (self.taker != self.option)
        return usable


def matrix(rows: Ints, columns: Ints, shape: tuple[int, int], values: object = 1.0) -> csr_array:
    """With the 32-bit indices that some of scipy needs. Values at the same place are added."""
    data = np.broadcast_to(np.asarray(values, float), rows.shape)
    return csr_array((data, (rows.astype(np.int32), columns.astype(np.int32))), shape=shape)


def components(tails: Ints, heads: Ints, count: int) -> Ints:
    """The strongly connected one of each node."""
    labels: Ints = connected_components(matrix(tails, heads, (count, count)), connection="strong")[
        1
    ]
    return labels


def starts_of(keys: Ints, count: int) -> Ints:
    """Where each number's run begins, once the keys are sorted, and then where the last ends."""
    return np.concatenate([[0], np.cumsum(np.bincount(keys, minlength=count))])


def spread(starts: Ints, keys: Ints) -> tuple[Ints, Ints]:
    """Every position in the runs of these keys, after the place in `keys` that it is for."""
    counts = starts[keys + 1] - starts[keys]
    places = np.repeat(np.arange(len(keys)), counts)
    return places, np.arange(len(places)) + (starts[keys] - np.cumsum(counts) + counts)[places]
