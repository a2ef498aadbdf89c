"""What NATS keeps for subscribers who have left."""

import asyncio
import json
import time
from contextlib import ExitStack

import nats
import pytest
from paho.mqtt.client import CallbackAPIVersion, Client

from ohm_stream.broker.backlogs import Backlogs
from ohm_stream.engine.clock import Clock, wall_clock_us
from ohm_stream.market.times import SECOND_US
from ohm_stream.mqtt.topics import Topics
from ohm_stream.runtime.tasks import running
from tests.support.brokers import Stock
from tests.support.cluster import LoneNats, messages_in
from tests.support.history import visits
from tests.support.processes import Serve, free_port, until

pytestmark = pytest.mark.server

OPTIONS = ["--subscriber-backlog", "2s"]


def url_of_embedded(service):
    return "nats://" + json.loads((service.data / "broker/nats.conf").read_text())["listen"]


@pytest.mark.parametrize("kind", ["embedded", "cluster"])
def test_a_backlog_is_bounded_and_its_subscriber_can_still_return(kind, tmp_path):
    with ExitStack() as stack:
        if kind == "embedded":
            service = Serve(tmp_path, "--mqtt-port", port := free_port(), *OPTIONS)
            url = url_of_embedded(stack.enter_context(service).online())
        else:
            server = stack.enter_context(LoneNats(tmp_path))
            stack.enter_context(server.worker(tmp_path, "--shards", 1, *OPTIONS)).online()
            url, port = server.url, server.mqtt_port
        with Stock(port, "ohm/#", "other/#") as absent:
            pass
        with Stock(port, "ohm/+/decisions") as present:
            present.publish([b"not ours"], "other/m/decisions")
            present.publish([visits("m")])
            present.decisions(2)
            assert len(messages_in(url, "$MQTT_msgs")) > 3
            until(lambda: [data for _, data in messages_in(url, "$MQTT_msgs")] == [b"not ours"])
            with absent:
                present.publish([visits("m", 1)])
                until(lambda: len(absent.decisions()) == 3)
                assert set(absent.decisions()) == {"not ours", *present.decisions(4)[2:]}


async def test_young_messages_stay_and_so_do_events_that_the_service_lacks(tmp_path):
    async def stored():
        return [data for _, data in await asyncio.to_thread(server.messages, "$MQTT_msgs")]

    with LoneNats(tmp_path) as server, Stock(server.mqtt_port) as producer:
        with Stock(server.mqtt_port, "ohm/#"):
            pass
        async with await nats.connect(server.url) as client:
            events = {"filter_subject": "$MQTT.msgs.ohm.*.events", "ack_policy": "all"}
            await client.jetstream().add_consumer("$MQTT_msgs", durable_name="holder", **events)
            producer.publish([b"read", b"unread"])
            await client.jetstream().reset_consumer("$MQTT_msgs", "holder", 2)
            producer.publish([b"old"], "ohm/m/decisions")
            now_us = wall_clock_us() + SECOND_US
            producer.publish([b"young"], "ohm/m/decisions")
            backlogs = Backlogs(client, Topics(), Clock(lambda: now_us, lambda: 0), SECOND_US)
            async with running(backlogs.keep_bounded()), asyncio.timeout(60):
                while b"read" in await stored():
                    pass
            assert await stored() == [b"unread", b"young"]


def test_a_clean_sessions_queue_does_not_outlast_the_embedded_broker(tmp_path):
    async def subscriptions():
        async with await nats.connect(url_of_embedded(service)) as client:
            consumers = await client.jetstream().consumers_info("$MQTT_msgs")
            return {each.config.filter_subject for each in consumers if each.config.deliver_subject}

    with Serve(tmp_path, "--mqtt-port", port := free_port()) as service:
        service.online()
        with Stock(port, "kept"):
            pass
        clean = Client(CallbackAPIVersion.VERSION2, clean_session=True)
        clean.connect("127.0.0.1", port)
        clean.subscribe("lost", 1)
        until(lambda: clean.loop() == 0 and len(asyncio.run(subscriptions())) == 2)
        time.sleep(2)
        service.stop()
        service.start().online()
        until(lambda: asyncio.run(subscriptions()) == {"$MQTT.msgs.kept"})
