"""What is pruned or cut leaves a data folder in steps, whatever comes between them."""

import asyncio
import random
import shutil
import sqlite3
from contextlib import closing

import pytest

from ohm_stream import Service
from ohm_stream.engine.admin import compaction, cutting
from ohm_stream.engine.admin.compaction import Compactor
from ohm_stream.engine.admin.exporting import exported_runs
from ohm_stream.journal.commit import LEFTOVERS, Commit
from ohm_stream.journal.integrity.inspection import check_whole
from ohm_stream.journal.leftovers import Removal
from ohm_stream.journal.protocol import SoleWriter
from ohm_stream.journal.sqlite import eraser, sweep
from ohm_stream.journal.sqlite.journal import SqliteJournal
from ohm_stream.journal.tables import Tables
from tests.support.damage import as_before_shrinking, sql
from tests.support.history import CLOSE, secret, secrets_in_files
from tests.support.markets import arrival
from tests.support.processes import ohm, until
from tests.support.released import lay_out
from tests.support.swap_markets import opening

FORGET = {"type": "forget", "before": 50, "at": 100}


def pairs(tag, at, count, rng, meta_bytes=(0, 0, 1500, 9000)):
    events = []
    for _ in range(count):
        names = [f"{secret(tag)}{rng.getrandbits(40):x}" for _ in range(2)]
        for name, wish in (names, names[::-1]):
            meta = name.ljust(rng.choice(meta_bytes))
            events.append(arrival(name, [wish], id=name, person=name, meta=meta, at=at))
    return events


@pytest.fixture
def small_steps(monkeypatch):
    monkeypatch.setattr(eraser, "_STEP_BYTES", 32 << 10)
    monkeypatch.setattr(eraser, "_STEP_S", 60)
    monkeypatch.setattr(eraser, "_LEAST_PACE", 1)
    monkeypatch.setattr(compaction, "_REST", 0)
    monkeypatch.setattr(compaction, "_LOOK_S", 0.02)
    monkeypatch.setattr(eraser, "_QUICK_REWRITE_BYTES", 0)
    monkeypatch.setattr(sweep, "_MOST_PAGES_A_STEP", 64)


async def fill(data, **options):
    """The market `off` is closed. On `board`, some people are `old` and some are `new`."""
    rng = random.Random(1)
    async with Service(data) as service:
        for market in ("board", "off"):
            await service.submit(market, opening("at-once"))
        for tag, at in [("old", 1)] * 10 + [("new", 60)] * 5:
            await service.submit("board", pairs(tag, at, 5, rng, **options))
            await service.submit("off", pairs("off", at, 5, rng, **options))
        await service.submit("off", CLOSE)


async def with_leftovers(data, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Compactor, "run", lambda _: asyncio.Event().wait())
        async with Service(data) as service:
            await service.submit("board", FORGET)
    journal = SqliteJournal(data, for_service=True)
    assert await cutting.cut(journal, SoleWriter(journal), "board", 0) == "cut"
    await journal.append(Commit(pruned=["off"]))
    return journal


def log_of(tables):
    check_whole(tables)
    return "".join(run.lines for run in exported_runs(tables))


@pytest.mark.parametrize("can_shrink", [True, False])
async def test_a_kill_at_any_write_loses_nothing_and_the_next_start_finishes(
    can_shrink, tmp_path, monkeypatch, small_steps
):
    """A copy of the folder is what a kill would leave."""
    await fill(data := tmp_path / "data")
    if not can_shrink:
        as_before_shrinking(data)
    journal, rng, copies = await with_leftovers(data, monkeypatch), random.Random(1), []
    kept = log_of(journal.tables)

    def copying(write, odds):
        def copy_and_write(*arguments):
            if rng.random() < odds:
                copies.append(shutil.copytree(data, tmp_path / str(len(copies))))
            return write(*arguments)

        return copy_and_write

    with monkeypatch.context() as patch:
        patch.setattr(Removal, "remove_some", copying(Removal.remove_some, 0.02))
        patch.setattr(Tables, "give_back", copying(Tables.give_back, 0.05))
        patch.setattr(eraser, "empty_log", copying(eraser.empty_log, 0.03))
        patch.setattr(sweep.os, "pwrite", copying(sweep.os.pwrite, 0.5))
        await journal.compact(SoleWriter(journal))
    await journal.close()
    assert sum(secrets_in_files(copy) != {"new"} for copy in copies) > 5
    for copy in copies:
        journal = SqliteJournal(copy, for_service=True)
        assert log_of(journal.tables) == kept
        await journal.compact(SoleWriter(journal))
        assert (secrets_in_files(copy), journal.has_remains) == ({"new"}, False)
        assert log_of(journal.tables) == kept
        await journal.close()


