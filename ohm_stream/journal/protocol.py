"""What the service needs of a journal."""

from collections.abc import AsyncIterator, Awaitable, Callable
from typing import NamedTuple, Protocol, TypeVar

from ohm_stream.journal.commit import FORMAT, Commit, FeedRow, MarketRow
from ohm_stream.journal.tables import Tables
from ohm_stream.market.errors import Unusable

T = TypeVar("T")


class NotStored(Exception):
    """The commit may not be stored. Append the same one again, and no other."""


class Refused(NotStored):
    """The commit is certainly not stored, so a smaller one may be tried in between."""


class Unreachable(Exception):
    """The journal cannot do that now. Nothing is in doubt, so try again at any time."""


class NoSpace(Unreachable):
    """Waiting will not help: someone must make room."""


class Fenced(Exception):
    """Another writer has taken the journal over. This one must stop."""


class Shelved(NamedTuple):
    """A market that has left the tables. Of a pruned one there is only the name."""

    name: str
    row: MarketRow | None = None
    closed_us: int = 0
    blob: str = ""


class Shelf(Protocol):
    """Where a cluster's journal keeps its closed markets.

    A market moves only from the tables to here, and only between batches. So ask the tables first.
    Reads raise `Unreachable` or `Damaged`.
    """

    async def find(self, market: str) -> Shelved | None: ...

    async def tables_of(self, market: str) -> Tables | None:
        """Tables that hold this market alone."""

    def closed(self, after: str, before_us: int | None = None) -> AsyncIterator[Shelved]:
        """By name, those that closed before that time and are not pruned."""

    async def feed_page(self, blob: str) -> list[FeedRow]: ...


class Records(Protocol):
    """The side of a journal that is read."""

    @property
    def tables(self) -> Tables:
        """Everything committed so far, but for what is on the shelf."""

    @property
    def shelf(self) -> Shelf | None: ...


class Writer(Protocol):
    """Whoever appends to a journal. It lets other work have a turn."""

    async def between_batches(self, job: Callable[[], Awaitable[T]]) -> T:
        """Nothing else is decided or stored meanwhile. Once asked for, it is not cancelled."""

    async def store(self, commit: Commit) -> None:
        """For a job to call."""

    async def store_progress(self) -> None:
        """Store how far the broker and the webhooks have got."""

    def is_busy_with(self, market: str) -> bool: ...

    def has_stopped(self, market: str) -> bool: ...


class Journal(Records, Protocol):
    async def append(self, commit: Commit) -> None:
        """Returns once `commit` is on disk. Raises `NotStored`, `Damaged` or `Fenced`."""

    @property
    def has_remains(self) -> bool:
        """Whether anything that is pruned or cut may still be stored."""

    @property
    def is_due_for_compaction(self) -> bool: ...

    async def compact(self, writer: Writer) -> bool:
        """Work on the remains, and on whatever else is due. Raises `Unreachable`.

        Returns whether those that it found are gone. Later ones may have come.
        """

    async def close(self) -> None: ...


def check_format(found: int, place: str) -> None:
    if found > FORMAT:
        raise Unusable(
            f"{place} has journal format {found}, which is newer than this release's {FORMAT}: "
            "upgrade ohm-stream"
        )


class SoleWriter:
    """The writer of a journal at which no service is deciding.

    Its caller does one thing at a time, and gives the journal up at `NotStored`.
    """

    def __init__(self, journal: Journal) -> None:
        self.journal = journal

    async def between_batches(self, job: Callable[[], Awaitable[T]]) -> T:
        return await job()

    async def store(self, commit: Commit) -> None:
        await self.journal.append(commit)

    async def store_progress(self) -> None:
        pass

    def is_busy_with(self, market: str) -> bool:
        return False

    def has_stopped(self, market: str) -> bool:
        return False
