"""Reads what a client sends in MQTT 3.1.1.

It is strict about every length. Otherwise NATS could find a packet where the gate saw none.
"""

from dataclasses import dataclass

from ohm_stream.mqtt.packets import PUBACK, Malformed, fixed_header

CONNECT, SUBSCRIBE, UNSUBSCRIBE, DISCONNECT = 0x10, 0x82, 0xA2, 0xE0
PUBREC, _PUBREL, _PUBCOMP, _PINGREQ = 0x50, 0x62, 0x70, 0xC0
_BODY_BYTES = {PUBACK: 2, PUBREC: 2, _PUBREL: 2, _PUBCOMP: 2, _PINGREQ: 0, DISCONNECT: 0}
_PROTOCOL = b"\0\4MQTT\4"
_HAS_USER, _HAS_PASSWORD, _HAS_WILL = 0x80, 0x40, 0x04


class OtherVersion(Exception):
    pass


class _Fields:
    def __init__(self, body: bytearray) -> None:
        self._body = body
        self._position = 0

    @property
    def has_more(self) -> bool:
        return self._position < len(self._body)

    def take(self, count: int) -> bytes:
        start, self._position = self._position, self._position + count
        if self._position > len(self._body):
            raise Malformed
        return bytes(self._body[start : self._position])

    def text(self) -> bytes:
        return self.take(int.from_bytes(self.take(2)))


@dataclass(frozen=True, repr=False)
class Connect:
    flags: int
    keep_alive: bytes
    client_id: bytes
    will: tuple[bytes, ...]  # its topic and its payload, or nothing
    secret: bytes

    @classmethod
    def read(cls, header: int, body: bytearray) -> "Connect":
        """The secret is the password, or the user name of a client that gives none."""
        if header != CONNECT:
            raise Malformed
        fields = _Fields(body)
        if fields.take(len(_PROTOCOL)) != _PROTOCOL:
            raise OtherVersion
        flags, keep_alive, client_id = fields.take(1)[0], fields.take(2), fields.text()
        will = (fields.text(), fields.text()) if flags & _HAS_WILL else ()
        user = fields.text() if flags & _HAS_USER else b""
        password = fields.text() if flags & _HAS_PASSWORD else b""
        if fields.has_more:
            raise Malformed
        return cls(flags, keep_alive, client_id, will, password or user)

    def as_user(self, user: str, password: str) -> bytes:
        texts = self.client_id, *self.will, user.encode(), password.encode()
        flags = bytes([self.flags | _HAS_USER | _HAS_PASSWORD])
        return packet(CONNECT, _PROTOCOL + flags + self.keep_alive + b"".join(map(_text, texts)))


def packet(header: int, body: bytes | bytearray = b"") -> bytes:
    return fixed_header(header, len(body)) + body


def topic_and_id(header: int, body: bytearray) -> tuple[bytes, bytes]:
    """Of a PUBLISH, which has no id at QoS 0."""
    fields = _Fields(body)
    return fields.text(), fields.take(2 if header & 0b0110 else 0)


def filters_of(header: int, body: bytearray) -> list[tuple[bytes, bytes]]:
    """Each with its QoS in a SUBSCRIBE, and with nothing in an UNSUBSCRIBE."""
    fields, found = _Fields(body), []
    fields.take(2)
    while fields.has_more:
        found.append((fields.text(), fields.take(1 if header == SUBSCRIBE else 0)))
    return found


def subscribe(packet_id: bytes, filters: list[tuple[bytes, bytes]]) -> bytes:
    return packet(SUBSCRIBE, packet_id + b"".join(_text(each) + qos for each, qos in filters))


def check_other(header: int, body: bytearray) -> None:
    """Any packet after the CONNECT that is neither a PUBLISH nor a SUBSCRIBE."""
    if header == UNSUBSCRIBE:
        filters_of(header, body)
    elif len(body) != _BODY_BYTES.get(header):
        raise Malformed


def _text(data: bytes) -> bytes:
    return len(data).to_bytes(2) + data
