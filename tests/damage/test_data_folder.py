"""Damage to a real journal file. What can be derived is rebuilt, and the rest stops one market."""

import asyncio
import shutil
from unittest.mock import patch

import pytest

from ohm_stream import Service, Unavailable, Unusable, replay
from ohm_stream.engine.loop import live_market
from ohm_stream.engine.recovery import repair
from tests.drills.damage import drill
from tests.support.answers import client_of
from tests.support.damage import as_before_checksums, flip, sql, zero_page
from tests.support.history import CLOSE, post, statuses
from tests.support.markets import SWAP, arrival, departure
from tests.support.plug_ins import OPEN, install_trouble
from tests.support.processes import ohm
from tests.support.released import FORMAT_2_MARKETS, lay_out
from tests.support.seeds import share
from tests.support.swap_markets import opening
from tests.web.conftest import Web

WISH = "a-private-wish"
CROWD = [arrival(f"c{n}", [f"{n * n * 7919:x}"], id=f"crowd-id-{n:04}") for n in range(2100)]
BOARD = [
    opening(),
    arrival("ana", [WISH], item="mon", person="ana-the-person"),
    arrival("ben", ["mon"], item="fri"),
    {"type": "rerank", "agent": "ana", "ranking": ["reranked-item", "fri"]},
]


@pytest.fixture(params=["small", "large"])
def size(request, monkeypatch):
    """A large journal is not checked whole at the start."""
    if request.param == "large":
        monkeypatch.setattr(repair, "CHECKED_AT_START_BYTES", 0)


async def fill(folder, crowd, closed):
    async with Service(folder, clock="event") as service:
        await service.submit("board", BOARD)
        await service.submit("sound", SWAP[:3])
        await service.submit("crowd", crowd)
        await service.submit("over", [*({**e, "id": f"over-{e['id']}"} for e in closed), CLOSE])
    return folder


@pytest.fixture(scope="session")
def original(tmp_path_factory):
    with patch.object(live_market, "_SNAPSHOT_EVENTS_AN_AGENT", 0):
        return asyncio.run(fill(tmp_path_factory.mktemp("original") / "data", CROWD, CROWD[:600]))


@pytest.fixture
def data(original, tmp_path, monkeypatch):
    monkeypatch.setattr(live_market, "_SNAPSHOT_EVENTS_AN_AGENT", 0)
    return shutil.copytree(original, tmp_path / "data")


@pytest.fixture
async def few_rows(tmp_path, monkeypatch):
    """The same markets, with a snapshot, for changes that need no table of many pages."""
    monkeypatch.setattr(live_market, "SNAPSHOT_EVENTS", 100)
    monkeypatch.setattr(live_market, "_SNAPSHOT_EVENTS_AN_AGENT", 0)
    return await fill(tmp_path / "data", CROWD[:110], CROWD[:30])


def is_sound(data):
    return "no difference" in ohm("verify", "--data", data).stderr


@pytest.mark.parametrize(
    "seeds", [range(share(40)), pytest.param(range(40, 400), marks=pytest.mark.long)], ids=len
)
@pytest.mark.timeout(900)
def test_random_flips_and_zeroed_pages(seeds, tmp_path):
    endings = drill(tmp_path, seeds)
    assert endings["right, after verify saw damage"] > len(seeds) / 3
    assert endings["one market stopped"]
    assert endings["refused"] <= len(seeds) / 20


