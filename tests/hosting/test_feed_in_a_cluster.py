"""`GET /notices` across shards, shelves and workers."""

import random
import zlib
from itertools import islice

import pytest

from tests.support.cluster import LoneNats, are_settled
from tests.support.feed import (
    by_market,
    each_markets_own,
    mixed_posts,
    read_feed,
    stream_events,
    streaming,
)
from tests.support.history import CLOSE, http, post, visits
from tests.support.processes import ohm, until
from tests.support.released import lay_out_cluster
from tests.web.conftest import in_process

pytestmark = pytest.mark.server
MARKETS = [f"m{n}" for n in range(8)]
EAGER = {
    "ohm_stream.journal.jetstream.feed_pages.ROWS_A_PAGE": 3,
    "ohm_stream.journal.jetstream.shard_state._COMMIT_OVERHEAD_BYTES": 1 << 19,
    "ohm_stream.journal.jetstream.checkpoints._QUIET_S": 0,
}


def feed_pages(server):
    """Unlike the shelf's own pages, they start with a number."""
    stored = server.messages("OHM_ohm_CLOSED")
    return [s for s, data in stored if ".page." in s and zlib.decompress(data)[2:3].isdigit()]


def test_a_cursor_and_a_stream_work_on_any_worker_through_checkpoints_and_a_failover(tmp_path):
    posts = [*mixed_posts(random.Random(0), MARKETS)]
    with LoneNats(tmp_path) as server:
        a, b = (server.worker(tmp_path, "--shards", 3, constants=EAGER) for _ in "ab")
        with a, b:
            until(lambda: are_settled([a, b], 3))
            first, second = http(a), http(b)
            with streaming(second) as stream:
                for market, events in posts:
                    post(first, market, events)
                start = first.get("/notices?limit=5").json()
                for market in MARKETS[:4]:
                    post(first, market, CLOSE)
                own = each_markets_own(first)
                streamed = islice(stream_events(stream), sum(map(len, own.values())))
                assert by_market(notice for _, notice in streamed) == own
            until(lambda: len(feed_pages(server)) >= 2)
            until(lambda: sum(".market." in s for s, _ in server.messages("OHM_ohm_CLOSED")) >= 4)
            assert len(second.get("/notices?limit=40").json()["notices"]) == 40
            a.kill()
            until(lambda: are_settled([b], 3))
            post(second, "new", visits("new"))
            for limit in (1, 1000):
                rest = read_feed(second, start["next"], limit)[0]
                assert by_market(start["notices"] + rest) == each_markets_own(second)

            for market in MARKETS[4:]:
                post(second, market, CLOSE)
            until(lambda: "ohm_unsent_decisions 0.0" in second.get("/metrics").text)
            ohm("prune", "--cluster", server.url, *(f"--market={market}" for market in MARKETS))
            assert len(feed_pages(server)) <= 1, "only `new` may keep one"
            assert by_market(read_feed(second, start["next"])[0]) == each_markets_own(second)


@pytest.mark.parametrize("name", ["format-1-cluster", "format-3-cluster", "format-4-cluster"])
def test_the_feed_of_an_earlier_cluster_has_all_its_notices(name, tmp_path):
    lay_out_cluster(name, tmp_path)
    with LoneNats(tmp_path) as server, server.worker(tmp_path) as worker:
        client = http(worker.online())
        assert by_market(read_feed(client)[0]) == each_markets_own(client) != {}


def test_the_feed_is_whole_after_a_move_into_a_cluster_and_out_again(tmp_path):
    with in_process(tmp_path) as service:
        for market, events in mixed_posts(random.Random(0), MARKETS):
            service.post(events, market)
        own, cursor = each_markets_own(service.http), read_feed(service.http)[1]
    with LoneNats(tmp_path) as server:
        ohm("migrate", "--data", service.data, "--cluster", server.url, "--shards", 2)
        with server.worker(tmp_path) as worker:
            client = http(worker.online())
            assert by_market(read_feed(client)[0]) == own
            assert client.get(f"/notices?after={cursor}").status_code == 410
        ohm("backup", "--cluster", server.url, tmp_path / "back" / "data")
    with in_process(tmp_path / "back") as service:
        assert by_market(read_feed(service.http)[0]) == own
