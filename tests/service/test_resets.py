"""A broker's reset is noticed without a keep-alive's help, after all that came before it."""

import asyncio
import math
import socket
import struct
import time

import pytest
import uvloop

from ohm_stream.mqtt import packets
from ohm_stream.mqtt.address import parse_brokers
from ohm_stream.mqtt.connection import KEEPALIVE_S, Dialect, Session, connect

CONNACK = b"\x20\x02\x00\x00"


def accept(listener):
    peer, _ = listener.accept()
    peer.recv(1024)
    peer.sendall(CONNACK)
    return peer


def send_and_reset(peer, data):
    peer.sendall(data)
    peer.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    peer.close()


@pytest.mark.parametrize("new_loop", [uvloop.new_event_loop, asyncio.new_event_loop])
@pytest.mark.parametrize("pauses_from", [1, 3, math.inf])
def test_a_reset_behind_unread_messages(new_loop, pauses_from, monkeypatch):
    monkeypatch.setattr("ohm_stream.mqtt.wire._READ_BYTES", 100)  # so that it takes many reads
    payloads, heard = [b"%080d" % n for n in range(5)], []

    def hear(connection, message):
        heard.append(bytes(message.payload))
        if len(heard) >= pauses_from:
            connection.set_reading(False)
            asyncio.get_running_loop().call_later(0.01, connection.set_reading, True)

    async def main(listener):
        (address,) = parse_brokers(f"mqtt://127.0.0.1:{listener.getsockname()[1]}")
        accepted = asyncio.create_task(asyncio.to_thread(accept, listener))
        async with connect(address, Session("c"), hear, Dialect(version_5=False)) as connection:
            data = b"".join(packets.publish("t", each, 1, False, False) for each in payloads)
            send_and_reset(await accepted, data)
            time.sleep(0.05)  # the loop must find both at once
            await asyncio.wait_for(connection.lost.wait(), KEEPALIVE_S / 3)

    with (
        socket.create_server(("127.0.0.1", 0)) as listener,
        asyncio.Runner(loop_factory=new_loop) as runner,
    ):
        runner.run(main(listener))
    assert heard == payloads
