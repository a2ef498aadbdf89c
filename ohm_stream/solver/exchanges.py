"""Changes to a set of swaps that lose no trade."""

import numpy as np

from ohm_stream.market.rounds.problem import NOBODY
from ohm_stream.solver.graph import Graph, Ints, components
from ohm_stream.solver.rules import Rules

_MOST_PASSES = 50
# The agents that the rules may look at, in all, while the line is restored.
_MOST_CHECKED = 1_000_000


def cycles_into_chains(graph: Graph, rules: Rules, taken: Ints) -> Ints:
    """A cycle that is too long joins a chain, which may have any length.

    One of its members takes a vacancy, or what the chain frees, or she and someone in the chain
    exchange what they take.
    """
    taken = taken.copy()
    for _ in range(_MOST_PASSES):
        takers, holder = np.flatnonzero(taken != NOBODY), graph.holders(taken)
        part = components(takers, taken[takers], graph.nodes)
        on_cycle = np.bincount(part)[part] > 1
        length = np.bincount(part[: graph.agents], minlength=graph.nodes)[part]
        on_chain = ~on_cycle & ((taken != NOBODY) | graph.is_vacancy)
        is_long = length > (rules.longest or graph.agents)
        joins = graph.only(is_long[graph.taker] & on_chain[graph.option])
        her, new, other = joins.taker, joins.option, holder[joins.option]
        back = np.where(other == NOBODY, NOBODY, graph.edges(other, taken[her]))
        cost = np.append(graph.cost, 0)
        paid = np.append(cost[graph.edges(np.arange(graph.nodes), taken)], 0)
        change = joins.cost - paid[her] + cost[back] - paid[other]
        possible = np.flatnonzero((other == NOBODY) | (back != NOBODY))
        if not len(possible):
            break
        joined, used = set(), set()
        for join in possible[np.argsort(change[possible], kind="stable")].tolist():
            if part[her[join]] not in joined and new[join] not in used:
                joined.add(part[her[join]])
                used.add(new[join])
                if other[join] != NOBODY:
                    taken[other[join]] = taken[her[join]]
                taken[her[join]] = new[join]
    return taken


def first_in_line(graph: Graph, rules: Rules, taken: Ints, aims: list[str]) -> Ints:
    """Whoever is left out takes the place of someone behind her, if no aim is the worse for it."""
    taken, checked = taken.copy(), 0
    for _ in range(_MOST_PASSES):
        holder = graph.holders(taken)
        behind = holder[graph.option]
        passed = (taken[graph.taker] == NOBODY) & (graph.taker < behind) & (behind < graph.agents)
        her, wanted, cost, behind = (
            each[passed] for each in (graph.taker, graph.option, graph.cost, behind)
        )
        giver = holder[behind]
        back = np.where(giver == NOBODY, NOBODY, graph.edges(giver, her))
        possible = (giver == NOBODY) | (back != NOBODY)
        if "ranks" in aims:
            costs = np.append(graph.cost, 0)
            paid = np.append(costs[graph.edges(np.arange(graph.nodes), taken)], 0)
            possible &= cost + costs[back] <= paid[behind] + paid[giver]
        order = np.flatnonzero(possible)
        order = order[np.lexsort((-behind[order], her[order]))]
        trading = np.bincount(graph.persons, taken[: graph.agents] != NOBODY).tolist()
        moved = set()
        for new, item, old, before in zip(
            *(x[order].tolist() for x in (her, wanted, behind, giver)), strict=True
        ):
            if new in moved or old in moved or before in moved or item in moved:
                continue
            gains, loses = graph.persons[new], graph.persons[old]
            if "people" in aims and gains != loses and trading[gains] and trading[loses] == 1:
                continue
            tried = taken.copy() if rules.limit_takes else taken
            tried[[new, old]] = item, NOBODY
            if before != NOBODY:
                tried[before] = new
            if rules.limit_takes:
                if (checked := checked + graph.agents) > _MOST_CHECKED:
                    return taken
                if not rules.allow(tried):
                    continue
            taken = tried
            moved |= {new, old}
            trading[gains] += 1
            trading[loses] -= 1
        if not moved:
            break
    return taken
