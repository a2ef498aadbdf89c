"""Empties a journal's write-ahead log, and tells which pages have gone through it."""

import os
import sqlite3
from pathlib import Path
from struct import iter_unpack, unpack_from

from ohm_stream.journal.protocol import Unreachable
from ohm_stream.journal.sqlite.space import failure_of
from ohm_stream.journal.tables import Tables

_HEADER_BYTES, _FRAME_HEADER_BYTES = 32, 24
_FRAMES_A_READ = 64


def log_of(path: Path) -> Path:
    return path.with_name(f"{path.name}-wal")


def empty_log(tables: Tables) -> Unreachable | None:
    """Returns what was in the way, if anything was."""
    assert tables.file
    with tables.lock:
        (patience_ms,) = tables.rows("PRAGMA busy_timeout")[0]
        tables.rows("PRAGMA busy_timeout = 50")
        try:
            if tables.rows("PRAGMA wal_checkpoint(TRUNCATE)")[0][0]:
                return Unreachable(f"another program is reading {tables.file}: let it finish")
        except sqlite3.OperationalError as error:
            return failure_of(tables.file, error)
        finally:
            tables.rows(f"PRAGMA busy_timeout = {patience_ms:d}")
    return None


class LogReader:
    """Ask it after every commit, since the next may start the log again."""

    def __init__(self, journal: Path) -> None:
        # SQLite keeps no lock on this file, and does not replace it while it is connected.
        self._descriptor = os.open(log_of(journal), os.O_RDONLY)
        self._salt, self._offset = b"", 0

    @property
    def size_bytes(self) -> int:
        return os.fstat(self._descriptor).st_size

    def new_pages(self) -> list[int]:
        header = os.pread(self._descriptor, _HEADER_BYTES, 0)
        if len(header) < _HEADER_BYTES:
            return []
        page_size, salt = unpack_from(">I4x8s", header, 8)
        if salt != self._salt:
            self._salt, self._offset = salt, _HEADER_BYTES
        frame_bytes, offset, pages = _FRAME_HEADER_BYTES + page_size, self._offset, list[int]()
        while True:
            read = os.pread(self._descriptor, _FRAMES_A_READ * frame_bytes, offset)
            frames = memoryview(read)[: len(read) - len(read) % frame_bytes]
            for number, ends_commit, its_salt in iter_unpack(f">II8s{8 + page_size}x", frames):
                if its_salt != salt:
                    return pages
                pages.append(number)
                offset += frame_bytes
                if ends_commit:
                    self._offset = offset
            if len(frames) < _FRAMES_A_READ * frame_bytes:
                return pages

    def close(self) -> None:
        os.close(self._descriptor)
