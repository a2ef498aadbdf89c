"""The configuration in deploy/nats."""

import asyncio
import json
import time

import nats
import pytest

from tests.drills.cluster import SHORT, drill
from tests.support.brokers import Stock
from tests.support.cluster import Cluster, login
from tests.support.markets import SWAP, departure, jsonl
from tests.support.processes import ohm


@pytest.mark.timeout(600)
def test_the_short_drill(tmp_path):
    _, decisions, outages = drill(tmp_path, SHORT)
    assert decisions > 100
    assert len(outages) == 4


def test_three_replicas_and_each_user_keeps_to_her_role(tmp_path):
    async def replicas():
        client = await nats.connect(cluster.urls.split(","))
        streams = await client.jetstream().streams_info()
        await client.close()
        return {stream.config.num_replicas for stream in streams}

    with Cluster(tmp_path, workers=1) as cluster:
        assert asyncio.run(replicas()) == {3}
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
