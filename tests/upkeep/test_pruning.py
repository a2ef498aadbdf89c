"""`prune` and `serve --retain` on one machine."""

import asyncio
import json
import os
import random
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing

import pytest

from ohm_stream import Service, Unusable, replay
from ohm_stream.engine.history import replayable_runs
from ohm_stream.engine.outlets.outbox import WITHHELD
from ohm_stream.engine.recovery.poison_messages import SET_ASIDE
from ohm_stream.journal.commit import Commit, Parked
from ohm_stream.journal.sqlite.journal import SqliteJournal
from ohm_stream.journal.tables import Tables
from ohm_stream.runtime import mailbox
from ohm_stream.service import runner_of
from tests.support.brokers import Deployment, Stock
from tests.support.damage import sql
from tests.support.history import CLOSE, http, post, secrets_in_files, statuses, visits
from tests.support.markets import SWAP
from tests.support.probes import metric
from tests.support.processes import Mosquitto, Serve, free_port, ohm, until
from tests.support.released import lay_out
from tests.support.swap_markets import opening
from tests.web.conftest import Web

MARKETS = [f"m{n}" for n in range(12)]


async def fill(data, markets=MARKETS, rounds=1, closed=MARKETS, **settings):
    """In turns, so that the markets share pages."""
    rng = random.Random(1)
    async with Service(data, **settings) as service:
        await service.submit(markets[0], opening("together"))
        for round_ in range(rounds):
            for market in rng.sample(markets, len(markets)):
                await service.submit(market, visits(market, round_, rng.randint(2, 6)))
        for market in set(closed) & set(markets):
            await service.submit(market, CLOSE)


def prune(data, *arguments, code=0):
    return ohm("prune", "--data", data, *arguments, code=code)


def named(markets):
    return [word for market in markets for word in ("--market", market)]


def exported(data, market):
    return ohm("export", "--data", data, "--market", market).stdout


@pytest.mark.server
@pytest.mark.parametrize("is_served", [True, False])
async def test_nothing_but_the_name_stays_in_the_files(is_served, tmp_path):
    await fill(data := tmp_path / "data", rounds=60)
    going, staying = MARKETS[::2], MARKETS[1::2]
    kept, size = exported(data, "m1"), (data / "journal.sqlite").stat().st_size
    with Web(tmp_path) as web:
        if not is_served:
            web.stop()
        assert secrets_in_files(data) == set(MARKETS)
        assert prune(data, *named(going)).stdout.split() == going
        assert secrets_in_files(data) == set(staying)
        assert (data / "journal.sqlite").stat().st_size < 0.6 * size
        for _ in range(2):
            web.kill()
            web.start()
            late = post(web.http, "m0", [*visits("m0")[:1], {"type": "open"}, CLOSE])
            assert statuses(late) == ["market_closed"] * 3
        for path in ("", "/agents", "/agents/x", "/decisions"):
            answer = web.http.get(f"/markets/m0{path}")
            assert (answer.status_code, answer.json()["code"]) == (410, "market_pruned")
        assert [m["market"] for m in web.http.get("/markets").json()["markets"]] == sorted(staying)
    assert exported(data, "m1") == kept
    assert "is pruned" in ohm("export", "--data", data, "--market", "m0", code=2).stderr
    assert "pruned before" in prune(data, "--market", "m0").stderr
    assert "verified 6 markets" in ohm("verify", "--data", data).stderr


@pytest.mark.server
def test_retain_archives_and_prunes_and_the_embedded_broker_keeps_nothing(tmp_path):
    options = ["--retain", "1s", "--archive", archive := tmp_path / "archive"]
    with Deployment("embedded", tmp_path, *options) as live:
        live.tap.publish([visits("open")], "ohm/open/events")
        live.tap.publish([visits("over"), CLOSE], "ohm/over/events")
        heard = [text for text in live.tap.decisions(4) if '"market":"over"' in text]
        live.service.wait_for("pruned closed markets")
        until(lambda: secrets_in_files(live.service.data) == {"open"})
    assert [path.name for path in archive.iterdir()] == ["over.jsonl"]
    assert [d.to_json() for d in replay((archive / "over.jsonl").read_text().splitlines())] == heard


@pytest.mark.server
@pytest.mark.parametrize("ending", ["none", "stop", "kill"])
def test_the_embedded_brokers_store_lets_go_at_once(ending, tmp_path):
    service = Serve(tmp_path, "--mqtt-port", port := free_port(), http="127.0.0.1:0")
    with service, Stock(port) as producer, http(service.online()) as client:
        producer.publish([visits("over"), CLOSE], "ohm/over/events")
        until(lambda: client.get("/markets/over").json().get("status") == "closed")
        until(lambda: metric(service, "ohm_unsent_decisions") == 0)
        post(client, "other", SWAP[0])  # its commit stores that all is sent
        if ending != "none":
            getattr(service, ending)()
        prune(service.data, "--market", "over")
        assert secrets_in_files(service.data) == set()


