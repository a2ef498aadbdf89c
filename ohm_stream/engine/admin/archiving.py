"""Writes a closed market to a folder as a log, and proves that it replays to the same decisions."""

import asyncio
import filecmp
import os
from contextlib import suppress
from itertools import zip_longest
from pathlib import Path
from uuid import uuid4

from ohm_stream.engine.admin.exporting import exported_runs
from ohm_stream.formats.replay import replay
from ohm_stream.journal.commit import MarketRow
from ohm_stream.journal.integrity.damage import Damaged
from ohm_stream.journal.market_rows import look_up
from ohm_stream.journal.notices import stored_notices
from ohm_stream.journal.protocol import Records
from ohm_stream.journal.tables import Tables
from ohm_stream.market.errors import Rejected, Unusable
from ohm_stream.runtime.files import make_private_folder, private_opener, sync
from ohm_stream.runtime.logs import where


class NotArchived(Unusable):
    """The fault lies with this one market."""


async def archive(records: Records, market: str, folder: Path) -> bool:
    """As `write_archive`, for a market that may move to the shelf while it is being read."""
    with suppress(NotArchived):
        if await write_archive(await look_up(records, market, lambda t: t), market, folder):
            return True
    return await write_archive(await look_up(records, market, lambda t: t), market, folder)


async def write_archive(tables: Tables, market: str, folder: Path) -> bool:
    """Returns once it is on disk, or False if the tables have no such closed market."""
    try:
        return await asyncio.to_thread(_write, tables, market, folder)
    except Damaged as damage:
        raise NotArchived(str(damage)) from None
    except OSError as error:
        raise Unusable(
            f"--archive: cannot write in {folder}: {error.strerror}: "
            "check its permissions and the free space"
        ) from None


def _write(tables: Tables, market: str, folder: Path) -> bool:
    row = tables.market(market)
    if row is None or not row.closed:
        return False
    make_private_folder(folder)
    path, draft = folder / f"{market}.jsonl", folder / f".{market}.{uuid4().hex[:8]}.part"
    try:
        with open(draft, "wb", opener=private_opener) as file:
            file.writelines(run.lines.encode() for run in exported_runs(tables, market))
        sync(draft)
        difference = _difference(draft, tables, row)
        if tables.market(market) is None:  # it has been pruned or shelved meanwhile
            return False
        if difference:
            raise NotArchived(
                f"its archive would not replay to its decisions ({difference}): "
                "run `ohm-stream verify`"
            )
        if os.path.lexists(path) and not filecmp.cmp(draft, path, shallow=False):
            raise Unusable(
                f"--archive: {path} holds something else: move it, or use another folder"
            )
        draft.replace(path)
        sync(folder)
    finally:
        draft.unlink(missing_ok=True)
    for left_by_a_kill in folder.glob(f".{market}.*.part"):
        left_by_a_kill.unlink(missing_ok=True)
    return True


def _difference(log: Path, tables: Tables, row: MarketRow) -> str | None:
    """The log is read back as `replay` would read it, years from now."""
    stored = tables.decisions_between(row.name, 0, row.departures)
    try:
        for count, (old, new) in enumerate(zip_longest(stored, replay(log))):
            if new is None or old != new.to_json():
                return f"decision {count // row.places + 1} differs"
        if row.proposals.made:
            replayed = (each.to_json() for each in replay(log, notices=True) if not each.decisions)
            for kept, text in zip_longest(stored_notices(tables, row), replayed):
                if kept is None or kept.json != text:
                    return "a notice differs"
    except Damaged:
        raise
    except Rejected as rejection:
        return f"an event is rejected as {rejection.code}"
    except Exception as fault:  # of a plug-in
        return where(fault)
    return None
