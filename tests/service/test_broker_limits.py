"""Brokers differ. The service keeps to each one's limits, and says what it was really told."""

import asyncio
import json
import signal
import socket
import threading
from contextlib import suppress

import httpx
import pytest

from ohm_stream import Service, replay
from ohm_stream.engine.loop import shard
from ohm_stream.mqtt import connection
from ohm_stream.mqtt.publisher import Publisher
from ohm_stream.service import runner_of
from tests.support import wire
from tests.support.brokers import Stock
from tests.support.markets import SWAP, arrival, departure, jsonl
from tests.support.probes import metric
from tests.support.processes import Mosquitto, Serve, ohm, password_file, until
from tests.support.timers import PROMPT_RECONNECTION, PROMPT_RESENDING


def test_two_services_that_evict_each_other_say_so(on_mosquitto, tmp_path):
    with Serve(tmp_path / "other", "--broker", on_mosquitto.url) as other:
        until(lambda: "evict each other's client id" in other.log + on_mosquitto.service.log)


@pytest.mark.server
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


@pytest.mark.server
def test_a_denied_subscription_is_named(tmp_path):
    with (
        with_rules(tmp_path, "write ohm/#") as b,
        Serve(tmp_path / "d", "--broker", b.url) as serve,
    ):
        serve.wait_for("subscription to the events topic is denied")
    assert '"event": "online"' not in serve.log


@pytest.mark.server
def test_a_denied_decision_is_kept_until_it_is_allowed(tmp_path):
    rules = ["read ohm/#", "write ohm/+/events", "write ohm/status"]
    with with_rules(tmp_path, *rules) as b, prompt(tmp_path / "d", "--broker", b.url) as serve:
        serve.online()
        with Stock(b.port, "ohm/+/decisions") as tap:
            tap.publish(SWAP)
            serve.wait_for("denied a publication")
            (tmp_path / "acl").write_text("topic readwrite ohm/#\n")
            b.popen.send_signal(signal.SIGHUP)
            assert len(tap.decisions(2)) == 2


def prompt(data, *arguments):
    constants = PROMPT_RECONNECTION | PROMPT_RESENDING
    return Serve(data, *arguments, http="127.0.0.1:0", constants=constants)


def post(service, market, events):
    answer = httpx.post(f"{service.url}/markets/{market}/events", json=events, trust_env=False)
    return answer.raise_for_status().json()


def seqs(tap, market):
    return [d["seq"] for d in map(json.loads, tap.decisions()) if d["market"] == market]


@pytest.mark.server
def test_one_markets_denied_decisions_hold_up_no_other(tmp_path):
    rules = ["readwrite ohm/+/events", "write ohm/status", "read ohm/#", "write ohm/b/decisions"]
    with with_rules(tmp_path, *rules) as b, Serve(tmp_path / "d", "--broker", b.url) as service:
        service.online()
        with Stock(b.port, "ohm/+/decisions") as tap:
            for market in "ab":
                tap.publish(SWAP, f"ohm/{market}/events")
            until(lambda: seqs(tap, "b") == [1, 2])
            assert "Not authorized" in service.wait_for("withheld")
            service.stop()
            (tmp_path / "acl").write_text("topic readwrite ohm/#\n")
            b.popen.send_signal(signal.SIGHUP)
            tap.publish([arrival("cy"), departure("cy")], "ohm/a/events")
            service.start()
            until(lambda: len(seqs(tap, "a")) == 3)
            assert seqs(tap, "a") == [1, 2, 3]


@pytest.mark.server
@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_an_oversized_decision_waits_by_itself_for_a_higher_limit(version, tmp_path):
    broker = Mosquitto(tmp_path, "allow_anonymous true\nmax_packet_size 4096")
    options = ["--broker", broker.url, "--mqtt-version", version]
    with broker, prompt(tmp_path / "d", *options) as service:
        service.online()
        with Stock(broker.port, "ohm/+/decisions") as tap:
            post(service, "a", [arrival("large", meta="x" * 8000), departure("large"), *SWAP])
            post(service, "b", SWAP)
            until(lambda: (seqs(tap, "a"), seqs(tap, "b")) == ([2, 3], [1, 2]))
            assert metric(service, "ohm_markets_withheld") == 1
            assert "packet" in service.wait_for("withheld")
            broker.stop()
            settings = tmp_path / "mosquitto.conf"
            settings.write_text(settings.read_text().replace("size 4096", "size 40960"))
            broker.start()
            assert sorted(tap.decisions(5)) == sorted(service.replayed())
            until(lambda: metric(service, "ohm_markets_withheld") == 0)


