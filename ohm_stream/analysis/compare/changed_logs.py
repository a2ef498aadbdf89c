"""A market's events as they might have been: with longer stays, one deadline or spare items."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count
from typing import NamedTuple

from ohm_stream.analysis.compare.ways import Way
from ohm_stream.analysis.market_log import MarketLog
from ohm_stream.formats.log_start import without_spent
from ohm_stream.market import limits
from ohm_stream.market.alone import PaperMarket
from ohm_stream.market.driver import Driver
from ohm_stream.market.errors import Rejected
from ohm_stream.market.events import Event
from ohm_stream.market.names import clean_entry
from ohm_stream.market.settings import MarketSettings
from ohm_stream.market.state import MarketState
from ohm_stream.market.swaps.together import SwapMarket
from ohm_stream.mechanisms.agent import TAG
from ohm_stream.mechanisms.swaps.calendar import Slots
from ohm_stream.mechanisms.swaps.nodes import NOT
from ohm_stream.solver import solve

_LONGER_THAN_ANY_NAME = "-" * (limits.NAME_CHARS + len(TAG))


class Act(NamedTuple):
    """An event, with the time at which it counted, since its own may be late or missing."""

    at_us: int
    event: Event


def settings_for(own: MarketSettings, way: Way) -> MarketSettings:
    """For its acts. They keep its waitlist and calendars, and every swap is approved at once."""
    return own._replace(
        mechanisms=(way.spec,), settle=way.settle, max_jump_us=None, confirm_within_us=None
    )


def as_acted(log: MarketLog) -> MarketLog:
    """Its acts, under its own way to settle."""
    own, events = log.settings, [Event(at=at_us) | event for at_us, event in acts_of(log)]
    settings = settings_for(own, Way(own.settle, own.mechanisms[0]))
    return replace(log, settings=settings, events=[*enumerate(events, 1)])


def acts_of(log: MarketLog) -> Iterator[Act]:
    """What people did, without settings, mistakes, repeats, answers, `takes` or the close.

    What she sent after she had left, or while she was held, is kept, because in another market she
    might be free. An arrival has its booked slots, because there she might not have that booking.
    Those who were present at a cut arrive like anyone else.
    """
    settings = log.settings
    driver = Driver.opened(log.market, settings._replace(mechanisms=settings.mechanisms[:1]))
    if isinstance(state := driver.state, PaperMarket):
        state.needs_deadlines = False
    past = _Past(log)
    for event in log.start.events if log.start else ():
        yield Act(event["at"], past.as_if_new(event))
    for _, event in log.events:
        at_us, kind = max(event.get("at", 0), state.clock_us), event["type"]
        slots = _booked_slots(state, event)
        try:
            is_new = event.get("id") not in state.past.ids
            decisions = driver.decide(event, solver=solve)
            counts = decisions is not None or (is_new and kind in ("departure", "withdraw"))
        except Rejected as rejection:
            counts = rejection.code in ("already_departed", "held")
        # A deadline on the way may have given her the item.
        if slots := _booked_slots(state, event) or slots:
            event = event | Event(slots=list(slots))
        if counts and kind not in ("confirm", "decline", "takes", "state"):
            if kind == "forget":
                past.follow(state)
            event = unsolved(past.as_if_new(event) if log.forgets else event)
            yield Act(at_us, Event(type="tick", at=at_us) if kind in ("open", "close") else event)
        if state.closed:
            return


class _Past:
    """Another market forgets at other times, and has not seen what came before a cut."""

    def __init__(self, log: MarketLog) -> None:
        self._spent = set(log.start.spent if log.start else ())
        self._taken = set(log.agents())
        self._visits: dict[str, tuple[str, str]] = {}  # by name: her last one's, and its person
        self._forgets = 0

    def follow(self, forgetful: MarketState) -> None:
        assert isinstance(forgetful, SwapMarket)
        self._spent.intersection_update(forgetful.offers.spent)
        self._forgets += 1

    def as_if_new(self, event: Event) -> Event:
        """No name or id comes again, and a group that was spent at the cut gives nothing."""
        event = event | Event(id=f"{self._forgets} {event['id']}") if "id" in event else event
        if (name := event.get("agent")) is None:
            return event
        if event["type"] == "arrival":
            alias, person = name, event.get("person", name)
            if name in self._visits:
                names = (f"{name} (visit {number})" for number in count(2))
                self._taken.add(alias := next(x for x in names if x not in self._taken))
                event = Event(item=name, person=person) | event
            self._visits[name] = alias, person
        alias, person = self._visits[name]
        return without_spent(event, person, self._spent) | Event(agent=alias)


def unsolved(event: Event) -> Event:
    """A round's `takes` suit one play alone, so each gets a copy without them."""
    if event["type"] != "round":
        return event
    fresh = event.copy()
    fresh.pop("takes", None)
    fresh.pop("parts", None)
    return fresh