async def test_a_zeroed_page_inside_a_snapshot_costs_nothing(data, size):
    ((blob,),) = sql(data, "SELECT blob FROM snapshots")
    zero_page(data, blob[len(blob) // 2 :][:16])
    ohm("verify", "--data", data, code=1)
    async with Service(data) as service:
        assert await service.stopped() == {}
        assert (await service.submit("crowd", CLOSE)).decisions == [
            *replay([each | {"market": "crowd"} for each in (*CROWD, CLOSE)])
        ]
    assert is_sound(data)


@pytest.mark.parametrize("copy", [0, -1])
async def test_a_zeroed_page_of_ids_is_rebuilt_at_the_next_repeat(copy, data, size):
    zero_page(data, b"overover-crowd-id-0300", copy)
    async with Service(data) as service:
        repeats = [{"type": "open", "clock": "wall", "id": f"over-{e['id']}"} for e in CROWD[:600]]
        assert {r.status for r in (await service.submit("over", repeats)).receipts} == {"duplicate"}
        assert await service.stopped() == {}
    assert is_sound(data)
    assert not list(data.glob("*damaged*"))


async def test_a_changed_decision_is_never_served_and_comes_back(data, size):
    flip(data, b'"agent":"c77","offered":"c77","item":"c77')
    async with Service(data) as service:
        assert (await service.decisions("over", after=77, limit=1))[0].item == "c77"
    assert is_sound(data)


async def test_a_read_that_fails_half_way_does_not_stand_in_the_repairs_way(data, size):
    flip(data, b"boardanamonana-the-person", bit=7)
    async with Service(data) as service:
        async with client_of(service) as client:
            answer = await client.get("/markets/board/agents")
        assert answer.json()["agents"][0]["person"] == "ana-the-person"
    assert is_sound(data)


@pytest.mark.server
@pytest.mark.parametrize("bit", [0, 7], ids=["another name", "no UTF-8"])
def test_a_damaged_event_stops_its_market_alone_and_shows_no_ranking(bit, data, tmp_path):
    sound = ohm("export", "--data", data, "--market", "sound").stdout
    flip(data, b'"ranking":["reranked-item', bit)
    said = ohm("verify", "--data", data, code=1).stderr
    assert "market 'board'" in said
    assert "Sound: 3 markets" in said
    exported = ohm("export", "--data", data, code=1)
    assert sound in exported.stdout
    assert '"market":"board"' not in exported.stdout
    said += exported.stderr + ohm("backup", "--data", data, tmp_path / "copy", code=2).stderr
    with Web(tmp_path) as web:
        for _ in range(2):
            assert statuses(post(web.http, "board", [departure("ana")])) == ["market_stopped"]
            ((market, cause),) = map(dict.values, web.http.get("/stopped").json()["markets"])
            assert (market, "restore a backup" in cause) == ("board", True)
            assert web.http.post("/markets/board/resume").status_code == 409
            assert post(web.http, "sound", SWAP[3])["decisions"][0]["item"] == "room-12"
            web.stop()
            web.start()
    assert WISH not in said + web.log
    assert "Traceback" not in web.log
    assert [path.stat().st_mode & 0o77 for path in data.glob("*damaged*")] == [0]
    assert "backed up" in ohm("backup", "--data", data, tmp_path / "copy").stderr


async def test_a_market_whose_events_are_put_right_can_be_resumed(data):
    change = "UPDATE events SET lines = replace(lines, ?, ?)"
    sql(data, change, WISH, "another")
    async with Service(data) as service:
        assert list(await service.stopped()) == ["board"]
        sql(data, change, "another", WISH)
        await service.resume("board")
        assert (await service.submit("board", departure("ana"))).decisions[0].item == "fri"
    assert is_sound(data)


@pytest.mark.parametrize("has_checksums", [True, False])
@pytest.mark.parametrize(
    "change",
    [
        "UPDATE listings SET person = 'another' WHERE name = 'ana'",
        "UPDATE listings SET expires_at_us = 5 WHERE name = 'ana'",
        "UPDATE agents SET at_us = 5 WHERE market = 'board'",
        "UPDATE agents SET departs_at_us = 0 WHERE name = 'c5'",
        "UPDATE snapshots SET blob = substr(blob, 1, 99) || zeroblob(9) || substr(blob, 109)",
        "UPDATE snapshots SET number = 1",
        "INSERT INTO ids VALUES ('board', 'never sent', 0)",
        "DELETE FROM ids WHERE id = 'crowd-id-0005'",
        "DELETE FROM decisions WHERE market = 'over' AND seq = 9",
        "DELETE FROM markets WHERE name = 'board'",
    ],
)
def test_verify_finds_it_and_can_repair_it(change, has_checksums, few_rows):
    data = few_rows
    if not has_checksums and "markets" not in change:
        as_before_checksums(data)
    tables = "markets", "agents", "listings", "ids", "decisions"
    before = [{row[:-1] or row for row in sql(data, f"SELECT * FROM {t}")} for t in tables]
    sql(data, change)
    report = ohm("verify", "--data", data, code=1).stderr
    assert "add --repair" in report
    assert all(line.count("damaged") <= 1 for line in report.splitlines())
    assert "verified 4 markets" in ohm("verify", "--data", data, "--repair").stderr
    assert before == [{row[:-1] or row for row in sql(data, f"SELECT * FROM {t}")} for t in tables]


@pytest.mark.server
def test_a_running_service_repairs_when_it_is_asked(data, tmp_path):
    with Web(tmp_path) as web:
        sql(data, "UPDATE listings SET person = 'another' WHERE name = 'ana'")
        assert "verified 4 markets" in ohm("verify", "--data", data, "--repair").stderr
        assert web.http.get("/markets/board/agents/ana").json()["person"] == "ana-the-person"
        assert len(post(web.http, "board", departure("ana"))["decisions"]) == 2


@pytest.mark.server
def test_a_plug_ins_lost_decision_is_not_made_again(tmp_path):
    with Web(tmp_path, env=install_trouble(tmp_path)) as web:
        post(web.http, "m", [OPEN, *SWAP])
        web.stop()
        sql(web.data, "DELETE FROM decisions WHERE seq = 1")
        web.start()
        assert "its plug-in may not" in web.http.get("/stopped").json()["markets"][0]["cause"]
        assert web.http.get("/markets/m/decisions").status_code == 503


async def test_a_repair_that_has_no_room_stops_only_the_market_that_needs_it(data, monkeypatch):
    monkeypatch.setattr(repair, "CHECKED_AT_START_BYTES", 0)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: type("Usage", (), {"free": 0}))
    zero_page(data, b"overover-crowd-id-0300")
    flip(data, b'"agent":"c77","offered":"c77","item":"c77')
    async with Service(data) as service:
        with pytest.raises(Unavailable, match="MB of free space"):
            await service.decisions("over")
        answer = await service.submit("over", {"type": "tick", "id": "over-crowd-id-0300"})
        assert answer.receipts[0].code == "market_stopped"
        assert (await service.submit("sound", SWAP[3])).decisions


async def test_an_earlier_format_is_repaired_as_it_is_upgraded(tmp_path, size):
    expected = lay_out("format-2", tmp_path)
    for table in ("ids", "snapshots", "agents"):
        ((root,),) = sql(tmp_path, "SELECT rootpage FROM sqlite_master WHERE name = ?", table)
        with (tmp_path / "journal.sqlite").open("r+b") as file:
            file.seek((root - 1) * 4096)
            file.write(bytes(4096))
    async with Service(tmp_path) as service:
        for market in FORMAT_2_MARKETS:
            await service.submit(market, CLOSE)
        made = [d.to_json() for m in FORMAT_2_MARKETS for d in await service.decisions(m)]
    assert made == expected
    assert is_sound(tmp_path)


@pytest.mark.server
async def test_damage_in_the_write_ahead_log_is_not_taken_for_a_torn_write(tmp_path):
    with Web(tmp_path) as web:
        for event in SWAP:
            post(web.http, "m", event)
    flip(web.data, b'"agent":"ben","ranking', file="journal.sqlite-wal")
    for _ in range(2):
        with pytest.raises(Unusable, match=r"lacks its last commits.*restore a backup"):
            await Service(web.data).__aenter__()
    assert "lacks its last commits" in ohm("verify", "--data", web.data, code=1).stderr
    (web.data / "lock").unlink()
    async with Service(web.data) as service:
        assert [r.status for r in (await service.submit("m", SWAP[:2])).receipts] == [
            "duplicate",
            "accepted",
        ]


@pytest.mark.server
async def test_a_snapshot_that_is_damaged_later_still_gives_previews(tmp_path, monkeypatch):
    monkeypatch.setattr(live_market, "SNAPSHOT_EVENTS", 1)
    monkeypatch.setattr(live_market, "_SNAPSHOT_EVENTS_AN_AGENT", 0)
    async with Service(tmp_path / "data") as service:
        await service.submit("board", BOARD)
    with Web(tmp_path) as web:
        sql(web.data, "UPDATE snapshots SET number = 2")
        assert web.http.get("/markets/board/agents/ana/preview").json()["item"] == "fri"


@pytest.mark.parametrize("copy", [0, -1])
async def test_a_rewrite_does_not_make_damage_look_sound(copy, data, size, tmp_path):
    flip(data, b"crowdcrowd-id-0300", bit=6, which=copy)
    ohm("backup", "--data", data, tmp_path / "copy", code=2)
    ohm("prune", "--data", data, "--market", "over")
    async with Service(data) as service:
        repeat = await service.submit("crowd", {"type": "close", "id": "crowd-id-0300"})
        assert repeat.receipts[0].status == "duplicate"


@pytest.mark.parametrize(
    ("change", "stopped"),
    [
        ("UPDATE decisions SET json = replace(json, '\"item\":', '\"item\";') WHERE seq = 1", []),
        ("UPDATE markets SET outcomes = replace(outcomes, 'traded', 'trades')", FORMAT_2_MARKETS),
    ],
)
async def test_rows_from_before_checksums_must_still_make_sense(change, stopped, tmp_path, size):
    expected = lay_out("format-2", tmp_path)
    sql(tmp_path, change)
    async with Service(tmp_path) as service:
        for market in FORMAT_2_MARKETS:
            await service.submit(market, CLOSE)
            assert (await service.decisions(market))[0].to_json() in expected
        assert set(await service.stopped()) == set(stopped)


def test_a_count_from_before_checksums_must_be_a_number(tmp_path):
    lay_out("format-2", tmp_path)
    sql(tmp_path, "UPDATE markets SET events = NULL")
    assert "verify --repair" in ohm("export", "--data", tmp_path, code=2).stderr
