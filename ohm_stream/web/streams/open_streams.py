"""The open event streams. They have a cap of their own, so they cannot crowd requests out."""

from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import partial

from fastapi import Request, Response
from starlette.types import Receive, Scope, Send

from ohm_stream.market.errors import Unavailable
from ohm_stream.market.patterns import Patterns
from ohm_stream.runner import Runner
from ohm_stream.runtime.tasks import first_of
from ohm_stream.web.access import Caller
from ohm_stream.web.conventions import IS_HEAD
from ohm_stream.web.problems import Problem
from ohm_stream.web.routes.whose import Whose
from ohm_stream.web.streams.one_market import MarketStream, Pacer, Source, start_in

EVENT_STREAM = "text/event-stream"
MOST_STREAMS = 2000
_SHARES = 4  # a token that does not cover every market has one of them
_HEADERS = [
    (b"content-type", f"{EVENT_STREAM}; charset=utf-8".encode()),
    (b"cache-control", b"no-store"),
    (b"x-accel-buffering", b"no"),
]


_EVERYONES = Whose()

_Chunks = AsyncIterator[bytes]
_Headers = list[tuple[bytes, bytes]]


def is_stream(request: Request) -> bool:
    return EVENT_STREAM in request.headers.get("accept", "")


def _room_for_streams() -> int:
    """Half of the process's descriptors are kept for everything else."""
    import resource  # Windows has none, but may import `create_app`

    files = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return MOST_STREAMS if files == resource.RLIM_INFINITY else min(MOST_STREAMS, files // 2)


class Streams:
    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        self._pacer = Pacer()
        self._of_source: dict[Source, MarketStream] = {}
        self._open = 0
        # Tokens that have the same markets are one customer's.
        self._open_for: Counter[Patterns] = Counter()

    async def open(
        self,
        caller: Caller,
        source: Source,
        after: int | None,
        last_event_id: object,
        whose: Whose = _EVERYONES,
    ) -> Response:
        start = last_event_id if isinstance(last_event_id, int) else after
        with suppress(Unavailable):  # a browser never tries again after an error's status
            start = await start_in(self._runner, source, start)
        return _EventStream(partial(self._serve, caller, self._following(source, start, whose)))

    def of_chunks(self, caller: Caller, make_chunks: Callable[[Pacer], _Chunks]) -> Response:
        """The stream ends when the chunks do, or raise `Unavailable`."""
        return _EventStream(partial(self._serve, caller, nullcontext(make_chunks(self._pacer))))

    @contextmanager
    def _following(self, source: Source, after: int | None, whose: Whose) -> Iterator[_Chunks]:
        stream = self._of_source.get(source) or MarketStream(self._runner, self._pacer, source)
        self._of_source[source] = stream
        stream.readers += 1
        try:
            yield stream.follow(after, whose)
        finally:
            stream.readers -= 1
            if not stream.readers:
                del self._of_source[source]

    async def _serve(
        self,
        caller: Caller,
        reading: AbstractContextManager[_Chunks],
        headers: _Headers,
        receive: Receive,
        send: Send,
    ) -> None:
        async def its_end() -> None:
            await first_of(self._runner.leaving.wait(), caller.until_changed())

        with self._place_for(caller.markets), reading as chunks:
            await first_of(_write(chunks, send, headers, its_end), _disconnection(receive))

    @contextmanager
    def _place_for(self, markets: Patterns) -> Iterator[None]:
        room, hers = _room_for_streams(), self._open_for[markets]
        if not markets.is_everything and hers >= room // _SHARES:
            detail = f"this token's markets have {hers:,} streams: end some, as one feed has all"
            raise Problem(429, "too_many_streams", detail, {"Retry-After": "5"})
        if self._open >= room:
            raise Unavailable(f"{self._open:,} event streams are open, which is the most")
        self._count(markets, 1)
        try:
            yield
        finally:
            self._count(markets, -1)

    def _count(self, markets: Patterns, change: int) -> None:
        self._open += change
        self._open_for[markets] += change
        if not self._open_for[markets]:
            del self._open_for[markets]
        self._runner.context.metrics.event_streams.inc(change)


class _EventStream(Response):
    def __init__(self, serve: Callable[[_Headers, Receive, Send], Awaitable[None]]) -> None:
        super().__init__()
        self.raw_headers = [*_HEADERS]
        self._serve = serve

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get(IS_HEAD):
            await send({"type": "http.response.start", "status": 200, "headers": self.raw_headers})
            await send({"type": "http.response.body"})
        else:
            await self._serve(self.raw_headers, receive, send)


async def _write(
    chunks: _Chunks, send: Send, headers: _Headers, its_end: Callable[[], Awaitable[None]]
) -> None:
    async def pass_on() -> None:
        async for chunk in chunks:
            await send({"type": "http.response.body", "body": chunk, "more_body": True})

    with suppress(OSError):  # how some servers say that the reader has gone
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        with suppress(Unavailable):
            await first_of(pass_on(), its_end())
        await send({"type": "http.response.body"})


async def _disconnection(receive: Receive) -> None:
    while (await receive())["type"] != "http.disconnect":
        pass
