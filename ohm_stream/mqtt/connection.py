"""One connection to an MQTT broker. Only this and its `Wire` reach past aiomqtt to paho.

aiomqtt acknowledges a message before the application has seen it, reports a denied publication
as a success, and has no backpressure. So it connects and drives the socket, and paho's own
callbacks do the rest. A client is never reused: it would acknowledge stale packet ids.
"""

import asyncio
import select
import socket
from collections import deque
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from ohm_stream.mqtt import packets
from ohm_stream.mqtt.address import Address
from ohm_stream.mqtt.packets import Message
from ohm_stream.mqtt.reason_codes import PACKET_TOO_LARGE, Reason
from ohm_stream.mqtt.wire import Wire
from ohm_stream.runtime.logs import log, where

KEEPALIVE_S = 30
_CONNECT_TIMEOUT_S = 5
_RECEIVE_WINDOW = 1000
_SEND_WINDOW = 200
_SESSION_NEVER_EXPIRES = 0xFFFFFFFF
_KEEPALIVE_TIMEOUT = 141
_FIRST_FAILURE = 0x80


class Outcome(Enum):
    SENT = "sent"
    DENIED = "denied"
    TOO_LARGE = "too large"
    LOST = "lost"


Confirmation = asyncio.Future[Outcome]


class Unanswered(Enum):
    """What a broker did with CONNECT instead of answering it."""

    HUNG_UP = "it hung up without an answer"
    SILENT = "it took the connection, and did not answer"


class CannotConnect(Exception):
    def __init__(self, cause: Reason | Unanswered | str) -> None:
        super().__init__(cause.value if isinstance(cause, Unanswered) else str(cause))
        self.cause = cause
        self.code = cause.code if isinstance(cause, Reason) else None


@dataclass(frozen=True)
class Session:
    client_id: str
    persistent: bool = False
    # A (topic, payload) that the broker publishes, and retains, if the connection breaks.
    will: tuple[str, str] | None = None


class Dialect(NamedTuple):
    version_5: bool = True
    retains: bool = True


