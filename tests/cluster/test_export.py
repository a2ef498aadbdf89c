"""Reading a cluster's journal out while its servers fail."""

import asyncio

import pytest

from ohm_stream.cluster import shard_copies
from ohm_stream.cluster.store import connected_store
from ohm_stream.journal.commit import Commit, MarketRow, Run
from ohm_stream.journal.jetstream import shard_state
from ohm_stream.journal.jetstream.journal import JetStreamJournal
from ohm_stream.market.errors import Unusable
from ohm_stream.mqtt.topics import Topics
from tests.support.cluster import Cluster, LoneNats
from tests.support.markets import SWAP, jsonl
from tests.support.processes import ohm, until

TICK = '{"type":"tick"}\n'


@pytest.mark.long
@pytest.mark.server
def test_an_export_waits_for_the_election_after_a_node_dies(tmp_path):
    async def read_across_a_death(node):
        async with connected_store(cluster.urls, Topics()) as store:
            runs = runs_of(store)
            lines = (await anext(runs)).lines
            node.kill()
            return lines + "".join([run.lines async for run in runs])

    with Cluster(tmp_path, workers=1) as cluster:
        events = [event | {"market": f"m{n}"} for n in range(12) for event in SWAP]
        ohm("send", "-", "--broker", cluster.broker("producer"), stdin=jsonl(events))
        whole = ohm("export", "--cluster", cluster.urls).stdout
        assert whole.count('"type":"departure"') == 24

        until(cluster.is_replicated, 120)
        (node := cluster.nodes[cluster.leader("OBJ_OHM_ohm_OBJECTS")]).kill()
        assert ohm("export", "--cluster", cluster.urls).stdout == whole

        node.start()
        until(cluster.is_replicated, 120)
        node = cluster.nodes[cluster.leader("OHM_ohm_JOURNAL")]
        assert asyncio.run(read_across_a_death(node)) == whole


@pytest.fixture
async def lone(tmp_path, starts_a_server):
    """A server, and a store whose first shard of two has three commits."""
    with LoneNats(tmp_path) as server:
        async with connected_store(server.url, Topics()) as store:
            await store.prepare(2)
            journal = await JetStreamJournal.take_over(store.place(0))
            for number in range(3):
                row = MarketRow("m", "{}", number + 1, 0, 0, 0, 0, False, "{}")
                await journal.append(Commit([Run("m", number, TICK)], [row]))
            await journal.close()
            yield server, store


async def runs_of(store):
    async for copy in shard_copies.copies_of(store):
        async for market, tables in copy.markets():
            for run in tables.runs(market):
                yield run


async def test_a_read_that_breaks_is_tried_again(lone, monkeypatch):
    read_through = shard_state.read_through

    async def break_once(*where):
        monkeypatch.setattr(shard_state, "read_through", read_through)
        async for entry in read_through(*where):
            yield entry
            raise TimeoutError

    monkeypatch.setattr(shard_state, "read_through", break_once)
    assert [run.number async for run in runs_of(lone[1])] == [0, 1, 2]


@pytest.mark.parametrize("runs_read", [0, 3])
async def test_an_export_gives_up_on_a_cluster_that_stays_down(lone, monkeypatch, runs_read):
    server, store = lone
    runs = runs_of(store)
    for _ in range(runs_read):
        await anext(runs)
    monkeypatch.setattr(shard_copies, "PATIENCE_S", 0.5)
    server.kill()
    with pytest.raises(Unusable, match="check that most of its NATS servers are up"):
        await anext(runs)


async def test_a_wrong_prefix_is_refused(lone):
    refused = ohm("export", "--cluster", lone[0].url, "--prefix", "other", code=2)
    assert "check --cluster and --prefix" in refused.stderr
    assert "waiting" not in refused.stderr
