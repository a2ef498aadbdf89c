"""What every importer gives, and the log that it makes."""

import random
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ohm_stream.formats.files import UnusableFile, display_name
from ohm_stream.market.codec import decode_value
from ohm_stream.market.errors import Rejected
from ohm_stream.market.events import Event
from ohm_stream.market.times import format_time, parse_time
from ohm_stream.mechanisms.catalog import ALONE

_START_US = parse_time("2026-01-01T00:00:00Z")
_MINUTE_US = 60_000_000
_DAY_MINUTES = 24 * 60
_STAGGER_DAYS, _MEAN_STAY_DAYS = 28, 7


@dataclass
class Listing:
    place: str
    agent: str
    item: str
    ranking: list[str] = field(default_factory=list)
    tags: list[str] = field(default_factory=list)
    at_us: int | None = None
    departs_at_us: int | None = None
    meta: dict[str, str] = field(default_factory=dict)


class Remarks:
    """Whatever an importer had to skip or assume is said, with its place."""

    def __init__(self, path: str, say: Callable[[str], object]) -> None:
        self.name = display_name(path)
        self._say = say
        self.left_out = 0

    def _located(self, place: str, text: str) -> str:
        return f"{self.name}, {place}: {text}" if place else f"{self.name}: {text}"

    def warn(self, place: str, text: str) -> None:
        self._say(f"warning: {self._located(place, text)}")

    def leave_out(self, place: str, text: str) -> None:
        self.left_out += 1
        self._say(self._located(place, f"left out: {text}"))

    def refusal(self, place: str, text: str) -> UnusableFile:
        return UnusableFile(self._located(place, text))


def as_events(
    listings: Sequence[Listing],
    market: str | None,
    stagger: bool,
    seed: int,
    remarks: Remarks,
    settle: str = ALONE,
) -> list[Event]:
    where = {"market": market} if market else {}
    settling = {} if settle == ALONE else {"settle": settle}
    timed: list[tuple[int, int, Event]] = []
    for listing in _with_times(listings, stagger, seed, remarks):
        assert listing.at_us is not None
        try:
            timed.append((listing.at_us, 0, decode_value(_arrival(listing, where))))
        except Rejected as rejection:
            raise remarks.refusal(listing.place, rejection.message) from None
        if (at_us := listing.departs_at_us) is not None:
            departure = {"type": "departure", **where, "agent": listing.agent}
            timed.append((at_us, 1, decode_value(departure) | Event(at=at_us)))
    return [
        decode_value({"type": "open", **where, "clock": "event", **settling}),
        *(event for *_, event in sorted(timed, key=lambda row: row[:2])),
        decode_value({"type": "close", **where}),
    ]


def _arrival(listing: Listing, where: dict[str, str]) -> dict[str, Any]:
    times = {"at": listing.at_us, "departs_at": listing.departs_at_us}
    return {
        "type": "arrival",
        **where,
        "agent": listing.agent,
        "item": listing.item,
        "tags": listing.tags or None,
        "ranking": listing.ranking,
        **{key: format_time(time_us) for key, time_us in times.items() if time_us is not None},
        "meta": listing.meta or None,
    }


def _with_times(
    listings: Sequence[Listing], stagger: bool, seed: int, remarks: Remarks
) -> Iterator[Listing]:
    times = [t for each in listings for t in (each.at_us, each.departs_at_us) if t is not None]
    if times and stagger:
        raise remarks.refusal("", "it has times of its own: leave --stagger out")
    rng, first_us = random.Random(f"stays {seed}"), min(times, default=0)
    for listing in listings:
        if times:
            yield replace(listing, at_us=first_us if listing.at_us is None else listing.at_us)
            continue
        start, length = 0, _DAY_MINUTES
        if stagger:
            start = rng.randrange(_STAGGER_DAYS * _DAY_MINUTES)
            length = 1 + int(rng.expovariate(1 / (_MEAN_STAY_DAYS * _DAY_MINUTES)))
        at_us = _START_US + start * _MINUTE_US
        yield replace(listing, at_us=at_us, departs_at_us=at_us + length * _MINUTE_US)
