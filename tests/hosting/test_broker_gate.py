"""Under `--access` the embedded broker admits tokens for every market, as far as they may go."""

import asyncio
import json
import os
import signal
import socket
import subprocess
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import nats
import pytest
from paho.mqtt.client import CallbackAPIVersion
from paho.mqtt.client import Client as Paho

from ohm_stream import Client, Service, Unusable
from tests.support import wire
from tests.support.brokers import Stock
from tests.support.hosting import EVERYTHING, text_of, token_entry, write_access
from tests.support.markets import SWAP, arrival, departure, jsonl
from tests.support.processes import Serve, free_port, ohm, program, until

pytestmark = pytest.mark.server
OPEN = {"type": "open"}
TOKENS = {
    "all": token_entry("all", ["*"], EVERYTHING),
    "writer": token_entry("writer", ["*"], ["write"]),
    "reader": token_entry("reader", ["*"], ["read"]),
    "acme": token_entry("acme"),
    "paced": token_entry("paced", ["*"], rate=5),
    "capped": token_entry("capped", ["*"], max_markets=5),
    "operator": token_entry("operator", ["*"], ["operate", "explain"]),
}
ACCEPTED, BAD_CLIENT_ID, BAD_LOGIN, NOT_AUTHORIZED = 0, 2, 4, 5
REFUSED = 0x80


def login(name):
    return "anyone", text_of(name)


class Gated(Serve):
    def __init__(self, folder, *arguments, port=None, **options):
        self.folder, self.port = folder, port or free_port()
        self.broker = f"mqtt://127.0.0.1:{self.port}"
        flags = "--mqtt-port", self.port, "--access", write_access(folder, *TOKENS.values())
        super().__init__(folder / "data", *flags, *arguments, **options)

    def start(self):
        return super().start().online()

    def change(self, **entries):
        write_access(self.folder, *filter(None, (TOKENS | entries).values()))

    def swap(self, market, name="all"):
        """Returns once its decisions have been published."""
        events = [OPEN, *SWAP[:-1], SWAP[-1] | {"id": "last"}]
        with Stock(self.port, f"ohm/{market}/receipts", login=login(name), qos=0) as client:
            client.publish([events], f"ohm/{market}/events")
            assert client.receipts(1)[0]["status"] == "accepted"

    def stored(self):
        return ohm("export", "--data", self.data).stdout

    def logged(self, text):
        return [json.loads(line) for line in self.lines if text in line]


@pytest.fixture(scope="module")
def shared(tmp_path_factory, starts_a_server):
    """Each test has markets of its own here."""
    with Gated(tmp_path_factory.mktemp("gated")) as service:
        yield service
        assert "Traceback" not in service.log
        assert not service.errors_once_online()
        assert text_of("") not in service.log


class Visitor:
    """paho, for one connection, with a client id and a session of the test's choice."""

    def __init__(self, port, name=None, client_id="", will=None):
        self.heard, self.granted, self.code, self.has_ended = [], [], None, False
        paho = self.paho = Paho(
            CallbackAPIVersion.VERSION2, client_id, not client_id, reconnect_on_failure=False
        )
        paho.on_message = lambda _, __, message: self.heard.append(message.topic)
        paho.on_subscribe = lambda *told: self.granted.extend(code.value for code in told[3])
        paho.on_connect = lambda *told: setattr(self, "code", told[3])
        paho.on_disconnect = lambda *_: setattr(self, "has_ended", True)
        if name:
            paho.username_pw_set(*login(name))
        if will:
            paho.will_set(*will, qos=1)
        paho.connect("127.0.0.1", port)

    def __enter__(self):
        self.paho.loop_start()
        until(lambda: self.code is not None)
        assert not self.code.is_failure
        return self

    def __exit__(self, *exception):
        self.paho.disconnect()
        self.paho.loop_stop()

    def subscribe(self, *filters, qos=1):
        self.granted = []
        self.paho.subscribe([(each, qos) for each in filters])
        return until(lambda: len(self.granted) == len(filters) and self.granted)

    def count(self, ending):
        return sum(topic.endswith(ending) for topic in self.heard)


