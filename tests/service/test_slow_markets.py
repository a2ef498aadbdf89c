"""A slow market holds no other up. Its plug-in blocks until the test lets it go."""

import asyncio
import json
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from ohm_stream import Service, Unavailable
from ohm_stream.engine.slow import lanes
from ohm_stream.mechanisms import catalog
from ohm_stream.service import runner_of
from tests.service.test_fatal_messages import refused, supervise
from tests.support.brokers import KINDS, Deployment, Stock
from tests.support.cluster import LoneNats
from tests.support.damage import sql
from tests.support.markets import SWAP, arrival, departure
from tests.support.plug_ins import OPEN, install_trouble, mend_trouble
from tests.support.probes import get, metric
from tests.support.processes import Mosquitto, Serve, ohm, until
from tests.web.conftest import Web

SLOW_TOPIC = "ohm/slow/events"
BLOCKING = [OPEN, arrival("slow"), departure("slow")]
# More than the 20 that Mosquitto lets be in flight, and than the 1,000 that the service asks for.
NAMES = [f"a{n}" for n in range(600)]
BEHIND = [event for name in NAMES for event in (arrival(name), departure(name))]


def leavers(tap, at_least, market):
    return [d["agent"] for d in map(json.loads, tap.decisions(at_least)) if d["market"] == market]


def parked(service):
    return sql(service.data, "SELECT count(*) FROM parked")[0][0]


def block_and_overtake(tap):
    tap.publish([*BLOCKING, *BEHIND], SLOW_TOPIC)
    tap.publish(SWAP)
    assert len(leavers(tap, 2, "m")) == 2


