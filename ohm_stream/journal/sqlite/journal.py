"""The journal of one machine: a SQLite file in a data folder that one service holds."""

import asyncio
import os
import sqlite3
from contextlib import ExitStack, closing, suppress
from functools import partial
from pathlib import Path

from ohm_stream.journal.commit import Commit
from ohm_stream.journal.database import primary_code
from ohm_stream.journal.integrity.damage import Damaged
from ohm_stream.journal.protocol import Refused, Writer, check_format
from ohm_stream.journal.schema import APPLICATION_ID, check_sqlite, connect, uri_of
from ohm_stream.journal.sqlite import folder_lock
from ohm_stream.journal.sqlite.eraser import Eraser, InThread
from ohm_stream.journal.sqlite.folder_lock import LOCK_NAME, FolderLock, in_use
from ohm_stream.journal.sqlite.space import trouble_with
from ohm_stream.journal.sqlite.write_ahead_log import empty_log, log_of
from ohm_stream.journal.tables import Tables
from ohm_stream.market.errors import Unusable
from ohm_stream.market.times import LAST_US
from ohm_stream.runtime.posix import HAS_POSIX

FILE_NAME = "journal.sqlite"
# A backup has this name until it is whole.
DRAFT_NAME = "journal.sqlite.part"
# A large commit or a long read by another program grows the log. It then shrinks back to this.
_WAL_KEPT_BYTES = 8 << 20
_REMAINS = "remains"


class SqliteJournal:
    shelf = None
    is_due_for_compaction = False

    def __init__(
        self,
        folder: Path,
        *,
        read_only: bool = False,
        alone: bool = False,
        for_service: bool = False,
        in_thread: InThread = asyncio.to_thread,
    ) -> None:
        """A reader may run beside a service, unless it asks to be `alone`.

        Raises `InUse` and `HeldByCommand`, among others.
        """
        check_sqlite()
        self._path = folder / FILE_NAME
        self._in_thread = in_thread
        self._removals = 0
        self._lock: FolderLock | None = None
        if os.path.exists(folder / DRAFT_NAME) and not self._path.exists():  # noqa: PTH110
            raise Unusable(f"the backup in {folder} was not finished: make it again")
        with ExitStack() as resources:
            try:
                self._written_us = _last_written_us(self._path)
                if read_only:
                    self.tables = _open_to_read(self._path, resources)
                    if alone:
                        resources.enter_context(folder_lock.keeping_writers_out(folder))
                        if folder_lock.has_writer(folder):
                            raise in_use(folder)
                else:
                    self._lock = FolderLock(folder, for_service=for_service)
                    resources.callback(self._lock.release)
                    self.tables = _open_to_write(self._path, resources)
                    self._eraser = Eraser(self.tables, in_thread, for_service=for_service)
                    resources.callback(self._eraser.sweep.close)
                    if not self.tables.is_current:
                        self.tables.add_later_tables()
                    self._note_earlier_closings()
                    self._lock.note_progress(0)
                    resources.callback(self._lock.note_progress, 0)
                self.has_remains = True
                with suppress(Damaged):
                    self.has_remains = self.tables.mark(_REMAINS) is not None
            except (OSError, sqlite3.OperationalError) as error:
                raise Unusable(trouble_with(self._path, error)) from None
            self._resources = resources.pop_all()

    def closed_us(self, market: str) -> int:
        """Format 1 did not note when a market closed. It was no later than the last write."""
        if (noted_us := self.tables.closed_us(market)) is not None:
            return noted_us
        row = self.tables.market(market)
        is_on_wall_clock = row and '"clock":"wall"' in str(row.opening)
        return min(self._written_us, (row and is_on_wall_clock and row.clock_us) or LAST_US)

    def _note_earlier_closings(self) -> None:
        if not self.tables.has_checksums:
            sql = "SELECT name FROM markets WHERE closed EXCEPT SELECT market FROM closings"
            closings = [(name, self.closed_us(name)) for (name,) in self.tables.rows(sql)]
            self.tables.many("INSERT INTO closings VALUES {}", closings)

    async def append(self, commit: Commit) -> None:
        if commit.pruned or commit.cuts:
            commit.marks[_REMAINS] = self.has_remains = True
            self._removals += 1
        await self._in_thread(partial(self._append, commit))

    def _append(self, commit: Commit) -> None:
        try:
            with self._eraser.sweep.watching():
                self.tables.apply(commit)
        except sqlite3.OperationalError as error:
            if commit.pruned:  # the markets go on, and need the space that it took
                empty_log(self.tables)
            raise Refused(trouble_with(self._path, error)) from None
        if commit.runs and self._lock:
            self._lock.note_progress(self.tables.newest_run_id)

    async def compact(self, writer: Writer) -> bool:
        removals = self._removals

        async def finish() -> None:
            if self._removals == removals:
                await writer.store(Commit(marks={_REMAINS: None}))
                self.has_remains = False

        if self.has_remains:
            await self._eraser.round(writer)
            await writer.between_batches(finish)
        return True

    async def close(self) -> None:
        await asyncio.to_thread(self._resources.close)


