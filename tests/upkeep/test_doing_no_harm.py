"""Upkeep works where it is told to, and leaves a folder on which the service can go on."""

import json
import os
import shutil
import sqlite3
import subprocess
from contextlib import closing, contextmanager

import pytest

from ohm_stream import Service, Unavailable
from ohm_stream.cli.options import overrule_variables
from ohm_stream.journal.sqlite.journal import SqliteJournal
from tests.support.brokers import Deployment, Stock
from tests.support.cluster import LoneNats
from tests.support.damage import as_before_checksums, as_before_shrinking, sql
from tests.support.history import CLOSE, http, post, secret, secrets_in_files, statuses, visits
from tests.support.markets import SWAP, arrival
from tests.support.probes import get, metric
from tests.support.processes import Serve, ohm, until
from tests.support.swap_markets import opening
from tests.web.conftest import Web

NOBODY = 65534


async def fill(data):
    async with Service(data) as service:
        for market in ("dorms", "other"):
            await service.submit(market, [*SWAP, *visits(market), CLOSE])


def markets(client):
    return [each["market"] for each in client.get("/markets").json()["markets"]]


@pytest.mark.server
async def test_a_folder_that_a_flag_names_beats_a_cluster_in_a_variable(tmp_path, monkeypatch):
    await fill(copy := tmp_path / "copy")
    with LoneNats(tmp_path) as server, server.worker(tmp_path, "--shards", 1) as worker:
        post(live := http(worker.online()), "dorms", [arrival("live"), CLOSE])
        monkeypatch.setenv("OHM_CLUSTER", server.url.replace("//", "//ohm:hunter2@"))
        monkeypatch.setenv("OHM_BROKER", server.broker)
        monkeypatch.setenv("OHM_SHARDS", "1")
        assert "live" not in ohm("export", "--data", copy).stdout
        ohm("verify", "--data", tmp_path / "no-such-folder", code=2)
        ohm("backup", "--data", copy, tmp_path / "backup")
        with Serve(tmp_path / "backup", "--mqtt-port", 0, http="127.0.0.1:0") as restored:
            restored.wait_for("started the embedded broker")
            assert markets(http(restored.online())) == ["dorms", "other"]
        said = ohm("prune", "--data", copy, "--market", "dorms").stderr
        assert said.startswith(f"pruning in the data folder {copy}\n")
        assert markets(live) == ["dorms"]

        monkeypatch.setenv("OHM_DATA", str(copy))
        said = ohm("prune", "--market", "other", code=2).stderr
        assert said.startswith(f"pruning in the cluster at {server.url.removeprefix('nats://')}")
        assert "hunter2" not in said


@pytest.mark.parametrize(
    ("flags", "variables", "left"),
    [
        ({"password": "p"}, {"password_file": "f"}, []),
        ({"write_token_file": "f"}, {"write_token": "t", "read_token": "r"}, ["read_token"]),
        ({"broker": "mqtt://u:p@host"}, {"username": "v", "password_file": "f"}, []),
        ({"broker": "mqtt://u@host"}, {"username": "v", "password": "p"}, ["password"]),
        ({"broker": "mqtt://host"}, {"username": "v"}, ["username"]),
    ],
)
def test_a_flag_beats_a_variable_that_says_the_same_otherwise(flags, variables, left):
    overrule_variables("serve", values := flags | variables, flags, variables)
    assert [name for name in values if values[name]] == [*flags, *left]


@pytest.mark.server
@pytest.mark.parametrize("has_checksums", [True, False])
async def test_a_market_is_not_pruned_unless_its_archive_replays(has_checksums, tmp_path):
    await fill(data := tmp_path / "data")
    if not has_checksums:
        as_before_checksums(data)
    decided = sql(data, "SELECT * FROM decisions WHERE market = 'dorms'")
    change = "UPDATE events SET lines = replace(lines, '[\"room-7', '[\"room-6') WHERE market = ?"
    sql(data, change, "dorms")
    options = ["--closed-before", "0s", "--archive", archive := tmp_path / "archive"]
    done = ohm("prune", "--data", data, *options, code=1)
    assert (done.stdout, "'dorms' is not pruned" in done.stderr) == ("other\n", True)
    assert [path.name for path in archive.iterdir()] == ["other.jsonl"]
    assert secrets_in_files(data) == {"dorms"}
    with Web(tmp_path, "--retain", "1s", "--archive", archive) as web:
        web.wait_for("a market is not pruned")
    assert sql(data, "SELECT * FROM decisions") == decided


