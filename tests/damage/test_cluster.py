"""Damage to what a cluster's streams hold, past NATS's own checksums."""

import asyncio
import zlib

import pytest

from ohm_stream import Service
from ohm_stream.cluster.store import connected_store
from ohm_stream.journal.commit import Commit
from ohm_stream.journal.integrity.damage import Damaged
from ohm_stream.journal.jetstream.journal import JetStreamJournal
from ohm_stream.journal.jetstream.shard_state import ShardState
from ohm_stream.mqtt.topics import Topics
from tests.cluster.test_closed_markets import wait_until_shelved
from tests.support.cluster import LoneNats
from tests.support.history import CLOSE
from tests.support.markets import SWAP
from tests.support.processes import ohm


@pytest.fixture
def server(tmp_path, starts_a_server):
    with LoneNats(tmp_path) as server:
        yield server


def worker(server):
    return Service(cluster=server.url, broker=server.broker, shards=1)


def flipped(data, place):
    """Stored bytes vary with the time, so a fixed byte written over one may change nothing."""
    return data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :]


async def test_no_flipped_bit_of_a_commit_goes_unnoticed(server):
    async with connected_store(server.url, Topics()) as store:
        await store.prepare(1)
        place, jetstream = store.place(0), store.nats.jetstream()
        await (await JetStreamJournal.take_over(place)).append(Commit(marks={"hold": True}))
        last = await jetstream.get_last_msg(place.recent.stream, place.log_subject)
        own = {name: text for name, text in last.headers.items() if name.startswith("Ohm-")}
        changes = [
            (last.data, own | {name: text[:n] + chr(ord(text[n]) ^ 1) + text[n + 1 :]})
            for name, text in own.items()
            for n in {0, len(text) - 1}
        ]
        changes += [(last.data, {k: v for k, v in own.items() if k != gone}) for gone in own]
        changes += [(flipped(last.data, n), own) for n in range(len(last.data))]
        sequence = last.seq
        for data, headers in [*changes, (last.data, own)]:
            await jetstream.delete_msg(place.recent.stream, sequence)
            sequence = (await jetstream.publish(place.log_subject, data, headers=headers)).seq
            if (data, headers) != (last.data, own):
                with pytest.raises(Damaged, match="restore a backup"):
                    await ShardState.load(place)
        assert (await ShardState.load(place)).tables.mark("hold") is True


@pytest.mark.parametrize("is_repacked", [False, True])
async def test_a_damaged_closed_market_stops_alone(is_repacked, server):
    async with worker(server) as service:
        for market in ("bad", "good"):
            await service.submit(market, [*SWAP, CLOSE])
        await asyncio.to_thread(wait_until_shelved, server, 2)
    async with connected_store(server.url, Topics()) as store:
        await store.open()
        shelf = store.place(0).closed
        (name,) = await shelf.names("market.bad.*")
        image = await shelf.get(name)
        await shelf.erase(name)
        if is_repacked:  # so that only the rows' own checksums can tell
            await shelf.put(
                name, image.replace(b'"item":"room-7","owner', b'"item":"room-8","owner')
            )
        else:
            packed = zlib.compress(image)
            await shelf.put_packed(name, flipped(packed, len(packed) - 1))
    assert "market 'bad'" in ohm("verify", "--cluster", server.url, code=1).stderr
    async with worker(server) as service:
        assert (await service.submit("bad", SWAP[2])).decisions == []
        assert list(await service.stopped()) == ["bad"]
        assert (await service.submit("good", SWAP[2])).decisions[0].item == "room-7"


async def test_a_shard_whose_last_commit_nats_cannot_read_is_not_taken_for_new(server, tmp_path):
    async with worker(server) as service:
        await service.submit("dorms", SWAP)
    server.stop()
    (block,) = tmp_path.glob("nats/**/OHM_ohm_JOURNAL/msgs/*.blk")
    data = block.read_bytes()
    block.write_bytes(flipped(data, len(data) - 20))
    with LoneNats(tmp_path) as again:
        assert "restore a backup" in ohm("export", "--cluster", again.url, code=2).stderr