def connect_packet(user=None, password=None, client_id="", will=None):
    flags = 2 | 0x80 * (user is not None) | 0x40 * (password is not None) | 4 * bool(will)
    texts = [client_id, *([will, "{}"] if will else []), user, password]
    fields = [wire.text(text.encode()) for text in texts if text is not None]
    return b"\x10" + wire.sized(b"".join([b"\0\4MQTT\4", bytes([flags, 0, 0]), *fields]))


def publish_packet(topic, payload=b"[]"):
    return b"\x32" + wire.sized(wire.text(topic) + b"\0\1" + payload)


@contextmanager
def sent(port, data):
    with socket.create_connection(("127.0.0.1", port), 30) as sock, sock.makefile("rb") as stream:
        with suppress(ConnectionError):
            sock.sendall(data)
        yield stream


def code_for(port, *login, **more):
    with sent(port, connect_packet(*login, **more)) as stream:
        return wire.read_packet(stream)[1][1]


def all_answers(port, data):
    """The kinds of the packets that come before the broker hangs up, as it must."""
    kinds = []
    with sent(port, data) as stream, suppress(ConnectionError):
        while packet := wire.read_packet(stream):
            kinds.append(packet[0])
    return kinds


def test_who_is_admitted(shared):
    admitted = {name: code_for(shared.port, *login(name)) for name in [*TOKENS, "unknown"]}
    assert admitted == (
        dict.fromkeys(["all", "writer", "reader"], ACCEPTED)
        | dict.fromkeys(["acme", "paced", "capped", "operator"], NOT_AUTHORIZED)
        | {"unknown": BAD_LOGIN}
    )
    assert code_for(shared.port) == BAD_LOGIN
    assert json.loads(shared.wait_for("rate or max_markets"))["token"] == "paced"
    assert "reader" in [line["token"] for line in shared.logged("admitted a client")]


def test_the_token_may_stand_alone_as_user_or_as_password(shared):
    token = text_of("all")
    for user, password in [(token, None), (token, ""), (None, token), ("", token)]:
        assert code_for(shared.port, user, password) == ACCEPTED
    assert code_for(shared.port, token, "wrong") == BAD_LOGIN


def test_the_services_client_id_and_a_will_on_its_topics_are_refused(shared):
    assert code_for(shared.port, *login("all"), client_id="ohm-stream-service") == BAD_CLIENT_ID
    assert code_for(shared.port, *login("all"), will="ohm/status") == NOT_AUTHORIZED
    assert code_for(shared.port, *login("reader"), will="ohm/m/events") == NOT_AUTHORIZED
    assert code_for(shared.port, *login("writer"), will="ohm/m/events") == ACCEPTED
    assert "lost the connection" not in shared.log


def test_mosquittos_clients(shared):
    def call(name, token, *arguments):
        where = ["-h", "127.0.0.1", "-p", str(shared.port), "-u", "x", "-P", text_of(token)]
        command = [program(name), *where, "-q", "1", *arguments]
        return subprocess.run(command, capture_output=True, text=True, timeout=60)

    following = "-t", "ohm/stock/decisions", "-c", "-i", "stock"
    sending = "-t", "ohm/stock/events", "-m", json.dumps([OPEN, *SWAP])
    assert call("mosquitto_sub", "reader", *following, "-E").returncode == 0
    assert "not authorised" in call("mosquitto_pub", "acme", *sending).stderr
    assert "connection was lost" in call("mosquitto_pub", "reader", *sending).stderr
    assert '"stock"' not in shared.stored()
    assert call("mosquitto_pub", "writer", *sending).returncode == 0
    assert call("mosquitto_sub", "reader", *following, "-C", "2").stdout.count('"seq"') == 2


