"""The journal of one machine: a SQLite file in a data folder that one service holds."""

import asyncio
import fcntl
import os
import sqlite3
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from ohm_stream.journal.commit import Commit, Run
from ohm_stream.journal.protocol import Refused, check_format
from ohm_stream.journal.tables import APPLICATION_ID, Tables, check_sqlite, connect
from ohm_stream.market.errors import Unusable

FILE_NAME = "journal.sqlite"
# A large commit or a long read by another program grows the log. It then shrinks back to this.
_WAL_KEPT_BYTES = 8 << 20

InThread = Callable[[Callable[[], None]], Awaitable[None]]


class SqliteJournal:
    def __init__(
        self, folder: Path, *, read_only: bool = False, in_thread: InThread = asyncio.to_thread
    ) -> None:
        """A reader may run beside a service. Its `runs` end where the journal does now."""
        check_sqlite()
        self._path = folder / FILE_NAME
        self._in_thread = in_thread
        if read_only and not self._path.is_file():
            raise Unusable(f"{folder} holds no {FILE_NAME}: name the service's data folder")
        with ExitStack() as resources:
            try:
                if not read_only:
                    resources.callback(os.close, hold_folder(folder))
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
                raise Unusable(f"{self._path} is damaged ({error}): restore a backup") from None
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
            rows("PRAGMA cache_size=-32768")
            rows(f"PRAGMA journal_size_limit={_WAL_KEPT_BYTES}")
        if is_new:
            self.tables.create()
        elif not read_only:
            self.tables.upgrade()
        self._last_run_id = self.tables.last_run_id() if read_only else None

    async def append(self, commit: Commit) -> None:
        try:
            await self._in_thread(partial(self.tables.apply, commit))
        except sqlite3.OperationalError as error:
            raise Refused(
                f"cannot write {self._path}: {error}: if the disk is full, free some space"
            ) from None

    async def runs(self, market: str | None = None, after: int = 0) -> AsyncIterator[Run]:
        for run in self.tables.runs(market, after, self._last_run_id):
            yield run

    async def close(self) -> None:
        await asyncio.to_thread(self._resources.close)


def hold_folder(folder: Path) -> int:
    """Lock the folder until the descriptor closes, which a crash does too."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    descriptor = os.open(folder / "lock", os.O_RDWR | os.O_CREAT, 0o600)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise Unusable(
            f"the data folder {folder} is in use by another ohm-stream service: "
            "stop that one, or give this one its own --data"
        ) from None
    return descriptor
