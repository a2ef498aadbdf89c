"""From bytes to events and back. Every way in decodes here."""

import json
import re
from collections.abc import Callable
from typing import Any

import msgspec
from pydantic_core import SchemaValidator, ValidationError, from_json, to_json

from ohm_stream.market import limits
from ohm_stream.market.decision import compact_json
from ohm_stream.market.decoding import diagnosis
from ohm_stream.market.decoding.meta import meta_text
from ohm_stream.market.decoding.models import EVENT_SCHEMA, MODELS, TIMES
from ohm_stream.market.decoding.quick_decoder import decode_array_quickly, decode_quickly
from ohm_stream.market.errors import Rejected, about, quoted
from ohm_stream.market.events import Event
from ohm_stream.market.names import clean_entry, clean_name, is_market_name
from ohm_stream.market.slots import read_slots, stored_slots, written
from ohm_stream.market.times import TIME_FORMS, format_time, parse_time

_VALIDATOR = SchemaValidator(EVENT_SCHEMA)
_BOM = b"\xef\xbb\xbf"
_whole = re.compile(r" *([0-9]{1,18})(\.0+)? *").fullmatch
_has_gap_after_tag = re.compile(r"tag:\s").search


def decode(raw: bytes) -> Event:
    """One event from its JSON. Raises `Rejected`."""
    return decode_quickly(raw) or validate(raw)


def validate(raw: bytes) -> Event:
    """The same, by the models alone."""
    return decode_value(parse_json(raw))


def decode_value(value: Any) -> Event:
    """One event from parsed JSON. Raises `Rejected`."""
    if not isinstance(value, dict):
        raise Rejected("invalid_event", 'an event is a JSON object, such as {"type":"tick"}')
    tidy = _tidy(value)
    try:
        try:
            return _convert(_checked_further(_VALIDATOR.validate_python(tidy)))
        except ValidationError as error:
            raise diagnosis.of_fields(error, tidy) from None
    except Rejected as rejection:
        about(rejection, _legible(tidy, "id"), _legible(tidy, "agent"))
        raise


def decode_stored(line: bytes) -> Event:
    """An accepted event, exactly as `encode` wrote it: no cleaning and no limit applies again.

    Raises ValueError if the line is damaged.
    """
    fields = from_json(line)
    if not isinstance(fields, dict) or fields.get("type") not in tuple(MODELS):
        raise ValueError("it is no event")
    for field in TIMES:
        if field in fields:
            fields[field] = parse_time(str(fields[field]))
    if "slots" in fields:
        fields["slots"] = stored_slots(fields["slots"])
    if "meta" in fields:
        fields["meta"] = compact_json(fields["meta"])
    return fields  # type: ignore[return-value]


def decode_message(payload: bytes, market: str) -> list[Event | Rejected]:
    """The events of an MQTT message or an HTTP body that was sent to `market`."""
    try:
        if len(payload) > limits.MESSAGE_BYTES:
            raise Rejected(
                "limit_exceeded",
                f"the message is over {limits.MESSAGE_BYTES:,} bytes: send fewer events in each",
            )
        if payload.startswith(b"{"):
            return [_addressed(decode(payload), market)]
        quick = decode_array_quickly(payload)
        parsed = quick or parse_json(payload)
        if isinstance(parsed, list) and len(parsed) > limits.MESSAGE_EVENTS:
            raise Rejected(
                "limit_exceeded",
                f"the message has over {limits.MESSAGE_EVENTS:,} events: send fewer in each",
            )
    except Rejected as rejection:
        return [rejection]
    events: list[Event | Rejected] = []
    for value in parsed if isinstance(parsed, list) else [parsed]:
        try:
            events.append(_addressed(value if quick else decode_value(value), market))
        except Rejected as rejection:
            events.append(rejection.with_traceback(None))
    return events


def parse_json(raw: bytes) -> Any:
    try:
        return from_json(raw.removeprefix(_BOM), allow_inf_nan=False)
    except ValueError as error:
        raise diagnosis.of_json(raw, str(error)) from None


def encode(event: Event) -> bytes:
    """The JSON that decodes to `event` again."""
    plain: dict[str, Any] = dict(event)
    for field in TIMES:
        if field in plain:
            plain[field] = format_time(plain[field])
    if "slots" in plain:
        plain["slots"] = written(plain["slots"])
    if "meta" in plain:
        plain["meta"] = json.loads(plain["meta"])
    elif plain["type"] != "open":  # msgspec is quicker, and differs only in how it spells numbers
        return msgspec.json.encode(plain)
    return to_json(plain)