@pytest.mark.parametrize(
    ("name", "topic"),
    [
        ("reader", b"ohm/m/events"),
        *(("all", b"ohm/m/" + kind) for kind in (b"decisions", b"notices", b"receipts")),
        *(("all", b"ohm/%b/events" % name) for name in (b"~sync", b"*", b"a b", b"\xff", b"")),
        *(("all", t) for t in (b"ohm/status", b"ohm/m/shadows/events", b"other/m/events")),
        *(("all", t) for t in (b"$JS/API/INFO", b"$MQTT/msgs/ohm/m/events", b"ohm/m/events/")),
    ],
)
def test_a_denied_publication_is_not_acknowledged(name, topic, shared):
    data = connect_packet(*login(name)) + publish_packet(topic)
    assert all_answers(shared.port, data) == [2]


def test_what_comes_before_a_denial_is_acknowledged_and_nothing_after_it_is_taken(shared):
    first, last = (
        publish_packet(b"ohm/%b/events" % name, json.dumps(OPEN).encode())
        for name in (b"before", b"after")
    )
    data = connect_packet(*login("writer")) + first + publish_packet(b"ohm/status") + last
    assert all_answers(shared.port, data) == [2, 4]
    shared.swap("later")
    assert ('"before"' in shared.stored(), '"after"' in shared.stored()) == (True, False)
    assert "writer" in [line["token"] for line in shared.logged("did not let a client publish")]


@pytest.mark.parametrize(
    "packet",
    [
        b"\xc0" + wire.sized(publish_packet(b"ohm/m/events")),
        b"\x40" + wire.sized(b"\0\1" + publish_packet(b"ohm/m/events")),
        b"\x30" + wire.sized(b"\0\x20ohm/m/events"),
        b"\x82" + wire.sized(b"\0\1\0\x20ohm/status\1"),
        b"\xa2" + wire.sized(b"\0\1\0\x20ohm/status"),
        b"\x32\xff\xff\xff\xff\xff",
        b"\x32\xff\xff\xff\x7f" + bytes(9 << 20),
        connect_packet(*login("all")),
    ],
    ids=range(8),
)
def test_a_malformed_packet_ends_the_connection(packet, shared):
    assert all_answers(shared.port, connect_packet(*login("all")) + packet) in ([2], [])


@pytest.mark.parametrize("qos", [0, 1, 2])
def test_a_wildcard_gets_only_what_its_token_may_read(qos, shared):
    with ExitStack() as stack:
        reader, writer = (stack.enter_context(Visitor(shared.port, n)) for n in ("all", "writer"))
        assert reader.subscribe("#", qos=qos) == writer.subscribe("ohm/#", qos=qos) == [qos]
        # More than NATS lets go unacknowledged.
        for _ in range(1100):
            writer.paho.publish(f"ohm/wild{qos}/events", "[]", qos, retain=True)
        events = [OPEN, *SWAP[:-1], SWAP[-1] | {"id": "last"}]
        writer.paho.publish(f"ohm/wild{qos}/events", json.dumps(events), qos)
        until(lambda: reader.count(f"{qos}/receipts") and writer.count(f"{qos}/receipts"))
        until(lambda: reader.count(f"{qos}/decisions") == 2)
    kinds = [{topic.split("/")[-1] for topic in each.heard} for each in (reader, writer)]
    assert kinds == [{"status", "decisions", "receipts"}, {"status", "receipts"}]


def test_a_filter_that_can_give_nothing_is_refused(shared):
    for_readers = "ohm/+/decisions", "ohm/m/notices", "ohm/m/shadows/#"
    for_nobody = "ohm/+/events", "ohm/m/events/#", "$MQTT/#", "$JS/#", "_INBOX/#", "other/#"
    filters = "ohm/status", "ohm/+/receipts", *for_readers, *for_nobody
    with Visitor(shared.port, "all") as reader, Visitor(shared.port, "writer") as writer:
        assert reader.subscribe(*filters) == [1] * 5 + [REFUSED] * 6
        assert writer.subscribe(*filters) == [1] * 2 + [REFUSED] * 9
        writer.paho.unsubscribe("ohm/status")
        assert writer.subscribe("ohm/status") == [1]
    assert "reports an error" not in shared.log