def check_last_commits(folder: Path) -> None:
    """SQLite takes damage in its log for a torn write, and drops all that follows in silence.

    Call this before a writer opens the file, which would make that final.
    """
    path = folder / FILE_NAME
    noted = last = folder_lock.noted_progress(folder)
    if noted and log_of(path).exists():
        with ExitStack() as resources, suppress(Damaged):  # others will report that
            last = _open_to_read(path, resources).last_run_id()
    if last < noted:
        raise Damaged(
            f"the journal in {folder} lacks its last commits, since {log_of(path).name} is "
            "damaged or is not its own",
            f"restore a backup. To go on without them, delete {folder / LOCK_NAME}, and treat "
            "this folder as the backup",
        )


def _open_to_read(path: Path, resources: ExitStack) -> Tables:
    if not path.is_file():
        raise Unusable(f"{path.parent} holds no {FILE_NAME}: name the service's data folder")
    try:
        if HAS_POSIX:
            tables = _connected(path, "mode=ro", resources)
        else:  # a service under WSL would not see our locks, so touch nothing that it shares
            tables = _connected_alone(path, resources)
    except sqlite3.OperationalError as error:
        # On a full or read-only disk, it cannot make the files that it shares with a writer.
        if primary_code(error) == sqlite3.SQLITE_BUSY:
            raise
        tables = _connected_alone(path, resources)
    tables.add_later_tables(for_now=True)
    return tables


def _connected_alone(path: Path, resources: ExitStack) -> Tables:
    resources.enter_context(folder_lock.keeping_writers_out(path.parent))
    if folder_lock.has_writer(path.parent):
        return _connected(path, "mode=ro", resources)
    if not (log_of(path).exists() and log_of(path).stat().st_size):
        return _connected(path, "immutable=1", resources)
    unlocked = "win32-none" if os.name == "nt" else "unix-none"
    return _connected(path, f"mode=ro&vfs={unlocked}", resources, "PRAGMA locking_mode=EXCLUSIVE")


def _open_to_write(path: Path, resources: ExitStack) -> Tables:
    check_last_commits(path.parent)
    path.touch(mode=0o600)  # it holds rankings
    tables = _connected(path, "mode=rw", resources, may_be_new=True)
    if not tables.rows("PRAGMA page_count")[0][0]:  # the next setting would make it too late
        tables.rows("PRAGMA auto_vacuum=INCREMENTAL")
    for setting in ("journal_mode=WAL", "synchronous=FULL", "fullfsync=ON", "secure_delete=ON"):
        tables.rows(f"PRAGMA {setting}")
    tables.rows("PRAGMA cache_size=-32768")
    tables.rows(f"PRAGMA journal_size_limit={_WAL_KEPT_BYTES}")
    if not tables.rows("SELECT 1 FROM sqlite_master"):
        tables.create()
    return tables


def _connected(
    path: Path, options: str, resources: ExitStack, *first: str, may_be_new: bool = False
) -> Tables:
    with ExitStack() as attempt:
        connection = connect(f"{uri_of(path)}?{options}")
        tables = attempt.enter_context(closing(Tables(connection, path)))
        try:
            for statement in (*first, "PRAGMA cell_size_check=ON"):
                tables.rows(statement)
            is_empty = not tables.rows("SELECT 1 FROM sqlite_master")
            tables.note_format()
            application = tables.rows("PRAGMA application_id")[0][0]
            if is_empty and application == APPLICATION_ID:
                raise Damaged("it has lost its list of tables")
        except Damaged as damage:
            raise Damaged(f"{path} is damaged beyond repair ({damage.detail})") from None
        if application != APPLICATION_ID and not (is_empty and may_be_new):
            raise Unusable(f"{path} is not an ohm-stream journal: use another folder")
        check_format(tables.rows("PRAGMA user_version")[0][0], str(path))
        resources.push(attempt.pop_all())
    return tables


def _last_written_us(path: Path) -> int:
    times = [0]
    for file in (path, log_of(path)):
        with suppress(FileNotFoundError):
            if (status := file.stat()).st_size:  # a reader leaves an empty log
                times.append(status.st_mtime_ns)
    return max(times) // 1000
