"""From the names that people give as choices to the entries of a ranking."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property

from ohm_stream.importers.remarks import Remarks
from ohm_stream.importers.sheets.cells import is_blank, loosely, other_spellings, value_of
from ohm_stream.importers.sheets.listings import Offer, SheetListings
from ohm_stream.market.errors import quoted
from ohm_stream.mechanisms.agent import TAG
from ohm_stream.mechanisms.swaps.nodes import NOT, NOTHING, ONE

_NAMES_COMPARED = 200_000  # in all, in search of what was meant


@dataclass
class _Target:
    entries: list[str]
    offers: Sequence[Offer]  # that those reach
    kind: str | None = None  # if it is an item

    @cached_property
    def items(self) -> set[str]:
        return {offer.listing.item for offer in self.offers}

    @cached_property
    def by_kind(self) -> dict[str, list[Offer]]:
        """Oldest first."""
        kinds: dict[str, list[Offer]] = {}
        for offer in sorted(self.offers, key=lambda offer: offer.listing.at_us or 0):
            kinds.setdefault(offer.kind, []).append(offer)
        return kinds


class Choices:
    """A choice names an item, or else a tag, or else a person, and so her items."""

    def __init__(self, sheet: SheetListings, remarks: Remarks) -> None:
        self._sheet, self._remarks = sheet, remarks
        self.matched = self.unknown = 0
        self._cures: dict[str, str] = {}
        self._of_person: defaultdict[str | None, list[Offer]] = defaultdict(list)
        by_name: defaultdict[str, list[Offer]] = defaultdict(list)
        by_tag: defaultdict[str, list[Offer]] = defaultdict(list)
        for offer in sheet.offers:
            answer = offer.answer
            self._of_person[answer.person].append(offer)
            names = (answer.person, answer.account if "@" in answer.account else None)
            for name in {loosely(name) for name in names if name and answer.item != NOTHING}:
                by_name[name].append(offer)
            for tag in offer.listing.tags:
                by_tag[tag].append(offer)
        self._targets = {
            name: _Target([*dict.fromkeys(offer.listing.item for offer in hers)], hers)
            for name, hers in by_name.items()
            if name not in sheet.namesakes
        }
        for tag, offers in by_tag.items():
            target = self._targets[loosely(tag)] = _Target([TAG + tag], offers)
            self._targets[loosely(TAG + tag)] = target
        items = {
            kind: _Target([sheet.any_copy[kind]], copies, kind)
            for kind, copies in sheet.copies.items()
        }
        self._targets |= _by_other_spellings(sheet.offers, items) | items
        if sheet.together:
            self._targets.setdefault(NOTHING, _Target([NOTHING], ()))

    def knows(self, name: str) -> bool:
        return self._find(name) is not None

    def _find(self, name: str) -> _Target | None:
        """A cell's value is surer than its text, in which 1/2 may be either of two days."""
        target = self._targets.get(loosely(value_of(name))) or self._targets.get(loosely(name))
        if target is None and self._sheet.together and name.startswith(NOT):
            struck = self._targets.get(loosely(name.removeprefix(NOT)))
            return struck and _Target([NOT + entry for entry in struck.entries], ())
        return target

    def ranking(self, own: Offer, names: Iterable[str]) -> list[str]:
        entries: dict[str, None] = {}
        place = own.listing.place
        for name in names:
            if target := self._find(name):
                self.matched += bool(target.offers)
                found = self._entries(target, own)
                if not found:
                    text = f"{quoted(name)} is her own too, and is skipped"
                    self._remarks.warn(place, text, "choices of her own items")
            elif is_blank(name):
                continue
            else:
                self.unknown += 1
                text = f"nobody brings {quoted(name)}: {self._cure(name)}"
                self._remarks.warn(place, text, "choices that nobody brings")
                found = [] if self._could_mean_another(name) else [str(name)]
            if found and entries.keys() >= set(found):
                text = f"{quoted(name)} is chosen twice: the first counts"
                self._remarks.warn(place, text, "repeated choices")
            entries |= dict.fromkeys(found)
        return list(entries)

    def _could_mean_another(self, name: str) -> bool:
        """An unknown name is kept, unless the market would find a meaning in it."""
        return name in self._sheet.made_up or (self._sheet.together and name.startswith((NOT, ONE)))

    def _entries(self, target: _Target, own: Offer) -> list[str]:
        """Where swaps settle alone, only her list keeps her from her own items and their copies."""
        if target.kind == own.kind:
            return [own.listing.item]
        hers = [offer for offer in self._of_person[own.answer.person] if offer is not own]
        if self._sheet.together or not (hers or self._sheet.copies[own.kind][1:]):
            return target.entries
        shared = {offer.kind for offer in hers if offer.listing.item in target.items}
        has_own_copies = any(offer is not own for offer in target.by_kind.get(own.kind, ()))
        if not (shared or has_own_copies):
            return target.entries
        entries = []
        for kind, offers in target.by_kind.items():
            if kind == own.kind:
                continue
            if kind not in shared and len(offers) == len(self._sheet.copies[kind]):
                entries.append(self._sheet.any_copy[kind])
            else:
                entries += (o.listing.item for o in offers if o.answer.person != own.answer.person)
        return entries

    def _cure(self, name: str) -> str:
        if loosely(name) in self._sheet.namesakes:
            return "several people have that name, so name the item"
        if name not in self._cures and len(self._cures) * len(self._targets) < _NAMES_COMPARED:
            words = name.replace(",", " ").split()
            close = get_close_matches(loosely(name)[:64], self._targets, n=1)
            if len(words) > 1 and all(map(self.knows, words)):
                self._cures[name] = "if these are several choices, put ; between them"
            elif close and (target := self._targets[close[0]]).offers:
                meant = target.offers[0].answer.item if target.kind else target.entries[0]
                self._cures[name] = f"did you mean {quoted(meant)}?"
            else:
                self._cures[name] = "check the spelling"
        return self._cures.get(name, "check the spelling")


def _by_other_spellings(offers: Sequence[Offer], items: dict[str, _Target]) -> dict[str, _Target]:
    kinds: defaultdict[str, set[str]] = defaultdict(set)
    for offer in offers:
        for spelling in other_spellings(offer.answer.item):
            kinds[loosely(spelling)].add(offer.kind)
    return {spelling: items[each.pop()] for spelling, each in kinds.items() if len(each) == 1}
