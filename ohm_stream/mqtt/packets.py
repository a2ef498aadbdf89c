"""The little of MQTT's wire format that paho cannot be left to handle."""

from typing import NamedTuple

from ohm_stream.market import limits

LARGEST_BYTES = 5 + 268_435_455
PUBLISH, PUBACK = 0x30, 0x40


class Malformed(Exception):
    pass


class Message(NamedTuple):
    topic: str
    payload: bytes  # cut off one byte past the limit on messages
    packet_id: int  # 0 at QoS 0
    redelivered: bool
    retained: bool


def take_first(unread: bytearray) -> tuple[int, bytearray] | None:
    """Remove a packet, if all of it is there. Returns its first byte and its body."""
    length = 0
    for place, byte in enumerate(bytes(unread[1:5])):
        length |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            if len(unread) < (end := place + 2 + length):
                return None
            packet = unread[0], unread[place + 2 : end]
            del unread[:end]
            return packet
    if len(unread) >= 5:
        raise Malformed
    return None


def publish(topic: str, payload: bytes, packet_id: int, retain: bool, version_5: bool) -> bytes:
    """At QoS 1, with no properties."""
    name = topic.encode()
    start = len(name).to_bytes(2) + name + packet_id.to_bytes(2) + b"\0" * version_5
    return fixed_header(PUBLISH | 0b0010 | retain, len(start) + len(payload)) + start + payload


def fixed_header(first_byte: int, length: int) -> bytes:
    header = [first_byte]
    while length > 0x7F:
        header.append(length & 0x7F | 0x80)
        length >>= 7
    return bytes([*header, length])


def puback(packet_id: int) -> bytes:
    return bytes([PUBACK, 2]) + packet_id.to_bytes(2)


def read_publish(header: int, body: bytearray, version_5: bool) -> Message:
    """A publisher chooses the topic's bytes and the properties, so neither may raise here.

    paho drops the connection over one that it dislikes, and the broker then sends it again.
    """
    position = 2 + int.from_bytes(body[:2])
    topic, packet_id = body[2:position].decode(errors="replace"), 0
    if header & 0b0110:
        packet_id = int.from_bytes(body[position : position + 2])
        position += 2
    if version_5:
        length, shift = 0, 0
        while body[position] & 0x80:
            length |= (body[position] & 0x7F) << shift
            position, shift = position + 1, shift + 7
        position += 1 + (length | body[position] << shift)
    payload = bytes(body[position : position + limits.MESSAGE_BYTES + 1])
    return Message(topic, payload, packet_id, bool(header & 0b1000), bool(header & 1))


def publish_bytes(topic: str, payload_bytes: int) -> int:
    """The size of an MQTT 5 packet at QoS 1 with no properties."""
    rest = 2 + len(topic.encode()) + 2 + 1 + payload_bytes
    return 1 + (rest.bit_length() + 6) // 7 + rest
