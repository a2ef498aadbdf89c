"""A TCP proxy on loopback that can go silent, as a pulled cable does."""

import asyncio
import threading
from contextlib import suppress
from functools import cache

from tests.support.processes import free_port


@cache
def _loop():
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, daemon=True).start()
    return loop


def _in_the_loop(job):
    return asyncio.run_coroutine_threadsafe(job, _loop()).result(30)


class Proxy:
    def __init__(self, target_port):
        self.port, self._target_port = free_port(), target_port
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._flows = {"up": asyncio.Event(), "down": asyncio.Event()}
        self._connections = set()

    def __enter__(self):
        self.heal()
        self._server = _in_the_loop(asyncio.start_server(self._serve, "127.0.0.1", self.port))
        return self

    def __exit__(self, *exception):
        _loop().call_soon_threadsafe(self._server.close)
        self.hang_up()

    def silence(self, *directions):
        """Nothing is closed, and what is held passes on `heal`. Up is toward the server."""
        self._switch(asyncio.Event.clear, directions or self._flows)

    def heal(self):
        self._switch(asyncio.Event.set, self._flows)

    def hang_up(self):
        """What is held is lost."""

        async def end():
            for connection in self._connections:
                connection.cancel()
            await asyncio.gather(*self._connections, return_exceptions=True)

        _in_the_loop(end())

    def _switch(self, how, directions):
        async def switch():
            for direction in directions:
                how(self._flows[direction])

        _in_the_loop(switch())

    async def _serve(self, reader, writer):
        self._connections.add(task := asyncio.current_task())
        writers, pumps = [writer], []
        try:
            with suppress(OSError, asyncio.CancelledError):
                await self._flows["up"].wait()
                far_reader, far_writer = await asyncio.open_connection(
                    "127.0.0.1", self._target_port
                )
                writers.append(far_writer)
                ways = ("up", reader, far_writer), ("down", far_reader, writer)
                pumps = [asyncio.create_task(self._pump(*way)) for way in ways]
                await asyncio.wait(pumps, return_when=asyncio.FIRST_COMPLETED)
        finally:
            self._connections.discard(task)
            for pump in pumps:
                pump.cancel()
            for each in writers:
                each.close()

    async def _pump(self, direction, reader, writer):
        with suppress(OSError):
            while data := await reader.read(1 << 16):
                await self._flows[direction].wait()
                writer.write(data)
                await writer.drain()
        await self._flows[direction].wait()  # a close does not get through either
