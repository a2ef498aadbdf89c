"""A market's state at a cut, as its `state` events hold it. docs/forgetting.md has the format.

A snapshot may change with any release. This may not, so it is translated to and from one.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct

from ohm_stream.market import limits
from ohm_stream.market.decoding.meta import meta_text
from ohm_stream.market.errors import Rejected
from ohm_stream.market.events import Event
from ohm_stream.market.past import FINGERPRINT_BITS
from ohm_stream.market.settings import MarketSettings
from ohm_stream.market.slots import as_slots, read_slots, written
from ohm_stream.market.state import Saved
from ohm_stream.market.times import format_time, parse_time
from ohm_stream.mechanisms.agent import TAG
from ohm_stream.mechanisms.swaps.line import place_in_line
from ohm_stream.mechanisms.swaps.nodes import NOTHING, group_label, group_named

VERSION = 1
PART_BYTES = limits.MESSAGE_BYTES // 4

_Name = Annotated[str, Meta(min_length=1, max_length=limits.NAME_CHARS)]
_Entry = Annotated[str, Meta(min_length=1, max_length=2 * limits.NAME_CHARS)]
_Entries = Annotated[list[_Entry], Meta(max_length=limits.RANKING_ENTRIES)]
_Count = Annotated[int, Meta(ge=0, lt=2**47)]
# An arrival's number shares a journal's integer with its fingerprint.
_Arrivals = Annotated[int, Meta(ge=0, lt=2 ** (62 - FINGERPRINT_BITS))]
_Slots = Annotated[list[Any], Meta(max_length=limits.SLOTS)]


class _Row(Struct, forbid_unknown_fields=True, omit_defaults=True):
    pass


class Counts(_Row):
    time: str
    listed: _Count
    arrivals: _Arrivals
    departures: _Count
    late_events: _Count
    traded: _Count
    first_choice: _Count
    unlisted: _Count
    swaps: _Count
    withdrawn: _Count
    proposed: _Count = 0
    fell: _Count = 0
    forgotten_before: str | None = None

    @property
    def proposals_ended(self) -> int:
        return self.fell + self.swaps if self.proposed else 0


class _Bundle(_Row):
    name: _Name
    size: Annotated[int, Meta(ge=1, le=limits.BUNDLE)]
    same: _Name | None = None


class Vacancy(_Row, kw_only=True):
    age: _Count
    item: _Name
    tags: Annotated[list[_Name], Meta(max_length=limits.TAGS)] = []
    expires_at: str | None = None
    slots: _Slots = []


class Listing(Vacancy, kw_only=True):
    agent: _Name
    number: _Arrivals
    fingerprint: Annotated[int, Meta(ge=0, lt=2**FINGERPRINT_BITS)]
    arrived_at: str
    ranking: _Entries
    departs_at: str | None = None
    person: _Name | None = None
    priority: int | float | None = None
    bundle: _Bundle | None = None
    meta: str | None = None
    leaving: bool = False
    strikes: list[_Count | _Name] = []

    @property
    def known(self) -> int:
        """As in `Past.agents`."""
        return (self.number - 1) << FINGERPRINT_BITS | self.fingerprint


class _Group(_Row):
    person: _Name
    name: _Name
    entries: _Entries


class _Spent(_Row):
    person: _Name
    name: _Name
    named_at: str


class _Booking(_Row):
    person: _Name
    item: _Name
    slots: _Slots = []


class _Pick(_Row):
    taker: _Count
    taken: _Count
    rank: _Count | None
    through: list[_Name] = []


class _Proposal(_Row):
    proposal: _Count
    id: _Count
    after_seq: _Count
    at: str
    respond_by: str
    takes: Annotated[list[_Pick], Meta(min_length=1)]


class _Taking(_Row):
    agent: _Name
    owner: _Name | None = None
    item: _Name | None = None
    copy: _Count | None = None
    through: list[_Name] | None = None


class _Takes(_Row):
    round: _Name
    takes: list[_Taking]


class Holds(_Row):
    """Each part adds to the lists, and the last has the counts."""

    listings: list[Listing] = []
    vacancies: list[Vacancy] = []
    groups: list[_Group] = []
    spent: list[_Spent] = []
    bookings: list[_Booking] = []
    proposals: list[_Proposal] = []
    takes: list[_Takes] = []
    counts: Counts | None = None


_LISTS = Holds.__struct_fields__[:-1]


def holds_of(
    saved: Saved, outcomes: Mapping[str, int], arrived: Mapping[str, tuple[int, int]]
) -> Holds:
    """`arrived` has each agent's value in `Past.agents`, and the time of her arrival."""
    body, holds = json.loads(saved.body), Holds()
    strikes, leaving = dict(body.get("strikes", ())), set(body.get("leaving", ()))
    for age, item, tags, expires_at_us, owner, *more in body["listings"]:
        priority, slots, *bundle = more or (None, ())
        offer = {"age": age, "item": item, "tags": [tag.removeprefix(TAG) for tag in tags]}
        offer |= {"expires_at": _written(expires_at_us), "slots": written(as_slots(slots))}
        if not owner:
            holds.vacancies.append(Vacancy(**offer))
            continue
        agent, ranking, departs_at_us, meta, person = owner
        known, arrived_us = arrived[agent]
        number, fingerprint = divmod(known, 1 << FINGERPRINT_BITS)
        holds.listings.append(
            Listing(
                **offer, agent=agent, number=number + 1, fingerprint=fingerprint,
                arrived_at=format_time(arrived_us), ranking=ranking,
                departs_at=_written(departs_at_us), person=person, priority=priority,
                bundle=_Bundle(*bundle) if bundle else None, meta=meta, leaving=agent in leaving,
                strikes=strikes.get(age, []),
            )
        )  # fmt: skip
    holds.groups = [_Group(*row) for row in sorted(row[1:] for row in body["groups"])]
    for label, named_us in sorted(body["spent"].items()):
        holds.spent.append(_Spent(*group_named(label), format_time(named_us)))
    for person, items in body.get("bookings", {}).items():
        holds.bookings += [
            _Booking(person, item, written(as_slots(slots))) for item, slots in items.items()
        ]
    for number, notice_id, after_seq, at_us, respond_by_us, picks in body.get("proposals", ()):
        times, takes = (format_time(at_us), format_time(respond_by_us)), [_Pick(*p) for p in picks]
        holds.proposals.append(_Proposal(number, notice_id, after_seq, *times, takes))
    round_id, parts = body.get("parts", ("", ()))
    holds.takes = [_Takes(round_id, [_Taking(**take) for take in takes]) for takes in parts]
    clock_us, arrivals, departures, late_events, _ = saved.header["counters"]
    holds.counts = Counts(
        format_time(clock_us), body["listed"], arrivals, departures, late_events,
        forgotten_before=_written(body.get("forgotten")), **outcomes,
    )  # fmt: skip
    return holds


