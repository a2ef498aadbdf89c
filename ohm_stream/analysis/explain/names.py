"""What an explanation calls people, items and times."""

import json
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, tzinfo
from typing import Any, NamedTuple

from ohm_stream.analysis.market_log import Visit
from ohm_stream.formats.labels import Label, label_of
from ohm_stream.market.events import Event
from ohm_stream.market.times import to_datetime
from ohm_stream.mechanisms.swaps.nodes import NOTHING, Listing

Offer = Listing | Visit
_LONGEST = 200  # of a name from `meta`, which thousands of sentences may repeat
# Not `strftime`'s, which follow the locale.
_MONTHS = (
    "January", "February", "March", "April", "May", "June", "July", "August", "September",
    "October", "November", "December",
)  # fmt: skip


class Called(NamedTuple):
    """A listing's person, and its item: alone, and with whose it is."""

    person: str
    item: str
    whole: str
    possessive: str = "the owner's"

    @property
    def own(self) -> str:
        """The item, in a clause that has named its owner."""
        return "their own item" if self.item == f"{self.person}'s item" else self.item


class Names:
    def __init__(self, events: Iterable[Event], zone: tzinfo | None) -> None:
        self._zone = zone or UTC
        self._called: dict[Offer, Called] = {}
        self._titles: dict[str, set[str]] = {}  # by item
        self._stand_for_persons: set[str] = set()  # items that have only their owner's name
        for event in events:
            if event["type"] in ("arrival", "vacancy"):
                self._note(event.get("item") or event["agent"], event)
        self._items_titled = Counter(title for each in self._titles.values() for title in each)

    def _note(self, item: str, event: Event) -> None:
        meta = event.get("meta", "null")
        is_named_for_her = item == event.get("agent") and not _is_a_code(item)
        if '"title"' in meta or is_named_for_her:
            person, title = _label(event.get("person"), json.loads(meta))
            if title:
                self._titles.setdefault(item, set()).add(title)
            elif is_named_for_her and person in (None, item):
                self._stand_for_persons.add(item)

    def item(self, name: str, title: str | None = None) -> str:
        """Its title. The name goes with one that other items have too."""
        if name == NOTHING:
            return "nothing"
        if not title and len(self._titles.get(name, ())) == 1:
            (title,) = self._titles[name]
        if not title or title == name:
            return f"{name}'s item" if name in self._stand_for_persons else name
        return f"{title} ({name})" if self._items_titled[title] > 1 else title

    def of(self, offer: Offer) -> Called:
        if offer not in self._called:
            self._called[offer] = self._call(offer)
        return self._called[offer]

    def _call(self, offer: Offer) -> Called:
        if isinstance(offer, Visit):
            agent, label = offer.name, _label(None, facts_of(offer))
        elif offer.agent:
            agent, label = offer.agent.name, _label(offer.given_person, facts_of(offer))
        else:
            item = self.item(offer.item)
            is_owners = offer.item in self._stand_for_persons
            return Called(
                "", item, f"{offer.item}'s old item" if is_owners else f"the vacant {item}"
            )
        person, item = label.person or agent, self.item(offer.item, label.title)
        if not label.person and agent == offer.item and _is_a_code(agent):
            return Called(f"the owner of {item}", item, item)
        # A want list's titles end so.
        if offer.item in self._stand_for_persons or f"(from {person})" in item:
            return Called(person, item, item, f"{person}'s")
        what = "offer to take an item for nothing" if offer.item == NOTHING else item
        return Called(person, item, f"{person}'s {what}", f"{person}'s")

    def time(self, at_us: int | None, before: str = " on ") -> str:
        """It is empty in 1970, which is where a log without dates has its events."""
        if at_us is None or (at := to_datetime(at_us)).year == 1970:
            return ""
        with suppress(OverflowError):  # the year 9999 has ended there
            at = at.astimezone(self._zone)
        if not (zone := at.tzname() or "").isalpha():
            offset = at.strftime("%z")
            zone = f"UTC{offset[:3]}:{offset[3:5]}"
        return f"{before}{at.day} {_MONTHS[at.month - 1]} {at.year} at {at:%H:%M} {zone}"


def facts_of(offer: Offer) -> dict[str, Any]:
    """Its `meta`, if that is an object."""
    meta = offer.meta if isinstance(offer, Visit) else offer.agent and offer.agent.meta
    facts = json.loads(meta or "null")
    return facts if isinstance(facts, dict) else {}


def _label(person: str | None, meta: Any) -> Label:
    texts = label_of(person, meta)
    return Label(*(f"{x[:_LONGEST]}…" if x and len(x) > _LONGEST else x for x in texts))


def _is_a_code(name: str) -> bool:
    """In a want list without users, an agent is known only by her item, such as 001-MED."""
    return name.isupper() or any(map(str.isdigit, name))
