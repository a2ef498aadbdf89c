"""A search for a misreport that pays: a false ranking, a late arrival, an early departure."""

import random
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import chain, islice, permutations
from math import factorial
from typing import NamedTuple

from ohm_stream.analysis.market_log import Allocation, MarketLog, Step, Visit
from ohm_stream.analysis.rerun import allocate
from ohm_stream.market.settings import Spec

# Whether she comes late and whether she leaves early, under the guarantee that first rules it out.
KINDS = {"WIC": (False, False), "a-IC": (True, False), "d-IC": (False, True), "SIC": (True, True)}
BUDGET_STEPS = 1_000_000
_MOST_PERMUTED = 8


class Stay(NamedTuple):
    """She comes and goes just before these of the others' steps."""

    arrives_before: int
    leaves_before: int
    leaves_us: int


class Lie(NamedTuple):
    visit: Visit
    ranking: Sequence[str]
    arrives_after: Step | None  # None if she comes when she really did
    leaves_before: Step | None
    leaves_us: int
    gets: Visit
    instead_of: Visit


class Search(NamedTuple):
    lie: Lie | None
    tried: int
    exhaustive: bool


class _Liar:
    def __init__(self, log: MarketLog, visit: Visit, truthful: Visit) -> None:
        self._log, self.visit, self._truthful = log, visit, truthful
        own = [index for index, step in enumerate(log.steps) if step.visit is visit]
        self._others = [step for step in log.steps[: own[-1]] if step.visit is not visit]
        self._stay = Stay(own[0], len(self._others), visit.left_us)

    def stays(self, late: bool, early: bool) -> Iterator[Stay]:
        for arrives_before in self._arrivals(late):
            for leaves_before in self._departures(arrives_before, early):
                for at_us in self._times(leaves_before, early):
                    yield Stay(arrives_before, leaves_before, at_us)

    def some_stay(self, late: bool, early: bool, rng: random.Random) -> Stay | None:
        for arrives_before in rng.sample(arrivals := self._arrivals(late), min(1, len(arrivals))):
            leaves_before = rng.choice(self._departures(arrives_before, early))
            if times := self._times(leaves_before, early):
                return Stay(arrives_before, leaves_before, rng.choice(times))
        return None

    def _arrivals(self, late: bool) -> range:
        first, last, _ = self._stay
        return range(first + 1, last + 1) if late else range(first, first + 1)

    def _departures(self, arrives_before: int, early: bool) -> range:
        last = self._stay.leaves_before
        return range(arrives_before if early else last, last + 1)

    def _times(self, leaves_before: int, early: bool) -> list[int]:
        """The two ends of the gap. They cover each side of any window's edge that matters."""
        if not early:
            return [self.visit.left_us]
        others = self._others
        start = max(others[leaves_before - 1].at_us if leaves_before else 0, self.visit.arrived_us)
        if leaves_before < len(others):
            return sorted({start, others[leaves_before].at_us})
        return [start] if start < self.visit.left_us else []

    def all_rankings(self) -> Iterator[Sequence[str]]:
        items = [visit.item for visit in self._log.visits[: self.visit.arrivals_seen]]
        return chain([self.visit.ranking], permutations(items))

    def some_ranking(self, rng: random.Random) -> Sequence[str]:
        """The truth, or a part of it, or a part that makes others give way."""
        ranking, place = self.visit.ranking, self.visit.place_of(self._truthful)
        better = list(ranking[: max(1, place)])
        decoy = self._log.visits[rng.randrange(self.visit.arrivals_seen)].item
        some = rng.sample(better, rng.randint(min(1, len(better)), len(better)))
        return rng.choice([ranking, ranking, better, some, [*some, decoy]])

    def attempt(self, spec: Spec, stay: Stay, ranking: Sequence[str]) -> Lie | None:
        visit, others, (arrives_before, leaves_before, leaves_us) = self.visit, self._others, stay
        declared_us = visit.declared_us if leaves_us == visit.left_us else leaves_us
        steps = chain(
            others[:arrives_before],
            [Step("arrive", visit, 0, ranking, declared_us)],
            others[arrives_before:leaves_before],
            [Step("depart", visit, leaves_us)],
        )
        gets = self._log.visits[allocate(spec.build(), steps)[visit.number]]
        if not visit.prefers(gets, self._truthful):
            return None
        after = others[arrives_before - 1] if arrives_before > self._stay.arrives_before else None
        before = others[leaves_before] if leaves_before < len(others) else None
        return Lie(visit, ranking, after, before, leaves_us, gets, self._truthful)


def search(log: MarketLog, spec: Spec, budget_steps: int, seed: int) -> dict[str, Search]:
    """For each of `KINDS`. It tries every lie if the budget allows, and else a seeded sample."""
    truth = allocate(spec.build(), log.steps)
    hopeful = [visit for visit in log.visits if _could_do_better(log, visit, truth)]
    most = max(1, budget_steps // len(log.steps))
    found = {}
    for kind, (late, early) in KINDS.items():
        complete = _count_lies(log, hopeful, truth, late, early, most) <= most
        lies = (
            _every_lie(log, hopeful, truth, late, early)
            if complete
            else _some_lies(log, hopeful, truth, late, early, most, random.Random(seed))
        )
        lie, tried = None, 0
        for liar, stay, ranking in lies:
            tried += 1
            if lie := liar.attempt(spec, stay, ranking):
                break
        found[kind] = Search(lie, tried, complete)
    return found


_Attempt = tuple[_Liar, Stay, Sequence[str]]


def _could_do_better(log: MarketLog, visit: Visit, truth: Allocation) -> bool:
    taken = log.visits[truth[visit.number]]
    for entry, below in visit.entries_above(taken):
        owner = log.by_item.get(entry)
        tagged = log.by_tag.get(entry, [])
        oldest = tagged[: min(2, bisect_left(tagged, below))]
        if (owner and owner.number < below) or any(n != visit.number for n in oldest):
            return True
    return visit.took_unlisted(taken)


def _count_lies(
    log: MarketLog, hopeful: list[Visit], truth: Allocation, late: bool, early: bool, most: int
) -> int:
    """Or anything above `most`, once it is past that."""
    count = 0
    for visit in hopeful:
        if visit.arrivals_seen > _MOST_PERMUTED or count > most:
            return most + 1
        stays = _Liar(log, visit, log.visits[truth[visit.number]]).stays(late, early)
        count += (factorial(visit.arrivals_seen) + 1) * sum(1 for _ in islice(stays, most + 1))
    return count


def _every_lie(
    log: MarketLog, hopeful: list[Visit], truth: Allocation, late: bool, early: bool
) -> Iterator[_Attempt]:
    for visit in hopeful:
        liar = _Liar(log, visit, log.visits[truth[visit.number]])
        stays = list(liar.stays(late, early))
        for ranking in liar.all_rankings() if stays else ():
            for stay in stays:
                yield liar, stay, ranking


def _some_lies(
    log: MarketLog,
    hopeful: list[Visit],
    truth: Allocation,
    late: bool,
    early: bool,
    count: int,
    rng: random.Random,
) -> Iterator[_Attempt]:
    for visit in rng.choices(hopeful, k=count):
        liar = _Liar(log, visit, log.visits[truth[visit.number]])
        if stay := liar.some_stay(late, early, rng):
            yield liar, stay, liar.some_ranking(rng)
