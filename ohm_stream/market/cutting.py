"""Finds what takes the place of a market's events before a time: its `open`, and its state.

The events that are kept must replay from that as they did, so it has all that they could meet.
"""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

from ohm_stream.market.driver import Driver
from ohm_stream.market.events import Event
from ohm_stream.market.outcomes import Outcomes
from ohm_stream.market.settings import MarketSettings
from ohm_stream.market.swaps.forgetting import ForgettingMarket
from ohm_stream.market.swaps.saved_state import Counts, holds_of, state_events
from ohm_stream.market.times import parse_time
from ohm_stream.mechanisms.swaps.calendar import Slot
from ohm_stream.mechanisms.swaps.nodes import group_label

_EVENTS_BETWEEN_CLEARINGS = 1000


class Beginning(NamedTuple):
    replaced: int  # how many events go
    events: list[Event]
    counts: Counts
    # What stands for the first event that is kept, if that speaks of someone who had left.
    instead_of_next: Event | None


def is_kept(event: Event, before_us: int) -> bool:
    """The cut is just before the first event for which this holds."""
    return event.get("at", -1) >= before_us and event["type"] not in ("takes", "state")


def last_tick(market: str, before_us: int) -> Event:
    """It fires the deadlines whose decisions a cut erases, though a kept event passed them."""
    return Event(type="tick", market=market, at=before_us - 1)


def ids_before(events: Iterable[Event], before_us: int) -> Iterator[tuple[str, int]]:
    """Those of the events that a cut would erase, each with the market's time then."""
    clock_us = 0
    for event in events:
        if is_kept(event, before_us):
            return
        clock_us = event["at"] if is_kept(event, clock_us) else clock_us
        if "id" in event:
            yield event["id"], clock_us


def cut(events: Iterable[Event], before_us: int, first_number: int = 0) -> Beginning | None:
    """`events` were all accepted, and go on at least to a `forget` with that time.

    None if only the `open` is before it. The new events' numbers, which end where those of the
    replaced ones did, are not below 0.
    """
    stream = iter(events)
    opening = next(stream)
    if is_kept(opening, before_us):
        return None
    past, replaced, first_kept = _Past(opening), 1, None
    for event in stream:
        if is_kept(event, before_us):
            first_kept = event
            break
        past.apply(event)
        if (replaced := replaced + 1) % _EVENTS_BETWEEN_CLEARINGS == 0:
            past.market.clear_past()
    if replaced == 1:
        return None
    market, kept = past.market, [] if first_kept is None else chain([first_kept], stream)
    has_time = market.clock_us > 0
    past.apply(last_tick(market.name, before_us))
    if not has_time:  # or `max_jump` would count from here
        market.clock_us = 0
    _forget_unmet(market, kept, before_us)
    saved = market.save()
    assert saved, "it has no plug-in"
    holds = holds_of(saved, past.outcomes.of_binding(), past.arrived)
    assert holds.counts
    state = state_events(market.name, before_us, holds, first_number + replaced - 1)
    instead = _instead_of(first_kept, market) if first_kept else None
    return Beginning(
        replaced, [market.settings.as_opening(market.name), *state], holds.counts, instead
    )


class _Past:
    """A market, with what only a journal knows of it."""

    def __init__(self, opening: Event) -> None:
        self._driver = Driver(opening.get("market", "default"), MarketSettings())
        self._driver.decide(opening)
        market = self._driver.state
        assert isinstance(market, ForgettingMarket), "no other takes a `forget`"
        self.market = market
        self.outcomes = Outcomes(market.settings)
        self.arrived: dict[str, tuple[int, int]] = {}

    def apply(self, event: Event) -> None:
        market, decisions = self.market, self._driver.decide(event) or []
        if event["type"] == "arrival":
            self.arrived[event["agent"]] = market.past.agents[event["agent"]], market.clock_us
        elif event["type"] == "state" and (loaded := market.loaded) and loaded.counts:
            self.outcomes.begin_with(loaded.counts)
            self.arrived = {x.agent: (x.known, parse_time(x.arrived_at)) for x in loaded.listings}
        for decision in decisions:
            self.outcomes.count(decision)
            del self.arrived[decision.agent]
        for notice in market.notices:
            self.outcomes.count_notice(notice)


def _forget_unmet(market: ForgettingMarket, kept: Iterable[Event], before_us: int) -> None:
    in_use = market.in_use(before_us)
    if not (market.offers.spent or market.settings.calendars):
        return
    persons = {name: listing.person for name, listing in market.offers.of_agent.items()}
    early: dict[str, dict[Slot, None]] = {}  # by item
    offered: dict[tuple[str, str], None] = {}
    for event in kept:
        kind, item = event["type"], event.get("item") or event.get("agent", "")
        if is_kept(event, in_use.now_us):
            in_use.now_us = event["at"]
        if kind == "forget" and event["before"] >= before_us:
            break
        if kind in ("arrival", "vacancy", "book", "unbook"):
            person = event.get("person") or event.get("agent", "")
            in_use.persons.add(person)
            in_use.items.add(item)
            if slots := in_use.early(event.get("slots", ())):
                early.setdefault(item, {}).update(dict.fromkeys(slots))
            if kind in ("arrival", "vacancy"):
                persons[event.get("agent", "")], offered[person, item] = person, None
        if "groups" in event:
            in_use.groups.update(group_label(persons[event["agent"]], x) for x in event["groups"])
    for person, item in offered:  # an arrival with no slots has those of her booking
        in_use.add_slots([*early.pop(item, ()), *market.slots_booked(person, item)])
    market.forget_unused(in_use)


def _instead_of(first_kept: Event, market: ForgettingMarket) -> Event | None:
    """A departure is accepted even if a deadline on its way sends her off. Then it is only time."""
    if first_kept["type"] != "departure" or market.may_depart(first_kept["agent"]):
        return None
    instead = Event(type="forget", market=market.name, before=0, at=first_kept["at"])
    return instead | Event(id=first_kept["id"]) if "id" in first_kept else instead
