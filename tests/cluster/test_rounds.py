"""Rounds through forwarding, takeovers and `migrate`, on a server that takes small messages."""

import json
import time
from concurrent.futures import ThreadPoolExecutor

from ohm_stream.cluster import forwarding
from ohm_stream.cluster.store import shard_of
from tests.support.brokers import Stock
from tests.support.cluster import LoneNats, are_settled
from tests.support.history import http, post, statuses
from tests.support.processes import ohm, until
from tests.support.solving import (
    TroubledSolver,
    a_round,
    has_ended,
    long_named_pairs,
    ring,
    without_scipy,
)
from tests.support.swap_markets import opening
from tests.web.conftest import in_process

# One on each shard, so that any worker forwards one of them.
MARKETS = [*{shard_of(f"m{n}", 2): f"m{n}" for n in range(9)}.values()]


def test_a_forwarded_post_waits_for_a_long_round_and_gets_its_aims(server, tmp_path):
    solver = TroubledSolver(tmp_path)
    timers = {f"{forwarding.__name__}._PATIENCE_S": 2, f"{forwarding.__name__}._SOLVING_S": 0.1}
    constants = solver.constants | timers
    first, second = (server.worker(tmp_path, "--shards", 2, constants=constants) for _ in range(2))
    events = [opening(), *ring("slow", "b"), a_round(aims=["people"])]
    with first, second, http(first) as one, ThreadPoolExecutor() as pool:
        until(lambda: are_settled([first, second], 2), why=lambda: first.log + second.log)
        posts = [pool.submit(post, one, market, events) for market in MARKETS]
        solver.wait_for(2)
        time.sleep(2.5)
        solver.mend()
        for each in posts:
            assert each.result()["receipts"][-1]["aims"] == {"people": {"value": 2, "proved": True}}


def test_a_round_is_handed_over_with_its_shard(server, tmp_path):
    solver = TroubledSolver(tmp_path)
    first, second = (
        server.worker(tmp_path, "--shards", 1, constants=solver.constants) for _ in range(2)
    )
    with first, Stock(server.mqtt_port, "ohm/m/+") as tap:
        until(lambda: are_settled([first], 1), why=lambda: first.log)
        with second:
            tap.publish([opening(), *ring("slow", "b"), a_round()])
            child = solver.wait_for(1)
            assert first.stop() == 0
            assert "a round is called off" in first.log
            until(lambda: has_ended(child))
            solver.mend()
            assert [receipt["status"] for receipt in tap.receipts(1)] == ["accepted"]
            assert len(tap.decisions(2)) == len(solver.solves) == 2


def test_a_large_round_moves_in_and_is_sent_again_through_a_kill(tmp_path, starts_a_server):
    """One market is migrated, and the others get its export. A ring of 400 is one proposal."""
    names = [f"{n}".ljust(250, "r") for n in range(400)]
    events = [*long_named_pairs(600, confirm_within="1h"), *ring(*names), a_round()]
    with in_process(tmp_path) as routes:
        for start in range(0, len(events), 1000):
            routes.post(events[start : start + 1000], "old")
        made = routes.http.get("/markets/old/notices").text
    assert max(len(json.dumps(each)) for each in json.loads(made)["notices"]) > 400_000
    log = ohm("export", "--data", routes.data).stdout.replace('"market":"old",', "")
    log = log.replace(',"market":"old"', "").splitlines()
    with LoneNats(tmp_path, max_payload=300_000) as server:
        moving = ["--data", routes.data, "--cluster", server.url, "--shards", 2]
        ohm("migrate", *moving, env=without_scipy(tmp_path))
        first, second = (server.worker(tmp_path, "--shards", 2) for _ in range(2))
        with first, second, http(first) as one:
            until(lambda: are_settled([first, second], 2), why=lambda: first.log + second.log)
            for market in MARKETS:
                ohm("send", "-", "--http", first.url, "--market", market, stdin="\n".join(log[:-2]))
            second.kill()
            until(lambda: are_settled([first], 2), why=lambda: first.log)
            for market, way in zip(MARKETS, [server.broker, first.url], strict=True):
                said = ohm("send", "-", "--broker", way, "--market", market, stdin="\n".join(log))
                assert "accepted: 2," in said.stderr
            (moved,) = one.get("/page/markets/old").json()["rounds"]["rows"]
            assert moved["aims"]["trades"]["proved"]
            for market in "old", *MARKETS:
                told = one.get(f"/markets/{market}/notices").text
                assert told.replace(f'"market":"{market}"', '"market":"old"') == made
                assert statuses(post(one, market, a_round())) == ["duplicate"]
        assert "verified 3 markets" in ohm("verify", "--cluster", server.url).stderr
