"""Files that only their owner can read, and that outlast a loss of power."""

import os
import stat
from contextlib import suppress
from pathlib import Path

from ohm_stream.runtime.posix import HAS_POSIX

_IN_A_DATA_FOLDER = ("journal.sqlite", "lock", "requests", "broker")
_TEMPORARY_FOLDERS = ["/var/tmp", "/usr/tmp", "/tmp"]


def private_opener(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)


def temporary_folder() -> Path | None:
    """The first that can be written, in SQLite's order. /tmp is last, for it is often in memory."""
    on_windows = () if HAS_POSIX else ("TMP", "TEMP")
    chosen = map(os.environ.get, ("SQLITE_TMPDIR", "TMPDIR", *on_windows))
    folders = map(Path, filter(None, [*chosen, *_TEMPORARY_FOLDERS]))
    return next((f for f in folders if f.is_dir() and os.access(f, os.W_OK | os.X_OK)), None)


def make_private_folder(folder: Path) -> None:
    """One that exists keeps its permissions."""
    if not folder.is_dir():
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        sync(folder.resolve().parent)


def sync(file_or_folder: Path) -> None:
    if not HAS_POSIX and file_or_folder.is_dir():  # Windows syncs only what it can write
        return
    descriptor = os.open(file_or_folder, os.O_RDONLY if HAS_POSIX else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def give_to_owner(data: Path) -> None:
    """What root has made in a data folder goes to the service's user, who could not start else."""
    if not HAS_POSIX or os.geteuid() != 0:
        return
    with suppress(OSError):
        own = [path for path in data.iterdir() if path.name.startswith(_IN_A_DATA_FOLDER)]
        owners = [path.stat() for path in (data / "journal.sqlite", data) if path.exists()]
        if owner := next((status for status in owners if status.st_uid != 0), None):
            for path in own:
                _give(path, None, owner)
                for _, folders, files, parent in os.fwalk(path) if path.is_dir() else ():
                    for name in (*folders, *files):
                        _give(name, parent, owner)


def _give(name: Path | str, parent: int | None, owner: os.stat_result) -> None:
    """That user can write there, so no link may lead root to a file elsewhere."""
    with suppress(OSError):
        status = os.stat(name, dir_fd=parent, follow_symlinks=False)
        if status.st_uid == 0 and (status.st_nlink == 1 or stat.S_ISDIR(status.st_mode)):
            os.chown(name, owner.st_uid, owner.st_gid, dir_fd=parent, follow_symlinks=False)
