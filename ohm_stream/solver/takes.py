"""Every way in which an agent can take a listing, with her groups spelt out."""

from typing import NamedTuple

import numpy as np

from ohm_stream.market.rounds.problem import NOBODY
from ohm_stream.solver.graph import Flags, Graph, Ints, spread, starts_of
from ohm_stream.solver.rules import Rules

# Groups within groups can multiply the ways without end. This counts each group on each way.
MOST_THROUGH_GROUPS = 6_000_000


class Takes(NamedTuple):
    """`through` has a row of groups for each, filled up with `NOBODY`."""

    taker: Ints
    taken: Ints
    cost: Ints
    through: Ints
    are_all: bool = True

    @staticmethod
    def as_edges(graph: Graph) -> "Takes":
        """In these a group takes and is taken as an agent is."""
        through = np.empty((len(graph.taker), 0), np.int64)
        return Takes(graph.taker, graph.option, graph.cost, through)

    @staticmethod
    def of(graph: Graph, rules: Rules) -> "Takes":
        takes = _through_groups(graph)
        if rules.barred:
            barred = [agent * graph.nodes + listing for agent, listing in rules.barred]
            takes = takes.only(~np.isin(takes.taker * graph.nodes + takes.taken, barred))
        return takes.only(_suit_bundles(takes, graph, rules)) if rules.bundles else takes

    def only(self, which: Ints | Flags) -> "Takes":
        return Takes(
            self.taker[which],
            self.taken[which],
            self.cost[which],
            self.through[which],
            self.are_all,
        )

    def beside(self, kept: Ints, rules: Rules) -> "Takes":
        """Those that clash with nothing that their person gets in those swaps."""
        if not (clashes := rules.clashes):
            return self
        gained: dict[int, set[int]] = {}
        for swap in rules.swaps(kept):
            for agent, listing in zip(*swap, strict=True):
                gained.setdefault(rules.identity[agent], set()).update(clashes[listing])
        persons, fits = rules.identity[self.taker], np.ones(len(self.taker), bool)
        for take in np.flatnonzero(np.isin(persons, list(gained))).tolist():
            fits[take] = gained[persons[take]].isdisjoint(clashes[self.taken[take]])
        return self.only(fits)

    def singly(self) -> Ints:
        """Each as a move of its own."""
        return np.arange(len(self.taker))[:, None]

    def carried_out(self, which: Ints, graph: Graph) -> Ints:
        taken = graph.nobody()
        for take in which.tolist():
            way = [self.taker[take], *(g for g in self.through[take] if g != NOBODY)]
            taken[way] = [*way[1:], self.taken[take]]
        return taken


def shared_tags(tags: dict[int, list[int]], options: list[list[int]]) -> dict[int, list[list[int]]]:
    """For each tag that all the members could get, where each one's options have it."""
    places: dict[int, list[list[int]]] = {}
    for member, listings in enumerate(options):
        for place, listing in enumerate(listings):
            for tag in tags.get(listing, ()):
                if tag not in places:
                    places[tag] = [[] for _ in options]
                places[tag][member].append(place)
    return {
        tag: each
        for tag, each in places.items()
        if all(each)
        and len({options[m][place] for m, own in enumerate(each) for place in own}) >= len(options)
    }


def _through_groups(graph: Graph) -> Takes:
    starts, rng = starts_of(graph.taker, graph.nodes), np.random.default_rng(0)
    ways, are_all = Takes.as_edges(graph.only(graph.taker < graph.agents)), True
    done, room = [], MOST_THROUGH_GROUPS
    while True:
        done.append(ways.only(ways.taken < graph.listings))
        ways = ways.only(ways.taken >= graph.listings)
        size = (starts[ways.taken + 1] - starts[ways.taken]) * len(done)
        if size.sum() > room // 2:
            order, are_all = rng.permutation(len(size)), False
            ways = ways.only(order[np.cumsum(size[order]) <= room // 2])
        if not len(ways.taker):
            break
        places, edges = spread(starts, ways.taken)
        room -= len(edges) * len(done)
        through = np.column_stack([ways.through, ways.taken])[places]
        ways = Takes(ways.taker[places], graph.option[edges], ways.cost[places], through)
        ways = ways.only((through != ways.taken[:, None]).all(axis=1))
    # Every row is as wide as the deepest way.
    while len(done) > 2 and sum(len(x.taker) for x in done) * len(done) > 2 * MOST_THROUGH_GROUPS:
        done, are_all = done[:-1], False
    wide = [
        np.pad(each.through, [(0, 0), (0, len(done) - depth)], constant_values=NOBODY)
        for depth, each in enumerate(done, 1)
    ]
    taker, taken, cost = (np.concatenate([each[field] for each in done]) for field in range(3))
    takes = Takes(taker, taken, cost, np.concatenate(wide), are_all)
    return takes.only(np.argsort(taker, kind="stable"))


def _suit_bundles(takes: Takes, graph: Graph, rules: Rules) -> Flags:
    starts, suits = starts_of(takes.taker, graph.agents), np.ones(len(takes.taker), bool)
    for members, tags in rules.bundles:
        if tags is None:
            continue
        own = [slice(starts[member], starts[member + 1]) for member in members]
        shared = shared_tags(tags, [takes.taken[each].tolist() for each in own])
        for member, each in enumerate(own):
            suits[each] = False
            suits[each][[place for places in shared.values() for place in places[member]]] = True
    return suits
