"""The writer of a journal at which no service is deciding."""

from collections.abc import Awaitable, Callable
from typing import TypeVar

from ohm_stream.journal.commit import Commit
from ohm_stream.journal.protocol import Journal

T = TypeVar("T")


class SoleWriter:
    """Its caller does one thing at a time, and gives the journal up at `NotStored`."""

    def __init__(self, journal: Journal) -> None:
        self.journal = journal

    async def between_batches(self, chore: Callable[[], Awaitable[T]]) -> T:
        return await chore()

    async def store(self, commit: Commit) -> None:
        await self.journal.append(commit)

    def is_busy_with(self, market: str) -> bool:
        return False
