"""The one spelling of names and ranking entries. Cleaning a clean one changes nothing."""

import re
from itertools import groupby
from typing import Any, Final, Literal
from unicodedata import combining, normalize

from ohm_stream.market import limits
from ohm_stream.market.errors import Rejected, Unusable, quoted
from ohm_stream.market.events import MARKET_PATTERN
from ohm_stream.mechanisms.agent import TAG
from ohm_stream.mechanisms.swaps.nodes import NOT, ONE

# Unicode's White_Space, which is what the validator strips. `str.strip` would take four more.
SPACES: Final = "\t\n\v\f\r \x85\xa0\u1680\u2028\u2029\u202f\u205f\u3000" + "".join(
    map(chr, range(0x2000, 0x200B))
)
_MARKET: Final = re.compile(MARKET_PATTERN)
# A letter absorbs three at most, so a longer run is over the limit of an entry in any form.
_MOST_MARKS: Final = limits.NAME_CHARS + len(TAG) + 3
_LONG_RUN: Final = re.compile(rf"[^\x00-\u02ff]{{{_MOST_MARKS + 1},}}")
_MARKS_ONCE_DECOMPOSED: Final = "\u0f73\u0f75\u0f81\uff9e\uff9f"

Form = Literal["NFC", "NFKC", "NFKD"]


def is_market_name(name: str) -> bool:
    is_plain = name.isalnum() and len(name) <= 64 and name.isascii()
    return is_plain or _MARKET.fullmatch(name) is not None


def check_market(name: str) -> None:
    if not is_market_name(name):
        raise Unusable(f"{quoted(name)} cannot name a market: use letters, digits, '_' or '-'")


def normalized(text: str, form: Form = "NFC") -> str:
    """Sorting a run of accents takes quadratic time, so one too long for a name stays as it is."""
    if len(text) <= _MOST_MARKS:
        return normalize(form, text)
    pieces: list[str] = []
    done = 0
    for run in _LONG_RUN.finditer(text):
        place = run.start()
        for are_marks, chars in groupby(run[0], _is_mark):
            if (length := len(list(chars))) > _MOST_MARKS and are_marks:
                pieces += [normalize(form, text[done:place]), text[place : place + length]]
                done = place + length
            place += length
    return "".join([*pieces, normalize(form, text[done:])])


def _is_mark(char: str) -> bool:
    return combining(char) > 0 or char in _MARKS_ONCE_DECOMPOSED


def clean_name(name: object) -> Any:
    """A name as markets compare it. What cannot be a name passes unchanged."""
    if type(name) is str:
        return (name if name.isascii() else normalized(name)).strip(SPACES)
    return str(name) if type(name) is int else name


def clean_entry(entry: object) -> Any:
    name = clean_name(entry)
    if type(name) is str and name.startswith(TAG):
        return TAG + name.removeprefix(TAG).lstrip(SPACES)
    return name


def matches_nothing(entry: str) -> bool:
    """No tag is empty or starts with a space, and no item is named like a tag."""
    return entry.startswith(TAG) and entry[len(TAG) : len(TAG) + 1] in SPACES


def check_item(item: str) -> None:
    if item.startswith((TAG, NOT, ONE)):
        meaning = {TAG: "a tag", NOT: "a refusal", ONE: "a group"}[item[: len(TAG)]]
        message = f"item: in a ranking, {quoted(item)} would mean {meaning}: name it otherwise"
        raise Rejected("invalid_event", message)
