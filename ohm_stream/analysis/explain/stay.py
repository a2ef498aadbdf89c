"""Adds to a scene what it cannot show: all that had gone as she chose, and all that came later."""

from collections.abc import Callable, Container, Iterable
from typing import NamedTuple

from ohm_stream.analysis.explain.ledger import Spell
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
    """Its moments, as steps of the ledger. What follows `log_ended` is only supposed."""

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


class Elsewhen:
    """The spells that were not on offer as she chose. `retell` may know more of one that went."""

    def __init__(
        self,
        spells: Iterable[Spell],
        stay: Stay,
        labels: Container[str],
        retell: Callable[[Spell, Reason], Reason],
    ) -> None:
        self._stay, self._retell = stay, retell
        self._in_stay: dict[str, list[Spell]] = {}
        self._outside: dict[str, list[Spell]] = {}
        before: list[Spell] = []
        for spell in spells:
            if spell.went < stay.came:
                before.append(spell)
            else:
                _file(self._in_stay if spell.came < stay.left else self._outside, spell, labels)
        for spell in reversed(before):  # those nearest to her stay say the most
            _file(self._outside, spell, labels)

    def complete(self, tally: Tally, reach: Reach, effort: Effort) -> None:
        for matches, spells in (tally.in_stay, self._in_stay), (tally.outside, self._outside):
            for reader, label in reach.wants:
                for spell in effort.afford(spells.get(label, ()), tally):
                    other = spell.listing
                    reason = ruled_out(reader, label, other) or self._why_not(spell)
                    note(matches, other.age, other, reason)
            if tally.had_a_chance:
                break

    def _why_not(self, spell: Spell) -> Reason:
        if spell.came < self._stay.chose:
            return self._retell(spell, _why_gone(spell, self._stay.lead(spell.went)))
        if spell.began_by_tags:
            clause = "a change of tags{on} made {it} fit this choice"
            return Reason("untagged", clause, AFTER, at_us=spell.came_us)
        return came_later(spell.came_us)


def _file(by_label: dict[str, list[Spell]], spell: Spell, labels: Container[str]) -> None:
    for label in spell.listing.labels:
        if label in labels:
            by_label.setdefault(label, []).append(spell)


def _why_gone(spell: Spell, lead: str) -> Reason:
    listing, at_us = spell.listing, spell.went_us
    if spell.ended_by_tags:
        clause = "a change of tags{on} took {it} out of this choice"
        return Reason("untagged", clause, lead, at_us=at_us)
    if spell.taken_by:
        taker, d = spell.taken_by
        return taken(taker, at_us, lead, kept=taker.age == listing.age, withdrawn=d.withdrawn)
    if listing.is_agent:  # a newcomer, whose swap began with her
        clause = "{owner} [got|would get] an item from someone else[{on}| first]"
        return Reason("gone", clause, lead, at_us=at_us)
    if listing.expires_at_us is not None and listing.expires_at_us < at_us:
        clause = "{it} [expired{on}|would expire before {hers} turn came]"
        return Reason("expired", clause, lead, at_us=listing.expires_at_us)
    return Reason("gone", "{it} was withdrawn{on}", lead, at_us=at_us)
