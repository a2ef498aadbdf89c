"""Writes a closed market to a folder as a log that replays."""

import asyncio
import filecmp
import os
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

from ohm_stream.engine.exporting import replayable_runs
from ohm_stream.journal.protocol import Damaged, Records
from ohm_stream.journal.tables import Tables
from ohm_stream.journal.whole_markets import look_up
from ohm_stream.market.errors import Unusable
from ohm_stream.runtime.files import make_private_folder, private_opener, sync


async def archive(records: Records, market: str, folder: Path) -> bool:
    """As `write_archive`, for a market that may move to the shelf while it is being read."""
    with suppress(Damaged):
        if await write_archive(await look_up(records, market, lambda t: t), market, folder):
            return True
    return await write_archive(await look_up(records, market, lambda t: t), market, folder)


async def write_archive(tables: Tables, market: str, folder: Path) -> bool:
    """Returns once it is on disk, or False if the tables have no such closed market."""
    try:
        return await asyncio.to_thread(_write, tables, market, folder)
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

    async def copy() -> int:
        events = 0
        with open(draft, "wb", opener=private_opener) as file:
            async for run in replayable_runs(tables, market):
                file.write(run.lines.encode())
                events += run.lines.count("\n")
        return events

    try:
        if asyncio.run(copy()) != row.events:
            if tables.is_pruned(market):
                return False
            raise Damaged(f"market {market!r} lacks some of its events: run `ohm-stream verify`")
        if os.path.lexists(path) and not filecmp.cmp(draft, path, shallow=False):
            raise Unusable(
                f"--archive: {path} holds something else: move it, or use another folder"
            )
        sync(draft)
        draft.replace(path)
        sync(folder)
    finally:
        draft.unlink(missing_ok=True)
    for left_by_a_kill in folder.glob(f".{market}.*.part"):
        left_by_a_kill.unlink(missing_ok=True)
    return True
