"""The state with which a cut log begins, as the ordinary events that would have led to it."""

from collections.abc import Container, Iterable, Mapping
from typing import TYPE_CHECKING, NamedTuple

from ohm_stream.market.events import Event
from ohm_stream.market.slots import read_slots
from ohm_stream.market.state import MarketState
from ohm_stream.market.swaps.forgetting import ForgettingMarket
from ohm_stream.market.times import parse_time
from ohm_stream.mechanisms.swaps.nodes import ONE, group_label

if TYPE_CHECKING:
    from ohm_stream.market.swaps.saved_state import Holds, Listing, Vacancy


class Start(NamedTuple):
    before_us: int
    # So many decisions, notices and listings came before it.
    departures: int
    notices: int
    listed: int
    # By age. An arrival has its own time, but the list and the deadline that she had at the cut.
    listings: dict[int, Event]
    events: list[Event]  # the bookings, those listings, and the departures of those who are held
    spent: dict[str, int]  # the labels of groups, and when each was last named
    proposed_to: set[str]  # those of its agents who are known to have been in a proposal


def start_of(market: MarketState, accepted: Event) -> Start | None:
    """If the event that the market has just accepted was the last part of a state."""
    if accepted["type"] != "state" or (holds := _holds(market)) is None:
        return None
    assert holds.counts
    counts, before_us = holds.counts, accepted["before"]
    now_us, groups = parse_time(counts.time), dict[str, dict[str, list[str]]]()
    for group in holds.groups:
        groups.setdefault(group.person, {})[group.name] = group.entries
    listings = {x.age: _arrival(x, groups.get(x.person or x.agent, {})) for x in holds.listings}
    at_us = min((event["at"] for event in listings.values()), default=now_us)
    listings |= {x.age: Event(type="vacancy") | _offer(x) for x in holds.vacancies}
    listings = dict(sorted(listings.items()))
    events = [
        Event(type="book", person=x.person, item=x.item, slots=read_slots(x.slots))
        for x in holds.bookings
    ]
    events += listings.values()
    events += [
        Event(type="departure", agent=x.agent, at=now_us) for x in holds.listings if x.leaving
    ]
    for number, event in enumerate(events, 1):
        at_us = event.setdefault("at", at_us)
        event.update(Event(market=market.name, id=f"cut-{before_us}-{number}"))
    held = {take.taker for proposal in holds.proposals for take in proposal.takes}
    return Start(
        before_us,
        counts.departures,
        counts.departures + counts.proposed + counts.fell,
        counts.listed,
        listings,
        events,
        {group_label(x.person, x.name): parse_time(x.named_at) for x in holds.spent},
        {x.agent for x in holds.listings if x.strikes or x.age in held},
    )


def decisions_cut(market: MarketState) -> int:
    """How many it had made before the state from which it began."""
    return holds.counts.departures if (holds := _holds(market)) and holds.counts else 0


def without_spent(event: Event, person: str, spent: Container[str]) -> Event:
    """For a market that has not seen those groups give their item. An empty one gives none."""
    groups = event.get("groups", {})
    emptied = {name: list[str]() for name in groups if group_label(person, name) in spent}
    return event | Event(groups=groups | emptied) if emptied else event


def named_groups(entries: Iterable[str]) -> list[str]:
    return [entry.removeprefix(ONE) for entry in entries if entry.startswith(ONE)]


def _holds(market: MarketState) -> "Holds | None":
    return market.loaded if isinstance(market, ForgettingMarket) else None


def _offer(x: "Vacancy") -> Event:
    event = Event(item=x.item)
    if x.tags:
        event["tags"] = x.tags
    if x.expires_at is not None:
        event["expires_at"] = parse_time(x.expires_at)
    if x.slots:
        event["slots"] = read_slots(x.slots)
    return event


def _arrival(x: "Listing", defined: Mapping[str, list[str]]) -> Event:
    event = Event(type="arrival", agent=x.agent, ranking=x.ranking, at=parse_time(x.arrived_at))
    if x.departs_at is not None:
        event["departs_at"] = parse_time(x.departs_at)
    if x.person is not None:
        event["person"] = x.person
    if x.priority is not None:
        event["priority"] = x.priority
    if x.meta is not None:
        event["meta"] = x.meta
    if bundle := x.bundle:
        same = {} if bundle.same is None else {"same": bundle.same}
        event["bundle"] = {"name": bundle.name, "size": bundle.size, **same}
    for name in (names := named_groups(x.ranking)):
        if name not in (groups := event.setdefault("groups", {})):
            groups[name] = defined.get(name, [])  # a spent one has no list any more
            names += named_groups(groups[name])
    return event | _offer(x)