async def test_age_counts_from_when_the_service_closed_it(tmp_path):
    await fill(tmp_path, ["old", "open"], closed=["old"], clock="event")  # so its time is 1970
    assert prune(tmp_path, "--closed-before", "1h").stdout == ""
    with closing(sqlite3.connect(tmp_path / "journal.sqlite")) as journal, journal:
        journal.execute("UPDATE closings SET at_us = at_us - 7200 * 1000000")
    await fill(tmp_path, ["new"], closed=["new"])
    assert prune(tmp_path, "--closed-before", "1h").stdout == "old\n"
    assert prune(tmp_path, "--closed-before", "0s").stdout == "new\n"


def test_a_released_journal_is_pruned(tmp_path):
    expected = lay_out("format-1", data := tmp_path / "data")
    with closing(sqlite3.connect(data / "journal.sqlite")) as journal, journal:
        journal.execute("""UPDATE markets SET opening = replace(opening, '"wall"', '"event"')""")
    os.utime(data / "journal.sqlite", (time.time() - 7200,) * 2)
    assert prune(data, "--closed-before", "3h").stdout == ""
    done = prune(data, "--closed-before", "1h", "--archive", tmp_path / "archive")
    assert done.stdout == "over\n"
    replayed = ohm("replay", tmp_path / "archive/over.jsonl").stdout.splitlines()
    assert replayed == [text for text in expected if '"market":"over"' in text]
    assert sql(data, "PRAGMA user_version") == [(4,)]


async def test_an_archive_is_private_and_replaces_nothing(tmp_path):
    await fill(data := tmp_path / "data", MARKETS[:2])
    log, archive = exported(data, "m0"), tmp_path / "new/archive"
    prune(data, "--market", "m0", "--archive", archive)
    assert (archive / "m0.jsonl").read_text() == log
    assert [path.stat().st_mode & 0o77 for path in (archive, archive / "m0.jsonl")] == [0, 0]
    (archive / "m1.jsonl").write_text("another service's")
    assert (
        "holds something else" in prune(data, "--market", "m1", "--archive", archive, code=2).stderr
    )
    assert (
        "cannot write" in prune(data, "--market", "m1", "--archive", data / "lock", code=2).stderr
    )
    assert (archive / "m1.jsonl").read_text() == "another service's"
    assert exported(data, "m1")


@pytest.mark.server
def test_a_market_with_unsent_decisions_is_kept_until_the_broker_has_them(tmp_path):
    broker = Mosquitto(tmp_path, port=free_port())
    with Serve(tmp_path / "data", "--broker", broker.url, http="127.0.0.1:0") as web:
        web.wait_for("recovered")
        with http(web) as client:
            until(lambda: client.post("/markets/m/events", json=[*SWAP, CLOSE]).is_success)
        assert "unsent decisions" in prune(web.data, "--market", "m", code=1).stderr
        web.stop()
        assert "unsent decisions" in prune(web.data, "--closed-before", "0.001", code=1).stderr
        with broker:
            web.start().online()
            until(lambda: metric(web, "ohm_unsent_decisions") == 0)
            assert prune(web.data, "--market", "m").stdout == "m\n"


async def test_withheld_and_parked_ones_stay_and_what_was_set_aside_goes(tmp_path):
    await fill(tmp_path, MARKETS[:3])
    aside = {
        f"{SET_ASIDE}{m}": {"market": m, "latin_1": json.dumps(visits(m))} for m in MARKETS[:3]
    }
    journal = SqliteJournal(tmp_path)
    parked = [Parked(1, "m1", "{}", 0, False, False, False)]
    await journal.append(Commit(parked=parked, marks=aside | {f"{WITHHELD}m0": [1, 1, True]}))
    await journal.close()
    done = prune(tmp_path, *named(MARKETS[:3]), code=1)
    assert (done.stdout, "unsent" in done.stderr, "wait" in done.stderr) == ("m2\n", True, True)
    assert secrets_in_files(tmp_path) == {"m0", "m1"}


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ([], "either --market"),
        (["--market", "a", "--closed-before", "1d"], "either --market"),
        (["--closed-before", "a year"], "--closed-before: cannot read"),
        (["--market", "../a"], "cannot name a market"),
        (["--market", "b"], "no such market"),
        (["--market", "a"], "not closed"),
        (["--market", "a", "--archive", "ARCHIVE"], "not closed"),
    ],
)
async def test_a_wrong_call_removes_nothing(arguments, complaint, tmp_path):
    await fill(data := tmp_path / "data", ["a"])
    arguments = [tmp_path / "archive" if each == "ARCHIVE" else each for each in arguments]
    assert complaint in prune(data, *arguments, code=2).stderr
    assert secrets_in_files(data) == {"a"}


def test_a_missing_folder_is_not_made_and_wrong_settings_are_refused(tmp_path):
    assert "holds no journal" in prune(tmp_path / "typo", "--market", "m", code=2).stderr
    assert not (tmp_path / "typo").exists()
    for settings in ({"retain": "soon"}, {"retain": 0}, {"archive": tmp_path}):
        with pytest.raises(Unusable, match="--retain"):
            Service(tmp_path, **settings)


