"""An attempt to connect that is given up."""

import asyncio
import socket
import threading
import time

import pytest

from ohm_stream.mqtt.address import Address
from ohm_stream.mqtt.connection import Dialect, Session, connect


async def attempt(port):
    async with connect(Address("mqtt", "127.0.0.1", port), Session("c"), print, Dialect()):
        pytest.fail("nothing has answered")


@pytest.mark.parametrize("turns", range(4))
def test_a_broker_that_hangs_up_just_then_causes_no_traceback(turns):
    async def race(listener):
        loop, faults = asyncio.get_running_loop(), []
        loop.set_exception_handler(lambda _, fault: faults.append(fault))
        trying = asyncio.create_task(attempt(listener.getsockname()[1]))
        with (await loop.sock_accept(listener))[0] as peer:
            await loop.sock_recv(peer, 1000)
            await asyncio.sleep(0.1)
            trying.cancel()
            for _ in range(turns):
                await asyncio.sleep(0)
        await asyncio.wait([trying])
        return faults

    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setblocking(False)
        assert asyncio.run(asyncio.wait_for(race(listener), 30)) == []


@pytest.mark.parametrize("opens_first", [True, False])
def test_a_socket_that_opens_just_then_is_closed_without_a_traceback(opens_first, monkeypatch):
    has_begun, may_open, create = threading.Event(), threading.Event(), socket.create_connection

    def create_when_allowed(*arguments, **options):
        has_begun.set()
        may_open.wait(30)
        return create(*arguments, **options)

    async def race(listener):
        loop, faults = asyncio.get_running_loop(), []
        loop.set_exception_handler(lambda _, fault: faults.append(fault))
        trying = asyncio.create_task(attempt(listener.getsockname()[1]))
        await asyncio.to_thread(has_begun.wait, 30)
        trying.cancel()
        if opens_first:
            may_open.set()
            time.sleep(0.1)
        await asyncio.wait([trying])
        may_open.set()
        with (await loop.sock_accept(listener))[0] as peer:
            while await loop.sock_recv(peer, 1000):
                pass
        return faults

    monkeypatch.setattr(socket, "create_connection", create_when_allowed)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setblocking(False)
        assert asyncio.run(asyncio.wait_for(race(listener), 30)) == []