def _addressed(event: Event, market: str) -> Event:
    if not is_market_name(market):
        rejection = Rejected(
            "invalid_event",
            f"{quoted(market)} cannot name a market: use 1 to 64 letters, digits, '_' or '-'",
        )
    elif event.setdefault("market", market) != market:
        rejection = Rejected(
            "wrong_market",
            f"market: the event says {event['market']!r} but was sent to {market!r}: "
            "leave the field out, or send it to that market",
        )
    else:
        return event
    raise about(rejection, event.get("id"), event.get("agent"))


def _tidy(value: dict[str, Any]) -> dict[str, Any]:
    """Forgive what can mean only one thing: letter case, spaces, integers and nulls."""
    tidy = {key.strip(): field for key, field in value.items() if field is not None}
    for key in ("type", "clock", "settle"):
        if isinstance(tidy.get(key), str):
            tidy[key] = tidy[key].strip().lower()
    for key in ("agent", "item", "id", "market", "person", "round"):
        if key in tidy:
            tidy[key] = clean_name(tidy[key])
    for key, clean in (("ranking", clean_entry), ("tags", clean_name)):
        if key in tidy:
            tidy[key] = _tidy_list(tidy[key], clean)
    if type(tidy.get("proposal")) in (str, float) and (whole := _whole(str(tidy["proposal"]))):
        tidy["proposal"] = int(whole[1])
    if type(groups := tidy.get("groups")) is dict:
        tidy["groups"] = {name: _tidy_list(each, clean_entry) for name, each in groups.items()}
    if "aims" in tidy:
        tidy["aims"] = _tidy_aims(tidy["aims"])
    if "bundle" in tidy:
        tidy["bundle"] = _tidy_names(tidy["bundle"])
    if type(takes := tidy.get("takes")) is list:
        tidy["takes"] = [_tidy_names(take) for take in takes[: limits.AGENTS_PRESENT + 1]]
    return tidy


def _tidy_aims(aims: Any) -> Any:
    """A second mention of an aim adds nothing."""
    if type(aims) is not list or not all(type(aim) is str for aim in aims):
        return aims
    return list(dict.fromkeys([aim.strip().lower() for aim in aims]))


def _tidy_names(value: Any) -> Any:
    """Of a bundle or a take."""
    if type(value) is not dict:
        return value
    tidy = {key.strip(): field for key, field in value.items() if field is not None}
    for key, field in tidy.items():
        if key == "through":
            tidy[key] = _tidy_list(field, clean_name)
        elif key not in ("size", "copy"):
            tidy[key] = clean_name(field)
    return tidy


def _tidy_list(names: Any, clean: Callable[[object], Any]) -> Any:
    if type(names) is list and not _are_plain(names):
        return [clean(name) for name in names[: limits.RANKING_ENTRIES + 1]]
    return names


def _are_plain(names: list[Any]) -> bool:
    """Whether the validator's stripping is all the cleaning that they need."""
    try:
        joined = "".join(names)
    except TypeError:
        return False
    return joined.isascii() and not _has_gap_after_tag(joined)


def _legible(tidy: dict[str, Any], key: str) -> str | None:
    value = tidy.get(key)
    return value if isinstance(value, str) and len(value) <= limits.NAME_CHARS else None


def _checked_further(fields: dict[str, Any]) -> dict[str, Any]:
    """For what the models cannot say."""
    if fields["type"] == "withdraw":
        if ("agent" in fields) == ("item" in fields):
            message = "agent: give `agent` to withdraw her, or else `item` to withdraw a vacancy"
            raise Rejected("invalid_event", message)
        if "item" in fields and "id" not in fields:
            raise diagnosis.missing_id()
    elif fields["type"] == "open":
        try:  # JSON's 1e999 is read as infinity, which could not be written back
            compact_json([fields.get("mechanism"), fields.get("shadows")])
        except ValueError:
            message = "mechanism: a number in its settings is out of range: send it as text"
            raise Rejected("invalid_mechanism", message) from None
    return fields


def _convert(fields: dict[str, Any]) -> Event:
    for field in TIMES:
        if field in fields:
            try:
                fields[field] = parse_time(fields[field])
            except ValueError:
                message = f"{field}: cannot read {quoted(fields[field])}: write {TIME_FORMS}"
                raise Rejected("invalid_event", message) from None
    if "meta" in fields:
        fields["meta"] = meta_text(fields["meta"])
    if "slots" in fields:
        fields["slots"] = read_slots(fields["slots"])
    if "groups" in fields:
        fields["groups"] = _with_clean_names(fields["groups"])
    return fields  # type: ignore[return-value]


def _with_clean_names(groups: dict[str, list[str]]) -> dict[str, list[str]]:
    clean: dict[str, list[str]] = {}
    for given, entries in groups.items():
        if not (name := clean_name(given)) or name in clean or len(name) > limits.NAME_CHARS:
            message = f"groups: {quoted(given)} is blank, too long or another's name: rename it"
            raise Rejected("invalid_event", message)
        clean[name] = entries
    return clean
