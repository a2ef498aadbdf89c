"""What was sent over MQTT leaves the embedded broker's files, and what is owed stays."""

import json
import threading
from contextlib import contextmanager
from itertools import count

import pytest

from tests.support.brokers import Stock
from tests.support.history import CLOSE, http, secrets_in_files, visits
from tests.support.probes import metric
from tests.support.processes import Serve, free_port, ohm, until

pytestmark = pytest.mark.server
SOON = {"ohm_stream.broker.scraps._BACKLOG_S": 0.2, "ohm_stream.broker.scraps._ROUND_S": 0.05}


@pytest.fixture
def service(tmp_path):
    port = free_port()
    with Serve(tmp_path, "--mqtt-port", port, http="127.0.0.1:0", constants=SOON) as service:
        service.online()
        with Stock(port) as service.producer:
            service.port = port
            yield service


def absent(service, topic):
    """A subscriber who has left. `with` brings her back."""
    with Stock(service.port, topic) as subscriber:
        return subscriber


def hold_market(service, market, **how):
    service.producer.publish([visits(market), CLOSE], f"ohm/{market}/events", **how)
    with http(service) as client:
        until(lambda: client.get(f"/markets/{market}").json().get("status") == "closed")
    until(lambda: metric(service, "ohm_unsent_decisions") == 0)


@contextmanager
def busy(service):
    """So that the broker is never without an event."""
    is_over, rounds = threading.Event(), count()

    def produce():
        while not is_over.wait(0.002):
            service.producer.publish([visits("busy", next(rounds))], "ohm/busy/events")

    (thread := threading.Thread(target=produce)).start()
    try:
        yield
    finally:
        is_over.set()
        thread.join()
    with http(service) as client:
        sent = 2 * next(rounds)
        until(lambda: client.get("/markets/busy").json().get("departures") == sent)


def prune(service, market):
    ohm("prune", "--data", service.data, "--market", market)


def test_a_busy_broker_lets_go_and_its_subscribers_hear_nothing_of_it(service):
    with Stock(service.port, "#", "+/+/+") as listener, busy(service):
        hold_market(service, "over")
        prune(service, "over")
        assert secrets_in_files(service.data) == {"busy"}
    assert not any("ballast" in topic for topic, _ in listener.messages)


@pytest.mark.parametrize("ending", ["none", "stop", "kill"])
def test_an_absent_subscriber_holds_back_only_what_is_hers(ending, service):
    subscriber = absent(service, "ohm/hers/decisions")
    hold_market(service, "hers")
    hold_market(service, "over")
    if ending != "none":
        service.producer.publish([visits("last")[0]], "ohm/last/events")  # stores that all is sent
        until(lambda: "last" in ohm("export", "--data", service.data).stdout)
        getattr(service, ending)()
    prune(service, "over")
    assert secrets_in_files(service.data) - {"last"} == {"hers"}
    if ending != "none":
        service.kill()
        service.start().online()
    with subscriber:
        assert [json.loads(text)["seq"] for text in subscriber.decisions(2)] == [1, 2]


def test_a_long_backlog_keeps_nothing_else_in_its_earlier_blocks(service):
    subscriber, letters = absent(service, "news"), []
    blocks = service.data / "broker/jetstream/$G/streams/$MQTT_msgs/msgs"
    for number in range(24):  # so that a block is mostly hers, which NATS never rewrites
        letters.append(f"{number} ".ljust(400_000, "x"))
        service.producer.publish([letters[-1].encode()], "news")
        hold_market(service, f"over{number}")
        until(lambda: b"ballast.load" in max(blocks.glob("*.blk"), key=_number).read_bytes())
    ohm("prune", "--data", service.data, "--closed-before", "0s")
    assert secrets_in_files(service.data) == set()
    with subscriber:
        until(lambda: subscriber.heard("news") == letters)
    until(lambda: sum(block.stat().st_size for block in blocks.glob("*.blk")) < 10_000)


def _number(block):
    return int(block.stem)


def test_a_retained_event_that_was_cleared_goes_too(service):
    service.producer.publish([visits("over"), b""], "ohm/over/events", retain=True)
    hold_market(service, "over")
    prune(service, "over")
    assert secrets_in_files(service.data) == set()


def test_a_producer_who_left_a_qos_2_message_unconfirmed_holds_back_no_other(service):
    with Stock(service.port) as leaver:
        leaver.client._send_pubrel = lambda *_: 0
        leaver.client.publish("ohm/stuck/events", json.dumps(visits("stuck")), 2)
        until(lambda: secrets_in_files(service.data) == {"stuck"})
        hold_market(service, "over", qos=2)
        prune(service, "over")
        assert secrets_in_files(service.data) == {"stuck"}
