"""The one spelling of names and ranking entries. Cleaning a clean one changes nothing."""

import re
from functools import lru_cache
from typing import Any
from unicodedata import normalize

from ohm_stream.market.errors import Rejected, quoted
from ohm_stream.market.events import MARKET_PATTERN
from ohm_stream.mechanisms.agent import TAG
from ohm_stream.mechanisms.swaps.nodes import NOT, ONE

# Unicode's White_Space, which is what the validator strips. `str.strip` would take four more.
SPACES = "\t\n\v\f\r \x85\xa0\u1680\u2028\u2029\u202f\u205f\u3000" + "".join(
    map(chr, range(0x2000, 0x200B))
)


def is_market_name(name: str) -> bool:
    return len(name) <= 64 and _is_well_spelt(name)


@lru_cache(maxsize=256)
def _is_well_spelt(market: str) -> bool:
    return re.fullmatch(MARKET_PATTERN, market) is not None


def clean_name(name: object) -> Any:
    """A name as markets compare it. What cannot be a name passes unchanged."""
    if type(name) is str:
        return (name if name.isascii() else normalize("NFC", name)).strip(SPACES)
    return str(name) if type(name) is int else name


def clean_entry(entry: object) -> Any:
    name = clean_name(entry)
    if type(name) is str and name.startswith(TAG):
        return TAG + name.removeprefix(TAG).lstrip(SPACES)
    return name


def matches_nothing(entry: str) -> bool:
    """No tag is empty or starts with a space, and no item is named like a tag."""
    return entry.startswith(TAG) and entry[len(TAG) : len(TAG) + 1] in SPACES


def check_item(item: str, reserved: tuple[str, ...] = (TAG, NOT, ONE)) -> None:
    if item.startswith(reserved):
        meaning = {TAG: "a tag", NOT: "a refusal", ONE: "a group"}[item[: len(TAG)]]
        message = f"item: in a ranking, {quoted(item)} would mean {meaning}: name it otherwise"
        raise Rejected("invalid_event", message)
