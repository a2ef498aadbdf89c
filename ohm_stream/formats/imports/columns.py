"""Finds a sign-up sheet's header, and what each column holds."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ohm_stream.formats.imports.listings import Remarks
from ohm_stream.market.errors import Unusable, quoted, suggestion

HEADER_WITHIN = 50
# Each role's words, the surest first. Roles are tried in this order: "room choices" are choices.
_WORDS = {
    "choices": "choices ranking rankings preferences prefs wants wishes wishlist choice preference",
    "departure": "departure departs depart leaves leave leaving deadline until checkout end to",
    "arrival": "arrival arrives arrived arrive arriving joined checkin start at from timestamp",
    "tags": "tags tag categories category features type",
    "item": "item room shift game house offer offered offering brings listing has",
    "agent": "agent name person who participant student employee user username email id",
}
_ONLY_ALONE = {"at", "to", "from", "has", "who"}
_ORDINALS = "first second third fourth fifth sixth seventh eighth ninth tenth"
_CHOICE = {"choice", "choices", "preference", "pref", "want", "wish", "rank", "option", "pick"}


class Row(NamedTuple):
    number: int
    cells: list[str]


class Header(NamedTuple):
    row: Row
    # The columns of each role: several for choices, or for a date and its time.
    columns: dict[str, list[int]]


def _words(title: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", title).casefold())


def _choice_number(words: list[str]) -> int | None:
    ordinals = _ORDINALS.split()
    numbers = [int(word) for word in words if word.isdecimal() and len(word) < 6]
    numbers += [ordinals.index(word) + 1 for word in words if word in ordinals]
    return numbers[-1] if numbers and _CHOICE.intersection(words) else None


def _role_of(title: str) -> tuple[str, int] | None:
    """With a score: the lowest is the surest."""
    words = _words(title)
    if _choice_number(words) is not None:
        return "choices", 0
    for role, known in _WORDS.items():
        for score, word in enumerate(known.split()):
            if "".join(words) == word:
                return role, score
            if word in words and word not in _ONLY_ALONE:
                return role, score + 20
    return None


def _parse_named(named: Sequence[str]) -> list[tuple[str, list[str]]]:
    pairs = []
    for text in named:
        role, _, title = text.partition("=")
        if role not in _WORDS or not title:
            raise Unusable(f"--column {quoted(text)}: write ROLE=TITLE; {suggestion(role, _WORDS)}")
        pairs.append((role, _words(title)))
    return pairs


def _roles(cells: list[str], named: Sequence[str]) -> dict[str, list[int]]:
    given: dict[str, list[int]] = {}
    for role, words in _parse_named(named):
        if not (matching := [i for i, cell in enumerate(cells) if _words(cell) == words]):
            return {}
        given.setdefault(role, []).extend(matching)
    scored: dict[str, list[tuple[int, int]]] = {}
    for index, cell in enumerate(cells):
        found = _role_of(cell) if len(cell) < 120 else None
        if found and found[0] not in given and not any(index in own for own in given.values()):
            scored.setdefault(found[0], []).append((found[1], index))
    columns = {
        role: [index for score, index in pairs if score == min(pairs)[0]]
        for role, pairs in scored.items()
    }
    columns.get("choices", []).sort(key=lambda index: _choice_number(_words(cells[index])) or 0)
    return columns | given


def _best(rows: Sequence[Row], named: Sequence[str]) -> Header | None:
    headers = [Header(row, _roles(row.cells, named)) for row in rows[:HEADER_WITHIN]]
    usable = [h for h in headers if "choices" in h.columns and h.columns.keys() & {"agent", "item"}]
    return max(usable, key=lambda header: len(header.columns), default=None)


def header_strength(rows: Sequence[Row], named: Sequence[str]) -> tuple[int, int]:
    header = _best(rows, named)
    return len(header.columns) if header else 0, max((len(row.cells) for row in rows), default=0)


def has_header(rows: Sequence[Row], named: Sequence[str]) -> bool:
    return _best(rows, named) is not None


def find_header(rows: Sequence[Row], named: Sequence[str], remarks: Remarks) -> Header:
    if (header := _best(rows, named)) is None:
        widest = max(rows[:HEADER_WITHIN], key=lambda row: len(row.cells), default=Row(1, []))
        raise remarks.refusal(
            f"row {widest.number}",
            f"no header with a name or item and with choices ({quoted(widest.cells)}): title the "
            "columns name, item and choices, or name yours, as --column choices=Wünsche",
        )
    cells, place = header.row.cells, f"row {header.row.number}"
    for role, indexes in header.columns.items():
        titles = [_words(cells[index]) for index in indexes]
        is_split = [("date" in t, "time" in t) for t in titles] == [(True, False), (False, True)]
        is_name = role == "agent" and [title[0] for title in titles] == ["first", "last"]
        if indexes[1:] and role not in ("choices", "tags") and not (is_split or is_name):
            both = " and ".join(quoted(cells[index]) for index in indexes)
            cure = f"choose with --column {role}=TITLE, or retitle one"
            raise remarks.refusal(place, f"{both} could each be the {role}: {cure}")
    used = {index for indexes in header.columns.values() for index in indexes}
    if unused := [quoted(cell) for index, cell in enumerate(cells) if cell and index not in used]:
        remarks.warn(place, f"not read: {', '.join(unused)}. To use one, give --column ROLE=TITLE")
    return header
