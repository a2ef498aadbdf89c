"""Cuts on a real NATS server: what is erased, and what a takeover or a backup makes of one."""

import asyncio
import json
import zlib

import pytest

from ohm_stream import replay
from ohm_stream.cluster.store import connected_store
from ohm_stream.engine.admin.cutting import cut
from ohm_stream.engine.context import Context
from ohm_stream.engine.loop.shard import Shard
from ohm_stream.journal.commit import LEFTOVERS
from ohm_stream.journal.jetstream import checkpoints
from ohm_stream.journal.jetstream.journal import JetStreamJournal
from ohm_stream.journal.jetstream.shard_state import ShardState
from ohm_stream.journal.protocol import SoleWriter
from ohm_stream.market.settings import MarketSettings
from ohm_stream.mqtt.topics import Topics
from ohm_stream.runtime.tasks import running
from tests.support import rota
from tests.support.history import CLOSE, http, post, secrets_in, statuses, visits
from tests.support.processes import ohm, until
from tests.support.swap_markets import opening

FORGET = {"type": "forget", "before": 50, "at": 100}
# Those of `gone` are forgotten, and those of `kept` are not.
LOG = [
    opening("together", clock="event", at=0),
    *(event | {"at": 1} for event in visits("gone", count=60)),
    *(event | {"at": 60} for event in visits("kept")),
    FORGET,
]


@pytest.fixture
async def place(server):
    async with connected_store(server.url, Topics()) as store:
        await store.prepare(1)
        yield store.place(0)


async def journal_after(place, events):
    """No cut is made, and no checkpoint."""
    journal = await JetStreamJournal.take_over(place)
    shard = await Shard.recover(journal, Context(MarketSettings(), has_broker=False))
    async with running(shard.run()):
        reply = await shard.submit("m", json.dumps(events).encode())
    assert not [receipt for receipt in reply.receipts if receipt.code]
    return journal


async def make_cut(journal):
    assert await cut(journal, SoleWriter(journal), "m", 0) == "cut"


async def compact(journal):
    await journal.compact(SoleWriter(journal))


def stored(server):
    return secrets_in(b"".join(data for _, data in server.messages()))


def exported(*where):
    return ohm("export", *where).stdout


async def test_an_heir_erases_what_a_dead_owner_had_cut(place, server):
    await make_cut(await journal_after(place, LOG))
    assert await asyncio.to_thread(stored, server) == {"gone", "kept"}
    heir = await JetStreamJournal.take_over(place)
    assert heir.has_remains
    await compact(heir)
    assert not heir.has_remains
    assert await asyncio.to_thread(stored, server) == {"kept"}


async def test_a_cut_that_comes_during_a_checkpoint_leaves_nothing_in_its_image(
    place, server, monkeypatch
):
    journal, copy, loop = (
        await journal_after(place, LOG),
        ShardState.copy,
        asyncio.get_running_loop(),
    )

    def cut_and_copy(state):
        asyncio.run_coroutine_threadsafe(make_cut(journal), loop).result()
        return copy(state)

    monkeypatch.setattr(checkpoints.Checkpoints, "is_due", True)
    monkeypatch.setattr(ShardState, "copy", cut_and_copy)
    await compact(journal)
    assert journal.tables.marks(LEFTOVERS)
    assert await asyncio.to_thread(stored, server) == {"kept"}


async def test_a_closed_market_is_shelved_only_once_it_is_cut(place, server, monkeypatch):
    monkeypatch.setattr(checkpoints.Checkpoints, "is_due", True)
    await compact(await journal_after(place, [*LOG, CLOSE]))
    heir = await JetStreamJournal.take_over(place)
    assert heir.tables.market("m").awaits_cut
    await make_cut(heir)
    await compact(heir)
    assert not heir.tables.holds("m")
    assert (await heir.shelf.find("m")).row.cut.departures == 60
    assert await asyncio.to_thread(stored, server) == {"kept"}


async def test_an_image_with_an_earlier_releases_compressed_runs_is_read_and_cut(
    place, server, monkeypatch
):
    monkeypatch.setattr(checkpoints.Checkpoints, "is_due", True)
    await journal_after(place, LOG[:50])
    journal, where = await journal_after(place, LOG[50:]), ["--cluster", server.url]
    log, runs = exported(*where), [run[1:] for run in journal.tables.runs("m")]
    assert len(runs) > 1
    journal.tables.rows("DELETE FROM events")
    journal.tables.insert("events", [("m", 0, zlib.compress(json.dumps(runs).encode(), 1))])
    await compact(journal)
    assert exported(*where) == log
    await make_cut(heir := await JetStreamJournal.take_over(place))
    await compact(heir)
    assert secrets_in(exported(*where).encode()) == {"kept"}
    assert await asyncio.to_thread(stored, server) == {"kept"}
    ohm("verify", *where)


@pytest.mark.parametrize("is_cut", [False, True])
async def test_a_backup_in_the_midst_of_a_cut_is_sound(is_cut, place, server, tmp_path):
    journal, where = await journal_after(place, LOG), ["--cluster", server.url]
    if is_cut:
        await make_cut(journal)
    ohm("backup", *where, copy := tmp_path / "copy")
    assert exported("--data", copy) == exported(*where)
    ohm("verify", *where)
    ohm("verify", "--data", copy)
    assert ("gone" in secrets_in((copy / "journal.sqlite").read_bytes())) != is_cut


def test_a_forget_reaches_every_stream_unasked(server, tmp_path):
    with server.worker(tmp_path, "--shards", 2) as worker, http(worker.online()) as client:
        post(client, "m", LOG)
        until(lambda: stored(server) == {"kept"})
        assert client.get("/markets/m/decisions?after=0").status_code == 410


def test_a_board_that_is_cut_again_and_again_outlives_its_workers(server, tmp_path):
    log = [rota.opening("10h"), *(e for n in range(12) for e in json.loads(rota.watch(n)))]
    with server.worker(tmp_path, "--shards", 1) as worker:
        for start in range(0, len(log), 401):
            with http(worker.online()) as client:
                for n in range(start, min(start + 401, len(log)), 50):
                    part = log[n : min(n + 50, start + 401)]
                    assert set(statuses(post(client, "m", part))) == {"accepted"}
            worker.kill()
            worker.start()
        with http(worker.online()) as client:
            until(lambda: client.get("/markets/m").json().get("first_seq", 0) > 125)
    later = [each.to_json() for each in replay(exported("--cluster", server.url).splitlines())]
    whole = [each.to_json() for each in replay(event | {"market": "m"} for event in log)]
    assert 0 < len(later) < 60
    assert later == whole[-len(later) :]
    ohm("verify", "--cluster", server.url)
