"""A shard's checkpoints and shelf on a real server, with deaths and rivals at every step."""

import asyncio
import random
from contextlib import suppress
from itertools import count

import pytest

from ohm_stream.cluster.shard_copies import ShardCopy
from ohm_stream.cluster.store import connected_store
from ohm_stream.engine.admin.operations import Operations
from ohm_stream.engine.context import Context
from ohm_stream.engine.loop.shard import Shard
from ohm_stream.engine.loop.watchers import Watchers
from ohm_stream.engine.outlets.notice_feed import NoticeFeed
from ohm_stream.journal.commit import Commit, MarketRow, Run
from ohm_stream.journal.integrity.damage import Damaged
from ohm_stream.journal.jetstream import checkpoints, shelf
from ohm_stream.journal.jetstream.journal import JetStreamJournal
from ohm_stream.journal.jetstream.shard_state import Place
from ohm_stream.journal.market_rows import closed_before, look_up
from ohm_stream.journal.protocol import Fenced, SoleWriter, Unreachable
from ohm_stream.market.errors import Unavailable
from ohm_stream.market.settings import MarketSettings
from ohm_stream.mqtt.topics import Topics
from ohm_stream.runtime.tasks import running
from tests.support.history import secret, secrets_in

OPENING = '{"mechanism":"sd-safe","shadows":[],"clock":"wall"}'


class Death(BaseException):
    pass


@pytest.fixture
async def store(server, monkeypatch):
    monkeypatch.setattr(checkpoints, "DUE_AFTER_BYTES", 0)
    monkeypatch.setattr(checkpoints.Checkpoints, "is_due", True)
    async with connected_store(server.url, Topics()) as store:
        await store.prepare(64)
        yield store


def market(name, closed_us=None):
    row = MarketRow(name, OPENING, 1, 0, 0, 0, 0, closed_us is not None, "{}")
    closings = [] if closed_us is None else [(name, closed_us)]
    return Commit([Run(name, 0, f"{secret(name)}\n")], [row], closings=closings)


async def compact(journal):
    await journal.compact(SoleWriter(journal))


def anew(place):
    """As another process would have it."""
    return Place(place.recent, place.closed, shelf.Caches())


async def whole_markets(place):
    copy = await ShardCopy.read(anew(place))
    found = {name: [*tables.runs(name, 0)] async for name, tables in copy.markets()}
    assert all(runs == [Run(name, 0, f"{secret(name)}\n")] for name, runs in found.items())
    return set(found)


async def with_history(place):
    """`a` and `b` are shelved. Then `a` and `c` are pruned, `d` is closed and `e` is open."""
    journal = await JetStreamJournal.take_over(place)
    for name in "ab":
        await journal.append(market(name, 1))
    await compact(journal)
    for commit in (market("c", 2), market("d", 2), market("e"), Commit(pruned=["a", "c"])):
        await journal.append(commit)
    return journal


@pytest.mark.parametrize("fate", ["dies before", "dies after", "is overtaken before"])
async def test_any_request_of_a_checkpoint_may_be_its_owners_last(fate, store, server, monkeypatch):
    request = store.nats.request
    for step in count():
        journal, requests = await with_history(place := store.place(step)), count()
        rivals = []

        async def fateful(*arguments, step=step, place=place, n=requests, rivals=rivals, **options):
            if next(n) != step:
                return await request(*arguments, **options)
            if fate == "is overtaken before":
                rivals.append(await JetStreamJournal.take_over(anew(place)))
                await compact(rivals[0])
                return await request(*arguments, **options)
            if fate == "dies after":
                await request(*arguments, **options)
            raise Death

        with monkeypatch.context() as patch, suppress(Death, Fenced, Damaged, Unreachable):
            patch.setattr(store.nats, "request", fateful)
            await compact(journal)
        if next(requests) <= step:
            break
        assert await whole_markets(place) == set("bde")
        await compact(heir := await JetStreamJournal.take_over(anew(place)))
        assert not heir.has_remains
        assert await Operations(heir).prune(["a", "c"]) == {"a": "gone", "c": "gone"}
        assert await whole_markets(place) == set("bde")
    assert step > 10
    stored = await asyncio.to_thread(server.messages)
    assert secrets_in(b"".join(data for _, data in stored)) == set("bde")
    assert sum(".page." in subject for subject, _ in stored) == step + 1


