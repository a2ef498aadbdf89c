"""Reads a file of decisions, in JSON or CSV. Numbers and flags that are text are converted."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import Any, NamedTuple

from ohm_stream.formats.decision_csv import read_rows
from ohm_stream.formats.files import FilePath, UnusableFile, as_utf8, display_name, raw_chunks
from ohm_stream.formats.logs import split_batches
from ohm_stream.market.decoding.codec import parse_json
from ohm_stream.market.errors import Rejected
from ohm_stream.market.names import clean_name
from ohm_stream.market.times import format_time, parse_time

_NAMES = ("market", "mechanism", "agent", "offered", "item", "owner", "person")
NUMBERS = ("seq", "rank", "swap", "swap_size", "proposal")
FLAGS = ("binding", "freed", "withdrawn")
_TYPES: dict[str, type] = dict.fromkeys(NUMBERS, int) | dict.fromkeys(FLAGS, bool)
_WHOLE_NUMBER = re.compile(r"(-?[0-9]{1,18})([.,]0*)?")
_NOTICES = ("proposed", "fell", "decided")
_MAY_BE_NULL = ("rank", "owner")
# As a spreadsheet saves them, in each language that `import` reads.
_TRUTHS = dict.fromkeys(("true", "1", "wahr", "vrai", "verdadero", "verdadeiro"), True)
_TRUTHS |= dict.fromkeys(("false", "0", "falsch", "faux", "falso"), False)


class Claim(NamedTuple):
    """A decision as someone gives it. Another program's needs only `agent` and `item`."""

    place: str
    fields: dict[str, Any]  # only `rank` and `owner` may be None
    columns: frozenset[str] | None = None  # of a CSV, which may have no room for some fields

    @property
    def is_decision(self) -> bool:
        """Or else it is the notice of a proposal or a fall."""
        return "agent" in self.fields


def read_claims(path: FilePath, *, notices: bool = False) -> Iterator[Claim]:
    """With `notices`, those are read too: `decided` as its decisions, and the rest with `takes`."""
    name = display_name(path)
    chunks, head = as_utf8(raw_chunks(path), name), b""
    for chunk in chunks:
        if (head := head + chunk).strip():
            break
    if head.startswith(b"PK\x03\x04"):
        raise UnusableFile(f"{name} is a workbook: give the decisions as JSON Lines or CSV")
    if re.match(rb"[\s\xef\xbb\xbf\x1a]*([\[{]|$)", head):
        return _from_json(chain([head], chunks), name, notices)
    return _from_csv(head + b"".join(chunks), name)


def _from_json(chunks: Iterator[bytes], name: str, notices: bool) -> Iterator[Claim]:
    for batch in split_batches(chunks, name):
        for number, raw in batch:
            place = f"{name}, line {number}"
            value = _parsed(raw, place)
            if notices and _is_notice(value):
                yield from _from_notice(value, place)
            else:
                yield Claim(place, _checked(value, place))


def _is_notice(value: object) -> bool:
    return isinstance(value, dict) and "agent" not in value and value.get("type") in _NOTICES


def _from_notice(notice: dict[str, Any], place: str) -> list[Claim]:
    kind = notice["type"]
    parts = notice.get("decisions" if kind == "decided" else "takes")
    number = _WHOLE_NUMBER.fullmatch(str(notice.get("id")).strip())
    if not (number and type(notice.get("market")) is str and isinstance(parts, list) and parts):
        raise UnusableFile(f"{place}: not a whole notice: use what `replay --notices` wrote")
    parts = [_checked(each, place) for each in parts]
    if kind == "decided":
        return [Claim(place, each) for each in parts]
    notice = notice | {"id": int(number[1]), "takes": parts}
    if number := _WHOLE_NUMBER.fullmatch(str(notice.get("proposal")).strip()):
        notice["proposal"] = int(number[1])
    for key in notice.keys() & {"at", "respond_by"}:
        with suppress(ValueError):  # what is no time is then reported as a wrong field
            notice[key] = format_time(parse_time(notice[key]))
    return [Claim(place, notice)]


def _from_csv(data: bytes, name: str) -> Iterator[Claim]:
    try:
        text = data.decode()
    except UnicodeDecodeError as error:
        place = f"{name}, line {len(data[: error.start + 1].splitlines())}"
        raise UnusableFile(f"{place}: it is not UTF-8: save it as CSV UTF-8") from None
    for number, cells in read_rows(text.rstrip("\x1a"), name):
        place = f"{name}, row {number}"
        fields: dict[str, Any] = {
            key: cell if cell.strip() else None for key, cell in cells.items()
        }
        if meta := fields.get("meta"):
            fields["meta"] = _parsed(meta.encode(), f"{place}, meta")
        yield Claim(place, _checked(fields, place), frozenset(cells))


def _parsed(raw: bytes, place: str) -> Any:
    try:
        return parse_json(raw)
    except Rejected as rejection:
        cause = re.split(r":| \(", rejection.message)[0]
        raise UnusableFile(f"{place}: {cause}: mend it, or write the file again") from None


def _checked(value: object, place: str) -> dict[str, Any]:
    if not isinstance(value, dict) or None in (value.get("agent"), value.get("item")):
        raise UnusableFile(f"{place}: not a decision: it needs `agent` and `item`")
    fields = {
        key: field for key, field in value.items() if field is not None or key in _MAY_BE_NULL
    }
    for key, field in fields.items():
        if field is None or type(field) is _TYPES.get(key):
            continue
        if key in _NAMES:
            if type(field) not in (str, int, float):
                raise UnusableFile(f"{place}: `{key}` must be text: mend it")
            fields[key] = str(clean_name(field))
        elif key in NUMBERS and (match := _WHOLE_NUMBER.fullmatch(str(field).strip())):
            fields[key] = int(match[1])
        elif key in FLAGS:
            fields[key] = _TRUTHS.get(str(field).strip().lower(), field)
    return fields
