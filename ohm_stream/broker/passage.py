"""Carries an admitted client's packets to NATS and back, as far as its rights go.

NATS's own permissions are not enough. It acknowledges a publication that it denies, and a session
may have been begun by another token, or before there were any.
"""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress

from ohm_stream.broker import client_packets
from ohm_stream.broker.client_packets import DISCONNECT, PUBREC, SUBSCRIBE, packet, topic_and_id
from ohm_stream.broker.logins import REFUSED_FILTER
from ohm_stream.broker.nats_process import LARGEST_PAYLOAD_BYTES
from ohm_stream.broker.rights import Rights
from ohm_stream.mqtt.packets import PUBACK, PUBLISH, Malformed, take_first
from ohm_stream.runtime.tasks import end, first_of

_READ_BYTES = 64 * 1024
_LARGEST_PACKET_BYTES = LARGEST_PAYLOAD_BYTES + _READ_BYTES
_PATIENCE_S = 30
_LAST_ANSWERS_S = 5


class Peer:
    """One of a passage's two sockets. A broken one reads as ended, and swallows what is written."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader = reader
        self._writer = writer
        self._has_said_all = False
        self.unread = bytearray()

    async def read_more(self, most_bytes: int = _LARGEST_PACKET_BYTES) -> bool:
        """False at the end, and once an unfinished packet has more than `most_bytes`."""
        with suppress(OSError):
            if len(self.unread) <= most_bytes and (data := await self._reader.read(_READ_BYTES)):
                self.unread += data
                return True
        return False

    def write(self, data: bytes) -> None:
        if data and not (self._has_said_all or self._writer.is_closing()):
            self._writer.write(data)

    async def drain(self) -> None:
        with suppress(OSError):
            await self._writer.drain()

    def end_writing(self) -> None:
        if not (self._has_said_all or self._writer.is_closing()):
            self._has_said_all = True
            with suppress(OSError):
                self._writer.write_eof()

    def close(self) -> None:
        """What the system has not taken by now is dropped."""
        if not self._writer.is_closing():
            self._writer.transport.abort()


class Passage:
    def __init__(
        self, client: Peer, nats: Peer, rights: Rights, on_denial: Callable[[str, bytes], None]
    ) -> None:
        """`on_denial` is told what the client tried, and on which topic."""
        self._client = client
        self._nats = nats
        self._rights = rights
        self._on_denial = on_denial
        self._unacknowledged = 0
        self._has_answered = asyncio.Event()

    async def carry(self, revoked: Callable[[], Awaitable[object]]) -> None:
        async def until_revoked() -> None:
            await revoked()
            self._cut()

        down = asyncio.create_task(self._pass_down())
        try:
            await first_of(self._pass_up(), until_revoked(), asyncio.wait([down]))
            self._nats.end_writing()  # NATS may still have to read what was passed on
            await asyncio.wait([down], timeout=_PATIENCE_S)
        except asyncio.CancelledError:
            self._cut()
            raise
        finally:
            await end(down)

    def _cut(self) -> None:
        """A polite goodbye, or NATS would publish the client's will."""
        self._client.close()
        self._nats.write(packet(DISCONNECT))
        self._nats.end_writing()

    async def _pass_up(self) -> None:
        try:
            while True:
                self._pass_whole_packets()
                await self._nats.drain()
                if not await self._client.read_more():
                    return
        except (Malformed, _Denied):
            await self._last_answers()

    def _pass_whole_packets(self) -> None:
        passed = []
        try:
            while taken := take_first(self._client.unread):
                passed.append(self._checked(*taken))
        finally:
            self._nats.write(b"".join(passed))

    async def _last_answers(self) -> None:
        """Without them, a client would send its good events again each time it reconnects."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_LAST_ANSWERS_S):
                while self._unacknowledged:
                    self._has_answered.clear()
                    await self._has_answered.wait()

    def _checked(self, header: int, body: bytearray) -> bytes:
        if header & 0xF0 == PUBLISH:
            topic, packet_id = topic_and_id(header, body)
            if not self._rights.may_publish(topic):
                self._on_denial("publish", topic)
                raise _Denied
            self._unacknowledged += bool(packet_id)
        elif header == SUBSCRIBE:
            asked = client_packets.filters_of(header, body)
            granted = [(self._granted(each), qos) for each, qos in asked]
            return client_packets.subscribe(bytes(body[:2]), granted)
        else:
            client_packets.check_other(header, body)
        return packet(header, body)

    def _granted(self, topic_filter: bytes) -> bytes:
        if self._rights.may_subscribe(topic_filter):
            return topic_filter
        self._on_denial("subscribe", topic_filter)
        return REFUSED_FILTER.encode()

    async def _pass_down(self) -> None:
        with suppress(Malformed, TimeoutError):
            while await self._nats.read_more():
                passed = []
                while taken := take_first(self._nats.unread):
                    self._unacknowledged -= taken[0] in (PUBACK, PUBREC)
                    if taken[0] & 0xF0 != PUBLISH or self._is_for_client(*taken):
                        passed.append(packet(*taken))
                self._client.write(b"".join(passed))
                self._has_answered.set()
                async with asyncio.timeout(_PATIENCE_S):
                    await self._client.drain()

    def _is_for_client(self, header: int, body: bytearray) -> bool:
        """If not, it is acknowledged here, or it would hold up those behind it."""
        topic, packet_id = topic_and_id(header, body)
        if self._rights.may_receive(topic):
            return True
        if packet_id:
            self._nats.write(packet(PUBACK, packet_id))  # NATS takes this for QoS 2 too
        return False


class _Denied(Exception):
    """MQTT 3.1.1 has no way to refuse a publication, except to hang up."""
