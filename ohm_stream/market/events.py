"""An event, once it is decoded."""

from typing import Any, Final, TypedDict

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