@pytest.mark.server
@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_send_keeps_under_the_packet_limit(version, tmp_path):
    events = [arrival(k, meta="x" * 900, at=k, market="m") for k in range(400)]
    events.append({"type": "close", "market": "m", "at": 400})
    with (
        Mosquitto(tmp_path, "allow_anonymous true\nmax_packet_size 65536") as broker,
        Serve(tmp_path / "d", "--broker", broker.url) as service,
    ):
        service.online()
        send = ["send", "-", "--broker", broker.url, "--mqtt-version", version]
        ohm(*send, stdin=jsonl(events))
        assert service.replayed() == [decision.to_json() for decision in replay(events)]
        if version == "5":
            large = arrival("large", [f"{n:0>200}" for n in range(400)])
            refused = ohm(*send, stdin=jsonl([SWAP[0], large, *SWAP[1:]]), code=1).stderr
            assert "line 2: the broker takes no packet over 65,536 bytes" in refused
            assert "accepted: 4" in refused


@pytest.mark.server
def test_a_broker_that_retains_nothing(tmp_path):
    with (
        Mosquitto(tmp_path, "allow_anonymous true\nretain_available false") as broker,
        Stock(broker.port, "ohm/+/decisions", "ohm/status") as tap,
        Serve(tmp_path / "d", "--broker", broker.url) as service,
    ):
        until(lambda: tap.heard("/status") == ["online"], why=lambda: service.log)
        tap.publish(SWAP)
        assert len(tap.decisions(2)) == 2


@pytest.mark.server
def test_no_more_are_in_flight_than_the_broker_allows(tmp_path):
    class Slow(wire.ScriptedBroker):
        offer, in_flight, most, total = b"\x21\x00\x0a", [], 0, 0

        def on_publish(self, sock, packet_id, topic):
            self.in_flight.append(packet_id)
            self.most, self.total = max(self.most, len(self.in_flight)), self.total + 1
            threading.Timer(0.3, self.confirm, [sock, packet_id]).start()

        def confirm(self, sock, packet_id):
            self.in_flight.remove(packet_id)
            with suppress(OSError):
                super().on_publish(sock, packet_id, "")

    with Slow() as broker, Serve(tmp_path, "--broker", broker.url, http="127.0.0.1:0") as service:
        service.wait_for("connected to the broker")
        post(service, "m", [*map(arrival, range(100)), {"type": "close"}])  # and probes go too
        until(lambda: broker.total > 100)
        assert broker.most == 10


@pytest.mark.server
@pytest.mark.parametrize("hangs_up", [True, False])
def test_it_falls_back_where_mqtt_5_gets_no_answer(hangs_up, tmp_path):
    class Old(wire.ScriptedBroker):
        def on_connect(self, sock, version):
            if version == 4:
                super().on_connect(sock, version)
            elif hangs_up:
                sock.shutdown(socket.SHUT_RDWR)

    with Old() as broker:
        with Serve(tmp_path, "--broker", broker.url) as service:
            assert "3.1.1" in service.wait_for("connected to the broker")
        with Serve(tmp_path, "--broker", broker.url, "--mqtt-version", "5") as service:
            assert ("hung up" if hangs_up else "did not answer") in service.wait_for("be reached")
        assert broker.versions[:3] == [5, 4, 5]
        assert broker.versions.count(4) == 1


@pytest.mark.server
def test_a_topic_that_the_broker_hangs_up_on_holds_up_no_other(tmp_path):
    heard = []

    class Strict(wire.ScriptedBroker):
        def on_publish(self, sock, packet_id, topic):
            if "shadows" in topic or topic == "ohm/a/decisions":
                sock.shutdown(socket.SHUT_RDWR)
            else:
                heard.append(topic)
                super().on_publish(sock, packet_id, topic)

    with Strict() as broker, prompt(tmp_path, "--broker", broker.url) as service:
        service.wait_for("connected to the broker")
        crowd = [*map(arrival, range(200)), {"type": "close"}]
        post(service, "a", [{"type": "open", "shadows": ["sd-arrival"]}, *crowd])
        post(service, "b", SWAP)
        until(lambda: heard.count("ohm/b/decisions") >= 2)
        assert metric(service, "ohm_unsent_decisions") >= 200


