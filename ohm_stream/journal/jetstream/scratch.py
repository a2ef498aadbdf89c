"""A cluster's tables, in a scratch file. JetStream has all that counts, so nothing is synced.

An *image* is the bytes of such a file. No step here holds a whole one, unless there is no disk.
"""

import asyncio
import sqlite3
import weakref
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from time import sleep
from typing import Any, Self, TypeVar

from ohm_stream.journal.database import primary_code
from ohm_stream.journal.jetstream.blobs import PIECE_BYTES
from ohm_stream.journal.jetstream.scratch_disk import DISK, DiskFailed, ScratchFile
from ohm_stream.journal.leftovers import Removal
from ohm_stream.journal.tables import Tables
from ohm_stream.runtime.threads import Threads

T = TypeVar("T")

CACHE_BYTES = 1 << 20
_PAGES_A_STEP = 512
_PAUSE_S = 0.001  # or no other thread would get the lock
_OF_THE_DISK = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN)
_SETTINGS = (
    "locking_mode = EXCLUSIVE",
    "journal_mode = MEMORY",
    "synchronous = OFF",
    "secure_delete = ON",
    f"cache_size = -{CACHE_BYTES >> 10}",
)
# For work that follows the history's size. Commits must not queue behind it for asyncio's few.
in_own_thread = Threads().start


class Scratch(Tables):
    """They close with their last reader. Any use may raise `DiskFailed`."""

    _scratch_file: ScratchFile | None = None
    # After this they may hold part of a change.
    failure: str | None = None

    @classmethod
    def empty(cls) -> Self:
        if (tables := cls._in_a_file()) is None:
            return cls.in_memory()
        try:
            with closing(cls.in_memory()) as pattern, tables._on_disk():
                tables._set_up()
                pattern.copy_over(tables)
        except DiskFailed:
            return cls.in_memory()
        return tables

    @classmethod
    async def of_image(cls, pieces: AsyncIterator[bytes], *, small_in_memory: bool = False) -> Self:
        start = bytearray()
        async for piece in pieces:
            start += piece
            if len(start) > CACHE_BYTES * small_in_memory and (tables := cls._in_a_file()):
                break
        else:
            return await asyncio.to_thread(cls.in_memory, bytes(start))
        await asyncio.to_thread(tables._add, bytes(start))
        async for piece in pieces:
            await asyncio.to_thread(tables._add, piece)
        await in_own_thread(tables._open)
        return tables

    @classmethod
    def _in_a_file(cls) -> Self | None:
        if (file := DISK.new_file()) is None:
            return None
        tables = cls(file.connection)
        tables._scratch_file = file
        weakref.finalize(tables, file.close).atexit = bool(file.name)
        return tables

    def _add(self, piece: bytes) -> None:
        assert self._scratch_file
        with self._on_disk():
            while piece:
                piece = piece[self._scratch_file.raw.write(piece) :]

    def _open(self) -> None:
        self._set_up()
        self.note_format()
        self.upgrade()

    def _set_up(self) -> None:
        for setting in _SETTINGS:
            self.rows(f"PRAGMA {setting}")

    def scratch(self) -> Self:
        return self.empty() if self._scratch_file else self.in_memory()

    def copy(self, at_the_end: Callable[[], T]) -> tuple[Self, T]:
        """Commits go on, and SQLite passes them on to the copy, until `at_the_end` is called."""

        def let_others_in(status: int, left: int, total: int) -> None:
            if left:
                self.lock.release()
                sleep(_PAUSE_S)
                self.lock.acquire()

        copy = self.empty()
        source, target = self._scratch_file, copy._scratch_file
        with self.lock, copy._on_disk():
            if source and target:
                source.connection.backup(
                    target.connection, pages=_PAGES_A_STEP, progress=let_others_in
                )
            else:  # in memory, it would start anew at each commit
                self.copy_over(copy)
            if self.failure:
                raise DiskFailed(self.failure)
            return copy, at_the_end()

    def remove_leftovers(self) -> None:
        """Commits come between its steps. Free pages go too, since a copy would have them."""
        removal = Removal(self)
        while removal.remove_some():
            sleep(_PAUSE_S)
        while self.rows("PRAGMA auto_vacuum")[0][0] and self._is_mostly_free():
            with self._on_disk():
                self.give_back(_PAGES_A_STEP)
            sleep(_PAUSE_S)

    def _is_mostly_free(self) -> bool:
        free, pages = (self.rows(f"PRAGMA {kind}_count")[0][0] for kind in ("freelist", "page"))
        return bool(free > max(_PAGES_A_STEP, pages // 2))

    def write_anew(self) -> None:
        """Without leftovers, free pages and scraps of deleted rows. A failure spoils them."""
        self.remove_leftovers()
        for sql in ("PRAGMA journal_mode = OFF", "PRAGMA auto_vacuum = INCREMENTAL", "VACUUM"):
            self.rows(sql)

    def pieces(self) -> Iterator[bytes]:
        """Of their image. Nothing may change them meanwhile."""
        if file := self._scratch_file:
            with self._on_disk():
                file.raw.seek(0)
                yield from iter(partial(file.raw.read, PIECE_BYTES), b"")
        else:
            image = self.image()
            yield from (image[n : n + PIECE_BYTES] for n in range(0, len(image), PIECE_BYTES))

    def close(self) -> None:
        with self.lock:
            super().close()
            if self._scratch_file:
                self._scratch_file.close()

    def rows(self, sql: str, *values: object) -> list[Any]:
        try:
            return super().rows(sql, *values)
        except sqlite3.OperationalError:
            with self._on_disk():
                raise

    @contextmanager
    def _on_disk(self) -> Iterator[None]:
        try:
            yield
        except (OSError, sqlite3.OperationalError) as error:
            if self._scratch_file and (
                isinstance(error, OSError) or primary_code(error) in _OF_THE_DISK
            ):
                self.failure = DISK.failed(error)
                raise DiskFailed(self.failure) from None
            raise
