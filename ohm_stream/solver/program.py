"""A round as an integer program. Its first variables are *moves*: one take, or a whole swap."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, hstack, vstack

from ohm_stream.market.rounds.problem import NOBODY
from ohm_stream.solver.graph import Flags, Graph, Ints, matrix, spread, starts_of
from ohm_stream.solver.rules import Rules
from ohm_stream.solver.takes import Takes, shared_tags

Floats = NDArray[np.float64]


class Rows(NamedTuple):
    """`lower <= matrix @ x <= upper`, for variables that are 0 or 1."""

    matrix: csr_array
    lower: Floats
    upper: Floats

    def plus(self, rows: csr_array, lower: object, upper: object) -> "Rows":
        count = rows.shape[0]
        return Rows(
            csr_array(vstack([self.matrix, rows], format="csr")),
            np.append(self.lower, np.broadcast_to(np.asarray(lower, float), count)),
            np.append(self.upper, np.broadcast_to(np.asarray(upper, float), count)),
        )


class Program:
    """The other variables say that a person trades, or that a bundle gets a certain tag."""

    def __init__(
        self,
        graph: Graph,
        takes: Takes,
        moves: Sequence[Ints],
        aims: Sequence[str],
        trading: Flags,
        rules: Rules | None = None,
    ) -> None:
        """Each of `moves` has a row of takes for each move. `takes` are sorted by their takers.

        The persons of the agents who are `trading` anyway do not count for `people`.
        """
        used, places = np.unique(np.concatenate([m.ravel() for m in moves]), return_inverse=True)
        lengths = np.concatenate([np.full(len(each), each.shape[1]) for each in moves])
        self._graph, self._takes, self._moves = graph, takes.only(used), len(lengths)
        move_of = np.repeat(np.arange(self._moves), lengths)
        self._in_moves = matrix(places, move_of, (len(used), self._moves))
        self._is_single = lengths == 1
        # Rows over the takes, with what they have of the other variables, and their limits.
        self._parts: list[tuple[csr_array, csr_array | None, object, object]] = []
        self._others = 0
        self._gives = self._by(self._takes.taker, graph.nodes)
        self._add_flow()
        if rules:
            self._add_single_uses(rules)
            self._add_bundles(rules)
        self.bundles = self._moves + np.arange(self._others)
        of_takes = {"trades": self._takes.taker < graph.agents, "ranks": -self._takes.cost}
        if "people" in aims:
            of_takes["people"] = self._add_persons(trading)
        self.gains = [np.append(of_takes[a] @ self._in_moves, np.zeros(self._others)) for a in aims]
        if "people" in aims:
            self.gains[aims.index("people")][self._moves + len(self.bundles) :] = 1
        self.rows = self._rows()

    def taken(self, x: Floats) -> Ints:
        chosen = np.flatnonzero(self._in_moves @ x[: self._moves] > 0.5)
        return self._takes.carried_out(chosen, self._graph)

    def require(self, must_take: Flags, passed_on: Flags) -> None:
        """Some nodes must take another. Some vacancies must be taken, and some begin no chain."""
        nodes, lower = self._graph.nodes, self.rows.lower
        lower[:nodes][must_take] = 1
        lower[nodes : 2 * nodes][passed_on] = self.rows.upper[nodes : 2 * nodes][passed_on]

    def forbid_cycle(self, agents: list[int]) -> None:
        """Through all of them, if it is made of single takes."""
        takes = self._takes
        self._at_most(np.isin(takes.taker, agents) & np.isin(takes.taken, agents), len(agents) - 1)

    def forbid_path(self, agents: list[int]) -> None:
        """The same for a stretch on which each takes the next one's listing."""
        following = self._graph.nobody()
        following[agents[:-1]] = agents[1:]
        self._at_most(following[self._takes.taker] == self._takes.taken, len(agents) - 2)

    def _at_most(self, takes: Flags, most: int) -> None:
        row = np.append((takes @ self._in_moves) * self._is_single, np.zeros(self._others))
        self.rows = self.rows.plus(csr_array(row[None, :]), -np.inf, most)

    def _by(self, rows: Ints, count: int, takes: Ints | None = None) -> csr_array:
        takes = np.arange(len(rows)) if takes is None else takes
        return matrix(rows, takes, (count, len(self._takes.taker)))

    def _add_flow(self) -> None:
        """The first rows: each node takes once, and is taken once if it takes or is a vacancy."""
        graph = self._graph
        gets = self._by(self._takes.taken, graph.nodes)
        self._parts += [
            (self._gives, None, -np.inf, 1),
            (gets - self._gives, None, -np.inf if graph.has_chains else 0, graph.is_vacancy),
        ]

    def _add_single_uses(self, rules: Rules) -> None:
        """Of a group, and of a moment or a name in someone's calendar."""
        takes, graph = self._takes, self._graph
        which, depth = np.nonzero(takes.through != NOBODY)
        self._parts.append(
            (self._by(takes.through[which, depth], graph.nodes, which), None, -np.inf, 1)
        )
        if rules.clashes:
            marks = np.array([mark for each in rules.clashes for mark in each], np.int64)
            starts = np.cumsum([0, *map(len, rules.clashes)])
            twins = np.flatnonzero(np.bincount(graph.persons)[graph.persons[takes.taker]] > 1)
            places, positions = spread(starts, takes.taken[twins])
            keys = marks[positions] * graph.agents + graph.persons[takes.taker[twins[places]]]
            found, rows = np.unique(keys, return_inverse=True)
            uses = self._by(rows, len(found), twins[places])
            of_several = np.flatnonzero(np.diff((uses @ self._gives.T).tocsr().indptr) > 1)
            self._parts.append((uses[of_several], None, -np.inf, 1))

    def _add_bundles(self, rules: Rules) -> None:
        """Each member takes just if her bundle gets a tag, and then takes something with it."""
        takes, starts = self._takes, starts_of(self._takes.taker, self._graph.agents)
        # Each is a row, with the takes that it counts and the variables that count against them.
        trades: list[tuple[Sequence[int], Sequence[int]]] = []
        has_tag: list[tuple[Sequence[int], Sequence[int]]] = []
        for members, tags in rules.bundles:
            own, first = [range(starts[m], starts[m + 1]) for m in members], self._others
            if tags is None:
                self._others += all(own)
            for places in shared_tags(tags or {}, [takes.taken[o].tolist() for o in own]).values():
                for hers, with_tag in zip(own, places, strict=True):
                    has_tag.append(([hers[place] for place in with_tag], [self._others]))
                self._others += 1
            trades += [(hers, range(first, self._others)) for hers in own]
        for rows, most in ((trades, 0), (has_tag, np.inf)):
            of_takes = _listed([row[0] for row in rows], len(takes.taker))
            self._parts.append(
                (of_takes, -_listed([row[1] for row in rows], self._others), 0, most)
            )

    def _add_persons(self, trading: Flags) -> Flags:
        """Returns the takes that count by themselves, since their person has no other listing."""
        graph, takers = self._graph, self._takes.taker
        able = np.unique(takers[takers < graph.agents])
        listings = np.bincount(graph.persons[able], minlength=graph.agents)
        listings[graph.persons[trading]] = 0
        several = np.flatnonzero(listings > 1)
        own = matrix(graph.persons, np.arange(graph.agents), (graph.agents, graph.nodes))
        each = np.arange(len(several))
        first, self._others = self._others, self._others + len(several)
        trades = matrix(each, first + each, (len(several), self._others), -1)
        self._parts.append((own[several] @ self._gives, trades, 0, np.inf))
        return np.isin(takers, able[listings[graph.persons[able]] == 1])

    def _rows(self) -> Rows:
        rows = Rows(csr_array((0, self._moves + self._others)), np.empty(0), np.empty(0))
        for of_takes, of_others, lower, upper in self._parts:
            others = csr_array((of_takes.shape[0], 0)) if of_others is None else of_others
            others.resize((of_takes.shape[0], self._others))
            rows = rows.plus(csr_array(hstack([of_takes @ self._in_moves, others])), lower, upper)
        return rows


def _listed(rows: list[Sequence[int]], columns: int) -> csr_array:
    """With a 1 in each of the columns that a row lists."""
    numbers = np.repeat(np.arange(len(rows)), [len(row) for row in rows])
    return matrix(numbers, np.array([c for row in rows for c in row], int), (len(rows), columns))
