"""Restarts, on a real journal file."""

import random
import sys

import pytest

from ohm_stream import Service, Unusable, replay
from ohm_stream.engine import history
from ohm_stream.engine.loop import live_market
from tests.support import reference
from tests.support.damage import as_before_checksums, sql
from tests.support.markets import SWAP, arrival, departure, random_log
from tests.support.processes import Process, ohm


@pytest.fixture(autouse=True)
def frequent_snapshots(monkeypatch):
    monkeypatch.setattr(live_market, "SNAPSHOT_EVENTS", 7)
    monkeypatch.setattr(live_market, "_SNAPSHOT_EVENTS_AN_AGENT", 0)


async def run(folder, events, **settings):
    async with Service(folder, clock="event", **settings) as service:
        return await service.submit("m", events)


@pytest.mark.parametrize("mechanism", reference.MECHANISMS)
async def test_restarts_change_no_decision(mechanism, tmp_path):
    events = random_log(random.Random(3), 40, market="m")
    mechanisms = ["sd-arrival" if mechanism == "sd-departure" else "sd-departure", mechanism]
    for start in range(0, len(events), 5):
        await run(tmp_path, events[start : start + 5], mechanisms=mechanisms)
    async with Service(tmp_path) as service:
        stored = await service.decisions("m", shadows=True)
    assert stored == list(replay(events, mechanisms=mechanisms))


async def test_recovery_reads_only_the_events_since_the_snapshot(tmp_path, monkeypatch):
    await run(tmp_path, [e for k in range(500) for e in (arrival(k), departure(k))])
    await run(tmp_path, SWAP[:2])
    decoded, decode = [], history.decode_stored
    monkeypatch.setattr(history, "decode_stored", lambda line: decoded.append(line) or decode(line))
    answer = await run(tmp_path, [arrival(7), arrival(7, ["x"]), arrival("y", item=7), SWAP[2]])
    assert len(decoded) == 2
    assert [r.code or r.status for r in answer.receipts] == [
        *["duplicate", "conflicting_arrival", "item_reused", "accepted"]
    ]


@pytest.mark.parametrize("damage", ["blob = substr(blob, 1, 30)", "blob = 'x'", "number = 3"])
async def test_a_damaged_snapshot_falls_back_to_the_journal(damage, tmp_path, caplog):
    await run(tmp_path, [*map(arrival, range(9)), *SWAP[:2]])
    sql(tmp_path, f"UPDATE snapshots SET {damage}")
    assert (await run(tmp_path, SWAP[2])).decisions[0].item == "room-7"
    assert "a snapshot is unusable" in caplog.text


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ("PRAGMA user_version = 5", "format 5, which is newer.*upgrade"),
        ("PRAGMA application_id = 5", "not an ohm-stream journal"),
    ],
)
async def test_a_journal_that_cannot_be_trusted_stops_the_start(change, complaint, tmp_path):
    await run(tmp_path, SWAP[:3])
    sql(tmp_path, change)
    with pytest.raises(Unusable, match=complaint):
        await run(tmp_path, SWAP[3])


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ("UPDATE decisions SET json = replace(json, 'room-7', 'room-9')", "would now be"),
        ("DELETE FROM events", "missing rows in the table events"),
        ("UPDATE events SET lines = replace(lines, 'departure', 'depart')", "is damaged"),
        ("UPDATE events SET lines = substr(lines, 5)", "is damaged"),
        (
            'UPDATE events SET lines = replace(lines, \'"agent":"ben"\', \'"agent":"ana"\')',
            "rejected",
        ),
    ],
)
async def test_a_contradiction_stops_only_its_own_market(change, complaint, tmp_path):
    async with Service(tmp_path) as service:
        for market in ("m", "sound"):
            await service.submit(market, SWAP[:3])
    as_before_checksums(tmp_path)
    sql(tmp_path, f"{change} WHERE market = 'm'")
    stored = sql(tmp_path, "SELECT * FROM decisions WHERE market = 'm'")
    async with Service(tmp_path) as service:
        assert service.ready
        assert (await service.submit("m", SWAP[3])).receipts[0].code == "market_stopped"
        assert (await service.submit("sound", SWAP[3])).decisions[0].item == "room-12"
        assert complaint in (await service.stopped())["m"]
    assert sql(tmp_path, "SELECT * FROM decisions WHERE market = 'm'") == stored


@pytest.mark.server
def test_an_old_sqlite_is_refused_at_the_start(tmp_path):
    pretend = "import sqlite3; sqlite3.sqlite_version_info = (3, 35, 5)\n"
    start = [sys.executable, "-c", pretend + "from ohm_stream.cli import main; main()"]
    with Process(*start, "serve", "--data", tmp_path / "data", "--http", "off") as service:
        assert service.wait() == 2
    assert "SQLite 3.35.5, and the journal needs 3.36" in service.log


@pytest.mark.server
def test_a_file_that_is_no_database_is_named(tmp_path):
    (tmp_path / "journal.sqlite").write_bytes(b"rubbish" * 1000)
    for command in (["serve", "--broker", "off", "--http", "off"], ["export"]):
        assert "restore a backup" in ohm(*command, "--data", tmp_path, code=2).stderr


async def test_other_flags_never_change_an_existing_market(tmp_path):
    await run(tmp_path, SWAP[:2], mechanisms=["ttc-excluded"])
    async with Service(tmp_path, mechanisms=["sd-departure"]) as service:
        assert (await service.submit("m", SWAP[2])).decisions[0].mechanism == "ttc-excluded"
        assert (await service.submit("new", SWAP)).decisions[0].mechanism == "sd-departure"


async def test_a_backup_taken_while_it_runs_restores(tmp_path):
    (backup := tmp_path / "backup").mkdir()
    async with Service(tmp_path) as service:
        await service.submit("m", SWAP[:3])
        sql(tmp_path, f"VACUUM INTO '{backup / 'journal.sqlite'}'")
        expected = (await service.submit("m", SWAP[3])).decisions[0]
    restored = (await run(backup, SWAP[3] | {"at": expected.at})).decisions[0]
    assert restored == expected
