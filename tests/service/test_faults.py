"""Crashes, outages and misconfiguration, with real processes."""

import json
import resource
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from ohm_stream import replay
from tests.benchmarks import loads
from tests.drills.kills import drill
from tests.support.brokers import KINDS, Stock, on_every_broker
from tests.support.markets import SWAP, arrival, departure, jsonl
from tests.support.probes import peak_mb
from tests.support.processes import Mosquitto, Serve, ohm, until

pytestmark = pytest.mark.server

OPEN = {"type": "open", "market": "m", "clock": "event"}


def market(agents):
    events = [OPEN, *loads.market(agents, 50, loads.nearby(4), "m")]
    return events, [decision.to_json() for decision in replay(events)]


@pytest.mark.parametrize("kind", KINDS)
def test_kill_9_at_any_moment(kind, tmp_path):
    assert drill(kind, tmp_path, kills=6).startswith("6 kills")


@pytest.mark.long
def test_send_loses_nothing_when_the_broker_crashes(live):
    events, expected = market(6000)
    with ThreadPoolExecutor() as pool:
        sending = pool.submit(ohm, "send", "-", "--broker", live.url, stdin=jsonl(events))
        live.tap.decisions(200)
        live.crash_broker()
        assert not sending.done()
        sending.result()
    assert live.service.replayed() == expected
    assert "lost the connection to the broker" in live.service.log


def test_a_broker_that_is_down_at_the_start(tmp_path):
    broker = Mosquitto(tmp_path)
    with Serve(tmp_path / "data", "--broker", broker.url) as service:
        service.wait_for("cannot be reached")
        with broker, Stock(broker.port, "ohm/+/decisions") as tap:
            service.online()
            tap.publish(SWAP)
            assert len(tap.decisions(2)) == 2


@pytest.mark.parametrize("size", [10_000, pytest.param(100_000, marks=pytest.mark.long)])
def test_a_backlog_of_many_events(live, size):
    events, expected = market(size // 2)
    live.service.popen.send_signal(signal.SIGSTOP)  # the embedded broker runs on
    with Stock(live.port) as producer:
        # The embedded broker syncs each message to disk, so there they go ten at a time.
        size = 1 if live.outside else 10
        producer.publish([events[n : n + size] for n in range(0, len(events), size)])
    live.service.kill()
    live.service.start()
    until(lambda: len(live.tap.messages) > len(expected), 200)
    assert live.tap.decisions(len(expected)) == expected


@on_every_broker
def test_a_retained_message_is_not_applied_again(live):
    live.tap.publish([departure("ana")], retain=True)  # too early, so it is rejected
    live.tap.publish(SWAP[:2])
    live.tap.receipts(1)
    live.service.stop()
    live.service.start().online()
    live.tap.publish([departure("ben")])
    assert [json.loads(text)["agent"] for text in live.tap.decisions(1)] == ["ben"]


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
def test_a_full_disk_stops_acknowledgements_and_loses_nothing(live):
    events, expected = market(300)
    pid, unlimited = live.service.popen.pid, resource.RLIM_INFINITY
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (1, unlimited))
    live.tap.publish(events[:300])
    live.service.wait_for("if the disk is full")
    assert not live.tap.decisions()
    live.service.kill()
    live.service.start().online()
    live.tap.decisions(1)
    resource.prlimit(pid := live.service.popen.pid, resource.RLIMIT_FSIZE, (1, unlimited))
    live.tap.publish(events[300:])
    live.service.wait_for("if the disk is full")
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
    assert sorted(live.tap.decisions(len(expected))) == sorted(expected)
    live.service.wait_for("can be written again")


@on_every_broker
def test_deadlines_that_passed_in_an_outage_wait_for_the_backlog(live):
    due = time.time() + 3
    live.tap.publish([SWAP[0] | {"departs_at": due, "id": "first"}])
    live.tap.receipts(1)
    live.service.popen.send_signal(signal.SIGSTOP)
    live.tap.publish([*(arrival(k, at=due - 1) for k in range(1000)), SWAP[1] | {"at": due - 1}])
    live.service.kill()
    time.sleep(max(0, due - time.time()))
    live.service.start()
    assert json.loads(live.tap.decisions(1)[0])["item"] == "room-7"


def test_what_expired_in_a_backlog_had_still_come_in_time(on_mosquitto):
    live, due = on_mosquitto, time.time()
    live.tap.publish([{"type": "open", "settle": "at-once", "id": 1}])
    live.tap.receipts(1)
    live.service.stop()
    live.tap.publish(
        [
            {"type": "vacancy", "item": "spare", "id": 2, "expires_at": due},
            arrival("cleo", ["spare"], expires_at=due),
            SWAP[0] | {"expires_at": due},
            SWAP[1] | {"expires_at": due, "departs_at": due},
        ]
    )
    live.service.start()
    items = [json.loads(text)["item"] for text in live.tap.decisions(3)]
    assert items == ["spare", "room-12", "room-7"]


def test_a_second_service_on_the_folder_is_refused(live):
    refusal = ohm("serve", "--data", live.service.data, "--mqtt-port", 0, "--http", "off", code=2)
    assert "is in use by another ohm-stream service" in refusal.stderr


def test_a_port_in_use_is_named(on_mosquitto, tmp_path):
    options = ["--mqtt-port", on_mosquitto.port, "--http", "off"]
    assert "--mqtt-port" in ohm("serve", "--data", tmp_path / "other", *options, code=2).stderr


def test_send_gives_up_and_says_what_is_unconfirmed(tmp_path):
    with Mosquitto(tmp_path) as broker:
        sent = ohm("send", "-", "--broker", broker.url, "--timeout", 1, stdin=jsonl(SWAP), code=2)
    assert "line 1 on are unconfirmed" in sent.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
def test_memory_stays_bounded_when_events_outrun_decisions(live):
    pid, unlimited, before_mb = (
        live.service.popen.pid,
        resource.RLIM_INFINITY,
        peak_mb(live.service),
    )
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (1, unlimited))  # so that nothing is decided
    with Stock(live.port) as producer:
        producer.publish([SWAP[0], *[b" " * 1_000_000 + b"[]"] * 250, *SWAP[1:]])
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
    assert len(live.tap.decisions(2)) == 2
    assert peak_mb(live.service) - before_mb < 150
