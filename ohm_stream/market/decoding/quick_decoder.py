"""A shortcut for the usual events: clean arrivals and departures, in ASCII without escapes.

It never rejects and never tidies. Where it has any doubt it gives None, and the models decide.
"""

from typing import Any, Final

from msgspec import UNSET, DecodeError

from ohm_stream.market import limits
from ohm_stream.market.decoding.meta import meta_text
from ohm_stream.market.decoding.structs import Arrival, Visit, read_array, read_one
from ohm_stream.market.events import Event
from ohm_stream.market.names import is_market_name
from ohm_stream.market.slots import read_slots
from ohm_stream.market.times import parse_time

_BACKSLASH: Final = ord("\\")
_META: Final = b'"meta"'
# `Rejected` is a value error. In msgspec 0.19, a `DecodeError` is not.
_DOUBTS: Final = (DecodeError, ValueError, RecursionError)


def decode_quickly(raw: bytes) -> Event | None:
    if not raw.isascii() or _BACKSLASH in raw:
        return None
    try:
        event = _as_event(visit := read_one(raw))
    except _DOUBTS:
        return None
    # The first of two `meta` fields is dropped unchecked.
    return None if visit.meta is not UNSET and raw.count(_META) > 1 else event


def decode_array_quickly(raw: bytes) -> list[Event] | None:
    if not raw.isascii() or _BACKSLASH in raw:
        return None
    try:
        events = [_as_event(visit) for visit in read_array(raw)]
    except _DOUBTS:
        return None
    return None if raw.count(_META) > sum("meta" in event for event in events) else events


def _as_event(visit: Visit) -> Event:
    """With its fields in the models' order, which is that of the journal."""
    event: Event
    if type(visit) is Arrival:
        event = {"type": "arrival", "agent": _clean(visit.agent)}
        _add_listing(event, visit)
    else:
        event = {"type": "departure", "agent": _clean(visit.agent)}
    if (market := visit.market) is not None:
        if not is_market_name(market):
            raise ValueError
        event["market"] = market
    if (at := visit.at) is not None:
        event["at"] = _time(at)
    if (event_id := visit.id) is not None:
        event["id"] = _clean(event_id)
    if (meta := visit.meta) is not UNSET and meta is not None:
        event["meta"] = meta_text(meta)
    return event


def _add_listing(event: Event, arrival: Arrival) -> None:
    event["ranking"] = _all_clean(arrival.ranking)
    if (item := arrival.item) is not None:
        event["item"] = _clean(item)
    if (tags := arrival.tags) is not None:
        event["tags"] = _all_clean(tags)
    if (departs_at := arrival.departs_at) is not None:
        event["departs_at"] = _time(departs_at)
    if (person := arrival.person) is not None:
        event["person"] = _clean(person)
    if (groups := arrival.groups) is not None:
        event["groups"] = {_clean(name): _all_clean(each) for name, each in groups.items()}
    if (expires_at := arrival.expires_at) is not None:
        event["expires_at"] = _time(expires_at)
    if (priority := arrival.priority) is not None:
        event["priority"] = _priority(priority)
    if (slots := arrival.slots) is not None:
        event["slots"] = read_slots([_clean_slot(slot) for slot in slots])


def _priority(number: Any) -> Any:
    if not abs(number) < limits.PRIORITY:
        raise ValueError
    return number


def _clean_slot(slot: Any) -> object:
    if type(slot) is str and 0 < len(slot) <= limits.NAME_CHARS:
        return _clean(slot)
    if type(slot) is not list or len(slot) != 2:
        raise ValueError
    for time in slot:
        is_text = type(time) is str and len(_clean(time)) <= 64
        if not is_text and not (type(time) is int and time < 2**53):
            raise ValueError
    return slot


def _time(value: object) -> int:
    if type(value) is str and value.strip() != value:
        raise ValueError
    return parse_time(value)


def _clean(name: str) -> str:
    if name.strip() != name:
        raise ValueError
    return name


def _all_clean(names: list[str]) -> list[str]:
    """JSON without escapes has no white space in its strings but spaces."""
    if " " in (lines := "\n".join(names)):
        lines = f"\n{lines}\n"
        if " \n" in lines or "\n " in lines or "tag: " in lines:
            raise ValueError
    return names