def _booked_slots(state: MarketState, event: Event) -> Slots:
    if event["type"] != "arrival" or "slots" in event:
        return ()
    bookings = state.bookings_of(event.get("person", event["agent"]))
    return bookings.get(event.get("item", event["agent"]), ())


def with_stays_doubled(acts: Sequence[Act]) -> list[Event]:
    """A stay that would pass its item's `expires_at` starts earlier instead."""
    stays: dict[str, _Stay] = {}
    for place, (at_us, event) in enumerate(acts):
        if event["type"] == "arrival":
            stays[event["agent"]] = _Stay(place, at_us, event.get("expires_at"))
        if "agent" in event:
            stays[event["agent"]].note(at_us, event)
    moved = []
    for place, (at_us, event) in enumerate(acts):
        event = event.copy()
        if stay := stays.get(event.get("agent", "")):
            if "departs_at" in event:
                event["departs_at"] = stay.doubled(max(at_us, event["departs_at"]))
            if event["type"] == "arrival":
                at_us = stay.start_us()
            elif event["type"] == "departure":
                # Places break ties, so a log without times has its stays counted in events.
                at_us, place = stay.doubled(at_us), 2 * place - stay.place
        event["at"] = at_us
        moved.append((at_us, place, event))
    return [event for *_, event in sorted(moved, key=lambda row: row[:2])]


class _Stay:
    def __init__(self, place: int, came_us: int, expires_us: int | None) -> None:
        self.place = place
        self._came_us, self._expires_us = came_us, expires_us
        self._ends_us = expires_us
        self._has_left = False

    def note(self, at_us: int, event: Event) -> None:
        if self._has_left or self._ends_us is None or at_us > self._ends_us:
            return
        self._has_left = event["type"] in ("departure", "withdraw")
        self._ends_us = at_us if self._has_left else event.get("departs_at", self._ends_us)

    def doubled(self, end_us: int) -> int:
        end_us = 2 * end_us - self._came_us
        return end_us if self._expires_us is None else min(end_us, self._expires_us)

    def start_us(self) -> int:
        if self._ends_us is None or self._ends_us <= self._came_us:
            return self._came_us
        return max(0, self.doubled(self._ends_us) - 2 * (self._ends_us - self._came_us))


def with_one_deadline(acts: Sequence[Act]) -> list[Event]:
    """Everyone stays until the log's last moment, or until her item expires."""
    end_us, events = _last_moment(acts), []
    for at_us, event in acts:
        if event["type"] not in ("departure", "tick"):
            events.append(event := event.copy())
            event["at"] = at_us
            event.pop("departs_at", None)
            if event["type"] == "arrival":
                event["departs_at"] = min(end_us, event.get("expires_at", end_us))
    return sorted(events, key=lambda event: event["at"])


def count_expiring(acts: Sequence[Act]) -> int:
    """The agents who cannot stay until that deadline."""
    end_us = _last_moment(acts)
    return sum(e["type"] == "arrival" and e.get("expires_at", end_us) < end_us for _, e in acts)


def _last_moment(acts: Sequence[Act]) -> int:
    """An agent who gives no deadline has her item's end for one."""
    deadlines = (e.get("departs_at", e.get("expires_at", 0)) for _, e in acts if "agent" in e)
    return max((*deadlines, *(at_us for at_us, _ in acts)), default=0)


def with_spares(acts: Sequence[Act], originals: Sequence[Event]) -> list[Event]:
    """A vacancy like the item of each of those listings is there from the start.

    It has the same tags, slots and end, and in every list it stands just after the item.
    """
    vacancies, twins = [], dict[str, list[str]]()
    for number, original in enumerate(originals):
        name = f"spare {number}{_LONGER_THAN_ANY_NAME}"
        twins.setdefault(original.get("item") or original["agent"], []).append(name)
        vacancies.append(vacancy := Event(type="vacancy", item=name, tags=original.get("tags", [])))
        if "expires_at" in original:
            vacancy["expires_at"] = original["expires_at"]
        if "slots" in original:
            vacancy["slots"] = original["slots"]

    def widened(entries: list[str]) -> list[str]:
        wider = []
        for entry in entries:
            if entry.startswith(NOT):
                struck = twins.get(clean_entry(entry.removeprefix(NOT)), ())
                wider += [entry, *(NOT + name for name in struck)]
            else:
                wider += [entry, *twins.get(entry, ())]
        return wider

    events = [event.copy() for _, event in acts]
    for event in events:
        if "ranking" in event:
            event["ranking"] = widened(event["ranking"])
        if "groups" in event:
            event["groups"] = {name: widened(each) for name, each in event["groups"].items()}
    return vacancies + events