@pytest.mark.parametrize("meta_bytes", [0, 16_000])
async def test_no_step_deletes_much(meta_bytes, tmp_path, monkeypatch):
    await fill(tmp_path, meta_bytes=[meta_bytes])
    tables = (journal := await with_leftovers(tmp_path, monkeypatch)).tables
    removal, has_more = Removal(tables), True
    while has_more:
        rows, size = tables.rows_changed, tables.size_bytes()
        has_more = removal.remove_some(10_000)
        assert tables.rows_changed - rows < 50
        assert size - tables.size_bytes() < 30_000 + 10 * meta_bytes  # a post is one row
    assert not tables.marks(LEFTOVERS)
    assert "SECRET-o" not in "".join(tables._connection.iterdump())
    await journal.close()


async def test_a_cut_during_a_removal_waits_for_the_next(tmp_path, monkeypatch):
    await fill(tmp_path)
    journal = await with_leftovers(tmp_path, monkeypatch)
    (removal := Removal(tables := journal.tables)).remove_some(1)
    row = tables.market("board")
    await journal.append(Commit(markets=[row], cuts=[cutting.plan_cut(tables, row).beginning]))
    while removal.remove_some():
        pass
    assert [*tables.marks(LEFTOVERS)] == [f"{LEFTOVERS}board"]
    await journal.close()


@pytest.mark.parametrize("kind", ["new", "format-1", "format-4"])
async def test_cuts_are_erased_unasked_while_the_board_goes_on(kind, tmp_path, small_steps):
    if kind != "new":
        lay_out(kind, tmp_path)
    await fill(tmp_path)
    with closing(sqlite3.connect(tmp_path / "journal.sqlite")) as old:
        # The first release did not ask SQLite to overwrite anything.
        old.executescript("""
            PRAGMA secure_delete = OFF;
            CREATE TABLE spent AS SELECT lines FROM events; DROP TABLE spent""")
    rng, last = random.Random(2), "new"
    async with Service(tmp_path) as service, asyncio.timeout(120):
        for at in (100, 200):
            await service.submit("board", {"type": "forget", "before": at, "at": at})
            while secrets_in_files(tmp_path) & {"old", last}:
                await service.submit("board", pairs(f"at{at}", at, 1, rng))
                await asyncio.sleep(0.1)
            await service.submit("board", pairs(last := f"at{at}", at, 20, rng))
    assert secrets_in_files(tmp_path) == {"off", "at200"}
    ohm("verify", "--data", tmp_path)


async def test_a_large_file_shrinks_without_a_rewrite(tmp_path, monkeypatch, small_steps):
    await fill(tmp_path)
    size = (file := tmp_path / "journal.sqlite").stat().st_size
    journal = await with_leftovers(tmp_path, monkeypatch)
    await journal.compact(SoleWriter(journal))
    assert file.stat().st_size < 0.3 * size
    await journal.close()


@pytest.mark.parametrize(
    ("is_served", "is_small", "shrinks"),
    [(True, True, True), (True, False, False), (False, False, True)],
)
async def test_an_older_file_is_rewritten_only_if_nobody_waits_long(
    is_served, is_small, shrinks, tmp_path, monkeypatch
):
    await fill(tmp_path)
    as_before_shrinking(tmp_path)
    size = (file := tmp_path / "journal.sqlite").stat().st_size
    await (await with_leftovers(tmp_path, monkeypatch)).close()
    if not is_small:
        monkeypatch.setattr(eraser, "_QUICK_REWRITE_BYTES", 0)
    journal = SqliteJournal(tmp_path, for_service=is_served)
    await journal.compact(SoleWriter(journal))
    assert (file.stat().st_size < 0.3 * size, secrets_in_files(tmp_path)) == (shrinks, {"new"})
    await journal.close()


@pytest.mark.parametrize("was_able", [True, False])
async def test_a_backup_and_a_repaired_file_can_shrink(was_able, tmp_path):
    await fill(data := tmp_path / "data")
    if not was_able:
        as_before_shrinking(data)
    ohm("backup", "--data", data, tmp_path / "copy")
    assert sql(data, "PRAGMA auto_vacuum") == [(2 * was_able,)]
    sql(data, "DELETE FROM decisions WHERE seq = 1")
    ohm("verify", "--data", data, "--repair")
    assert [sql(each, "PRAGMA auto_vacuum") for each in (data, tmp_path / "copy")] == [[(2,)]] * 2


async def test_whoever_asks_waits_for_no_later_cut(tmp_path, monkeypatch):
    await fill(tmp_path)
    compact, rounds = SqliteJournal.compact, []

    async def with_another_cut(journal, writer):
        rounds.append(await compact(journal, writer))
        journal.has_remains = True
        return rounds[-1]

    monkeypatch.setattr(SqliteJournal, "compact", with_another_cut)
    monkeypatch.setattr(compaction, "_REST", 10**6)
    journal = await with_leftovers(tmp_path, monkeypatch)
    compactor = Compactor(journal, SoleWriter(journal))
    running = asyncio.create_task(compactor.run())
    await asyncio.to_thread(until, lambda: rounds)
    assert await compactor.erase(60) is None
    assert len(rounds) == 2  # it rests until it is asked, and then tries once
    running.cancel()
    await journal.close()