async def test_many_pages_list_find_and_prune_like_one(store, monkeypatch):
    monkeypatch.setattr(shelf, "_PAGE_CHARS", 600)
    rng, closed, place = random.Random(3), {}, store.place(0)
    journal, pruned = await JetStreamJournal.take_over(place), set()
    for round_ in range(8):
        for name in {f"m{rng.randrange(400)}" for _ in range(15)} - set(closed) - pruned:
            closed[name] = rng.randrange(100)
            await journal.append(market(name, closed[name]))
        pruned |= (going := set(rng.sample(sorted(closed), 4)))
        await journal.append(Commit(pruned=sorted(going)))
        closed = {name: at for name, at in closed.items() if name not in going}
        for _ in "ab":
            after, before_us = f"m{rng.randrange(400)}", rng.randrange(120)
            due = sorted(name for name, at in closed.items() if name > after and at < before_us)
            assert await closed_before(journal, before_us, after, 9) == due[:9]
            await compact(journal)
        if round_ % 2:
            journal = await JetStreamJournal.take_over(anew(place))
    assert len(journal.shelf.pages) > 10
    assert journal.tables.market_names() + journal.tables.pruned_names() == []
    assert await whole_markets(place) == set(closed)
    for name in (f"m{n}" for n in range(400)):
        assert await look_up(journal, name, lambda t, m=name: (t.holds(m), t.is_pruned(m))) == (
            name in closed or name in pruned,
            name in pruned,
        )


async def test_a_reader_outlasts_the_pages_that_it_began_with(store):
    await compact(journal := await with_history(place := store.place(0)))
    copy = await ShardCopy.read(anew(place))
    for commit in (market("f", 3), Commit(pruned=["b"])):
        await journal.append(commit)
    await compact(journal)
    assert {name async for name, _ in copy.markets()} == set("def")


async def test_a_lost_image_or_commit_is_never_taken_for_an_empty_shard(store):
    for number, lost in enumerate(("image.*", "log")):
        await with_history(place := store.place(number))
        last, _ = await place.last_commit()
        await place.recent.purge(lost, up_to=last - 1)
        with pytest.raises(Damaged):
            await JetStreamJournal.take_over(place)


async def test_a_lost_market_is_stopped_and_not_started_afresh(store):
    await compact(await with_history(place := store.place(0)))
    await place.closed.purge("market.b.*")
    journal = await JetStreamJournal.take_over(anew(place))
    shard = await Shard.recover(journal, Context(MarketSettings(), has_broker=False))
    async with running(shard.run()):
        assert (await shard.submit("b", b'{"type":"tick"}')).receipts[0].code == "market_stopped"
        assert "missing or damaged" in shard.open_markets.stopped["b"]
        assert (await shard.submit("new", b'{"type":"tick"}')).receipts[0].status == "accepted"


async def test_nothing_is_decided_while_the_shelf_cannot_be_read(store, monkeypatch):
    await compact(journal := await with_history(place := store.place(0)))
    await NoticeFeed(journal, Watchers()).start(journal.append)  # or it would read the shelf later
    journal = await JetStreamJournal.take_over(anew(place))
    shard = await Shard.recover(journal, Context(MarketSettings(), has_broker=False))

    request = store.nats.request

    async def silence(subject, *arguments, **options):
        if subject.endswith("CLOSED"):
            raise TimeoutError
        return await request(subject, *arguments, **options)

    async with running(shard.run()):
        with monkeypatch.context() as patch:
            patch.setattr(store.nats, "request", silence)
            with pytest.raises(Unavailable, match="OHM_ohm_CLOSED"):
                await shard.submit("a", b'{"type":"tick"}')
        await shard.inbox.drained.wait()
        assert (await shard.submit("a", b'{"type":"tick"}')).receipts[0].code == "market_closed"
