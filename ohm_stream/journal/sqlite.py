"""The journal of one machine: a SQLite file in a data folder that one service holds."""

import asyncio
import fcntl
import os
import sqlite3
from collections.abc import Awaitable, Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

from ohm_stream.journal.commit import Commit
from ohm_stream.journal.protocol import Damaged, Refused, Unreachable, Writer, check_format
from ohm_stream.journal.schema import APPLICATION_ID, check_sqlite, connect
from ohm_stream.journal.tables import Tables
from ohm_stream.market.errors import Unusable

FILE_NAME = "journal.sqlite"
# A backup has this name until it is whole.
DRAFT_NAME = "journal.sqlite.part"
# A large commit or a long read by another program grows the log. It then shrinks back to this.
_WAL_KEPT_BYTES = 8 << 20
_REMAINS = "remains"
# Earlier releases did not note when a market closed. It was no later than the last write.
_EARLIER_CLOSINGS = """
    INSERT INTO closings SELECT name,
        CASE WHEN instr(opening, '"clock":"wall"') AND clock_us THEN min(clock_us, ?) ELSE ? END
    FROM markets WHERE closed AND name NOT IN (SELECT market FROM closings)"""

InThread = Callable[[Callable[[], None]], Awaitable[None]]


class InUse(Unusable):
    pass


class SqliteJournal:
    shelf = None
    is_due_for_tidying = False

    def __init__(
        self, folder: Path, *, read_only: bool = False, in_thread: InThread = asyncio.to_thread
    ) -> None:
        """A reader may run beside a service."""
        check_sqlite()
        self._path = folder / FILE_NAME
        self._in_thread = in_thread
        self._is_rewritten = False
        if os.path.exists(folder / DRAFT_NAME) and not self._path.exists():  # noqa: PTH110
            raise Unusable(f"the backup in {folder} was not finished: make it again")
        if read_only and not self._path.is_file():
            raise Unusable(f"{folder} holds no {FILE_NAME}: name the service's data folder")
        with ExitStack() as resources:
            try:
                if not read_only:
                    resources.callback(os.close, hold_folder(folder))
                    self._written_us = _last_written_us(self._path)
                    self._path.touch(mode=0o600)  # it holds rankings
                mode = "ro" if read_only else "rw"
                self.tables = Tables(connect(f"{self._path.resolve().as_uri()}?mode={mode}"))
                resources.callback(self.tables.close)
                self._prepare(read_only)
            except (OSError, sqlite3.OperationalError) as error:
                raise Unusable(
                    f"cannot use {self._path}: {error}: check its permissions and the free space"
                ) from None
            except sqlite3.DatabaseError as error:
                raise Damaged(f"{self._path} is damaged ({error}): restore a backup") from None
            self._resources = resources.pop_all()

    def _prepare(self, read_only: bool) -> None:
        rows = self.tables.rows
        is_new = not rows("SELECT 1 FROM sqlite_master") and not read_only
        if not is_new:
            if rows("PRAGMA application_id")[0][0] != APPLICATION_ID:
                raise Unusable(f"{self._path} is not an ohm-stream journal: use another folder")
            check_format(rows("PRAGMA user_version")[0][0], str(self._path))
        if not read_only:
            for setting in ("journal_mode=WAL", "synchronous=FULL", "fullfsync=ON"):
                rows(f"PRAGMA {setting}")
            rows("PRAGMA secure_delete=ON")
            rows("PRAGMA cache_size=-32768")
            rows(f"PRAGMA journal_size_limit={_WAL_KEPT_BYTES}")
        if is_new:
            self.tables.create()
        else:
            self.tables.upgrade(for_now=read_only)
        if not read_only:
            rows(_EARLIER_CLOSINGS, self._written_us, self._written_us)
        self.has_remains = self.tables.mark(_REMAINS) is not None

    async def append(self, commit: Commit) -> None:
        if commit.pruned:
            commit.marks[_REMAINS] = self.has_remains = True
            self._is_rewritten = False
        try:
            await self._in_thread(partial(self.tables.apply, commit))
        except sqlite3.OperationalError as error:
            raise Refused(
                f"cannot write {self._path}: {error}: if the disk is full, free some space"
            ) from None

    async def tidy(self, writer: Writer) -> None:
        async def erase() -> None:
            await self._in_thread(self._erase)
            await writer.store(Commit(marks={_REMAINS: None}))
            self.has_remains = False

        if self.has_remains:
            await writer.between_batches(erase)

    def _erase(self) -> None:
        """`secure_delete` misses the copies that a page keeps of rows that have moved to another.

        Only a rewrite gets those. The log has earlier pages too, until it is emptied.
        """
        rows = self.tables.rows
        try:
            if not self._is_rewritten:
                rows("VACUUM")
                self._is_rewritten = True
            with self.tables.lock:
                (patience_ms,) = rows("PRAGMA busy_timeout")[0]
                rows("PRAGMA busy_timeout = 50")
                try:
                    is_being_read = rows("PRAGMA wal_checkpoint(TRUNCATE)")[0][0]
                finally:
                    rows(f"PRAGMA busy_timeout = {patience_ms:d}")
        except sqlite3.DatabaseError as error:
            raise Unreachable(
                f"cannot rewrite {self._path} ({error}): that needs free space for a copy of it, "
                "both there and in the folder for temporary files"
            ) from None
        if is_being_read:
            raise Unreachable(f"another program is reading {self._path}: let it finish")

    async def close(self) -> None:
        await asyncio.to_thread(self._resources.close)


def _last_written_us(path: Path) -> int:
    times = [0]
    for file in (path, path.with_name(f"{path.name}-wal")):
        with suppress(FileNotFoundError):
            if (status := file.stat()).st_size:  # a reader leaves an empty log
                times.append(status.st_mtime_ns)
    return max(times) // 1000


def hold_folder(folder: Path) -> int:
    """Lock the folder until the descriptor closes, which a crash does too."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    descriptor = os.open(folder / "lock", os.O_RDWR | os.O_CREAT, 0o600)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise InUse(
            f"the data folder {folder} is in use by another ohm-stream service: "
            "stop that one, or give this one its own --data"
        ) from None
    return descriptor