@contextmanager
def mounted(folder, *options):
    folder.mkdir(exist_ok=True)
    if subprocess.run(["mount", *options, folder], capture_output=True).returncode:
        pytest.skip("this user cannot mount a file system")
    try:
        yield folder
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


@pytest.fixture
def small_disk(tmp_path):
    with mounted(tmp_path / "disk", "-t", "tmpfs", "-o", "size=40m", "tmpfs") as folder:
        yield folder


def leave_free(disk, size):
    with (disk / "ballast").open("ab") as file:
        file.write(bytes(shutil.disk_usage(disk).free - size))


@pytest.mark.server
@pytest.mark.parametrize("can_shrink", [True, False])
@pytest.mark.parametrize("is_served", [True, False])
async def test_a_nearly_full_disk_is_pruned_and_erased(is_served, can_shrink, small_disk):
    """Each post becomes a row that is larger than the free space."""
    await fill(data := small_disk / "data")
    async with Service(data) as service:
        for start in range(0, 300, 50):
            for market in ("large", "kept"):
                meta = secret(market).ljust(15_000)
                await service.submit(market, [arrival(start + n, meta=meta) for n in range(50)])
        await service.submit("large", CLOSE)
    if not can_shrink:
        as_before_shrinking(data)
    with Web(small_disk) as web:
        if not is_served:
            web.stop()
        leave_free(small_disk, 400 << 10)
        assert ohm("prune", "--data", data, "--market", "large").stdout == "large\n"
        assert secrets_in_files(data) == {"dorms", "other", "kept"}
        assert shutil.disk_usage(small_disk).free > (8 << 20 if can_shrink else 300 << 10)
        if is_served:
            assert len(post(web.http, "new", SWAP)["decisions"]) == 2
    ohm("verify", "--data", data)


@pytest.mark.server
@pytest.mark.parametrize("ending", ["none", "stop", "kill"])
def test_a_full_disk_can_still_be_looked_at_and_backed_up(ending, small_disk, tmp_path):
    with Web(small_disk) as web:
        post(web.http, "m", SWAP[:3])
        if ending != "none":
            getattr(web, ending)()
            (web.data / "journal.sqlite-shm").unlink(missing_ok=True)
        leave_free(small_disk, 0)
        for _ in range(2):
            assert "no market is stopped" in ohm("stopped", "--data", web.data).stderr
        assert "is not stopped" in ohm("resume", "--data", web.data, "--market", "m").stderr
        ohm("backup", "--data", web.data, tmp_path / "copy")
        for data in (web.data, tmp_path / "copy"):
            assert "4 events" in ohm("verify", "--data", data).stderr


@pytest.mark.server
@pytest.mark.parametrize("ending", ["stop", "kill"])
def test_a_read_only_copy_can_be_read(ending, tmp_path):
    with Web(tmp_path) as web:
        post(web.http, "m", SWAP)
        getattr(web, ending)()
    (web.data / "journal.sqlite-shm").unlink(missing_ok=True)
    with mounted(tmp_path / "copy", "--bind", "-o", "ro", web.data) as copy:
        assert "2 decisions: no difference" in ohm("verify", "--data", copy).stderr
        assert len(ohm("export", "--data", copy).stdout.splitlines()) == 5
        assert "no market is stopped" in ohm("stopped", "--data", copy).stderr


@pytest.mark.server
@pytest.mark.skipif(os.geteuid() != 0, reason="it is about root")
@pytest.mark.parametrize(
    "command", [["prune", "--market", "m"], ["stopped"], ["resume", "--deadlines"], ["verify"]]
)
def test_root_leaves_nothing_of_its_own_in_the_folder(command, tmp_path):
    with Deployment("embedded", tmp_path) as live:
        live.tap.publish([*SWAP, CLOSE | {"id": 1}])
        live.tap.receipts(1)
        live.service.stop()
    data, outside = live.service.data, tmp_path / "outside"
    for path in (data / "lock", data / "broker/pid", data / "broker/nats.conf"):
        path.unlink()
    outside.touch()
    (data / "broker/link").symlink_to(outside)
    subprocess.run(["chown", "-hR", f"{NOBODY}:{NOBODY}", data], check=True)
    ohm(*command, "--data", data)
    assert [path for path in data.rglob("*") if path.lstat().st_uid != NOBODY] == []
    assert outside.stat().st_uid == 0


