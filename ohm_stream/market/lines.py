"""Who stands where in a market's line, and who waits for what."""

from typing import NamedTuple


class Waiting(NamedTuple):
    agent: str
    person: str | None
    item: str
    priority: object
    proposal: int | None  # that holds her
    # Why she would not get the item if it came free: `held`, `bundled` or `barred`.
    obstacle: str | None = None


class Lines:
    """As the market was when it was made. One that settles alone has no line."""

    def everyone(self) -> list[Waiting]:
        return []

    def wanted(self) -> dict[str, int]:
        """The items and tags that lists name, each with the number of persons who do."""
        return {}

    def waiting_for(self, entry: str) -> list[Waiting]:
        """In line, those whose lists would give a vacancy of that name, or with that tag."""
        return []
