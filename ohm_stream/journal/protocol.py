"""What the service needs of a journal."""

from collections.abc import AsyncIterator
from typing import Protocol

from ohm_stream.journal.commit import FORMAT, Commit, Run
from ohm_stream.journal.tables import Tables
from ohm_stream.market.errors import Unusable


class NotStored(Exception):
    """The commit may not be stored. Append the same one again, and no other."""


class Refused(NotStored):
    """The commit is certainly not stored, so a smaller one may be tried in between."""


class Fenced(Exception):
    """Another writer has taken the journal over. This one must stop."""


class Records(Protocol):
    """The side of a journal that is read."""

    @property
    def tables(self) -> Tables:
        """Everything committed so far, for look-ups."""

    def runs(self, market: str | None = None, after: int = 0) -> AsyncIterator[Run]:
        """All events in order, or those of `market` from a snapshot's number on."""


class Journal(Records, Protocol):
    async def append(self, commit: Commit) -> None:
        """Returns once `commit` is on disk. Raises `NotStored` or `Fenced`."""

    async def close(self) -> None: ...


def check_format(found: int, place: str) -> None:
    if found > FORMAT:
        raise Unusable(
            f"{place} has journal format {found}, which is newer than this release's {FORMAT}: "
            "upgrade ohm-stream"
        )