class Connection:
    """`on_message` must acknowledge each message, in order. It keeps to the broker's limits."""

    def __init__(self, client: aiomqtt.Client, on_message: "OnMessage", dialect: Dialect) -> None:
        self._client = client
        self._paho: Any = client._client
        self._on_message = on_message
        self._loop = asyncio.get_running_loop()
        self._publications: dict[int, tuple[Confirmation, int]] = {}  # with each payload's size
        self._subscriptions: dict[int, tuple[Confirmation, str, int]] = {}
        self._over_the_window: deque[tuple[Confirmation, str, bytes, bool]] = deque()
        self._retains = dialect.retains
        self._reading = True
        self._is_watched = False  # whether the loop has taken up the socket
        self._answered_at = self._loop.time()
        self.lost = asyncio.Event()
        self.window = _SEND_WINDOW
        self.largest_packet = packets.LARGEST_BYTES
        # Mosquitto's `message_size_limit` is not announced, and shows only in its refusals.
        self.largest_payload = packets.LARGEST_BYTES
        self.reports_denials = dialect.version_5
        self.session_present = False
        # Where the broker has shortened the session that was asked for.
        self.session_expiry_s: int | None = None
        # Why the broker last denied something, and why the connection ended, where that is known.
        self.denial: Reason | None = None
        self.ending: Reason | str | None = None
        self._wire = Wire(
            self._paho, self._write, self._read_on_if_reset, self._received, self._published
        )
        self._paho.disable_logger()
        self._paho.on_connect = self._connected
        self._paho.on_disconnect = self._disconnected
        self._paho.on_subscribe = self._subscribed
        self._paho.on_socket_open = self._opened
        self._paho.on_socket_register_write = self._write_soon
        client._disconnected.add_done_callback(self._ended)

    def publish(self, topic: str, text: str | bytes, retain: bool = False) -> Confirmation:
        confirmation: Confirmation = self._loop.create_future()
        payload = text.encode() if isinstance(text, str) else text
        if self.lost.is_set():
            confirmation.set_result(Outcome.LOST)
        elif not self.takes(topic, len(payload)):
            confirmation.set_result(Outcome.TOO_LARGE)
        else:
            if not self._publications:
                self._answered_at = self._loop.time()
            self._over_the_window.append((confirmation, topic, payload, retain and self._retains))
            self._fill_window()
        return confirmation

    def takes(self, topic: str, size: int) -> bool:
        """Whether a payload of this size is within the broker's known limits."""
        is_short = size <= self.largest_payload
        return is_short and packets.publish_bytes(topic, size) <= self.largest_packet

    def size_limit(self) -> str:
        if self.largest_payload < self.largest_packet:
            return f"the broker has refused a message of {self.largest_payload + 1:,} bytes"
        return f"the broker takes no packet over {self.largest_packet:,} bytes"

    def subscribe(self, topic: str, qos: int = 1) -> Confirmation:
        confirmation: Confirmation = self._loop.create_future()
        self._wire.flush()
        if self.lost.is_set() or (packet_id := self._paho.subscribe(topic, qos)[1]) is None:
            confirmation.set_result(Outcome.LOST)
        else:
            self._subscriptions[packet_id] = confirmation, topic, qos
        return confirmation

    def acknowledge(self, packet_id: int) -> None:
        if packet_id and not self.lost.is_set():
            self._wire.send(packets.puback(packet_id))

    def unanswered_s(self) -> float:
        """For how long publications have waited while none was confirmed."""
        return self._loop.time() - self._answered_at if self._publications else 0

    def has_unread(self) -> bool:
        return self._socket_shows(select.POLLIN)

    def _socket_shows(self, events: int) -> bool:
        """An error or a hang-up always shows."""
        if (sock := self._paho.socket()) is None:
            return False
        poll = select.poll()
        poll.register(sock.fileno(), events)
        return bool(poll.poll(0))

    def drop(self, cause: str) -> None:
        if not self.lost.is_set():
            self.ending = cause
        self._abort()

    def set_reading(self, reading: bool) -> None:
        """While it does not read, the broker holds what it has."""
        sock = self._paho.socket()
        if reading != self._reading and sock is not None and not self.lost.is_set():
            self._reading = reading
            if reading:
                self._loop.add_reader(sock.fileno(), self._read)
                self._loop.call_soon(self._read)  # TLS may have buffered some
            else:
                self._loop.remove_reader(sock.fileno())

    def _read_on_if_reset(self) -> None:
        """uvloop calls a reset socket's reader only once, and that read may find earlier data."""
        if self._socket_shows(select.POLLERR):
            self._loop.call_soon(self._read)

    def _read(self) -> None:
        if not self._reading:
            return
        try:
            for _ in range(100):
                self._paho.loop_read()
                if not self._reading or not _has_buffered(self._paho.socket()):
                    return
            self._loop.call_soon(self._read)
        except Exception as fault:
            self.drop(where(fault))

    def _write_soon(self, paho: Any, userdata: object, sock: Any) -> None:
        self._loop.call_soon_threadsafe(self._write)

    def _write(self) -> None:
        """Write at once, and wait for the socket only when it is full."""
        try:
            self._paho.loop_write()
            if self._paho.want_write() and (sock := self._paho.socket()) is not None:
                self._loop.add_writer(sock.fileno(), self._write)
        except Exception as fault:
            self.drop(where(fault))

    def _fill_window(self) -> None:
        while self._over_the_window and len(self._publications) < self.window:
            confirmation, topic, payload, retain = self._over_the_window.popleft()
            packet_id = self._wire.new_packet_id()
            self._publications[packet_id] = confirmation, len(payload)
            self._wire.send(
                packets.publish(topic, payload, packet_id, retain, self.reports_denials)
            )

    def _opened(self, paho: Any, userdata: object, sock: Any) -> None:
        """In the thread that connects, which goes on even if the attempt has been given up."""
        self._is_watched = False
        self._client._on_socket_open(paho, userdata, sock)
        self._loop.call_soon_threadsafe(self._watched)

    def _watched(self) -> None:
        self._is_watched = True
        if self.lost.is_set():
            self._abort()

    def _connected(self, paho: Any, userdata: object, flags: Any, code: Any, offer: Any) -> None:
        self.session_present = flags.session_present
        self.window = min(_SEND_WINDOW, getattr(offer, "ReceiveMaximum", _SEND_WINDOW))
        self.largest_packet = getattr(offer, "MaximumPacketSize", self.largest_packet)
        self._retains &= bool(getattr(offer, "RetainAvailable", True))
        expiry_s = getattr(offer, "SessionExpiryInterval", _SESSION_NEVER_EXPIRES)
        self.session_expiry_s = None if expiry_s == _SESSION_NEVER_EXPIRES else expiry_s
        if code.is_failure:
            self._fail_to_connect(Reason.of(code, offer))
        self._client._on_connect(paho, userdata, flags, code, offer)

    def _fail_to_connect(self, cause: Reason | Unanswered) -> None:
        if not self._client._connected.done():
            self._client._connected.set_exception(CannotConnect(cause))

    def _disconnected(self, paho: Any, userdata: object, flags: Any, code: Any, said: Any) -> None:
        if flags.is_disconnect_packet_from_server:
            self.ending = Reason.of(code, said)
        elif code.value == _KEEPALIVE_TIMEOUT:
            self.ending = "the broker did not answer a keep-alive"
        self._fail_to_connect(
            self.ending if isinstance(self.ending, Reason) else Unanswered.HUNG_UP
        )
        if not self._client._connected.cancelled():  # aiomqtt would raise that cancellation
            self._client._on_disconnect(paho, userdata, flags, code, said)

    def _received(self, header: int, body: bytearray) -> None:
        self._on_message(self, packets.read_publish(header, body, self.reports_denials))

    def _published(self, header: int, body: bytearray) -> None:
        self._answered_at = self._loop.time()
        if publication := self._publications.pop(int.from_bytes(body[:2]), None):
            (confirmation, size), outcome = publication, Outcome.SENT
            if len(body) > 2 and body[2] == PACKET_TOO_LARGE:
                outcome = Outcome.TOO_LARGE
                self.largest_payload = min(self.largest_payload, size - 1)
            elif len(body) > 2 and body[2] >= _FIRST_FAILURE:
                outcome, self.denial = Outcome.DENIED, _reason_in_puback(body)
            if not confirmation.done():
                confirmation.set_result(outcome)
        self._fill_window()

    def _subscribed(self, paho: Any, userdata: object, mid: int, codes: Any, said: Any) -> None:
        if asked := self._subscriptions.pop(mid, None):
            confirmation, topic, qos = asked
            if codes[0].value < qos:
                log.warning(
                    "the broker grants only QoS 0, so it neither keeps nor repeats what is not "
                    "received: let it give QoS 1",
                    topic=topic,
                )
            self._settle(confirmation, codes[0], said)

    def _settle(self, confirmation: Confirmation, code: Any, said: Any) -> None:
        if code.is_failure:
            self.denial = Reason.of(code, said)
        if not confirmation.done():
            confirmation.set_result(Outcome.DENIED if code.is_failure else Outcome.SENT)

    def _ended(self, disconnection: "asyncio.Future[None]") -> None:
        fault = None if disconnection.cancelled() else disconnection.exception()
        if fault and not isinstance(fault, aiomqtt.MqttError):
            self.ending = where(fault)
        self._abort()

    def _abort(self) -> None:
        self.lost.set()
        if self._is_watched:  # or the loop would yet be given a closed socket
            with suppress(OSError):
                self._paho._sock_close()
        waiting = [each[0] for each in self._subscriptions.values()]
        waiting += [each[0] for each in self._over_the_window]
        waiting[:0] = [each[0] for each in self._publications.values()]
        for confirmation in waiting:
            if not confirmation.done():
                confirmation.set_result(Outcome.LOST)
        self._publications.clear()
        self._subscriptions.clear()
        self._over_the_window.clear()


