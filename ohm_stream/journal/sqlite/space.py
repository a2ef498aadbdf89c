"""Whether there is room to rewrite a journal's file, and why a write to it has failed."""

import errno
import shutil
import sqlite3
from pathlib import Path

from ohm_stream.journal.database import primary_code
from ohm_stream.journal.protocol import NoSpace, Unreachable
from ohm_stream.runtime.files import temporary_folder

_MEGABYTE = 1 << 20


def check_room_to_rewrite(file: Path, size_bytes: int) -> None:
    """A copy is made among the temporary files, and goes through the write-ahead log."""
    needed: dict[int, tuple[Path, int]] = {}
    for folder in (file.parent, temporary_folder() or Path()):
        first, so_far = needed.get(disk := folder.stat().st_dev, (folder, _MEGABYTE))
        needed[disk] = first, so_far + size_bytes + size_bytes // 10
    for folder, wanted in needed.values():
        if (free := shutil.disk_usage(folder).free) < wanted:
            raise NoSpace(
                f"rewriting {file} needs {-(-wanted // _MEGABYTE):,} MB of free space in {folder}, "
                f"which has {free // _MEGABYTE:,} MB: make room there, or name a folder on "
                "another disk for temporary files as SQLITE_TMPDIR"
            )


def failure_of(file: Path, error: OSError | sqlite3.OperationalError) -> Unreachable:
    is_full = primary_code(error) in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR)
    is_full |= isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)
    return (NoSpace if is_full else Unreachable)(trouble_with(file, error))


def trouble_with(file: Path, error: OSError | sqlite3.OperationalError) -> str:
    """The cause and the cure."""
    cause = error.strerror if isinstance(error, OSError) else error
    match primary_code(error):
        case sqlite3.SQLITE_BUSY | sqlite3.SQLITE_LOCKED:
            return f"another program has locked {file}: end its transaction, or close it"
        case sqlite3.SQLITE_FULL | sqlite3.SQLITE_IOERR:
            return f"cannot write {file}: {cause}: if the disk is full, free some space"
    return f"cannot use {file}: {cause}: check its permissions and the free space"
