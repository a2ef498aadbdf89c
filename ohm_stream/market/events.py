"""An event once it is decoded, and the one table of the types and fields that a market allows."""

import re
from functools import cache
from typing import Any, Final, NamedTuple, TypedDict

from ohm_stream.mechanisms.swaps.calendar import Slot

DEFAULT_MARKET: Final = "default"
MARKET_PATTERN = r"^[A-Za-z0-9_-]{1,64}$"


AIMS: Final = ("trades", "people", "ranks")


class Taking(TypedDict, total=False):
    """One of a round's `takes`. Without an `owner`, `item` names a vacancy."""

    agent: str
    owner: str
    item: str
    copy: int
    through: list[str]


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
    priority: int | float
    slots: list[Slot]
    proposal: int
    waitlist: bool
    confirm_within: str | float
    calendars: bool
    gap: str | float
    bundle: dict[str, Any]
    aims: list[str]
    until: int
    takes: list[Taking]
    parts: int
    round: str
    part: int
    keep: str | float
    before: int
    version: int
    holds: dict[str, Any]


class Feature(NamedTuple):
    """What only a market with that `setting` has. If it has a `name`, a refusal says that."""

    setting: str
    name: str | None = None


# What a market's `open` needs for each.
SETTING_FOR: Final = {
    "settle": '"settle":"together"',
    "confirm_within": '"confirm_within":"24h"',
    "calendars": '"calendars":true',
    "rounds": '"settle":"together", under sd-safe or max-trades',
}


class EventType(NamedTuple):
    """Journals keep an event's fields in this order."""

    required: tuple[str, ...]
    optional: tuple[str, ...]
    # The fields, `type` among them, that not every market allows.
    only: dict[str, Feature]
    # Whether nothing but an id tells its repeat from a second event.
    needs_id_to_repeat: bool = False


_COMMON = ("market", "at", "id", "meta")
_SWAPS, _VACANCIES = Feature("settle"), Feature("settle", "vacancies")
_PROPOSALS = Feature("confirm_within", "proposals")
_SLOTS, _BOOKINGS = Feature("calendars"), Feature("calendars", "bookings")
_BUNDLES, _ROUNDS = Feature("rounds"), Feature("rounds", "rounds")
_FORGETTING = Feature("settle", "past that it can forget")
_WITH_ID = ("market", "at", "meta")
# `MarketSettings.settling` says which values of an `open` go together.
TYPES = {
    "open": EventType(
        (),
        (
            *("mechanism", "shadows", "clock", "max_jump", "settle", "copies"),
            *("waitlist", "confirm_within", "calendars", "gap", "keep", *_COMMON),
        ),
        {},
    ),
    "arrival": EventType(
        ("agent", "ranking"),
        (
            *("item", "tags", "departs_at", "person", "groups", "expires_at"),
            *("priority", "slots", "bundle", *_COMMON),
        ),
        dict.fromkeys(("person", "groups", "expires_at", "priority"), _SWAPS)
        | {"slots": _SLOTS, "bundle": _BUNDLES},
    ),
    "rerank": EventType(
        ("agent", "ranking"),
        ("tags", "groups", "departs_at", "priority", *_COMMON),
        dict.fromkeys(("tags", "groups", "departs_at", "priority"), _SWAPS),
        needs_id_to_repeat=True,
    ),
    "departure": EventType(("agent",), _COMMON, {}),
    "withdraw": EventType((), ("agent", "item", *_COMMON), {"item": _VACANCIES}),
    "vacancy": EventType(
        ("item", "id"),
        ("tags", "expires_at", "slots", *_WITH_ID),
        {"type": _VACANCIES, "slots": _SLOTS},
    ),
    "confirm": EventType(("proposal",), _COMMON, {"type": _PROPOSALS}),
    "decline": EventType(("proposal",), ("agent", *_COMMON), {"type": _PROPOSALS}),
    "book": EventType(("person", "item", "id"), ("slots", *_WITH_ID), {"type": _BOOKINGS}),
    "unbook": EventType(("person", "item", "id"), _WITH_ID, {"type": _BOOKINGS}),
    "round": EventType(("id",), ("aims", "until", "takes", "parts", *_WITH_ID), {"type": _ROUNDS}),
    "takes": EventType(("round", "part", "takes"), _COMMON, {"type": _ROUNDS}),
    "forget": EventType(("before",), _COMMON, {"type": _FORGETTING}),
    "state": EventType(
        ("version", "before", "part", "parts", "holds"), _COMMON, {"type": _FORGETTING}
    ),
    "tick": EventType((), _COMMON, {}, needs_id_to_repeat=True),
    "close": EventType((), _COMMON, {}),
}
_NEED_IDS = [name for name, kind in TYPES.items() if kind.needs_id_to_repeat]
# A quick look at stored events' JSON, before any is parsed.
may_lack_id = re.compile(rf'"type":"(?:{"|".join(_NEED_IDS)})"').search


@cache
def refused_fields(settings: tuple[str, ...]) -> dict[str, list[str]]:
    """By the type of event, in a market that has these keys of `SETTING_FOR`."""
    return {
        name: [field for field, feature in kind.only.items() if feature.setting not in settings]
        for name, kind in TYPES.items()
    }


def has_takes(held: Event) -> bool:
    """Whether a round needs no solver."""
    return "takes" in held or "parts" in held


def lacks_id(event: Event) -> bool:
    """Whether it would be applied again if it were sent again."""
    return event.get("type") in _NEED_IDS and "id" not in event
