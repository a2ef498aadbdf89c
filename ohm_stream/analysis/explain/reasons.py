"""Why she missed one item, and how that becomes a sentence."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from ohm_stream.analysis.explain.names import Names, Offer
from ohm_stream.analysis.prose import listed
from ohm_stream.mechanisms.swaps.nodes import NOTHING

# What a sentence begins with. `THEN` is the moment at which she chose.
THEN = "{then}"
AFTER = "{after}"
WAITING = "while {her} was waiting"
BEFORE_SHE_CAME = "before {her} made this request"
BEFORE_A_CHANGE = "before {hers} list last changed"
_NAMES_SHOWN = 3


class Reason(NamedTuple):
    """`clause` is a template that `Words` fills, and never holds anyone's text.

    `[took|would take]` gives the second only for a choice that she has yet to make. No sentence
    begins with a name, since that would have to change its spelling to get a capital.
    """

    code: str
    clause: str
    lead: str = THEN
    who: Offer | None = None
    at_us: int | None = None
    named: str = ""  # another item
    whom: Callable[[], Sequence[Offer]] | None = None  # it takes a search, so it is put off
    also: "tuple[Reason, ...]" = ()


FEWER_TRADES = Reason("fewer_trades", "giving {it} to {her} would [have let|let] fewer people swap")


def taken(offer: Offer, taker: Offer, at_us: int, lead: str, withdrawn: bool) -> Reason:
    is_kept = offer is taker
    if offer.item == NOTHING and is_kept:
        clause = "{owner} [stopped asking for an item{on}|would stop asking for an item first]"
    elif offer.item == NOTHING:
        # In a longer swap, the item that is given up goes to a third person.
        clause = "{who} [gave|would give] up an item in a swap with {owner}[{on}| first]"
    elif withdrawn:
        clause = "{owner} withdrew the offer of {kept}{on}"
    elif is_kept:
        clause = "{owner} [stopped waiting{on} and kept|would stop waiting first and keep] {kept}"
    else:
        clause = "{who} [took {it}{for_what}{on}|would take {it}{for_what} first]"
    return Reason("gone", clause, lead, taker, at_us)


def came_later(at_us: int, lead: str = AFTER) -> Reason:
    return Reason("not_arrived", "{it} came on offer{on}", lead, at_us=at_us)


@dataclass(frozen=True)
class Words:
    """Writes the sentences about one listing, `her`."""

    names: Names
    her: Offer
    still_present: bool
    # When she chose, as in "when {hers} swap was made". None if she has yet to.
    moment: str | None
    moment_us: int | None = None

    def fill(self, template: str, **facts: str) -> str:
        called = self.names.of(self.her)
        return template.format(her=called.person, hers=called.possessive, own=called.own, **facts)

    def sentence(self, template: str, **facts: str) -> str:
        return as_sentence(self.fill(template, **facts))

    def is_supposed(self, reason: Reason) -> bool:
        return reason.lead == THEN and self.moment is None

    def lead(self, lead: str, who: Offer | None = None) -> str:
        if lead == WAITING and who and self._for_what(who):
            lead = "while this request was open"
        elif lead == THEN:
            lead = f"when {self.moment}" if self.moment else "if the market closed now"
        elif lead == AFTER:
            lead = f"after {self.moment}"
        return self.fill(lead, on=self.names.time(self.moment_us))

    def clause(self, reason: Reason, about: Offer | str) -> str:
        """It is `about` a listing, or about what these words stand for."""
        names = self.names
        facts = {"on": names.time(reason.at_us)}
        if isinstance(about, str):
            facts["it"] = about
        else:
            called = names.of(about)
            facts |= {"owner": called.person, "item": called.item, "kept": called.own}
            facts["it"] = called.whole
        if reason.who:
            facts |= {"who": names.of(reason.who).person, "for_what": self._for_what(reason.who)}
        if reason.named:
            facts["named"] = names.item(reason.named)
        if reason.whom:
            facts["whom"] = self._one_of(reason.whom())
        return self.fill(in_tense(reason.clause, self.is_supposed(reason)), **facts)

    def _for_what(self, other: Offer) -> str:
        """It tells another listing of her own person from this one."""
        called = self.names.of(other)
        if called.person != self.names.of(self.her).person:
            return ""
        return " by another request" if other.item == NOTHING else f" in return for {called.own}"

    def _one_of(self, offers: Sequence[Offer]) -> str:
        persons = list(dict.fromkeys(self.names.of(each).person for each in offers))
        if len(persons) > _NAMES_SHOWN + 1:
            persons[_NAMES_SHOWN:] = [f"one of {len(persons) - _NAMES_SHOWN:,} others"]
        return listed(persons, " or ") or "someone"


def as_sentence(*parts: str) -> str:
    text = ", ".join(filter(None, parts))
    return f"{text[0].upper()}{text[1:]}."


@lru_cache(maxsize=512)
def in_tense(template: str, is_supposed: bool) -> str:
    return re.sub(r"\[(.*?)\|(.*?)\]", r"\2" if is_supposed else r"\1", template)
