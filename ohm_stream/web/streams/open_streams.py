"""The open event streams. They have a cap of their own, so they cannot crowd requests out."""

import asyncio
import resource
from collections.abc import AsyncIterator
from contextlib import suppress
from functools import partial

from fastapi import Response
from starlette.types import Receive, Scope, Send

from ohm_stream.market.errors import Unavailable
from ohm_stream.runner import Runner
from ohm_stream.runtime.tasks import first_of
from ohm_stream.web.conventions import IS_HEAD
from ohm_stream.web.streams.feed import Feed, Pacer

EVENT_STREAM = "text/event-stream"
MOST_STREAMS = 2000
_HEADERS = [
    (b"content-type", f"{EVENT_STREAM}; charset=utf-8".encode()),
    (b"cache-control", b"no-store"),
    (b"x-accel-buffering", b"no"),
]


def _room_for_streams() -> int:
    """Half of the process's descriptors are kept for everything else."""
    files = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return MOST_STREAMS if files == resource.RLIM_INFINITY else min(MOST_STREAMS, files // 2)


class Streams:
    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        self._pacer = Pacer()
        self._feeds: dict[tuple[str, bool], Feed] = {}
        self._open = 0

    async def serve(
        self,
        market: str,
        after: int,
        shadows: bool,
        agent: str | None,
        receive: Receive,
        send: Send,
    ) -> None:
        if self._open >= _room_for_streams():
            raise Unavailable(f"{self._open:,} event streams are open, which is the most")
        key = market, shadows
        feed = self._feeds[key] = self._feeds.get(key) or Feed(self._runner, self._pacer, *key)
        self._count(feed, 1)
        try:
            await first_of(
                _write(feed.follow(after, agent), send, self._runner.leaving),
                _disconnection(receive),
            )
        finally:
            self._count(feed, -1)
            if not feed.readers:
                del self._feeds[key]

    def _count(self, feed: Feed, change: int) -> None:
        feed.readers += change
        self._open += change
        self._runner.context.metrics.event_streams.inc(change)


class EventStream(Response):
    def __init__(
        self, streams: Streams, market: str, after: int, shadows: bool, agent: str | None
    ) -> None:
        super().__init__()
        self._serve = partial(streams.serve, market, after, shadows, agent)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get(IS_HEAD):
            await send({"type": "http.response.start", "status": 200, "headers": [*_HEADERS]})
            await send({"type": "http.response.body"})
        else:
            await self._serve(receive, send)


async def _write(chunks: AsyncIterator[bytes], send: Send, leaving: asyncio.Event) -> None:
    async def pass_on() -> None:
        async for chunk in chunks:
            await send({"type": "http.response.body", "body": chunk, "more_body": True})

    with suppress(OSError):  # how some servers say that the reader has gone
        await send({"type": "http.response.start", "status": 200, "headers": [*_HEADERS]})
        with suppress(Unavailable):
            await first_of(pass_on(), leaving.wait())
        await send({"type": "http.response.body"})


async def _disconnection(receive: Receive) -> None:
    while (await receive())["type"] != "http.disconnect":
        pass
