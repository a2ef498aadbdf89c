"""Adds to a scene what it cannot show: all that had gone as she chose, and all that came later."""

from collections.abc import Callable, Container, Iterable
from typing import NamedTuple

from ohm_stream.analysis.explain.offer_periods import Period
from ohm_stream.analysis.explain.reasons import (
    AFTER,
    BEFORE_A_CHANGE,
    BEFORE_SHE_CAME,
    THEN,
    WAITING,
    Reason,
    came_later,
    taken,
)
from ohm_stream.analysis.explain.scene import Reach, ruled_out
from ohm_stream.analysis.explain.tally import Effort, Tally, note


class Stay(NamedTuple):
    """Its moments, as steps of `OfferPeriods`. What follows `log_ended` is only supposed."""

    came: int
    changed: int  # her list, or 0
    chose: int
    left: int
    log_ended: int

    def lead(self, step: int) -> str:
        """For something that happened before she chose."""
        if step < self.came:
            return BEFORE_SHE_CAME
        if step > self.log_ended:
            return THEN
        return BEFORE_A_CHANGE if step < self.changed else WAITING


class OtherTimes:
    """The periods that were not on offer as she chose. `refine` may know more of one that went."""

    def __init__(
        self,
        periods: Iterable[Period],
        stay: Stay,
        labels: Container[str],
        refine: Callable[[Period, Reason], Reason],
    ) -> None:
        self._stay, self._refine = stay, refine
        self._in_stay: dict[str, list[Period]] = {}
        self._outside: dict[str, list[Period]] = {}
        before: list[Period] = []
        for period in periods:
            if period.went < stay.came:
                before.append(period)
            else:
                _file(self._in_stay if period.came < stay.left else self._outside, period, labels)
        for period in reversed(before):  # those nearest to her stay say the most
            _file(self._outside, period, labels)

    def complete(self, tally: Tally, reach: Reach, effort: Effort) -> None:
        for matches, periods in (tally.in_stay, self._in_stay), (tally.outside, self._outside):
            for reader, label in reach.wants:
                for period in effort.afford(periods.get(label, ()), tally):
                    other = period.listing
                    reason = ruled_out(reader, label, other) or self._why_not(period)
                    note(matches, other.age, other, reason)
            if tally.had_a_chance:
                break

    def _why_not(self, period: Period) -> Reason:
        if period.came < self._stay.chose:
            return self._refine(period, _why_gone(period, self._stay.lead(period.went)))
        if period.began_by_tags:
            clause = "a change of tags{on} made {it} fit this choice"
            return Reason("untagged", clause, AFTER, at_us=period.came_us)
        return came_later(period.came_us)


def _file(by_label: dict[str, list[Period]], period: Period, labels: Container[str]) -> None:
    for label in period.listing.labels:
        if label in labels:
            by_label.setdefault(label, []).append(period)


def _why_gone(period: Period, lead: str) -> Reason:
    listing, at_us = period.listing, period.went_us
    if period.ended_by_tags:
        clause = "a change of tags{on} took {it} out of this choice"
        return Reason("untagged", clause, lead, at_us=at_us)
    if period.taken_by:
        taker, d = period.taken_by
        offer = taker if taker.age == listing.age else listing
        return taken(offer, taker, at_us, lead, d.withdrawn)
    if listing.is_agent:  # a newcomer, whose swap began with her
        clause = "{owner} [got|would get] an item from someone else[{on}| first]"
        return Reason("gone", clause, lead, at_us=at_us)
    if listing.expires_at_us is not None and listing.expires_at_us < at_us:
        clause = "{it} [expired{on}|would expire before {hers} turn came]"
        return Reason("expired", clause, lead, at_us=listing.expires_at_us)
    return Reason("gone", "{it} was withdrawn{on}", lead, at_us=at_us)
