"""A cluster's worker keeps history in files without a name, or in memory if it has no disk."""

import asyncio
import gc
import os
import random
import resource
import subprocess
import sys
import weakref
from itertools import count
from pathlib import Path

import pytest

from ohm_stream import Service
from ohm_stream.cluster.store import connected_store
from ohm_stream.journal.commit import Commit
from ohm_stream.journal.jetstream import scratch
from ohm_stream.journal.jetstream.journal import JetStreamJournal
from ohm_stream.journal.protocol import SoleWriter
from ohm_stream.mqtt.topics import Topics
from ohm_stream.service import runner_of
from tests.support.history import CLOSE, http, post, statuses, visits
from tests.support.markets import arrival, departure
from tests.support.probes import peak_mb, unnamed_files_mb
from tests.support.processes import OHM, ohm, until

IN_MEMORY = "history is kept in memory"
PEAK_OF = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=-3); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss >> 10)"
)


def megabyte(number):
    """Its events have half of that, and its decisions the rest."""
    rng, names = random.Random(number), [f"n{number}-{n}" for n in range(125)]
    notes = {name: {"note": rng.randbytes(100).hex() + "x" * 3800} for name in names}
    return [e for name in names for e in (arrival(name, meta=notes[name]), departure(name))]


def command_peak_mb(*arguments):
    command = [sys.executable, "-c", PEAK_OF, *OHM, *map(str, arguments)]
    return int(subprocess.check_output(command))


@pytest.mark.long
def test_memory_does_not_follow_a_markets_history(server, tmp_path):
    (folder := tmp_path / "scratch").mkdir()
    where, env = ["--cluster", server.url], os.environ | {"SQLITE_TMPDIR": str(folder)}
    heavy = {"ohm_stream.journal.jetstream.shard_state._BYTES_AN_EVENT": 4000}
    with server.worker(tmp_path, "--shards", 1, env=env, constants=heavy) as worker:
        with http(worker.online()) as client:
            for number in range(110):
                post(client, "m", megabyte(number))
                if number == 10:
                    bound, export_bound = (
                        peak_mb(worker) + 40,
                        command_peak_mb("export", *where) + 40,
                    )
        assert unnamed_files_mb(worker.popen.pid) > 100
        assert peak_mb(worker) < bound
        worker.kill()
        assert not [*folder.iterdir()]
        for command in (["export"], ["verify"], ["backup", tmp_path / "copy"]):
            assert command_peak_mb(*command, *where) < export_bound
        with http(worker.start().online()) as client:
            post(client, "m", CLOSE)
            until(lambda: any(".page." in s for s, _ in server.messages("OHM_ohm_CLOSED")))
            until(lambda: unnamed_files_mb(worker.popen.pid) < 10)
            assert statuses(post(client, "m", megabyte(3)[:1])) == ["duplicate"]
        assert peak_mb(worker) < bound


async def test_commits_go_on_while_the_tables_are_copied(server, monkeypatch):
    """Each of the copy's pauses waits for a commit, so one that held the tables would hang."""
    monkeypatch.setattr(scratch, "_PAGES_A_STEP", 4)
    loop, numbers, made = asyncio.get_running_loop(), count(), []

    def commit_meanwhile(seconds):
        made.append(name := f"mark-{next(numbers):03}")
        commit = Commit(marks={name: 1}, deliveries=[len(made)])
        asyncio.run_coroutine_threadsafe(journal.append(commit), loop).result(30)

    async with connected_store(server.url, Topics()) as store:
        await store.prepare(1)
        journal = await JetStreamJournal.take_over(store.place(0))
        await journal.append(Commit(marks={"large": "x" * (2 << 20)}))
        monkeypatch.setattr(scratch, "sleep", commit_meanwhile)
        await journal.compact(SoleWriter(journal))
        assert (await store.place(0).last_commit()).checkpoint
        heir = await JetStreamJournal.take_over(store.place(0))
    assert len(made) > 100
    assert [*heir.tables.marks("mark-")] == made
    assert heir.tables.deliveries() == [*range(1, len(made) + 1)]


def test_without_a_folder_memory_serves_with_one_warning(server, tmp_path):
    env = {name: value for name, value in os.environ.items() if "TMPDIR" not in name}
    nowhere = {"ohm_stream.runtime.files._TEMPORARY_FOLDERS": [str(tmp_path / "no")]}
    with server.worker(tmp_path, "--shards", 2, env=env, constants=nowhere) as worker:
        with http(worker.online()) as client:
            for number in range(3):
                post(client, "m", megabyte(number))
        until(lambda: any(".image." in s for s, _ in server.messages("OHM_ohm_JOURNAL")))
        assert worker.log.count(IN_MEMORY) == 1
        worker.stop()
        with http(worker.start().online()) as client:
            assert client.get("/markets/m").json()["departures"] == 375


@pytest.mark.skipif(not Path("/dev/shm").is_mount(), reason="there is no tmpfs")
def test_a_tmpfs_is_warned_of(server, tmp_path):
    with server.worker(tmp_path, env=os.environ | {"SQLITE_TMPDIR": "/dev/shm"}) as worker:
        assert worker.online().log.count(f"/dev/shm is a tmpfs, so {IN_MEMORY}") == 1


def test_a_full_disk_loses_nothing(server, tmp_path):
    with server.worker(tmp_path, "--shards", 1) as worker, http(worker.online()) as client:
        resource.prlimit(worker.popen.pid, resource.RLIMIT_FSIZE, (3 << 20, 3 << 20))
        for number in range(8):
            events = megabyte(number)
            until(lambda e=events: client.post("/markets/m/events", json=e).is_success)
        assert client.get("/markets/m").json()["departures"] == 1000
        assert worker.log.count("gave a shard up") == worker.log.count(IN_MEMORY) == 1
    assert "1,000 decisions: no difference" in ohm("verify", "--cluster", server.url).stderr


async def test_a_closed_market_is_freed_without_the_collector(tmp_path):
    async with Service(tmp_path) as service:
        await service.submit("m", visits("m"))
        (shard,) = runner_of(service).shards()
        gc.disable()
        try:
            market = weakref.ref(shard.open_markets.running["m"])
            await service.submit("m", CLOSE)
            await service.submit("other", visits("other"))
            assert market() is None
        finally:
            gc.enable()