def test_anothers_session_gives_nothing_beyond_ones_own_rights(shared):
    with Visitor(shared.port, "reader", "ledger") as reader:
        reader.subscribe("ohm/taken/+")
    shared.swap("taken")
    with Visitor(shared.port, "writer", "ledger") as writer:
        until(lambda: writer.heard)
        writer.paho.publish("ohm/taken/events", json.dumps({"type": "close", "id": "end"}), 1)
        until(lambda: writer.count("/receipts") == 2)
    assert set(writer.heard) == {"ohm/taken/receipts"}


def test_the_servers_own_ports_are_locked(shared):
    path = shared.data / "broker/nats.conf"
    settings = json.loads(path.read_text())
    assert path.stat().st_mode & 0o777 == 0o600
    assert set(settings) == {
        *("server_name", "listen", "max_payload", "jetstream", "mqtt", "authorization")
    }
    users = {each["user"]: each["password"] for each in settings["authorization"]["users"]}
    assert not any(password in shared.log for password in users.values())
    inner = int(settings["mqtt"]["listen"].partition(":")[2])
    assert {code_for(inner), code_for(inner, "service", text_of("all"))} == {NOT_AUTHORIZED}

    async def connect(**login):
        async def ignore(error):
            pass

        options = {"allow_reconnect": False, "error_cb": ignore} | login
        await (await nats.connect(f"nats://{settings['listen']}", **options)).close()

    for given in ({}, {"token": text_of("all")}, {"user": "writer", "password": users["writer"]}):
        with pytest.raises(nats.errors.Error, match="Authorization"):
            asyncio.run(connect(**given))
    asyncio.run(connect(user="service", password=users["service"]))
    shared.wait_for("only the service may use")
    assert len(shared.logged("only the service may use")) == 1


def test_send_and_watch_say_why_they_cannot(shared):
    def run(*command, token, code=2):
        where = "--broker", shared.broker, *(["--password", text_of(token)] if token else [])
        return ohm(*command, *where, stdin=jsonl([OPEN, *SWAP]), code=code).stderr

    send = "send", "-", "--market", "sent"
    for command in (send, ["watch"]):
        assert "Bad user name or password" in run(*command, token=None)
        assert "Not authorized" in run(*command, token="acme")
    assert "denies reading ohm/+/decisions" in run("watch", token="writer")
    assert "check its access rules" in run(*send, "--timeout", 4, token="reader")
    assert "accepted: 5" in run(*send, token="writer", code=0)


async def test_in_python_with_a_prefix_and_a_large_event(tmp_path):
    access, prefix = write_access(tmp_path, *TOKENS.values()), "site/a"
    service = Service(tmp_path, broker="embedded", mqtt_port=0, access=access, prefix=prefix)
    large = arrival("cy", [f"{n:0200}" for n in range(4000)])
    async with service:
        async with Client(service.broker_url, prefix=prefix, password=text_of("all")) as client:
            decisions = await client.watch()
            receipts = await client.send([OPEN, large, *SWAP])
            assert {receipt.status for receipt in receipts} == {"accepted"}
            assert (await anext(decisions)).item == "room-7"
        async with Client(service.broker_url, prefix=prefix) as client:
            with pytest.raises(Unusable, match="refused the user name or password"):
                await client.send(OPEN)


