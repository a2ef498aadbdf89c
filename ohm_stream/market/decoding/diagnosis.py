"""Turns a parser's or validator's complaint into a rejection that names the field and the cure.

No message here repeats a ranking's entries: rankings are private.
"""

from typing import Any

from pydantic_core import ValidationError

from ohm_stream.market.decoding.models import FIELDS
from ohm_stream.market.errors import Rejected, quoted, suggestion
from ohm_stream.market.events import TYPES


def of_json(raw: bytes, complaint: str) -> Rejected:
    if "recursion limit" in complaint:
        return Rejected("limit_exceeded", "the JSON is nested too deeply: flatten `meta`")
    try:
        raw.decode()
    except UnicodeDecodeError as error:
        cause = f"byte {error.start + 1} is not UTF-8: save or send the text as UTF-8"
    else:
        if not raw.strip():
            cause = "there is nothing in it: send one event, or an array of them"
        elif complaint.startswith("EOF"):
            cause = "the JSON is cut short: send the whole event, and in a log keep it on one line"
        else:
            complaint = complaint.replace("line 1 column", "column")
            cause = f'not JSON ({complaint}): write an event as {{"type":"tick"}}'
    return Rejected("invalid_json", cause)


def missing_id() -> Rejected:
    cure = "add text that names this event, since nothing else tells a repeat from a new one"
    return Rejected("invalid_event", f"id: missing: {cure}")


def of_fields(error: ValidationError, event: dict[str, Any]) -> Rejected:
    kind = event.get("type")
    if kind is None:
        near = next((key for key in event if key.lower() == "type"), None)
        cure = f"write {near!r} in lower case" if near else f"add one of {', '.join(TYPES)}"
        return Rejected("invalid_event", f"type: missing: {cure}")
    if not isinstance(kind, str) or kind not in TYPES:
        shown = kind if isinstance(kind, str) else type(kind).__name__
        message = f"type: {quoted(shown)} is unknown: {suggestion(shown, TYPES)}"
        return Rejected("invalid_event", message)
    known = [*TYPES[kind].required, *TYPES[kind].optional]
    for name in event:
        if name != "type" and name not in known:
            return Rejected(
                "unknown_field",
                f"{quoted(name)} is not a field of {kind}: {suggestion(name, known)} "
                "(your own data goes in `meta`)",
            )
    detail = error.errors(include_input=False, include_url=False)[0]
    field, *inner = detail["loc"][1:]
    wanted = FIELDS[str(field)][1]
    place = str(field)
    if field == "groups" and inner:
        place += f", {quoted(inner.pop(0))}"
    if inner and isinstance(inner[0], int):
        place += f", entry {inner[0] + 1}"
        inner.pop(0)
    if field in ("takes", "bundle") and inner:
        place += f", {quoted(inner[0])}"
    match detail["type"]:
        case "missing" | "extra_forbidden" as problem if inner:
            what = "missing" if problem == "missing" else "no such field"
            return Rejected("invalid_event", f"{place}: {what}: {field} is {wanted}")
        case "missing" if field == "id":
            return missing_id()
        case "missing":
            return Rejected("invalid_event", f"{place}: missing: add {wanted}")
        case "too_long" | "string_too_long" as problem:
            unit = "entries" if problem == "too_long" else "characters"
            most = detail["ctx"]["max_length"]
            return Rejected("limit_exceeded", f"{place}: over {most:,} {unit}: shorten it")
        case "string_too_short" | "too_short":
            return Rejected("invalid_event", f"{place}: empty: fill it in or leave it out")
    return Rejected("invalid_event", f"{place}: wrong type or form: {field} is {wanted}")
