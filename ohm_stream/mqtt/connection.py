"""One connection to an MQTT broker. This is the only place that reaches past aiomqtt to paho.

aiomqtt acknowledges a message before the application has seen it, reports a denied publication
as a success, and has no backpressure. So it connects and drives the socket, and paho's own
callbacks do the rest. A client is never reused: it would acknowledge stale packet ids.
"""

import asyncio
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple

import aiomqtt
from paho.mqtt.client import MQTTMessage
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from ohm_stream.mqtt.address import Address

KEEPALIVE_S = 30
_CONNECT_TIMEOUT_S = 5
_RECEIVE_WINDOW = 1000
_SEND_WINDOW = 200
_SESSION_NEVER_EXPIRES = 0xFFFFFFFF
_UNSUPPORTED_VERSION = 132
_NOT_LET_IN = (134, 135)


class Outcome(Enum):
    SENT = "sent"
    DENIED = "denied"
    LOST = "lost"


class Message(NamedTuple):
    topic: str
    payload: bytes
    packet_id: int  # 0 at QoS 0
    redelivered: bool
    retained: bool


class CannotConnect(Exception):
    def __init__(self, cause: str, reason_code: int | None = None) -> None:
        super().__init__(cause)
        self.not_let_in = reason_code in _NOT_LET_IN
        self.wrong_version = reason_code == _UNSUPPORTED_VERSION


@dataclass(frozen=True)
class Session:
    client_id: str
    persistent: bool = False
    # A retained (topic, payload) that the broker publishes if the connection breaks.
    will: tuple[str, str] | None = None


class Connection:
    """`on_message` must acknowledge each message, in order."""

    def __init__(self, client: aiomqtt.Client, on_message: "OnMessage") -> None:
        self._client = client
        self._paho: Any = client._client
        self._on_message = on_message
        self._loop = asyncio.get_running_loop()
        self._confirmations: dict[int, asyncio.Future[Outcome]] = {}
        self._reading = True
        self.lost = asyncio.Event()
        self.window = _SEND_WINDOW
        self.reports_denials: bool = self._paho.protocol == aiomqtt.ProtocolVersion.V5.value
        self.session_present = False
        self._paho.manual_ack_set(True)
        self._paho.disable_logger()
        self._paho.on_connect = self._connected
        self._paho.on_message = self._received
        self._paho.on_publish = self._published
        self._paho.on_subscribe = self._subscribed
        self._paho.on_socket_register_write = self._write_soon
        client._disconnected.add_done_callback(self._ended)

    def publish(
        self, topic: str, text: str | bytes, retain: bool = False
    ) -> "asyncio.Future[Outcome]":
        if self.lost.is_set():
            return self._expect(None)
        return self._expect(self._paho.publish(topic, text, 1, retain).mid)

    def subscribe(self, topic: str, qos: int = 1) -> "asyncio.Future[Outcome]":
        return self._expect(None if self.lost.is_set() else self._paho.subscribe(topic, qos)[1])

    def acknowledge(self, packet_id: int) -> None:
        if packet_id and not self.lost.is_set():
            self._paho.ack(packet_id, 1)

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

    def _read(self) -> None:
        try:
            for _ in range(100):
                self._paho.loop_read()
                if not self._reading or not _has_buffered(self._paho.socket()):
                    return
            self._loop.call_soon(self._read)
        except Exception:
            self._abort()

    def _write_soon(self, paho: Any, userdata: object, sock: Any) -> None:
        self._loop.call_soon_threadsafe(self._write)

    def _write(self) -> None:
        """Write at once, and wait for the socket only when it is full."""
        try:
            self._paho.loop_write()
            if self._paho.want_write() and (sock := self._paho.socket()) is not None:
                self._loop.add_writer(sock.fileno(), self._write)
        except Exception:
            self._abort()

    def _expect(self, packet_id: int | None) -> "asyncio.Future[Outcome]":
        confirmation: asyncio.Future[Outcome] = self._loop.create_future()
        if packet_id is None:
            confirmation.set_result(Outcome.LOST)
        else:
            self._confirmations[packet_id] = confirmation
        return confirmation

    def _connected(self, paho: Any, userdata: object, flags: Any, code: Any, offer: Any) -> None:
        self.session_present = flags.session_present
        self.window = min(_SEND_WINDOW, getattr(offer, "ReceiveMaximum", _SEND_WINDOW))
        self._client._on_connect(paho, userdata, flags, code, offer)

    def _received(self, paho: Any, userdata: object, m: MQTTMessage) -> None:
        packet_id = m.mid if m.qos else 0
        message = Message(m.topic, bytes(m.payload), packet_id, bool(m.dup), bool(m.retain))
        self._on_message(self, message)

    def _published(self, paho: Any, userdata: object, mid: int, code: ReasonCode, _: Any) -> None:
        confirmation = self._confirmations.pop(mid, None)
        if confirmation is not None and not confirmation.done():
            confirmation.set_result(Outcome.DENIED if code.is_failure else Outcome.SENT)

    def _subscribed(self, paho: Any, userdata: object, mid: int, codes: Any, _: Any) -> None:
        self._published(paho, userdata, mid, codes[0], None)

    def _ended(self, disconnection: "asyncio.Future[None]") -> None:
        if not disconnection.cancelled():
            disconnection.exception()  # marks it as seen
        self._abort()

    def _abort(self) -> None:
        self.lost.set()
        with suppress(OSError):
            self._paho._sock_close()
        for confirmation in self._confirmations.values():
            if not confirmation.done():
                confirmation.set_result(Outcome.LOST)
        self._confirmations.clear()


OnMessage = Callable[[Connection, Message], None]


def _has_buffered(sock: Any) -> bool:
    return hasattr(sock, "pending") and sock.pending() > 0


def _new_client(address: Address, session: Session, version_5: bool) -> aiomqtt.Client:
    options: dict[str, Any] = {"clean_session": not session.persistent}
    if version_5:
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
        will=aiomqtt.Will(*session.will, qos=1, retain=True) if session.will else None,
        transport="websockets" if address.path else "tcp",
        websocket_path=address.path or None,
        tls_context=address.tls,
        keepalive=KEEPALIVE_S,
        timeout=_CONNECT_TIMEOUT_S,
        max_inflight_messages=0,  # callers keep to `window`; paho's own queue is slow
        **options,
    )


@asynccontextmanager
async def connect(
    address: Address, session: Session, on_message: OnMessage, version_5: bool
) -> AsyncIterator[Connection]:
    """Raises `CannotConnect`."""
    client = _new_client(address, session, version_5)
    connection = Connection(client, on_message)
    try:
        try:
            await client.__aenter__()
        except (aiomqtt.MqttError, ValueError) as error:
            code = getattr(getattr(error, "rc", None), "value", None)
            raise CannotConnect(str(error), code) from None
        if (sock := connection._paho.socket()) is not None:
            # Or each round trip waits 40 ms for a delayed acknowledgement.
            with suppress(OSError):
                getattr(sock, "_socket", sock).setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        yield connection
        if not connection.lost.is_set():
            with suppress(aiomqtt.MqttError):
                await client.__aexit__(None, None, None)
    finally:
        connection._abort()