def state_events(market: str, before_us: int, holds: Holds, most: int) -> list[Event]:
    """Each fits into a message, unless there would then be more than `most`."""
    part_bytes = PART_BYTES
    while len(parts := [*_in_parts(holds, part_bytes)]) > min(most, limits.PARTS):
        part_bytes *= 2
    parts[-1]["counts"] = msgspec.to_builtins(holds.counts)
    head = Event(type="state", market=market, version=VERSION, before=before_us)
    return [head | Event(part=n, parts=len(parts), holds=x) for n, x in enumerate(parts, 1)]


def _in_parts(holds: Holds, part_bytes: int) -> Iterator[dict[str, Any]]:
    part: dict[str, Any] = {}
    size = 0
    for name in _LISTS:
        for row in getattr(holds, name):
            if (size := size + (more := len(msgspec.json.encode(row)))) > part_bytes and part:
                yield part
                part, size = {}, more
            part.setdefault(name, []).append(msgspec.to_builtins(row))
    yield part


def read_holds(parts: Sequence[dict[str, Any]]) -> Holds:
    """Raises `Rejected`."""
    whole = Holds()
    for part in parts:
        try:
            holds = msgspec.convert(part, Holds)
        except msgspec.ValidationError as error:
            raise unusable_state(str(error)) from None
        for name in _LISTS:
            getattr(whole, name).extend(getattr(holds, name))
        whole.counts = holds.counts
    return whole


def unusable_state(problem: str) -> Rejected:
    return Rejected("invalid_event", f"holds: {problem}: send the state as `export` wrote it")


