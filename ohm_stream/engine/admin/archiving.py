"""Writes a closed market, or an open one's past, as a log that is proved to replay the same."""

import asyncio
import filecmp
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import takewhile, zip_longest
from pathlib import Path
from uuid import uuid4

from ohm_stream.engine.admin.exporting import exported_runs
from ohm_stream.engine.history import events_in
from ohm_stream.engine.recovery.faults import Contradiction
from ohm_stream.formats.replay import replay
from ohm_stream.journal.commit import MarketRow, Run
from ohm_stream.journal.integrity.damage import Damaged
from ohm_stream.journal.market_rows import look_up
from ohm_stream.journal.notices import stored_notices
from ohm_stream.journal.protocol import Records
from ohm_stream.journal.scans import departures_before
from ohm_stream.journal.tables import Tables
from ohm_stream.market.cutting import is_kept, last_tick
from ohm_stream.market.decoding.codec import encode
from ohm_stream.market.errors import Rejected, Unusable
from ohm_stream.market.times import parse_time, to_datetime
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


async def write_archive(tables: Tables, market: str, folder: Path, before_us: int = 0) -> bool:
    """Returns once it is on disk, or False if the tables have no such closed market.

    With `before_us`, which the market's clock has reached, it is of what a cut there would erase.
    """
    try:
        return await asyncio.to_thread(_write, tables, market, folder, before_us)
    except (Damaged, Contradiction) as damage:
        raise NotArchived(str(damage)) from None
    except OSError as error:
        raise Unusable(
            f"--archive: cannot write in {folder}: {error.strerror}: "
            "check its permissions and the free space"
        ) from None


def _write(tables: Tables, market: str, folder: Path, before_us: int) -> bool:
    while (row := tables.market(market)) and (row.closed or before_us):
        if before_us and max(before_us, row.forgotten_us) <= row.cut.before_us:
            return True
        make_private_folder(folder)
        draft = folder / f".{market}.{uuid4().hex[:8]}.part"
        try:
            _write_as_of(row, tables, draft, before_us and max(before_us, row.forgotten_us))
        except (Damaged, NotArchived):
            if _is_as_it_was(row, tables):
                raise
            continue
        finally:
            draft.unlink(missing_ok=True)
        for left_by_a_kill in folder.glob(f".{market}.*.part"):
            left_by_a_kill.unlink(missing_ok=True)
        return True
    return False


def _is_as_it_was(row: MarketRow, tables: Tables) -> bool:
    """It may be cut, pruned or shelved while it is being read."""
    now = tables.market(row.name)
    return now is not None and now.cut == row.cut


def _write_as_of(row: MarketRow, tables: Tables, draft: Path, before_us: int) -> None:
    runs = exported_runs(tables, row.name)
    with open(draft, "wb", opener=private_opener) as file:
        file.writelines(_part(runs, before_us) if before_us else (x.lines.encode() for x in runs))
    if not draft.stat().st_size:
        return None
    sync(draft)
    if difference := _difference(draft, tables, row, before_us):
        raise NotArchived(
            f"its archive would not replay to its decisions ({difference}): run `ohm-stream verify`"
        )
    if not _is_as_it_was(row, tables):
        raise NotArchived("it has changed")
    paths = [draft.with_name(name) for name in _names(row, before_us)]
    for path in paths:
        if not os.path.lexists(path) or filecmp.cmp(draft, path, shallow=False):
            draft.replace(path)
            return sync(draft.parent)
    raise Unusable(f"--archive: {paths[0]} holds something else: move it, or use another folder")


def _names(row: MarketRow, before_us: int) -> list[str]:
    """A market's files sort by time. It may have been cut since a first try wrote all of it."""

    def stamp(time_us: int) -> str:
        return f"{to_datetime(time_us):%Y%m%dT%H%M%S.%fZ}"

    if before_us:
        return [f"{row.name}.before-{stamp(before_us)}.jsonl"]
    since = [f"{row.name}.since-{stamp(row.cut.before_us)}.jsonl"] if row.cut.before_us else []
    return [f"{row.name}.jsonl", *since]


def _part(runs: Iterable[Run], before_us: int) -> Iterator[bytes]:
    """Nothing if only the `open` is before that time. No later event can join it."""
    held, count = list[bytes](), 0
    for run in runs:
        for line, event in zip(run.lines.encode().splitlines(True), events_in(run), strict=True):
            if is_kept(event, before_us):
                if count > 1:
                    yield encode(last_tick(run.market, before_us)) + b"\n"
                return
            held.append(line)
            if (count := count + 1) > 1:
                yield from held
                held.clear()
    raise NotArchived("its clock has not reached that time: run this again")


def _difference(log: Path, tables: Tables, row: MarketRow, before_us: int) -> str | None:
    """The log is read back as `replay` would read it, years from now."""
    first, last, notices = row.cut.departures, row.departures, stored_notices(tables, row)
    if before_us:
        last = departures_before(tables, row.name, before_us, last)
        notices = takewhile(lambda x: parse_time(json.loads(x.json)["at"]) < before_us, notices)
    stored = tables.decisions_between(row.name, first, last)
    try:
        for count, (old, new) in enumerate(zip_longest(stored, replay(log))):
            if new is None or old != new.to_json():
                return f"decision {first + count // row.places + 1} differs"
        if row.proposals.made:
            replayed = (each.to_json() for each in replay(log, notices=True) if not each.decisions)
            for kept, text in zip_longest(notices, replayed):
                if kept is None or kept.json != text:
                    return "a notice differs"
    except Damaged:
        raise
    except Rejected as rejection:
        return f"an event is rejected as {rejection.code}"
    except Exception as fault:  # of a plug-in
        return where(fault)
    return None
