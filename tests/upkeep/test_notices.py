"""Notices and ended proposals outlive whatever decisions do, and are checked as they are."""

import pytest

from ohm_stream import Service
from ohm_stream.engine.loop import live_market
from ohm_stream.engine.recovery import repair
from ohm_stream.journal.integrity.checksums import checksum
from tests.support.damage import sql
from tests.support.history import CLOSE
from tests.support.processes import ohm
from tests.support.ward import WARD, confirm, replayed_notices

CHANGES = [
    "DELETE FROM notices WHERE id = 1",
    "DELETE FROM notices WHERE id = (SELECT max(id) FROM notices)",
    "UPDATE notices SET json = replace(json, 'declined', 'lapsed')",
    "UPDATE notices SET after_seq = 1 WHERE id = 2",
    "UPDATE endings SET ending = 0",
]


@pytest.fixture
async def data(tmp_path, monkeypatch):
    """With a snapshot, so that recovery reads none of these rows."""
    monkeypatch.setattr(live_market, "SNAPSHOT_EVENTS", 1)
    monkeypatch.setattr(live_market, "_SNAPSHOT_EVENTS_AN_AGENT", 0)
    async with Service(tmp_path / "data") as service:
        await service.submit("m", WARD)
    return tmp_path / "data"


async def assert_is_whole(data):
    async with Service(data) as service:
        assert [each.to_json() for each in await service.notices("m")] == replayed_notices(WARD)
        receipts = (await service.submit("m", [confirm(1), confirm(2)])).receipts
        assert [r.code or r.status for r in receipts] == ["duplicate", "proposal_ended"]


@pytest.mark.parametrize("change", CHANGES)
async def test_damage_is_mended_when_it_is_met(change, data, monkeypatch):
    monkeypatch.setattr(repair, "CHECKED_AT_START_BYTES", 0)
    sql(data, change)
    await assert_is_whole(data)


@pytest.mark.parametrize("change", [CHANGES[0], CHANGES[-1], "DELETE FROM endings"])
async def test_verify_finds_damage_and_repairs_it(change, data, tmp_path):
    before = [sql(data, f"SELECT * FROM {table}") for table in ("notices", "endings")]
    sql(data, change)
    assert "rows in the table" in ohm("verify", "--data", data, code=1).stderr
    assert "damaged" in ohm("backup", "--data", data, tmp_path / "copy", code=2).stderr
    ohm("verify", "--data", data, "--repair")
    assert before == [sql(data, f"SELECT * FROM {table}") for table in ("notices", "endings")]


def rewrite(data, table, change):
    """With a checksum that fits, as other code would have written it."""
    *row, _ = sql(data, f"SELECT * FROM {table}")[0]
    row[-1] = change(row[-1])
    slots = ",".join("?" * (len(row) + 1))
    sql(data, f"REPLACE INTO {table} VALUES ({slots})", *row, checksum(table, row))


async def test_a_notice_that_the_events_do_not_give_is_never_passed(data, tmp_path):
    rewrite(data, "endings", lambda ending: ending + 1)
    assert "ended proposals is wrong about 1" in ohm("verify", "--data", data, code=1).stderr
    async with Service(data) as service:
        await service.submit("over", [*WARD, CLOSE])
    sql(data, "DELETE FROM snapshots")
    rewrite(data, "notices", lambda text: text.replace("fri1", "sat1"))
    assert "the stored notice" in ohm("verify", "--data", data, code=1).stderr
    async with Service(data) as service:
        assert list(stopped := await service.stopped()) == ["m"]
        assert "the stored notice" in stopped["m"]


async def test_a_backup_and_an_archive_have_them_and_pruning_erases_them(data, tmp_path):
    ohm("backup", "--data", data, tmp_path / "copy")
    await assert_is_whole(tmp_path / "copy")
    async with Service(data) as service:
        await service.submit("m", CLOSE)
    prune = ["prune", "--data", data, "--market", "m", "--archive", tmp_path / "old"]
    rewrite(data, "notices", lambda text: text.replace("fri1", "sat1"))
    assert "a notice differs" in ohm(*prune, code=1).stderr
    rewrite(data, "notices", lambda text: text.replace("sat1", "fri1"))
    ohm(*prune)
    archived = ohm("replay", "--notices", tmp_path / "old" / "m.jsonl").stdout
    assert archived.splitlines() == replayed_notices([*WARD, CLOSE])
    assert b"fri2" not in (data / "journal.sqlite").read_bytes()
    assert not sql(data, "SELECT * FROM endings")