def as_saved(holds: Holds, settings: MarketSettings, before_us: int) -> Saved:
    """Raises `Rejected`, or another error for a value of the wrong form."""
    if (c := holds.counts) is None:
        raise unusable_state("the last part has no `counts`")
    _check(holds, c, settings, before_us)
    since: dict[str, int] = {}
    for x in holds.listings:
        place, person = place_in_line(x.age, x.priority), x.person or x.agent
        since[person] = min(place, since.get(person, place))
    bookings: dict[str, dict[str, object]] = {}
    for booking in holds.bookings:
        bookings.setdefault(booking.person, {})[booking.item] = read_slots(booking.slots)
    body = {
        "listed": c.listed,
        "listings": sorted(map(_as_row, [*holds.listings, *holds.vacancies]), key=lambda r: r[0]),
        "groups": [(since[g.person], g.person, g.name, g.entries) for g in holds.groups],
        "spent": {group_label(x.person, x.name): parse_time(x.named_at) for x in holds.spent},
        "forgotten": _read(c.forgotten_before) or 0,
        "parts": [
            holds.takes[0].round if holds.takes else "",
            [msgspec.to_builtins(part.takes) for part in holds.takes],
        ],
        "proposed": [c.proposed, c.proposed + c.fell],
        "proposals": [*map(_proposal_row, holds.proposals)],
        "leaving": [x.agent for x in holds.listings if x.leaving],
        "strikes": [(x.age, x.strikes) for x in holds.listings if x.strikes],
        "bookings": bookings,
    }
    counters = [parse_time(c.time), c.arrivals, c.departures, c.late_events, False]
    return Saved({"counters": counters}, json.dumps(body).encode())


def _as_row(x: Vacancy) -> tuple[Any, ...]:
    owner = priority = None
    bundle: tuple[object, ...] = ()
    if isinstance(x, Listing):
        meta = x.meta and meta_text(json.loads(x.meta))
        owner, priority = (x.agent, x.ranking, _read(x.departs_at), meta, x.person), x.priority
        bundle = msgspec.structs.astuple(x.bundle) if x.bundle else ()
    tags = [TAG + tag for tag in dict.fromkeys(x.tags)]
    return x.age, x.item, tags, _read(x.expires_at), owner, priority, read_slots(x.slots), *bundle


def _proposal_row(p: _Proposal) -> object:
    picks = [msgspec.structs.astuple(pick) for pick in p.takes]
    return p.proposal, p.id, p.after_seq, parse_time(p.at), parse_time(p.respond_by), picks


def _check(holds: Holds, c: Counts, settings: MarketSettings, before_us: int) -> None:
    """A journal counts on these. Other faults could only stop this one market."""
    listings, proposals = holds.listings, holds.proposals
    offers = [*listings, *holds.vacancies]
    entries = sum(len(x.ranking) for x in listings) + sum(len(g.entries) for g in holds.groups)
    booked = {(x.person, x.item): x.slots for x in holds.bookings}
    items = [] if settings.copies else [x.item for x in offers if x.item != NOTHING]
    held = [age for p in proposals for age in {x for t in p.takes for x in (t.taker, t.taken)}]
    rules = {
        "it is past a market's limits": len(offers) <= limits.AGENTS_PRESENT
        and entries <= limits.ENTRIES_PRESENT
        and len(booked) <= limits.BOOKED_IN_ALL
        and all(abs(x.priority or 0) <= limits.PRIORITY for x in listings),
        "a time is not before `before`": all(
            parse_time(time) < before_us
            for time in (c.time, c.forgotten_before or 0, *(x.arrived_at for x in listings))
        ),
        "its counts do not fit its lists": c.arrivals - c.departures == len(listings)
        and c.proposed - c.fell - c.swaps * settings.has_proposals == len(proposals)
        and all(x.age < c.listed for x in offers)
        and all(0 < x.number <= c.arrivals for x in listings)
        and all(0 < p.proposal <= c.proposed for p in proposals),
        "something is in it twice": all(
            len(set(names)) == len(names)
            for names in (
                [x.age for x in offers], [x.agent for x in listings], [x.number for x in listings],
                [p.proposal for p in proposals], [(g.person, g.name) for g in holds.groups],
                items, held,
            )
        ),
        "it has what this market's settings do not allow": (
            settings.has_proposals or not c.proposed
        )
        and (settings.has_rounds or not any(x.bundle for x in listings))
        and not (settings.asks_everyone and holds.groups)
        and (settings.calendars or not (booked or any(x.slots for x in offers))),
        "a listing's item is not in her calendar": not settings.calendars
        or all(
            x.item == NOTHING or booked.get((x.person or x.agent, x.item)) == x.slots
            for x in listings
        ),
    }  # fmt: skip
    for problem, is_met in rules.items():
        if not is_met:
            raise unusable_state(problem)


def _written(time_us: int | None) -> str | None:
    return None if time_us is None else format_time(time_us)


def _read(time: str | None) -> int | None:
    return None if time is None else parse_time(time)
