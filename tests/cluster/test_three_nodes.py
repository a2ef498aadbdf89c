"""The configuration in deploy/nats."""

import json
import time
from contextlib import ExitStack

import pytest

from tests.drills.cluster import PARTITIONS, SHORT, drill
from tests.drills.rolling import roll
from tests.drills.soak import Soak
from tests.support.brokers import Stock
from tests.support.cluster import Cluster, login
from tests.support.markets import SWAP, departure, jsonl
from tests.support.probes import get, metric
from tests.support.processes import ohm, until

pytestmark = pytest.mark.server


@pytest.mark.timeout(600)
@pytest.mark.long
def test_the_short_drill(tmp_path):
    _, decisions, _, outages = drill(tmp_path, SHORT)
    assert decisions > 100
    assert len(outages) == 4


@pytest.mark.long
@pytest.mark.timeout(1200)
def test_silent_partitions_lose_and_change_nothing(tmp_path):
    _, decisions, _, outages = drill(tmp_path, PARTITIONS)
    assert decisions > 100
    assert len(outages) == 3


@pytest.mark.long
def test_a_rolling_restart_refuses_no_request(tmp_path):
    assert roll(tmp_path, rounds=1)[0] > 50


@pytest.mark.long
def test_a_short_soak_decides_and_cuts_every_board(tmp_path):
    with Soak(tmp_path, is_cluster=True) as soak:
        soak.start()
        soak.send(watches=8, keep="10h", rate=2500)
        assert [fault for fault in soak.faults() if "not level" not in fault] == []


@pytest.mark.long
def test_a_node_that_is_late_at_the_first_boot_gets_its_replicas(tmp_path):
    async def shrink(jetstream):
        for stream in await jetstream.streams_info():
            if "OHM" in stream.config.name:
                await jetstream.update_stream(stream.config, num_replicas=2)
        return True

    cluster = Cluster(tmp_path, workers=1)
    (*early, late), (worker,) = cluster.nodes.values(), cluster.workers
    with ExitStack() as stack:
        for process in (*early, worker):
            stack.enter_context(process)
        time.sleep(20)
        stack.enter_context(late)
        until(cluster.is_replicated, 120, lambda: worker.log)
        # Whether that left them on two is a race, so make sure of it.
        worker.stop()
        cluster.ask(shrink)
        assert cluster.replicas() == {2, 3}
        worker.start()
        until(cluster.is_replicated, 120, lambda: worker.log)
        assert cluster.replicas() == {3}
        early[0].kill()
        send = ["send", "-", "--market", "m", "--broker", cluster.broker("producer")]
        ohm(*send, "--timeout", 120, stdin=jsonl(SWAP))
        assert len(cluster.replayed()) == 2
        until(lambda: metric(worker, 'ohm_replicas_current{stream="journal"}') == 2)
        early[1].kill()
        until(lambda: get(worker, "/readyz")[0] == 503)


def test_three_replicas_and_each_user_keeps_to_her_role(tmp_path):
    with Cluster(tmp_path, workers=1) as cluster:
        assert cluster.replicas() == {3}
        port, send = cluster.mqtt_ports[0], ["send", "-", "--market", "m", "--broker"]
        with (
            Stock(port, "ohm/+/decisions", "ohm/+/events", login=login("reader")) as reader,
            Stock(port, login=login("producer")) as producer,
        ):
            ohm(*send, cluster.broker("producer"), stdin=jsonl(SWAP[:2]))
            reader.publish([departure("ben")])
            producer.publish([b"forged"], "ohm/m/decisions")
            ohm(*send, cluster.broker("producer"), stdin=jsonl(SWAP[2:]))
            assert [json.loads(text)["agent"] for text in reader.decisions(2)] == ["ana", "ben"]
            assert not reader.heard("/events")
        time.sleep(9)
        assert "has stalled" not in cluster.workers[0].log, "a quiet input is no stalled one"
        refused = ohm(*send, f"mqtt://127.0.0.1:{port}", stdin=jsonl(SWAP), code=2)
        assert "refused the user name or password" in refused.stderr
