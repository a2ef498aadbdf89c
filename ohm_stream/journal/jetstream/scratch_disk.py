"""Files without a name, in the folder for temporary files. Where there are none, memory serves."""

import math
import os
import sqlite3
import tempfile
import time
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import BinaryIO, NamedTuple

from ohm_stream.journal.protocol import Unreachable
from ohm_stream.journal.schema import connect, uri_of
from ohm_stream.runtime.files import temporary_folder
from ohm_stream.runtime.logs import log

_AVOIDED_S = 60
_CURE = "name a folder on a disk with room as SQLITE_TMPDIR"
_IN_MEMORY = f"history is kept in memory: {_CURE}"


class DiskFailed(Unreachable):
    """Another try will use memory."""


class ScratchFile(NamedTuple):
    connection: sqlite3.Connection
    raw: BinaryIO  # the same file
    name: Path | None  # Windows keeps it while the file is open

    def close(self) -> None:
        self.connection.close()
        self.raw.close()
        if self.name:
            self.name.unlink(missing_ok=True)


class ScratchDisk:
    def __init__(self) -> None:
        self._avoided_until = -math.inf
        self._warnings: set[str] = set()

    def new_file(self) -> ScratchFile | None:
        if time.monotonic() < self._avoided_until:
            return None
        if (folder := temporary_folder()) is None:
            self._warn(f"no folder for temporary files can be written, so {_IN_MEMORY}")
            return None
        try:
            file = _new_file(folder)
        except (OSError, sqlite3.OperationalError) as error:
            self.failed(error)
            return None
        if _is_in_memory(folder):
            self._warn(f"{folder} is a tmpfs, so {_IN_MEMORY}")
        return file

    def failed(self, error: OSError | sqlite3.OperationalError) -> str:
        """Returns the cause and the cure."""
        self._avoided_until = time.monotonic() + _AVOIDED_S
        cause = f"cannot write in {temporary_folder()} ({getattr(error, 'strerror', error)})"
        self._warn(f"{cause}, so {_IN_MEMORY}")
        return f"{cause}: {_CURE}"

    def _warn(self, text: str) -> None:
        if text not in self._warnings:
            self._warnings.add(text)
            log.warning(text)


def _new_file(folder: Path) -> ScratchFile:
    descriptor, name = tempfile.mkstemp(prefix="ohm-stream-", dir=folder)
    raw, path = os.fdopen(descriptor, "r+b", buffering=0), Path(name)
    try:
        connection = connect(uri_of(path))
    except BaseException:
        raw.close()
        raise
    finally:
        with suppress(PermissionError):
            path.unlink()
    return ScratchFile(connection, raw, path if os.name == "nt" else None)


@cache
def _is_in_memory(folder: Path) -> bool:
    """Only Linux tells."""
    with suppress(OSError):
        mounts = Path("/proc/self/mountinfo").read_text(errors="replace").splitlines()
        disk = folder.stat().st_dev
        number = f"{os.major(disk)}:{os.minor(disk)}"
        return any(line.split()[2] == number and " - tmpfs " in line for line in mounts)
    return False


DISK = ScratchDisk()
