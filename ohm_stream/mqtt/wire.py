"""Carries PUBLISH and PUBACK packets past paho, many to a system call.

paho makes three calls to read a packet and one to write it, and each costs more than deciding an
event. It still owns the socket, the keep-alive and every other kind of packet.
"""

import asyncio
import time
from collections.abc import Callable
from typing import Any

from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.exception import MalformedPacket

from ohm_stream.mqtt import packets

_READ_BYTES = 64 * 1024

# It is given a packet's first byte and its body.
Handler = Callable[[int, bytearray], object]


class Wire:
    def __init__(
        self,
        paho: Any,
        write: Callable[[], object],
        before_read: Callable[[], object],
        on_publish: Handler,
        on_puback: Handler,
    ) -> None:
        self._paho = paho
        self._write = write
        self._before_read = before_read
        self._handlers = {packets.PUBLISH: on_publish, packets.PUBACK: on_puback}
        self._loop = asyncio.get_running_loop()
        self._unread = bytearray()
        self._unsent: list[bytes] = []
        paho._packet_read = self._read

    def new_packet_id(self) -> int:
        packet_id: int = self._paho._mid_generate()
        return packet_id

    def send(self, packet: bytes) -> None:
        """It leaves with all others of this turn of the event loop."""
        if not self._unsent:
            self._loop.call_soon(self.flush)
        self._unsent.append(packet)

    def flush(self) -> None:
        """Call this before paho sends a packet that must not overtake these."""
        if self._unsent:
            self._paho._registered_write = True  # or it would write a turn of the loop later
            self._paho._packet_queue(packets.PUBLISH, b"".join(self._unsent), 0, 1)
            self._unsent.clear()
            self._write()

    def _read(self) -> MQTTErrorCode:
        paho, unread = self._paho, self._unread
        self._before_read()
        try:
            data = paho._sock_recv(_READ_BYTES)
        except BlockingIOError:
            return MQTTErrorCode.MQTT_ERR_AGAIN
        except OSError:
            data = b""
        if not data:
            return MQTTErrorCode.MQTT_ERR_CONN_LOST
        paho._last_bytes_received = time.monotonic()
        unread += data
        try:
            while paho.socket() is not None and (packet := packets.take_first(unread)):
                if handle := self._handlers.get(packet[0] & 0xF0):
                    handle(*packet)
                elif failure := self._leave_to_paho(*packet):
                    return failure
        except (packets.Malformed, MalformedPacket):
            return MQTTErrorCode.MQTT_ERR_PROTOCOL
        return MQTTErrorCode.MQTT_ERR_SUCCESS

    def _leave_to_paho(self, header: int, body: bytearray) -> MQTTErrorCode:
        self._paho._in_packet.update(command=header, remaining_length=len(body), packet=body)
        outcome: MQTTErrorCode = self._paho._packet_handle()
        return outcome
