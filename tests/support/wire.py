"""MQTT by hand, for what no stock client would send and no stock broker would answer."""

import socket
import socketserver
import threading
from contextlib import suppress

from tests.support.processes import free_port

CONNECT, PUBLISH, SUBSCRIBE = 1, 3, 8


def sized(data):
    """With its length in front, as a variable-length integer."""
    size, prefix = len(data), b""
    while size > 127:
        size, prefix = size >> 7, prefix + bytes([size & 127 | 128])
    return prefix + bytes([size]) + data


def text(data):
    return len(data).to_bytes(2) + data


def read_packet(stream):
    """Its type and its body, or None at the end."""
    if not (header := stream.read(1)):
        return None
    size = shift = 0
    while (byte := stream.read(1)[0]) & 128:
        size, shift = size | (byte & 127) << shift, shift + 7
    return header[0] >> 4, stream.read(size | byte << shift)


def publish(port, topic, payload, properties=None, login=()):
    """At QoS 1, and with `properties` in MQTT 5. Whether the broker acknowledged it."""
    version, none = (b"\4", b"") if properties is None else (b"\5", b"\0")
    with socket.create_connection(("127.0.0.1", port), 30) as sock, sock.makefile("rb") as stream:
        flags, who = b"\xc2" if login else b"\2", [text(x.encode()) for x in ("by-hand", *login)]
        sock.sendall(
            b"\x10" + sized(b"".join([text(b"MQTT"), version, flags, b"\0\0", none, *who]))
        )
        read_packet(stream)
        extra = b"" if properties is None else sized(properties)
        with suppress(ConnectionError):
            sock.sendall(b"\x32" + sized(text(topic) + b"\0\1" + extra + payload))
            return (read_packet(stream) or [0])[0] == 4
    return False


class ScriptedBroker(socketserver.ThreadingTCPServer):
    """It passes nothing on. Override what it answers."""

    daemon_threads = True
    offer, granted_qos = b"", 1

    def __init__(self):
        self.port, self.versions = free_port(), []
        self.url = f"mqtt://127.0.0.1:{self.port}"
        super().__init__(("127.0.0.1", self.port), None)

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()
        return self

    def __exit__(self, *exception):
        self.shutdown()
        self.server_close()

    def finish_request(self, sock, address):
        with suppress(OSError), sock.makefile("rb") as stream:
            while packet := read_packet(stream):
                kind, body = packet
                if kind == CONNECT:
                    self.versions.append(body[6])
                    self.on_connect(sock, body[6])
                elif kind == SUBSCRIBE:
                    self.on_subscribe(sock, body[:2])
                elif kind == PUBLISH:
                    start = 2 + int.from_bytes(body[:2])
                    self.on_publish(sock, body[start : start + 2], body[2:start].decode())

    def on_connect(self, sock, version):
        sock.sendall(b"\x20" + sized(b"\0\0" + sized(self.offer) * (version == 5)))

    def on_subscribe(self, sock, packet_id):
        none = b"\0" * (self.versions[-1] == 5)
        sock.sendall(b"\x90" + sized(packet_id + none + bytes([self.granted_qos])))

    def on_publish(self, sock, packet_id, topic):
        sock.sendall(b"\x40\2" + packet_id)