@pytest.mark.server
async def test_a_service_waits_for_a_command_that_holds_its_folder(tmp_path):
    await fill(tmp_path)
    command = SqliteJournal(tmp_path)
    with Serve(tmp_path, "--broker", "off", http="127.0.0.1:0") as service:
        service.wait_for("waiting for it to finish")
        assert (get(service, "/healthz")[0], get(service, "/readyz")[0]) == (200, 503)
        await command.close()
        until(lambda: get(service, "/readyz")[0] == 200)


async def test_a_locked_journal_is_not_called_a_full_disk(tmp_path):
    async with Service(tmp_path) as service:
        with closing(sqlite3.connect(tmp_path / "journal.sqlite")) as other:
            other.execute("BEGIN IMMEDIATE")
            with pytest.raises(Unavailable, match="another program has locked") as refusal:
                await service.submit("m", SWAP)
    assert "full" not in str(refusal.value)


@pytest.mark.server
def test_sending_any_part_of_an_export_again_changes_nothing(tmp_path):
    def rerank(*ranking):
        return {"type": "rerank", "agent": "ana", "ranking": ranking}

    events = [
        opening("at-once"),
        arrival("ana", item="mon"),
        rerank("fri"),
        {"type": "tick", "at": 5},
        rerank(),
        arrival("ben", ["mon"], item="fri"),
        arrival("cleo", at=5, departs_at=5),
    ]
    with Web(tmp_path) as web:
        post(web.http, "m", events[:4])
        ohm("backup", "--data", web.data, tmp_path / "restored/data")
        post(web.http, "m", events[4:])
        log = ohm("export", "--data", web.data).stdout.splitlines(keepends=True)
        with Web(tmp_path / "restored", "--hold-deadlines") as restored:
            sent = ohm("send", "-", "--http", restored.url, stdin="".join(log[1:]))
            assert "accepted: 3, repeats: 3" in sent.stderr
            for service in (web, restored):
                for start in range(len(log)):
                    sent = ohm("send", "-", "--http", service.url, stdin="".join(log[start:]))
                    assert "accepted: 0," in sent.stderr
                    assert statuses(post(service.http, "m", json.loads(log[start]))) == [
                        "duplicate"
                    ]
                assert service.replayed() == []
        # Another event at the same place, in another history, is no repeat.
        post(web.http, "other", [*events[:2], rerank("sat")])
        elsewhere = json.loads(log[2]) | {"market": "other"}
        assert statuses(post(web.http, "other", elsewhere)) == ["accepted"]


@pytest.mark.server
@pytest.mark.parametrize("ending", ["none", "stop"])
def test_a_retained_event_goes_with_its_market(ending, tmp_path):
    with Deployment("embedded", tmp_path, http="127.0.0.1:0") as live:
        for market in ("over", "open"):
            for event in visits(market)[:2]:
                live.tap.publish([event], f"ohm/{market}/events", retain=True)
        live.tap.publish([CLOSE | {"id": 1}], "ohm/over/events")
        live.tap.receipts(5)
        until(lambda: metric(live.service, "ohm_unsent_decisions") == 0)
        if ending == "stop":
            live.service.stop()
        ohm("prune", "--data", live.service.data, "--market", "over")
        assert secrets_in_files(live.service.data) == {"open"}
        if ending == "stop":
            live.service.start().online()
        with Stock(live.port, "ohm/+/events") as latecomer:
            latecomer.publish([b"[]"], "ohm/last/events")
            until(lambda: ("ohm/last/events", "[]") in latecomer.messages)
            topics = {topic for topic, _ in latecomer.messages if "~" not in topic}
        assert topics == {"ohm/open/events", "ohm/last/events"}
        with Stock(live.port, "ohm/status") as latecomer:
            until(lambda: latecomer.heard("/status") == ["online"])