def test_a_change_to_the_file_touches_only_its_own_tokens(tmp_path):
    will = "ohm/m/events", json.dumps({"type": "close"})
    with Gated(tmp_path) as service, ExitStack() as stack:
        service.swap("m")
        stays, revoked, narrowed = (
            stack.enter_context(Visitor(service.port, name, will=its_will))
            for name, its_will in [("reader", None), ("writer", will), ("all", will)]
        )
        stays.subscribe("ohm/+/decisions")
        assert code_for(service.port, *login("new")) == BAD_LOGIN
        service.change(
            reader=token_entry("reader", ["*"], ["read", "explain"]),
            writer=None,
            all=token_entry("all", ["*"], ["read"]),
            new=token_entry("new", ["*"]),
        )
        until(lambda: revoked.has_ended and narrowed.has_ended)
        assert code_for(service.port, *login("writer")) == BAD_LOGIN
        service.swap("next", "new")
        until(lambda: stays.count("/decisions") == 2)
        assert not stays.has_ended
        assert '"close"' not in service.stored()
        # A will is published as long as its token holds.
        with Visitor(service.port, "new", will=will) as broken:
            broken.paho.socket().shutdown(socket.SHUT_RDWR)
            until(lambda: '"close"' in service.stored())


def test_a_data_folder_goes_on_with_the_file_and_without_it_again(tmp_path):
    port = free_port()
    plain, gated = Serve(tmp_path / "data", "--mqtt-port", port), Gated(tmp_path, port=port)
    with plain:
        plain.online()
        with Visitor(port, None, "ledger") as subscriber:
            subscriber.subscribe("ohm/#")
        with Stock(port) as producer:
            plain.popen.send_signal(signal.SIGSTOP)
            producer.publish([OPEN, *SWAP[:3]])
    with gated:
        with Visitor(port, "reader", "ledger") as subscriber:
            until(lambda: subscriber.count("/decisions"))
        assert not subscriber.count("/events")
        with Stock(port, login=login("writer")) as producer:
            producer.publish([SWAP[3], arrival("cy"), departure("cy")])
    with plain:
        plain.online()
        with Visitor(port, None, "ledger") as subscriber:
            until(lambda: subscriber.count("/decisions") >= 2)
        assert len(plain.replayed()) == 3


def test_clients_come_back_after_the_server_has_crashed(tmp_path):
    with Gated(tmp_path) as service:
        with Stock(service.port, "ohm/+/decisions", login=login("all")) as client:
            os.kill(int(Path(service.data, "broker/pid").read_text()), signal.SIGKILL)
            client.publish([[OPEN, *SWAP]])
            assert len(client.decisions(2)) == 2
            assert service.stop() == 0
        assert "Traceback" not in service.log


def test_strangers_are_bounded_and_do_not_flood_the_log(tmp_path):
    constants = {
        "ohm_stream.broker.gate._MOST_STRANGERS": 4,
        "ohm_stream.broker.gate._CONNECT_S": 600,
    }
    with Gated(tmp_path, constants=constants) as service, ExitStack() as stack:
        assert all_answers(service.port, b"GET / HTTP/1.1\r\n" + bytes(100)) == []
        assert all_answers(service.port, b"\x10\xff\xff\x7f" + bytes(200_000)) == []
        silent = [stack.enter_context(sent(service.port, b"")) for _ in range(4)]
        for number in range(50):
            assert code_for(service.port, "x", f"guess-{number}") == BAD_LOGIN
        assert silent[0].read() == b""
        service.swap("m")
        assert len(service.logged("refused a client")) == 1
        assert "guess" not in service.log


def test_one_who_never_logs_in_is_hung_up_on(tmp_path):
    with Gated(tmp_path, constants={"ohm_stream.broker.gate._CONNECT_S": 0.1}) as service:
        assert all_answers(service.port, connect_packet(*login("all"))[:-1]) == []


def test_mqtt_5_gets_the_answer_that_the_open_broker_gives(shared, tmp_path):
    def answer(port):
        with sent(port, b"\x10" + wire.sized(b"\0\4MQTT\5\2\0\0\0\0\0")) as stream:
            return stream.read()

    with Serve(tmp_path, "--mqtt-port", port := free_port()) as plain:
        plain.online()
        assert answer(port) == answer(shared.port) == b"\x20\2\0\1"


def test_a_port_that_is_taken_is_named(shared, tmp_path):
    flags = "--http", "off", "--mqtt-port", shared.port, "--access", shared.folder / "access.toml"
    assert "another --mqtt-port" in ohm("serve", "--data", tmp_path, *flags, code=2).stderr