OnMessage = Callable[[Connection, Message], None]


def _reason_in_puback(body: bytearray) -> Reason:
    """Brokers send codes that MQTT does not allow here, at which paho raises."""
    said: Any = Properties(PacketTypes.PUBACK)  # type: ignore[no-untyped-call]
    with suppress(Exception):  # paho has no one class for what it cannot parse
        if len(body) > 3:
            said.unpack(body[3:])
    for packet in (PacketTypes.PUBACK, PacketTypes.DISCONNECT, PacketTypes.CONNACK):
        with suppress(KeyError, ValueError):
            return Reason.of(ReasonCode(packet, identifier=body[2]), said)
    return Reason(body[2], f"reason code {body[2]}")


def _has_buffered(sock: Any) -> bool:
    return hasattr(sock, "pending") and sock.pending() > 0


def _new_client(address: Address, session: Session, dialect: Dialect) -> aiomqtt.Client:
    options: dict[str, Any] = {"clean_session": not session.persistent}
    if dialect.version_5:
        wishes: Any = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        wishes.ReceiveMaximum = _RECEIVE_WINDOW
        wishes.SessionExpiryInterval = _SESSION_NEVER_EXPIRES if session.persistent else 0
        protocol = aiomqtt.ProtocolVersion.V5
        options = {
            "protocol": protocol,
            "clean_start": not session.persistent,
            "properties": wishes,
        }
    return aiomqtt.Client(
        address.host,
        address.port,
        username=address.username,
        password=address.password,
        identifier=session.client_id,
        will=aiomqtt.Will(*session.will, qos=1, retain=dialect.retains) if session.will else None,
        transport="websockets" if address.path else "tcp",
        websocket_path=address.path or None,
        tls_context=address.tls,
        keepalive=KEEPALIVE_S,
        timeout=_CONNECT_TIMEOUT_S,
        **options,
    )


@asynccontextmanager
async def connect(
    address: Address, session: Session, on_message: OnMessage, dialect: Dialect
) -> AsyncIterator[Connection]:
    """Raises `CannotConnect`."""
    client = _new_client(address, session, dialect)
    connection = Connection(client, on_message, dialect)
    try:
        try:
            await client.__aenter__()
        except (aiomqtt.MqttError, ValueError) as error:
            is_silent = connection._paho.socket() is not None
            raise CannotConnect(Unanswered.SILENT if is_silent else str(error)) from None
        if (sock := connection._paho.socket()) is not None:
            # Or each round trip waits 40 ms for a delayed acknowledgement.
            with suppress(OSError):
                getattr(sock, "_socket", sock).setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        yield connection
        if not connection.lost.is_set():
            connection._wire.flush()
            with suppress(aiomqtt.MqttError):
                await client.__aexit__(None, None, None)
    finally:
        connection._abort()