@pytest.fixture
def troubled(tmp_path, monkeypatch):
    """This process has the plug-in."""
    install_trouble(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    catalog.installed.cache_clear()
    yield tmp_path
    catalog.installed.cache_clear()
    mend_trouble(tmp_path)
    sys.modules.pop("trouble", None)


async def test_many_slow_markets_and_a_slow_shadow_hold_up_no_submit(troubled):
    """There are more of them than an executor has threads."""
    opening, usual_switch_s = {"type": "open", "shadows": ["trouble"]}, sys.getswitchinterval()
    async with Service(troubled / "data") as service:

        def submit(market, *events):
            return asyncio.create_task(service.submit(market, events))

        slow = [submit(f"s{n}", opening, arrival("slow"), departure("slow")) for n in range(40)]
        slow += [submit("s0", arrival("next")), submit("s0", departure("next"), departure("slow"))]
        assert len((await submit("m", *SWAP)).decisions) == 2
        assert len(await service.decisions("m")) == 2
        assert service.ready and not any(each.done() for each in slow)
        mend_trouble(troubled)
        *_, last = await asyncio.gather(*slow)
        assert [receipt.status for receipt in last.receipts] == ["accepted", "duplicate"]
        assert [(d.agent, d.seq) for d in last.decisions] == [("next", 2), ("slow", 1)]
    assert sys.getswitchinterval() == usual_switch_s


async def test_a_full_lane_turns_away_only_its_own_market(troubled, monkeypatch):
    monkeypatch.setattr(lanes, "FULL_BYTES", 0)
    async with Service(troubled / "data") as service:
        slow = asyncio.create_task(service.submit("slow", BLOCKING))
        await asyncio.sleep(0)
        await service.submit("m", SWAP[:2])
        with pytest.raises(Unavailable, match="this market's events come faster"):
            await service.submit("slow", arrival("next"))
        assert (await service.submit("m", SWAP[2:])).decisions
        mend_trouble(troubled)
        assert (await slow).decisions


async def test_full_lanes_leave_the_rest_in_the_inbox(troubled, monkeypatch):
    monkeypatch.setattr(lanes, "LANES_FULL_BYTES", 0)
    async with Service(troubled / "data") as service:
        (shard,) = runner_of(service).shards()
        slow = asyncio.create_task(service.submit("slow", BLOCKING))
        while not shard.slow_markets.names():
            await asyncio.sleep(0.05)
        other = asyncio.create_task(service.submit("m", SWAP))
        assert not (await asyncio.wait([other], timeout=0.3))[0]
        mend_trouble(troubled)
        assert (await slow).decisions and (await other).decisions


async def test_a_stop_waits_for_a_lane(troubled):
    async with Service(troubled / "data") as service:
        slow = asyncio.create_task(service.submit("slow", BLOCKING))
        await asyncio.sleep(0)
        await service.submit("m", SWAP)
        threading.Timer(0.3, mend_trouble, [troubled]).start()
    assert (await slow).decisions


@pytest.mark.server
def test_posts_go_on_beside_a_market_that_spins_and_it_is_seen(tmp_path):
    with ThreadPoolExecutor() as pool, Web(tmp_path, env=install_trouble(tmp_path)) as web:
        slow = pool.submit(web.post, [OPEN, arrival("spinning"), departure("spinning")], "busy")
        assert '"market": "busy"' in web.wait_for("a market is slow")
        assert len(web.post(SWAP).json()["decisions"]) == 2
        assert get(web, "/readyz")[0] == 200
        assert metric(web, "ohm_markets_slow") == 1
        assert metric(web, "ohm_input_waiting") >= 1
        assert metric(web, "ohm_input_lag_seconds") >= 1
        assert not parked(web)
        mend_trouble(tmp_path)
        assert slow.result().json()["decisions"][0]["agent"] == "spinning"
        web.wait_for("has caught up")
        assert metric(web, "ohm_markets_slow") == 0


@pytest.mark.server
@pytest.mark.parametrize("kind", KINDS)
def test_parked_messages_outlast_a_kill_and_keep_their_order(kind, tmp_path):
    with Deployment(kind, tmp_path, env=install_trouble(tmp_path)) as live:
        service, tap = live.service, live.tap
        tap.publish([{"type": "open", "id": "first"}])
        tap.receipts(1)
        block_and_overtake(tap)
        service.kill()
        assert parked(service)
        service.start().online()
        tap.publish(SWAP, "ohm/later/events")
        assert len(leavers(tap, 4, "later")) == 2
        mend_trouble(tmp_path)
        assert leavers(tap, 5 + len(NAMES), "slow") == ["slow", *NAMES]
        assert service.stop() == 0
        assert not parked(service)
        assert len(tap.heard("/receipts")) <= 2  # the first may come again, and nothing is rejected


@pytest.mark.server
def test_a_long_run_of_messages_that_are_each_a_little_slow(tmp_path):
    """They would take 100 s, and each window of them less than the service's patience."""
    names = [f"dawdling-{n}" for n in range(5000)]
    with (
        Mosquitto(tmp_path, "allow_anonymous true\nmax_inflight_messages 5") as broker,
        Stock(broker.port, "ohm/+/decisions") as tap,
    ):
        options = ["--broker", broker.url, "--mqtt-version", "3.1.1"]
        with Serve(tmp_path / "data", *options, env=install_trouble(tmp_path)) as service:
            service.online()
            tap.publish([OPEN, *([arrival(n), departure(n)] for n in names)], SLOW_TOPIC)
            tap.publish(SWAP)
            until(lambda: len(leavers(tap, 0, "m")) == 2)
            assert len(leavers(tap, 0, "slow")) < len(names)
            mend_trouble(tmp_path)
            assert leavers(tap, 2 + len(names), "slow") == names


@pytest.mark.server
@pytest.mark.parametrize("kind", KINDS)
def test_deadlines_fire_beside_a_slow_one_and_after_it(kind, tmp_path):
    with Deployment(kind, tmp_path, env=install_trouble(tmp_path)) as live:
        due = {name: time.time() + after_s for name, after_s in (("slow", 1), ("next", 2))}
        arrivals = [arrival(name, at=due[name] - 2, departs_at=due[name]) for name in due]
        live.tap.publish([[OPEN, *arrivals]], SLOW_TOPIC)
        live.tap.publish([arrival("other", at=due["next"], departs_at=due["next"] + 1)])
        assert leavers(live.tap, 1, "m") == ["other"]
        mend_trouble(tmp_path)
        assert leavers(live.tap, 3, "slow") == ["slow", "next"]


@pytest.mark.long
@pytest.mark.server
def test_a_cluster_parks_them_for_the_next_owner(tmp_path):
    with (
        LoneNats(tmp_path) as server,
        Stock(server.mqtt_port, "ohm/+/+", qos=0) as tap,
        server.worker(tmp_path, "--shards", 1, env=install_trouble(tmp_path)) as worker,
    ):
        worker.online()
        block_and_overtake(tap)
        worker.kill()
        mend_trouble(tmp_path)
        worker.start()
        assert leavers(tap, 3 + len(NAMES), "slow") == ["slow", *NAMES]


@pytest.mark.long
@pytest.mark.parametrize("is_deadline", [False, True])
@pytest.mark.server
def test_what_kills_in_a_lane_is_set_aside(is_deadline, tmp_path):
    with Deployment("mosquitto", tmp_path, env=install_trouble(tmp_path)) as live:
        service, tap = live.service, live.tap
        fatal = [arrival("slowly-fatal", id="in"), departure("slowly-fatal", id="out")]
        if is_deadline:
            fatal = arrival("slowly-fatal", departs_at=time.time() + 2)
        tap.publish([OPEN, fatal], SLOW_TOPIC)
        assert supervise(service, lambda: "died each time" in service.log) >= 3
        tap.publish(SWAP)
        assert len(leavers(tap, 2, "m")) == 2
        assert refused(tap) == (set() if is_deadline else {"in", "out"})


@pytest.mark.long
@pytest.mark.server
def test_a_decision_that_never_ends_neither_blocks_a_stop_nor_is_left_behind_by_migrate(tmp_path):
    with Deployment("mosquitto", tmp_path, env=install_trouble(tmp_path)) as live:
        block_and_overtake(live.tap)
        assert live.service.stop() == 0
    with LoneNats(tmp_path) as server:
        move = ohm("migrate", "--data", live.service.data, "--cluster", server.url, code=2)
    assert "the slow market 'slow' are not decided yet" in move.stderr


@pytest.mark.server
def test_a_small_market_overtakes_a_crowd_that_is_being_published(tmp_path):
    names = [f"a{n}" for n in range(10_000)]
    with Deployment("mosquitto", tmp_path) as live:
        live.tap.publish([[*map(arrival, names)], {"type": "close"}], SLOW_TOPIC)
        live.tap.decisions(1)
        live.tap.publish([SWAP])
        markets = [json.loads(text)["market"] for text in live.tap.decisions(len(names) + 2)]
        assert markets[-1] == "slow"
        assert leavers(live.tap, 0, "slow") == names
        assert len(live.tap.heard("/decisions")) == len(markets)
