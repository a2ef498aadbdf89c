"""Crashes, outages and misconfiguration, with real processes."""

import json
import math
import resource
import shutil
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from ohm_stream import replay
from tests.benchmarks import loads
from tests.drills.kills import drill
from tests.support.brokers import KINDS, Deployment, Stock, on_every_broker
from tests.support.markets import SWAP, arrival, departure, jsonl
from tests.support.processes import Mosquitto, Serve, is_listening, ohm, password_file, until

OPEN = {"type": "open", "market": "m", "clock": "event"}


def market(agents):
    events = [OPEN, *loads.market(agents, 50, loads.nearby(4), "m")]
    return events, [decision.to_json() for decision in replay(events)]


@pytest.mark.parametrize("kind", KINDS)
def test_kill_9_at_any_moment(kind, tmp_path):
    assert drill(kind, tmp_path, kills=6).startswith("6 kills")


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


def test_a_second_service_on_the_folder_is_refused(live):
    refusal = ohm("serve", "--data", live.service.data, "--mqtt-port", 0, "--http", "off", code=2)
    assert "is in use by another ohm-stream service" in refusal.stderr


def test_a_killed_service_leaves_no_broker_behind(tmp_path):
    with Deployment("embedded", tmp_path) as live:
        live.service.kill()
        if sys.platform == "linux":
            until(lambda: not is_listening(live.port))
        live.service.start().online()
        assert live.service.stop() == 0
        assert not is_listening(live.port)


def test_the_embedded_broker_lets_go_of_what_is_committed(tmp_path):
    def stored_bytes():
        blocks = (tmp_path / "data").glob("broker/**/$MQTT_msgs/msgs/*.blk")
        with suppress(FileNotFoundError):  # it is deleting them
            return sum(block.stat().st_size for block in blocks)
        return math.inf

    with Deployment("embedded", tmp_path) as live:
        live.service.popen.send_signal(signal.SIGSTOP)
        live.tap.publish([b" " * 900_000 + b"[]"] * 30)
        assert stored_bytes() > 20e6
        live.service.popen.send_signal(signal.SIGCONT)
        until(lambda: stored_bytes() < 10e6)


def test_an_embedded_brokers_store_from_an_older_backup_skips_nothing(tmp_path):
    store, backup = tmp_path / "data/broker", tmp_path / "backup"
    with Deployment("embedded", tmp_path) as live:
        live.service.stop()
        shutil.copytree(store, backup)
        live.service.start().online()
        live.tap.publish([*[{"type": "tick"}] * 50, SWAP[0] | {"id": 1}])
        live.tap.receipts(1)
        live.service.stop()
        shutil.rmtree(store)
        backup.rename(store)
        live.service.start().online()
        live.tap.publish(SWAP[1:])
        assert len(live.tap.decisions(2)) == 2


def test_a_port_in_use_is_named(on_mosquitto, tmp_path):
    options = ["--mqtt-port", on_mosquitto.port, "--http", "off"]
    assert "--mqtt-port" in ohm("serve", "--data", tmp_path / "other", *options, code=2).stderr


def test_two_services_that_evict_each_other_say_so(on_mosquitto, tmp_path):
    with Serve(tmp_path / "other", "--broker", on_mosquitto.url) as other:
        until(lambda: "evict each other's client id" in other.log + on_mosquitto.service.log)


def test_a_wrong_password_is_named_and_not_shown(tmp_path):
    settings = f"password_file {password_file(tmp_path / 'passwords', ohm='right')}"
    with Mosquitto(tmp_path, settings) as broker:
        url = broker.url.replace("//", "//ohm:hunter2@")
        with Serve(tmp_path / "data", "--broker", url) as service:
            service.wait_for("refused the user name or password")
        sent = ohm("send", "-", "--broker", url, stdin=jsonl(SWAP), code=2)
    assert "refused the user name or password" in sent.stderr
    assert "hunter2" not in service.log + sent.stderr


def with_rules(folder, *rules):
    (folder / "acl").write_text("".join(f"topic {rule}\n" for rule in rules))
    return Mosquitto(folder, f"allow_anonymous true\nacl_file {folder / 'acl'}")


def test_a_denied_subscription_is_named(tmp_path):
    with (
        with_rules(tmp_path, "write ohm/#") as b,
        Serve(tmp_path / "d", "--broker", b.url) as serve,
    ):
        serve.wait_for("subscription to the events topic is denied")
    assert '"event": "online"' not in serve.log


def test_a_denied_decision_is_kept_until_it_is_allowed(tmp_path):
    rules = ["read ohm/#", "write ohm/+/events", "write ohm/status"]
    with with_rules(tmp_path, *rules) as b, Serve(tmp_path / "d", "--broker", b.url) as serve:
        serve.online()
        with Stock(b.port, "ohm/+/decisions") as tap:
            tap.publish(SWAP)
            serve.wait_for("denied a publication")
            (tmp_path / "acl").write_text("topic readwrite ohm/#\n")
            b.popen.send_signal(signal.SIGHUP)
            assert len(tap.decisions(2)) == 2


def test_send_gives_up_and_says_what_is_unconfirmed(tmp_path):
    with Mosquitto(tmp_path) as broker:
        sent = ohm("send", "-", "--broker", broker.url, "--timeout", 1, stdin=jsonl(SWAP), code=2)
    assert "line 1 on are unconfirmed" in sent.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
def test_memory_stays_bounded_when_events_outrun_decisions(live):
    def peak_mb():
        with open(f"/proc/{live.service.popen.pid}/status") as status:  # noqa: PTH123
            return int(next(line for line in status if "VmHWM" in line).split()[1]) / 1024

    pid, unlimited, before_mb = live.service.popen.pid, resource.RLIM_INFINITY, peak_mb()
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (1, unlimited))  # so that nothing is decided
    with Stock(live.port) as producer:
        producer.publish([SWAP[0], *[b" " * 1_000_000 + b"[]"] * 250, *SWAP[1:]])
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
    assert len(live.tap.decisions(2)) == 2
    assert peak_mb() - before_mb < 150
