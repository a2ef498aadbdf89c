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
        rules: Rules | None = None,
        must_take: Flags | None = None,
        may_be_left: Flags | None = None,
    ) -> None:
        """Each of `moves` has a row of takes for each move. `takes` are sorted by their takers."""
        used, places = np.unique(np.concatenate([m.ravel() for m in moves]), return_inverse=True)
        lengths = np.concatenate([np.full(len(each), each.shape[1]) for each in moves])
        self._graph, self._takes, self.moves = graph, takes.only(used), len(lengths)
        move_of = np.repeat(np.arange(self.moves), lengths)
        self._in_moves = matrix(places, move_of, (len(used), self.moves))
        # Rows over the takes, with what they have of the other variables, and their limits.
        self._parts: list[tuple[csr_array, csr_array | None, object, object]] = []
        self._others = 0
        nobody = np.zeros(graph.nodes, bool)
        must_take = nobody if must_take is None else must_take
        self._gives = self._by(self._takes.taker, graph.nodes)
        self._add_flow(must_take, ~nobody if may_be_left is None else may_be_left)
        if rules:
            self._add_single_uses(rules)
            self._add_bundles(rules)
        # Once these are settled, little that is hard is left.
        self.first_settled = np.arange(self.moves, self.moves + self._others)
        is_agent = self._takes.taker < graph.agents
        of_takes = {"trades": is_agent, "ranks": -self._takes.cost}
        persons = self._others
        if "people" in aims:
            of_takes["people"] = self._add_persons(must_take[: graph.agents])
        self.gains = [np.append(of_takes[a] @ self._in_moves, np.zeros(self._others)) for a in aims]
        if "people" in aims:
            self.gains[aims.index("people")][self.moves + persons :] = 1
        self.rows = self._rows()

    def taken(self, x: Floats) -> Ints:
        chosen = np.flatnonzero(self._in_moves @ x[: self.moves] > 0.5)
        return self._takes.carried_out(chosen, self._graph)

    def among(self, agents: Sequence[int], listings: Sequence[int], as_pairs: bool) -> csr_array:
        """A row that counts the moves of one take in which one of them takes one of those."""
        takes, nodes = self._takes, self._graph.nodes
        if as_pairs:
            keys = np.array(agents) * nodes + np.array(listings)
            is_in = np.isin(takes.taker * nodes + takes.taken, keys)
        else:
            is_in = np.isin(takes.taker, agents) & np.isin(takes.taken, listings)
        row = (is_in @ self._in_moves) * (self._in_moves.sum(axis=0) == 1)
        return csr_array(np.append(row, np.zeros(self._others))[None, :])

    def _by(self, rows: Ints, count: int, takes: Ints | None = None) -> csr_array:
        takes = np.arange(len(rows)) if takes is None else takes
        return matrix(rows, takes, (count, len(self._takes.taker)))

    def _new_variables(self, rows: Ints, variables: Ints, count: int) -> csr_array:
        """They are numbered from the next one, and count against those rows."""
        return matrix(rows, self._others + variables, (count, self._others + len(variables)), -1)

    def _add_flow(self, must_take: Flags, may_be_left: Flags) -> None:
        graph, gives = self._graph, self._gives
        gets = self._by(self._takes.taken, graph.nodes)
        vacancies, others = np.flatnonzero(graph.is_vacancy), np.flatnonzero(~graph.is_vacancy)
        least = np.where(may_be_left & graph.has_chains, -np.inf, 0)
        self._parts += [
            (gives[others], None, np.where(must_take[others], 1, -np.inf), 1),
            ((gets - gives)[others], None, least[others], 0),
            (gets[vacancies], None, np.where(may_be_left[vacancies], -np.inf, 1), 1),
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
        takes, gives = self._takes, self._gives
        pairs = [(each.members[0], other) for each in rules.bundles for other in each.members[1:]]
        if pairs:
            firsts, others = np.array(pairs).T
            self._parts.append((gives[firsts] - gives[others], None, 0, 0))
        starts = starts_of(takes.taker, self._graph.agents)
        choosers = [each for each in rules.bundles if each.tags is not None]
        bundle_of: list[int] = []  # of each new variable
        needs: list[tuple[int, list[int]]] = []  # a variable, and a member's takes with its tag
        for number, (members, tags) in enumerate(choosers):
            options = [takes.taken[starts[m] : starts[m + 1]].tolist() for m in members]
            for places in shared_tags(tags or {}, options).values():
                for member, own in zip(members, places, strict=True):
                    needs.append((len(bundle_of), [starts[member] + place for place in own]))
                bundle_of.append(number)
        rows = np.repeat(np.arange(len(needs)), [len(own) for _, own in needs])
        with_tag = self._by(rows, len(needs), np.array([t for _, own in needs for t in own], int))
        needed = self._new_variables(
            np.arange(len(needs)), np.array([v for v, _ in needs], int), len(needs)
        )
        one_tag = self._new_variables(
            np.array(bundle_of, int), np.arange(len(bundle_of)), len(choosers)
        )
        firsts = np.array([each.members[0] for each in choosers], int)
        self._parts += [(with_tag, needed, 0, np.inf), (gives[firsts], one_tag, 0, 0)]
        self._others += len(bundle_of)

    def _add_persons(self, must_trade: Flags) -> Flags:
        """Returns the takes that count by themselves, since their person has no other listing.

        Those who are sure to trade are not counted.
        """
        graph, takers = self._graph, self._takes.taker
        able = np.unique(takers[takers < graph.agents])
        listings = np.bincount(graph.persons[able], minlength=graph.agents)
        listings[graph.persons[must_trade]] = 0
        several = np.flatnonzero(listings > 1)
        own = matrix(graph.persons, np.arange(graph.agents), (graph.agents, graph.nodes))
        each = np.arange(len(several))
        trades = self._new_variables(each, each, len(several))
        self._parts.append((own[several] @ self._gives, trades, 0, np.inf))
        self._others += len(several)
        return np.isin(takers, able[listings[graph.persons[able]] == 1])

    def _rows(self) -> Rows:
        rows = Rows(csr_array((0, self.moves + self._others)), np.empty(0), np.empty(0))
        for of_takes, of_others, lower, upper in self._parts:
            others = csr_array((of_takes.shape[0], 0)) if of_others is None else of_others
            others.resize((of_takes.shape[0], self._others))
            rows = rows.plus(csr_array(hstack([of_takes @ self._in_moves, others])), lower, upper)
        return rows
