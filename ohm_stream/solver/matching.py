"""The best swaps where only the options restrict them: an assignment, one aim after another.

Each aim keeps only the edges that lie in some best assignment, so the next has few to look at.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from ohm_stream.market.rounds.problem import NOBODY
from ohm_stream.solver.graph import Flags, Graph, Ints, components, matrix, spread, starts_of


class Assignment(NamedTuple):
    """Every row takes one column. A node that takes its own column does not trade.

    Chains leave columns over. So with vacancies there is also a mirror image of it all, in which a
    row takes the column that is left over, or else the image of the row that took it.
    """

    graph: Graph
    size: int
    row: Ints
    column: Ints
    edge: Ints  # of the graph, or `NOBODY`

    @staticmethod
    def of(graph: Graph) -> "Assignment":
        nodes, everyone = graph.nodes, np.arange(graph.nodes)
        rows = [graph.taker, everyone]
        columns = [graph.option, everyone]
        if graph.has_chains:
            # A vacancy takes nothing, so its row and the image of that take each other.
            vacancies, others = everyone[graph.is_vacancy], everyone[~graph.is_vacancy]
            rows = [graph.taker, others, vacancies, nodes + graph.option, nodes + others]
            columns = [graph.option, others, nodes + vacancies, nodes + graph.taker, nodes + others]
            rows.append(nodes + everyone)
            columns.append(everyone)
        row, column = np.concatenate(rows), np.concatenate(columns)
        edge = np.full(len(row), NOBODY)
        edge[: len(graph.taker)] = np.arange(len(graph.taker))
        return Assignment(graph, nodes * (1 + graph.has_chains), row, column, edge)

    def best_for(self, aim: str) -> tuple["Assignment", Ints]:
        """What is left for later aims, and one best set of swaps. It is not for `people`."""
        graph, is_edge = self.graph, self.edge != NOBODY
        cost = np.zeros(len(self.row), np.int64)
        if aim == "trades":
            cost[(self.row < graph.agents) & ~is_edge] = 1
        else:
            cost[is_edge] = graph.cost[self.edge[is_edge]]
        # A weight of 0 would be no edge.
        weights = matrix(self.row, self.column, (self.size, self.size), cost + 1)
        held = min_weight_full_bipartite_matching(weights)[1].astype(np.int64)
        kept = self._in_some_best(cost, held)
        rest = self._replace(row=self.row[kept], column=self.column[kept], edge=self.edge[kept])
        taken = held[: graph.nodes]
        return rest, np.where((taken == np.arange(graph.nodes)) | graph.is_vacancy, NOBODY, taken)

    def options(self) -> Graph:
        return self.graph.only(self.edge[self.edge != NOBODY])

    def must_take(self) -> Flags:
        """The nodes that can no longer keep their own."""
        must = ~self.graph.is_vacancy
        must[self.row[(self.row == self.column) & (self.row < self.graph.nodes)]] = False
        return must

    def may_be_left(self) -> Flags:
        """The vacancies that need not be taken, and the agents who may begin a chain."""
        nodes = self.graph.nodes
        may = self.graph.is_vacancy & (self.size == nodes)
        may[self.column[(self.row >= nodes) & (self.column < nodes)]] = True
        return may

    def _in_some_best(self, cost: Ints, held: Ints) -> Flags:
        """Those that cost nothing at the best prices, and lie on a cycle of such exchanges."""
        given_up = held[self.row]
        is_held = given_up == self.column
        paid = np.zeros(self.size, np.int64)
        paid[self.row[is_held]] = cost[is_held]
        change = cost - paid[self.row]
        price = _distances(given_up, self.column, change, self.size)
        tight: Flags = price[given_up] + change == price[self.column]
        part = components(given_up[tight], self.column[tight], self.size)
        tight &= part[given_up] == part[self.column]
        return tight


def _distances(tails: Ints, heads: Ints, lengths: Ints, count: int) -> Ints:
    """Bellman-Ford from everywhere. scipy's own never stops early."""
    order, starts = np.argsort(tails, kind="stable"), starts_of(tails, count)
    heads, lengths = heads[order], lengths[order]
    distance, changed = np.zeros(count, np.int64), np.unique(tails[order][lengths < 0])
    for _ in range(count + 1):
        if not len(changed):
            return distance
        places, edges = spread(starts, changed)
        offers = distance[changed][places] + lengths[edges]
        better = offers < distance[heads[edges]]
        np.minimum.at(distance, heads[edges][better], offers[better])
        changed = np.unique(heads[edges][better])
    raise ArithmeticError("the assignment is not a best one")
