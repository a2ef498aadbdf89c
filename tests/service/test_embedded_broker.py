"""What the embedded broker acknowledges is decided, in its producer's order."""

import asyncio
import json
import math
import os
import random
import re
import shutil
import signal
import socket
import sys
import time
from contextlib import suppress

import pytest
from nats.js.api import AckPolicy

from ohm_stream import replay
from ohm_stream.broker.nats_client import connect_to_nats
from ohm_stream.broker.nats_process import NatsProcess, find_nats_server
from ohm_stream.broker.subjects import MQTT_STREAM
from tests.support import wire
from tests.support.brokers import Deployment
from tests.support.markets import SWAP, arrival, departure
from tests.support.processes import Serve, free_port, is_listening, ohm, until

pytestmark = pytest.mark.server


@pytest.mark.parametrize("prefixes", [["ohm"], ["ohm", "other"]])
def test_the_first_event_after_its_port_opens_is_kept(prefixes, tmp_path):
    for prefix in prefixes:
        port, sent = free_port(), 0
        with Serve(tmp_path, "--mqtt-port", port, "--prefix", prefix) as service:
            for _ in range(200_000):
                event = json.dumps(arrival(sent)).encode()
                with suppress(ConnectionError):
                    sent += wire.publish(port, f"{prefix}/{prefix}/events".encode(), event)
                if sent == 20:
                    break
                time.sleep(0.001)
            assert wire.publish(port, f"{prefix}/{prefix}/events".encode(), b'{"type":"close"}')
            until(lambda p=prefix: '"close"' in exported(service, p))
            assert exported(service, prefix).count('"arrival"') == 20
            assert set(re.findall(r"mqtt://[\d.]+:(\d+)", service.log)) == {str(port)}


def exported(service, market):
    log = ohm("export", "--data", service.data).stdout
    return "".join(line for line in log.splitlines() if f'"market":"{market}"' in line)


def test_qos_0_and_qos_1_keep_their_order(tmp_path):
    """Each departure comes right behind its arrival, and the service is behind both."""
    rng = random.Random(0)
    events = [event for k in range(300) for event in (arrival(k, at=k), departure(k, at=k))]
    with Deployment("embedded", tmp_path, "--clock", "event") as live:
        for is_paused, part in ((False, events[:300]), (True, events[300:])):
            live.service.popen.send_signal(signal.SIGSTOP if is_paused else signal.SIGCONT)
            for event in part:
                live.tap.publish([event], qos=rng.choice([0, 1]))
        live.service.popen.send_signal(signal.SIGCONT)
        until(lambda: live.tap.heard("/receipts") or len(live.tap.decisions()) == 300)
        expected = replay(event | {"market": "m"} for event in events)
        assert live.tap.decisions() == [decision.to_json() for decision in expected]


def test_a_killed_service_leaves_no_broker_behind(tmp_path):
    with Deployment("embedded", tmp_path) as live:
        os.kill(live.embedded_pid, signal.SIGSTOP)  # so that only a kill can end it
        live.service.kill()
        if sys.platform == "linux":
            until(lambda: not is_listening(live.port))
        live.service.start().online()
        assert live.service.stop() == 0
        assert not is_listening(live.port)


def test_a_broker_behind_a_script_is_ended_too(tmp_path):
    script = tmp_path / "nats.sh"
    script.write_text(f'#!/bin/sh\n"{find_nats_server()}" "$@"\nexit\n')
    script.chmod(0o755)
    with Deployment("embedded", tmp_path, "--nats-server", script) as live:
        live.service.kill()
        live.service.start().online()
        assert live.service.stop() == 0
        assert not is_listening(live.port)


@pytest.mark.parametrize("from_outside", [None, signal.SIGTERM, signal.SIGINT])
def test_consumers_that_go_as_the_broker_stops_take_no_event_with_them(from_outside, tmp_path):
    with Deployment("embedded", tmp_path) as live:
        live.service.popen.send_signal(signal.SIGSTOP)
        live.tap.publish([arrival(k) for k in range(100)])

    async def count_and_stop_amid_deletions():
        broker = NatsProcess(tmp_path / "data/broker", 0, None)
        async with broker.running():
            nats = await connect_to_nats([f"nats://127.0.0.1:{broker.nats_port}"])
            jetstream = nats.jetstream()
            held = (await jetstream.consumer_info(MQTT_STREAM, "ohm")).num_pending
            readers = [
                await jetstream.add_consumer(
                    MQTT_STREAM, ack_policy=AckPolicy.NONE, mem_storage=True
                )
                for _ in range(50)
            ]
            for reader in readers:
                await nats.publish(f"$JS.API.CONSUMER.DELETE.{MQTT_STREAM}.{reader.name}")
            await nats.close()
            if from_outside:
                os.kill(int((tmp_path / "data/broker/pid").read_text()), from_outside)
                while is_listening(broker.nats_port):
                    await asyncio.sleep(0.01)
                await asyncio.sleep(0.05)
        return held

    # It is a race: a polite shutdown loses them all in only some rounds.
    assert {asyncio.run(count_and_stop_amid_deletions()) for _ in range(40)} == {100}


@pytest.mark.parametrize("port", ["nats_port", "mqtt_port"])
async def test_a_port_that_is_taken_at_the_last_moment_is_chosen_anew(port, tmp_path, monkeypatch):
    broker, start, taken = NatsProcess(tmp_path, 0, None), asyncio.create_subprocess_exec, []

    async def start_too_late(*command, **options):
        if not taken:
            taken.append(socket.create_server(("127.0.0.1", getattr(broker, port))))
        return await start(*command, **options)

    monkeypatch.setattr(asyncio, "create_subprocess_exec", start_too_late)
    async with broker.running():
        with taken[0] as others:
            assert getattr(broker, port) != others.getsockname()[1]
        assert is_listening(getattr(broker, port))


def test_subscribers_hear_the_last_decisions_and_the_goodbye(tmp_path):
    with Deployment("embedded", tmp_path) as live:
        live.tap.publish([*SWAP[:-1], SWAP[-1] | {"id": 1}])
        live.tap.receipts(1)
        assert live.service.stop() == 0
        until(lambda: live.tap.heard("/status") == ["online", "offline"])
        assert len(live.tap.decisions()) == 2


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
