"""An event once it is decoded, and the one table of the types and fields that a market allows."""

import re
from typing import Any, Final, NamedTuple, TypedDict

from ohm_stream.mechanisms.catalog import SETTLES, SWAP_RULES

DEFAULT_MARKET: Final = "default"
MARKET_PATTERN = r"^[A-Za-z0-9_-]{1,64}$"


class Event(TypedDict, total=False):
    """A decoded event: names are in NFC, times in microseconds, and `meta` is JSON text."""

    type: str
    market: str
    id: str
    at: int
    meta: str
    agent: str
    item: str
    tags: list[str]
    ranking: list[str]
    departs_at: int
    mechanism: Any
    shadows: list[Any]
    clock: str
    max_jump: str | float
    settle: str
    copies: bool
    person: str
    groups: dict[str, list[str]]
    expires_at: int


class Feature(NamedTuple):
    """What only some ways to settle have. If it has a `name`, a refusal says that."""

    ways: tuple[str, ...]
    name: str | None = None


class EventType(NamedTuple):
    """Journals keep an event's fields in this order."""

    required: tuple[str, ...]
    optional: tuple[str, ...]
    # The fields, `type` among them, that not every way to settle allows.
    only: dict[str, Feature]
    # Whether nothing but an id tells its repeat from a second event.
    needs_id_to_repeat: bool = False


_COMMON = ("market", "at", "id", "meta")
_SWAPS = Feature((*SWAP_RULES,))
_VACANCIES = Feature((*SWAP_RULES,), "vacancies")
# `MarketSettings.settling` says which values of an `open` go together.
TYPES = {
    "open": EventType(
        (), ("mechanism", "shadows", "clock", "max_jump", "settle", "copies", *_COMMON), {}
    ),
    "arrival": EventType(
        ("agent", "ranking"),
        ("item", "tags", "departs_at", "person", "groups", "expires_at", *_COMMON),
        {"person": _SWAPS, "groups": _SWAPS, "expires_at": _SWAPS},
    ),
    "rerank": EventType(
        ("agent", "ranking"),
        ("tags", "groups", "departs_at", *_COMMON),
        {"tags": _SWAPS, "groups": _SWAPS, "departs_at": _SWAPS},
        needs_id_to_repeat=True,
    ),
    "departure": EventType(("agent",), _COMMON, {}),
    "withdraw": EventType((), ("agent", "item", *_COMMON), {"item": _VACANCIES}),
    "vacancy": EventType(
        ("item", "id"), ("tags", "expires_at", "market", "at", "meta"), {"type": _VACANCIES}
    ),
    "tick": EventType((), _COMMON, {}, needs_id_to_repeat=True),
    "close": EventType((), _COMMON, {}),
}
# By the way to settle and the type of event, the fields that are refused.
REFUSED = {
    settle: {
        name: [field for field, feature in kind.only.items() if settle not in feature.ways]
        for name, kind in TYPES.items()
    }
    for settle in SETTLES
}
_NEED_IDS = [name for name, kind in TYPES.items() if kind.needs_id_to_repeat]
# A quick look at stored events' JSON, before any is parsed.
may_lack_id = re.compile(rf'"type":"(?:{"|".join(_NEED_IDS)})"').search


def lacks_id(event: Event) -> bool:
    """Whether it would be applied again if it were sent again."""
    return event.get("type") in _NEED_IDS and "id" not in event
