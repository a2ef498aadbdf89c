"""The contract that both journals keep, and then what is JetStream's own."""

import asyncio
import os
from contextlib import AsyncExitStack

import pytest

from ohm_stream.cluster.store import connected_store
from ohm_stream.journal import views
from ohm_stream.journal.commit import Arrival, Commit, MarketRow, Run
from ohm_stream.journal.jetstream import checkpoints, objects
from ohm_stream.journal.jetstream.journal import JetStreamJournal
from ohm_stream.journal.protocol import Fenced, NotStored, SoleWriter
from ohm_stream.journal.sqlite.journal import SqliteJournal
from ohm_stream.mqtt.topics import Topics
from tests.support.cluster import LoneNats

OPENING = '{"mechanism":"sd-safe","shadows":[],"clock":"wall"}'


def commit(n, market="m", lines=None, **more):
    """Agent n arrives and leaves."""
    return Commit(
        runs=[Run(market, n, lines or f"event {n}\n")],
        markets=[MarketRow(market, OPENING, n + 1, 0, n + 1, n + 1, 0, False, '{"sd-safe":{}}')],
        arrivals=[Arrival(market, f"a{n}'", n << 32, f"i{n}", 0, None)],
        departures=[(market, f"a{n}'", n + 1)],
        ids=[(market, f"id{n}", 0)],
        decisions=[(market, n + 1, 0, f'{{"decision":{n}}}')],
        **more,
    )


@pytest.fixture
async def store(tmp_path, starts_a_server):
    with LoneNats(tmp_path, max_payload=1 << 16) as server:
        async with connected_store(server.url, Topics()) as store:
            await store.prepare(2)
            yield store


@pytest.fixture
def place(store):
    return store.place(1)


@pytest.fixture(params=["sqlite", pytest.param("jetstream", marks=pytest.mark.server)])
def opener(request, tmp_path):
    async def open_sqlite():
        return SqliteJournal(tmp_path / "data")

    if request.param == "sqlite":
        return open_sqlite
    place = request.getfixturevalue("place")
    return lambda: JetStreamJournal.take_over(place)


@pytest.fixture
async def reopen(opener):
    async with AsyncExitStack() as stack:

        async def close_and_open():
            await stack.aclose()
            journal = await opener()
            stack.push_async_callback(journal.close)
            return journal

        yield close_and_open


def lines(journal, *where):
    return [
        run.lines
        for run in (journal.tables.runs(*where) if where else journal.tables.runs_as_committed())
    ]


async def test_a_commit_is_all_there_after_reopening(reopen):
    journal = await reopen()
    outbox = [(1, "m/decisions", "one"), (2, "m/receipts", "two")]
    await journal.append(commit(0, outbox=outbox, deliveries=[77], marks={"position": ["x", 9]}))
    for _ in range(2):
        tables = journal.tables
        assert lines(journal) == ["event 0\n"]
        assert tables.binding_decision("m", "a0'") == '{"decision":0}'
        used = [("m", "agents", "a0'"), ("m", "items", "i0"), ("m", "ids", "id0")]
        unused = [("m", "agents", "i0"), ("other", "ids", "id0")]
        assert [row[:3] for row in tables.known(used + unused)] == used
        assert tables.unsent(0, 10) == outbox
        assert (tables.deliveries(), tables.mark("position")) == ([77], ["x", 9])
        assert views.summary(tables.market("m"))["departures"] == 1
        journal = await reopen()


async def test_events_come_back_in_order_and_by_market(reopen):
    journal = await reopen()
    for n in range(450):
        await journal.append(commit(n // 2, "ab"[n % 2], f"{n}\n"))
    journal = await reopen()
    assert lines(journal) == [f"{n}\n" for n in range(450)]
    assert lines(journal, "b", 20) == [f"{n}\n" for n in range(41, 450, 2)]


async def test_what_is_marked_as_sent_leaves_the_outbox(reopen):
    journal = await reopen()
    await journal.append(Commit(outbox=[(1, "t", "one"), (2, "t", "two")]))
    await journal.append(Commit(marks={"sent": 2}))
    tables = (await reopen()).tables
    assert (tables.unsent(0, 10), tables.last_in_outbox()) == ([], 2)


async def test_a_snapshot_is_kept_and_loses_no_event(reopen, monkeypatch):
    journal = await reopen()
    monkeypatch.setattr(checkpoints, "DUE_AFTER_BYTES", 0)
    await journal.append(commit(0, snapshots=[("m", 1, b"\x00state")]))
    await journal.compact(SoleWriter(journal))
    await journal.append(commit(1))
    journal = await reopen()
    assert journal.tables.snapshot("m") == (1, b"\x00state")
    assert lines(journal, "m", 1) == ["event 1\n"]
    assert lines(journal, "m", 0) == ["event 0\n", "event 1\n"]


async def test_a_commit_may_be_larger_than_a_servers_payload(reopen):
    large = os.urandom(1 << 20).hex() + "\n"
    await (await reopen()).append(commit(0, lines=large))
    assert lines(await reopen()) == [large]


async def test_a_new_owner_fences_the_old_one_out(place):
    old = await JetStreamJournal.take_over(place)
    await old.append(commit(0))
    new = await JetStreamJournal.take_over(place)
    with pytest.raises(Fenced):
        await old.append(commit(1, lines="stale\n"))
    await new.append(commit(1))
    assert lines(new) == ["event 0\n", "event 1\n"]


async def test_an_append_whose_answer_was_lost_counts_once(place, monkeypatch):
    journal, request = await JetStreamJournal.take_over(place), place.nats.request

    async def lose_the_answer(*arguments, **options):
        await request(*arguments, **options)
        raise TimeoutError

    with monkeypatch.context() as patch:
        patch.setattr(place.nats, "request", lose_the_answer)
        with pytest.raises(NotStored):
            await journal.append(commit(0))
    await journal.append(commit(0))
    assert lines(journal) == ["event 0\n"]


async def test_racing_owners_have_one_winner(place):
    for n in range(20):
        tries = [JetStreamJournal.take_over(place) for _ in range(3)]
        owners = await asyncio.gather(*tries, return_exceptions=True)
        appends = [owner.append(commit(n)) for owner in owners if not isinstance(owner, Fenced)]
        assert (await asyncio.gather(*appends, return_exceptions=True)).count(None) == 1


async def test_a_read_of_an_object_that_stalls_starts_anew(store, monkeypatch):
    await store.objects.put("thing", data := os.urandom(200_000))
    tries, get = [], store.objects.bucket.get

    async def stall_once(name, writeinto):
        tries.append(name)
        if len(tries) == 1:
            writeinto.write(b"half")
            await asyncio.Future()
        return await get(name, writeinto=writeinto)

    monkeypatch.setattr(store.objects.bucket, "get", stall_once)
    monkeypatch.setattr(objects, "_STALL_S", 1)
    assert await store.objects.get("thing") == data
