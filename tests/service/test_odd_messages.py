"""No message blocks the ones behind it, now or after a restart."""

import json

import pytest

from tests.support import wire
from tests.support.brokers import Stock, on_every_broker
from tests.support.cluster import Cluster, LoneNats, login
from tests.support.markets import SWAP, arrival, departure

ODD_MARKETS = [
    *(b"a%cb" % byte for byte in (0x0B, 0x0C, 0x1C, 0x1F, 0x20, 0x22, 0x5C, 0x7F, 0xFF)),
    *(f"a{odd}b".encode() for odd in "\x85\xa0\u2028\ufeff\uffff\U0001f600"),
    *(b"\x0b", b"", b"*", b">", b".", b"..", b"a.b", b"$SYS", b"{{wildcard(1)}}", b"~sync"),
    *(b"a" * size for size in (240, 256, 5000, 65_000, 65_524)),
    "é".encode() * 256,
]
BOM = "\ufeff".encode()
ODD_PROPERTIES = [
    b"\x26" + wire.text(BOM + b"key") + wire.text(b"value"),
    b"\x26" + wire.text(b"key") + wire.text(b"va" + BOM),
    b"\x26" + wire.text(b"") + wire.text(b""),
    b"\x03" + wire.text(BOM + b"text/plain"),
    b"\x08" + wire.text(BOM + b"reply"),
    b"\x09" + wire.text(b"\xff\x00" * 9000),
    b"\x01\x02",
]


def publish_to_odd_topics(port, **options):
    topics = (b"ohm/%s/events" % market for market in ODD_MARKETS)
    assert sum(wire.publish(port, topic, b'{"type":"tick"}', **options) for topic in topics) > 10


@on_every_broker
def test_odd_topics(live):
    publish_to_odd_topics(live.port)
    live.tap.publish(SWAP[:3])
    assert len(live.tap.decisions(1)) == 1
    live.service.stop()
    if live.outside:
        publish_to_odd_topics(live.port)
    live.service.start().online()
    live.tap.publish(SWAP[3:])
    assert live.tap.decisions(2) == live.service.replayed()


@pytest.mark.server
def test_odd_topics_in_a_cluster(tmp_path):
    with LoneNats(tmp_path) as server, server.worker(tmp_path, "--shards", 1) as worker:
        worker.online()
        with Stock(server.mqtt_port, "ohm/+/decisions") as tap:
            publish_to_odd_topics(server.mqtt_port)
            tap.publish(SWAP)
            assert len(tap.decisions(2)) == 2


@pytest.mark.long
@pytest.mark.server
def test_odd_topics_across_three_nodes(tmp_path):
    with Cluster(tmp_path, workers=1, shards=1) as cluster:
        port = cluster.mqtt_ports[0]
        with Stock(port, "ohm/+/decisions", login=login("producer")) as tap:
            publish_to_odd_topics(port, login=login("producer"))
            tap.publish(SWAP)
            assert len(tap.decisions(2)) == 2


def test_an_event_with_odd_properties_is_decided(on_mosquitto):
    live, taken = on_mosquitto, 0
    for number, properties in enumerate(ODD_PROPERTIES):
        events = json.dumps([arrival(number), departure(number)]).encode()
        taken += wire.publish(live.port, b"ohm/m/events", events, properties)
    assert len(live.tap.decisions(taken)) >= 6
    assert "lost the connection" not in live.service.log