KILLED_AT = """
import os, signal, sys
from ohm_stream.cli import main
from ohm_stream.journal.tables import Tables

rows, left = Tables.rows, int(sys.argv.pop())

def counted(self, sql, *values):
    global left
    left -= sql.startswith(("DELETE", "INSERT OR", "COMMIT", "VACUUM", "PRAGMA wal"))
    if not left:
        os.kill(os.getpid(), signal.SIGKILL)
    return rows(self, sql, *values)

Tables.rows = counted
main()
"""


@pytest.mark.long
@pytest.mark.server
async def test_a_kill_at_any_write_leaves_each_market_whole_or_gone(tmp_path):
    outcomes = set()
    for step in range(1, 300, 3):
        await fill(data := tmp_path / f"data{step}", MARKETS[:3], closed=MARKETS[:2])
        logs = {market: exported(data, market) for market in MARKETS[:3]}
        archive = tmp_path / f"logs{step}"
        call = ["prune", "--data", data, "--closed-before", "0.001", "--archive", archive]
        code = subprocess.run([sys.executable, "-c", KILLED_AT, *call, str(step)]).returncode
        if code == 0:
            break
        assert code == -signal.SIGKILL
        ohm("verify", "--data", data)
        left = ohm("export", "--data", data).stdout
        for market, log in logs.items():
            outcomes.add(is_whole := all(line in left for line in log.splitlines()))
            assert is_whole or (
                market not in left and (archive / f"{market}.jsonl").read_text() == log
            )
        if "m0" not in left:
            with Serve(data, "--broker", "off"):  # which finishes the erasing
                until(lambda folder=data: secrets_in_files(folder) == {"m2"})
    assert (outcomes, code) == ({True, False}, 0)


@pytest.mark.server
async def test_erasing_waits_for_a_long_reader_while_the_service_goes_on(tmp_path):
    await fill(data := tmp_path / "data", MARKETS[:2])
    with Web(tmp_path) as web, closing(sqlite3.connect(data / "journal.sqlite")) as reader:
        reader.execute("BEGIN").execute("SELECT count(*) FROM events").fetchall()
        assert await mailbox.ask(data, ["Prune", ["m0"]]) == [None, {"m0": "pruned"}]
        assert "another program is reading" in (await mailbox.ask(data, ["Erase"]))[1]
        assert statuses(post(web.http, "new", SWAP)) == ["accepted"] * 4
        reader.rollback()
        prune(data, "--market", "m0")
        assert secrets_in_files(data) == {"m1"}


async def test_a_pruning_that_the_disk_refuses_stalls_no_market(tmp_path, monkeypatch):
    def refuse(self, market):
        self.rows("PRAGMA max_page_count = 1")  # which is to say: no more than it has
        try:
            self.rows("INSERT INTO ids VALUES ('a', zeroblob(1000000), 0)")
        finally:
            self.rows("PRAGMA max_page_count = 1000000")

    await fill(tmp_path, ["a"], closed=["a"])
    monkeypatch.setattr(Tables, "_prune", refuse)
    async with Service(tmp_path) as service:
        assert "free some space" in (await mailbox.ask(tmp_path, ["Prune", ["a"]]))[0]
        assert len((await service.submit("b", SWAP)).decisions) == 2
    assert "verified 2 markets" in ohm("verify", "--data", tmp_path).stderr


async def test_the_service_erases_by_itself_when_the_command_has_died(tmp_path):
    await fill(tmp_path, ["a"], closed=["a"])
    async with Service(tmp_path) as service:
        await mailbox.ask(tmp_path, ["Prune", ["a"]])
        (shard,) = runner_of(service).shards()
        await asyncio.to_thread(until, lambda: not shard.journal.has_remains)
        assert secrets_in_files(tmp_path) == set()


async def test_an_export_that_is_under_way_gets_no_later_event(tmp_path):
    await fill(tmp_path, ["a"], rounds=250, closed=[])
    await fill(tmp_path, ["b"], rounds=10, closed=["b"])
    reader = SqliteJournal(tmp_path, read_only=True)
    runs = replayable_runs(reader.tables)
    next(runs)
    prune(tmp_path, "--market", "b")
    await fill(tmp_path, ["c"], rounds=5)
    assert {run.market for run in runs} == {"a"}
    await reader.close()


async def test_a_holder_that_does_not_answer_is_reported_and_gets_no_late_request(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(mailbox, "SILENCE_S", 0.1)
    with pytest.raises(Unusable, match="has not answered"):
        await mailbox.ask(tmp_path, ["Prune", ["m"]])
    assert list((tmp_path / mailbox.FOLDER_NAME).iterdir()) == []


@pytest.mark.server
def test_a_request_that_makes_no_sense_does_not_end_the_service(tmp_path):
    with Web(tmp_path) as web:
        (web.data / mailbox.FOLDER_NAME).mkdir()
        (web.data / mailbox.FOLDER_NAME / "x.asked").write_bytes(b"\xff")
        web.wait_for("cannot answer a request")
        assert "no market is stopped" in ohm("stopped", "--data", web.data).stderr
