"""What every importer gives."""

from dataclasses import dataclass, field
from typing import NamedTuple

TITLE_CHARS = 500  # of an item's title in `meta`


@dataclass
class Listing:
    place: str
    agent: str | None  # None for a vacancy
    item: str
    ranking: list[str] = field(default_factory=list)
    tags: list[str] = field(default_factory=list)
    at_us: int | None = None
    departs_at_us: int | None = None
    expires_at_us: int | None = None
    person: str | None = None
    groups: dict[str, list[str]] = field(default_factory=dict)
    meta: dict[str, str] = field(default_factory=dict)


class Imported(NamedTuple):
    listings: list[Listing]
    read_as: str
    # What became of the file's parts: a sheet's columns, say, by their roles.
    parts: dict[str, str]
