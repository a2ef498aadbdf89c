"""Whatever keeps a shard from doing all its work, for whoever is watching."""

from typing import TypedDict


class FailingHook(TypedDict):
    name: str
    patterns: list[str]
    cause: str | None  # None if the receiver is not to blame
    markets: list[str]  # whose notices wait
    since: str


class Condition(TypedDict):
    not_deciding: str | None
    not_publishing: str | None
    deadlines_held: bool
    clock_has_jumped: bool
    hooks: list[FailingHook]
    # These name markets.
    stopped: list[str]
    slow: list[str]
    withheld: list[str]
