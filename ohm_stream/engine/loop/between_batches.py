"""Work that waits for the commit loop to be between two batches."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

from ohm_stream.journal.protocol import Fenced
from ohm_stream.market.errors import Unavailable

T = TypeVar("T")


class BetweenBatches:
    """The loop itself does them, so that nobody who tires of waiting can cut a commit short."""

    def __init__(self, on_put: Callable[[], object]) -> None:
        self._on_put = on_put
        self._waiting: deque[tuple[Callable[[], Awaitable[Any]], asyncio.Future[Any]]] = deque()
        self._ended: str | None = None

    def __bool__(self) -> bool:
        return bool(self._waiting)

    async def ask(self, job: Callable[[], Awaitable[T]]) -> T:
        if self._ended:
            raise Unavailable(self._ended)
        result: asyncio.Future[T] = asyncio.get_running_loop().create_future()
        self._waiting.append((job, result))
        self._on_put()
        return await result

    async def do_next(self) -> None:
        job, result = self._waiting[0]
        try:
            value = await job()
        except Fenced:
            raise
        except Exception as error:
            if not result.done():
                result.set_exception(error)
        else:
            if not result.done():
                result.set_result(value)
        self._waiting.popleft()

    def end(self, cause: str) -> None:
        self._ended = cause
        for _, result in self._waiting:
            if not result.done():
                result.set_exception(Unavailable(cause))