@pytest.mark.server
def test_a_broker_that_hangs_up_on_everything_costs_no_message(tmp_path):
    heard = []

    class Failing(wire.ScriptedBroker):
        def on_publish(self, sock, packet_id, topic):
            if len(self.versions) <= 6:
                sock.shutdown(socket.SHUT_RDWR)
            else:
                heard.append(topic)
                super().on_publish(sock, packet_id, topic)

        def on_subscribe(self, sock, packet_id):
            """With no answer, the intake sends no probe of its own."""

    with Failing() as broker, prompt(tmp_path, "--broker", broker.url) as service:
        service.wait_for("connected to the broker")
        post(service, "m", [{"type": "open", "shadows": ["sd-arrival"]}, *SWAP])
        until(lambda: heard.count("ohm/m/shadows/sd-arrival") == 2)
    assert "hangs up on a publication" not in service.log


@pytest.mark.server
def test_a_short_session_and_qos_0_are_warned_of(tmp_path):
    class Mean(wire.ScriptedBroker):
        offer, granted_qos = b"\x11" + (3600).to_bytes(4), 0

    with Mean() as broker, Serve(tmp_path, "--broker", broker.url) as service:
        assert "3600" in service.wait_for("shortened the session")
        service.wait_for("grants only QoS 0")


@pytest.mark.server
def test_the_brokers_own_reasons_are_logged(tmp_path):
    class Refusing(wire.ScriptedBroker):
        def on_connect(self, sock, version):
            if len(self.versions) == 1:
                sock.sendall(b"\x20\3\0\x89\0")
            else:
                super().on_connect(sock, version)

        def on_publish(self, sock, packet_id, topic):
            said = wire.sized(b"\x1f" + wire.text(b"50 a minute"))
            sock.sendall(b"\xe0" + wire.sized(b"\x97" + said))

    with Refusing() as broker, Serve(tmp_path, "--broker", broker.url) as service:
        assert "Server busy" in service.wait_for("refused the connection")
        until(lambda: service.log.count("Quota exceeded, '50 a minute'") >= 3)
    assert "client id" not in service.log
    assert "access rules" not in service.log


@pytest.mark.server
def test_a_limit_that_the_broker_does_not_announce_holds_up_one_decision_only(tmp_path):
    with (
        Mosquitto(tmp_path, "allow_anonymous true\nmessage_size_limit 1000") as broker,
        prompt(tmp_path / "d", "--broker", broker.url) as service,
        Stock(broker.port, "ohm/+/decisions") as tap,
    ):
        post(service.online(), "a", [SWAP[0] | {"meta": "x" * 2000}, *SWAP[1:]])
        post(service, "b", SWAP)
        tap.decisions(3)
        assert (seqs(tap, "a"), seqs(tap, "b")) == ([2], [1, 2])
        assert metric(service, "ohm_markets_withheld") == 1
        assert "the broker has refused a message of" in service.log

        log = jsonl([*map(arrival, range(100)), arrival("large", meta="x" * 2000)])
        sent = ohm("send", "-", "--broker", broker.url, "--market", "c", stdin=log, code=1)
        assert "accepted: 100" in sent.stderr
        assert "line 101: the broker has refused" in sent.stderr

        broker.stop()
        with Mosquitto(tmp_path, port=broker.port):
            until(lambda: seqs(tap, "a") == [2, 1])


@pytest.mark.parametrize("code", [0x95, 0x9A, 0xEE])
def test_any_reason_in_a_puback_is_a_refusal(code):
    reason = connection._reason_in_puback(bytearray([0, 1, code, 2, 0xFF, 0]))
    assert (reason.code, bool(reason.words)) == (code, True)


@pytest.mark.server
async def test_a_service_whose_decisions_do_not_get_out_is_not_ready(tmp_path, monkeypatch):
    monkeypatch.setattr(shard, "STUCK_S", 0.5)
    monkeypatch.setattr(Publisher, "run", lambda _: asyncio.Event().wait())
    monkeypatch.setattr(shard.Shard, "drain", lambda *_: asyncio.sleep(0))
    with Mosquitto(tmp_path) as broker:
        async with Service(tmp_path / "d", broker=broker.url) as service:
            await service.submit("m", SWAP)
            why_not = lambda: runner_of(service).why_not_ready() or ""  # noqa: E731
            await asyncio.to_thread(until, lambda: "has confirmed none" in why_not())
