"""Lists the cycles and chains that are short enough: all of them, or else a fair sample.

Each is a row of takes. They grow backwards, from a listing to those who would take it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ohm_stream.solver.graph import Flags, Graph, Ints, spread, starts_of
from ohm_stream.solver.rules import Rules
from ohm_stream.solver.takes import Takes

MOST_SWAPS = 30_000
_MOST_STEPS_AT_ONCE = 1_000_000
_MOST_STEPS = 300_000_000
_BATCH = 64  # first listings, each with a bit of its own
# A sample goes beyond this length only from a listing that still lacks its share.
_USUAL_LENGTH = 4
_LEAST_SHARE = 4
# In a sample, for each agent. Chains are many and alike, and bundles make each swap costly.
_CYCLES_EACH, _FEW_EACH = 100, 20


class Listed(NamedTuple):
    by_length: list[Ints]
    are_all: bool


class _TooMany(Exception):
    pass


def cycles(graph: Graph, rules: Rules, takes: Takes) -> Listed:
    given = np.bincount(takes.taken, minlength=graph.listings)[: graph.agents]
    chances = given * np.bincount(takes.taker, minlength=graph.agents)
    # A cycle is found from its member who has the fewest chances, so that she gets her share.
    firsts = np.argsort(chances, kind="stable")
    return _Walk(graph, rules, takes, firsts[chances[firsts] > 0], are_cycles=True).listed()


def chains(graph: Graph, rules: Rules, takes: Takes) -> Listed:
    firsts = np.unique(takes.taken[takes.taken >= graph.agents])
    return _Walk(graph, rules, takes, firsts, are_cycles=False).listed()


class _Walk:
    def __init__(
        self, graph: Graph, rules: Rules, takes: Takes, firsts: Ints, are_cycles: bool
    ) -> None:
        self._takes, self._firsts, self._are_cycles = takes, firsts, are_cycles
        self._longest = (rules.longest if are_cycles else rules.longest_chain) or graph.agents
        self._for_an_agent = _CYCLES_EACH if are_cycles and not rules.bundles else _FEW_EACH
        self._identity = rules.identity[takes.taker]
        self._onward = starts_of(takes.taker, graph.listings)
        self._by_taken = np.argsort(takes.taken, kind="stable")
        self._back = starts_of(takes.taken, graph.listings)
        self._turn = np.full(graph.listings, -1)
        self._turn[firsts] = np.arange(len(firsts))
        self._rng = np.random.default_rng(0)
        self._steps = self._found = 0

    def listed(self) -> Listed:
        try:
            return Listed(self._walk(None), True)
        except _TooMany:
            lengths = min(self._longest, _USUAL_LENGTH) - self._are_cycles
            wanted = min(MOST_SWAPS, self._for_an_agent * len(np.unique(self._takes.taker)))
            share = max(_LEAST_SHARE, wanted // (len(self._firsts) * max(1, lengths)))
            return Listed(self._walk(share), False)

    def _walk(self, share: int | None) -> list[Ints]:
        found: list[Ints] = []
        self._steps = self._found = 0
        for start in range(0, len(self._firsts), _BATCH):
            if self._steps > _MOST_STEPS or self._found > MOST_SWAPS:
                if share is None:
                    raise _TooMany
                break
            found += self._from(self._firsts[start : start + _BATCH], share)
        return found

    def _from(self, firsts: Ints, share: int | None) -> list[Ints]:
        reach = self._reach(firsts) if self._are_cycles else []
        found, counts = [], np.zeros(len(firsts), np.int64)
        origin, last, paths = np.arange(len(firsts)), firsts, np.empty((len(firsts), 0), np.int64)
        for length in range(1, self._longest + 1):
            places, takes = self._steps_from(last, length, share)
            origin, last = origin[places], self._takes.taker[takes]
            if self._are_cycles:
                bits = reach[min(self._longest - length, len(reach) - 1)][last]
                may_end = (bits >> origin.astype(np.uint64)) & np.uint64(1) > 0
                may_end &= self._turn[last] >= self._turn[firsts[origin]]
                places, takes, origin, last = (x[may_end] for x in (places, takes, origin, last))
            is_new = (self._identity[paths[places]] != self._identity[takes][:, None]).all(axis=1)
            ends = is_new & (last == firsts[origin]) if self._are_cycles else is_new
            goes_on = is_new & ~ends if self._are_cycles else is_new
            ended = self._some(ends, origin, share)
            found.append(np.column_stack([paths[places[ended]], takes[ended]]))
            counts += np.bincount(origin[ended], minlength=len(firsts))
            self._found += len(ended) * max(1, length // _USUAL_LENGTH)
            if share is None and self._found > MOST_SWAPS:
                raise _TooMany
            if share and length >= _USUAL_LENGTH:
                goes_on &= counts[origin] < share
            kept = self._some(goes_on, origin, share) if self._are_cycles else ended[goes_on[ended]]
            if not len(kept):
                break
            origin, last = origin[kept], last[kept]
            paths = np.column_stack([paths[places[kept]], takes[kept]])
        return found

    def _steps_from(self, last: Ints, length: int, share: int | None) -> tuple[Ints, Ints]:
        """Each take of one of these listings, after the place of that listing."""
        counts = (self._back[last + 1] - self._back[last]) * length
        paths = np.arange(len(last))
        if counts.sum() > _MOST_STEPS_AT_ONCE:
            if share is None:
                raise _TooMany
            paths = self._rng.permutation(paths)
            paths = paths[np.cumsum(counts[paths]) - counts[paths] <= _MOST_STEPS_AT_ONCE]
        places, positions = spread(self._back, last[paths])
        self._steps += len(places) * length
        return paths[places], self._by_taken[positions]

    def _some(self, among: Flags, origin: Ints, share: int | None) -> Ints:
        """At most `share` for each first listing."""
        places = np.flatnonzero(among)
        if share is None:
            return places
        places = places[np.argsort(origin[places] + self._rng.random(len(places)))]
        return places[
            np.arange(len(places)) - starts_of(origin[places], _BATCH)[origin[places]] < share
        ]

    def _reach(self, firsts: Ints) -> list[NDArray[np.uint64]]:
        """By the number of takes, the bits of those first listings that can get to each one."""
        bits = np.zeros(len(self._turn), np.uint64)
        bits[firsts] = np.uint64(1) << np.arange(len(firsts), dtype=np.uint64)
        reach, changed = [bits], firsts
        while len(reach) < self._longest and len(changed):
            places, takes = spread(self._onward, changed)
            reach.append(bits := bits.copy())
            np.bitwise_or.at(bits, self._takes.taken[takes], reach[-2][changed][places])
            changed = np.flatnonzero(bits != reach[-2])
            self._steps += len(takes) + len(bits)
        return reach
