"""Makes a data folder from a journal that may be in use."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from ohm_stream.journal.integrity.inspection import check_whole
from ohm_stream.journal.schema import connect, uri_of
from ohm_stream.journal.sqlite.journal import DRAFT_NAME, FILE_NAME
from ohm_stream.journal.tables import Tables
from ohm_stream.market.errors import Unusable
from ohm_stream.runtime.files import give_to_owner, make_private_folder, private_opener, sync

# What a new volume has, a backup that was killed, and a service that then refused to start.
_MAY_BE_THERE = {"lost+found", DRAFT_NAME, f"{DRAFT_NAME}-journal", "lock"}


def back_up(tables: Tables, folder: Path) -> None:
    """It is the journal as of one commit. Raises `Damaged`, for such a copy would mislead."""
    with _draft_in(folder) as draft:
        if not tables.rows("PRAGMA auto_vacuum")[0][0]:  # then this changes only the copy
            tables.rows("PRAGMA auto_vacuum = INCREMENTAL")
        tables.rows("VACUUM INTO ?", str(draft))
        with closing(Tables(connect(f"{uri_of(draft)}?immutable=1"), draft)) as copy:
            copy.note_format()
            copy.add_later_tables(for_now=True)
            check_whole(copy)


@contextmanager
def new_backup(folder: Path) -> Iterator[Tables]:
    """Empty tables, which become the folder's journal if the block ends well."""
    with _draft_in(folder) as draft, closing(Tables(connect(uri_of(draft)))) as tables:
        tables.rows("PRAGMA journal_mode = OFF")
        tables.rows("PRAGMA synchronous = OFF")
        tables.create()
        yield tables
        check_whole(tables)


@contextmanager
def _draft_in(folder: Path) -> Iterator[Path]:
    draft, is_ours = folder.resolve() / DRAFT_NAME, False
    try:
        make_private_folder(folder)
        names = {path.name for path in folder.iterdir()}
        if names - _MAY_BE_THERE:
            raise Unusable(
                f"{folder} is not empty, and a backup replaces nothing: name a new folder"
            )
        folder.chmod(0o700)
        is_ours = True
        _remove(draft)
        os.close(private_opener(str(draft), os.O_CREAT | os.O_EXCL | os.O_WRONLY))
        yield draft
        sync(draft)
        draft.rename(folder / FILE_NAME)
        give_to_owner(folder)
        sync(folder)
    except (OSError, sqlite3.OperationalError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise Unusable(
            f"cannot write a backup in {folder}: {cause}: check the path and the free space"
        ) from None
    finally:
        if is_ours:
            with suppress(OSError):
                _remove(draft)


def _remove(draft: Path) -> None:
    draft.with_name(f"{DRAFT_NAME}-journal").unlink(missing_ok=True)
    draft.unlink(missing_ok=True)
