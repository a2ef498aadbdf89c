"""A market with `calendars`: it knows what each person holds, and never gives her a clash."""

from functools import partial
from typing import Any

from mypy_extensions import mypyc_attr

from ohm_stream.market import limits
from ohm_stream.market.decision import Decision
from ohm_stream.market.errors import Rejected, quoted
from ohm_stream.market.events import Event
from ohm_stream.market.settings import MarketSettings
from ohm_stream.market.slots import as_slots
from ohm_stream.market.state import Applied
from ohm_stream.market.swaps.in_use import InUse
from ohm_stream.market.swaps.offers import MakeRule
from ohm_stream.market.swaps.proposing import Proposal, ProposingMarket
from ohm_stream.mechanisms.swaps.calendar import Calendar, Slots
from ohm_stream.mechanisms.swaps.nodes import NOTHING, Pick


@mypyc_attr(allow_interpreted_subclasses=True)
class BookingMarket(ProposingMarket):
    def __init__(self, name: str, settings: MarketSettings, rule: MakeRule | None = None) -> None:
        super().__init__(name, settings, rule)
        self._calendars = self.vetoes.calendars
        self._booked = 0  # the items in all calendars, and their slots
        # During a round, who has made room. Each one's listings are then looked at only once.
        self._with_room: dict[str, None] | None = None

    @property
    def size(self) -> int:
        return super().size + self._booked // 10

    def bookings_of(self, person: str) -> dict[str, Slots]:
        if (calendar := self._calendars.get(person)) is None:
            return {}
        items = sorted(calendar.items)
        return {item: calendar.items[item] for item in items if item not in calendar.proposed}

    def slots_booked(self, person: str, item: str) -> Slots:
        return self._calendars[person].items[item] if self._is_booked(person, item) else ()

    def forget_unused(self, in_use: InUse) -> None:
        super().forget_unused(in_use)
        for person, calendar in list(self._calendars.items()):
            for item, slots in list(calendar.items.items()):
                if not in_use.needs(person, item, slots):
                    self._erase(person, item)
        self.offers.rule.at_rest()  # since none stood in the way of anything on offer

    def _body(self) -> dict[str, Any]:
        bookings = {person: self.bookings_of(person) for person in sorted(self._calendars)}
        return super()._body() | {"bookings": bookings}

    def _restore_body(self, body: dict[str, Any]) -> None:
        for person, bookings in body["bookings"].items():
            for item, slots in bookings.items():
                self._enter(person, item, as_slots(slots))
        super()._restore_body(body)

    def _handle(self, event: Event) -> Applied:
        if event["type"] not in ("book", "unbook"):
            return super()._handle(event)
        person, item = event["person"], event["item"]
        self._check_listing(event, item)
        if item == NOTHING:
            message = f"item: {NOTHING} is never booked: name the item that she holds"
            raise Rejected("invalid_event", message)
        decisions = self._advance_if(event, self._check_booking)
        if event["type"] == "book":
            self._book(person, item, as_slots(event.get("slots", ())))
        elif self._is_booked(person, item):
            self._erase(person, item)
        return self._settle(None, decisions)

    def _advance_to_list(self, event: Event, item: str) -> list[Decision]:
        if event["type"] != "arrival":
            return super()._advance_to_list(event, item)
        decisions = self._advance_if(event, self._check_booking)
        person = _person_of(event)
        if item != NOTHING and ("slots" in event or not self._is_booked(person, item)):
            self._book(person, item, as_slots(event.get("slots", ())))
            self._settle(None, decisions)
        return decisions

    def _slots_of(self, event: Event, item: str) -> Slots:
        if event["type"] == "vacancy":
            return as_slots(event.get("slots", ()))
        return () if item == NOTHING else self._calendars[_person_of(event)].items[item]

    def _check_booking(self, event: Event) -> None:
        person, item = _person_of(event), event.get("item") or event["agent"]
        if self.offers.is_offered_by(person, item):
            raise Rejected(
                "item_reused",
                f"item: {quoted(person)} has {quoted(item)} on offer already: "
                "withdraw that listing first",
            )
        if event["type"] == "arrival":
            self._check_may_list(event)
        if event["type"] != "unbook":
            self._check_calendar_room(person, item, len(event.get("slots", ())))

    def _check_calendar_room(self, person: str, item: str, slots: int) -> None:
        calendar = self._calendars.get(person) or Calendar(0)
        more = slots - len(calendar.items[item]) if item in calendar.items else slots + 1
        if more > 0 and calendar.size + more > limits.BOOKED:
            full = f"person: {quoted(person)} would have over {limits.BOOKED:,} bookings and slots"
        elif more > 0 and self._booked + more > limits.BOOKED_IN_ALL:
            full = f"market {self.name!r} is full ({limits.BOOKED_IN_ALL:,} bookings and slots)"
        else:
            return
        raise Rejected("limit_exceeded", f"{full}: unbook those that are over, or forget them")

    def _is_booked(self, person: str, item: str) -> bool:
        calendar = self._calendars.get(person)
        return calendar is not None and item in calendar.items and item not in calendar.proposed

    def _book(self, person: str, item: str, slots: Slots) -> None:
        if self._is_booked(person, item):
            if self._calendars[person].items[item] == slots:
                return
            self._erase(person, item)
        if (calendar := self._calendars.get(person)) is not None and calendar.proposed:
            new = Calendar(self.settings.gap_us)
            new.add(item, slots)
            in_the_way = [
                number
                for other, number in calendar.proposed.items()
                if other == item or new.clash(calendar.items[other], "") is not None
            ]
            for number in sorted(in_the_way):
                self._fall(self.proposals[number], "clash")
        self._enter(person, item, slots)

    def _open(self, proposal: Proposal) -> None:
        super()._open(proposal)
        for taker, taken, _, _ in proposal.swap:
            if taken.item != NOTHING:
                self._enter(taker.person, taken.item, taken.slots)
                self._calendars[taker.person].proposed[taken.item] = proposal.number

    def _shut(self, proposal: Proposal) -> None:
        super()._shut(proposal)
        for taker, taken, _, _ in proposal.swap:
            if taken.item != NOTHING:
                del self._calendars[taker.person].proposed[taken.item]
                self._erase(taker.person, taken.item)

    def _carry_out(self, swap: list[Pick], decisions: list[Decision]) -> None:
        super()._carry_out(swap, decisions)
        for taker, taken, _, _ in swap:
            if taken.item != NOTHING:
                self._enter(taker.person, taken.item, taken.slots)
                self._undo.note(partial(self._erase, taker.person, taken.item))
            if taker.item != NOTHING:
                self._erase(taker.person, taker.item)
                self._undo.note(partial(self._enter, taker.person, taker.item, taker.slots))

    def _make_round(self, swaps: list[list[Pick]], decisions: list[Decision]) -> None:
        persons: dict[str, None] = {}
        self._with_room = persons
        super()._make_round(swaps, decisions)
        self._with_room = None
        for person in persons:
            self._loosen(person)

    def _set_aside(self, swap: list[Pick]) -> None:
        super()._set_aside(swap)
        for taker, taken, _, _ in swap:
            if taken.item != NOTHING:
                self._enter(taker.person, taken.item, taken.slots)

    def _enter(self, person: str, item: str, slots: Slots) -> None:
        if person not in self._calendars:
            self._calendars[person] = Calendar(self.settings.gap_us)
        self._calendars[person].add(item, slots)
        self._booked += 1 + len(slots)

    def _erase(self, person: str, item: str) -> None:
        calendar = self._calendars[person]
        self._booked -= 1 + len(calendar.items[item])
        calendar.remove(item)
        if not calendar.items:
            del self._calendars[person]
        # Here, so that the rule also hears of a swap that is taken back.
        if self._with_room is None:
            self._loosen(person)
        else:
            self._with_room[person] = None

    def _loosen(self, person: str) -> None:
        for listing in self.offers.listings_of(person):
            if self.offers.is_shown(listing):
                self.offers.rule.loosened(listing)


def _person_of(event: Event) -> str:
    return event.get("person") or event["agent"]
