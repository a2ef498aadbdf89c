"""Events in through a real broker, decisions out, and the same bytes from the export."""

import json
import subprocess

import pytest
import trustme

from tests.support.brokers import KINDS, on_every_broker
from tests.support.markets import SWAP, arrival, departure, jsonl
from tests.support.processes import (
    LOGS,
    OHM,
    Mosquitto,
    Process,
    Serve,
    binding,
    free_port,
    ohm,
    password_file,
    program,
    until,
)


@on_every_broker
def test_stock_clients_get_exactly_the_expected_decisions(live):
    at = ["-h", "127.0.0.1", "-p", str(live.port), "-q", "1"]
    for expected_file in sorted(LOGS.glob("*.expected.jsonl")):
        name, expected = expected_file.name.split(".")[0], expected_file.read_text("utf-8")
        topics = ["-t", f"ohm/{name}/decisions", "-t", f"ohm/{name}/shadows/+", "-t", "ohm/status"]
        count = ["-C", expected.count("\n") + 1]
        with Process(program("mosquitto_sub"), *at, *topics, *count) as subscriber:
            subscriber.wait_for("online")
            with (LOGS / f"{name}.jsonl").open() as log:
                publish = [program("mosquitto_pub"), *at, "-t", f"ohm/{name}/events", "-l"]
                subprocess.run(publish, stdin=log, check=True, timeout=60)
            assert subscriber.wait() == 0
        heard = subscriber.log.removeprefix("online\n")
        assert binding(heard) == binding(expected)
        assert sorted(heard.splitlines()) == sorted(expected.splitlines())
        exported = ohm("export", "--data", live.service.data, "--market", name).stdout
        assert ohm("replay", "-", stdin=exported).stdout == expected


@on_every_broker
def test_send_and_watch(live):
    with Process(*OHM, "watch", "--broker", live.url, "--count", 2) as watch:
        watch.wait_for("watching")
        log = jsonl([*SWAP[:2], departure("anna"), *SWAP[2:]])
        sent = ohm("send", "-", "--broker", live.url, stdin=log, code=1)
        assert watch.wait() == 0
    assert "line 3: agent: 'anna' has not arrived" in sent.stderr
    assert "accepted: 4" in sent.stderr
    assert binding(watch.log) == live.service.replayed()


@on_every_broker
def test_bad_messages_get_receipts_and_the_rest_goes_on(live):
    bad = [b"\xff\x00", b"", b"[" * 5000, {"type": "arival"}, arrival("x", depart_at=5), [7]]
    live.tap.publish([*SWAP[:2], *bad, arrival("x", market="other"), *SWAP[2:]])
    assert [receipt["code"] for receipt in live.tap.receipts(7)] == [
        *["invalid_json", "invalid_json", "limit_exceeded", "invalid_event", "unknown_field"],
        *["invalid_event", "wrong_market"],
    ]
    assert [json.loads(text)["item"] for text in live.tap.decisions(2)] == ["room-7", "room-12"]


@on_every_broker
def test_an_oversized_message_is_refused_and_holds_nothing_up(live):
    live.tap.publish([b" " * 3_000_000 + b"{}", *SWAP])
    assert live.tap.receipts(1)[0]["code"] == "limit_exceeded"
    assert len(live.tap.decisions(2)) == 2


@on_every_broker
def test_qos_0_is_decided_too(live):
    live.tap.publish(SWAP, qos=0)
    assert live.tap.decisions(2) == live.service.replayed()


@on_every_broker
def test_a_second_departure_sends_the_first_decision_again(live):
    live.tap.publish([*SWAP[:3], SWAP[0], departure("ana", id="again")])
    assert live.tap.receipts(1) == [{"status": "duplicate", "id": "again", "agent": "ana"}]
    first, second = until(lambda: live.tap.heard("/decisions")[1:] and live.tap.heard("/decisions"))
    assert first == second


@on_every_broker
def test_sigterm_drains_says_offline_and_exits_0(live):
    live.tap.publish([arrival(k) for k in range(500)] + [{"type": "close"}])
    assert live.service.stop() == 0
    if live.outside:
        # A broker that is still sending may miss the DISCONNECT, and then says the will as well.
        said = [["online", "offline"], ["online", "offline", "offline"]]
        until(lambda: live.tap.heard("/status") in said, why=lambda: live.tap.heard("/status"))
    live.service.start()
    assert sorted(live.tap.decisions(500)) == sorted(live.service.replayed())
    unusual = [line for line in live.service.lines if json.loads(line)["level"] != "info"]
    if live.kind not in KINDS:
        unusual = [line for line in unusual if "speaks only MQTT 3.1.1" not in line]
    assert not unusual


@pytest.mark.server
def test_the_demo_plays_a_market_and_ends(tmp_path):
    shown = ohm("demo", cwd=tmp_path)
    assert "Ana  leaves  and TAKES the garden from Ben" in shown.stdout
    assert not shown.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.server
@pytest.mark.parametrize("scheme", ["mqtt", "mqtts", "ws", "wss"])
def test_passwords_tls_client_certificates_and_websockets(scheme, tmp_path):
    authority, port = trustme.CA(), free_port()
    ca, server, client = (tmp_path / f"{name}.pem" for name in ("ca", "server", "client"))
    authority.cert_pem.write_to_path(ca)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(server)
    authority.issue_cert("client.test").private_key_and_cert_chain_pem.write_to_path(client)
    (secret := tmp_path / "secret").write_text("s3cret,@\n")
    settings = [f"password_file {password_file(tmp_path / 'passwords', ohm='s3cret,@')}"]
    settings += [f"listener {port} 127.0.0.1"]
    options = ["--broker", f"{scheme}://127.0.0.1:{port}", "--username", "ohm"]
    options += ["--password-file", secret]
    if scheme.startswith("ws"):
        settings += ["protocol websockets", "socket_domain ipv4"]
    if scheme in ("mqtts", "wss"):
        settings += [f"cafile {ca}", f"certfile {server}", f"keyfile {server}"]
        settings += ["require_certificate true"]
        options += ["--ca-file", ca, "--cert-file", client]
    crowd = [arrival(k, [f"far-{j}" for j in range(50)]) for k in range(150)]
    with Mosquitto(tmp_path, "\n".join(settings)), Serve(tmp_path / "data", *options) as service:
        service.online()
        ohm("send", "-", *options, stdin=jsonl([*crowd, *SWAP]))
        assert len(service.replayed()) == 2
    assert "s3cret" not in service.log
