"""What a worker has lately read from its shards' shelves."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Generic, TypeVar

T = TypeVar("T")

_KEPT_S = 30


class Cache(Generic[T]):
    """The newest entry stays whatever its size, so that a large market is read once, not a page."""

    def __init__(self, most_bytes: int) -> None:
        self._most_bytes = most_bytes
        self._bytes = 0
        # From the least recently used: the value, its size and its expiry.
        self._entries: dict[str, tuple[T, int, asyncio.TimerHandle]] = {}
        self._loading: dict[str, asyncio.Future[tuple[T, int]]] = {}

    async def get(self, key: str, load: Callable[[], Awaitable[tuple[T, int]]]) -> T:
        """`load` gives the value and its size. It goes on for others if this caller gives up."""
        if key in self._entries:
            value, size, _ = self._entries[key]
            self.put(key, value, size)
            return value
        if key not in self._loading:
            self._loading[key] = asyncio.ensure_future(load())
            self._loading[key].add_done_callback(lambda _: self._note_loaded(key))
        return (await asyncio.shield(self._loading[key]))[0]

    def _note_loaded(self, key: str) -> None:
        loading = self._loading.pop(key)
        if not loading.cancelled() and not loading.exception():
            self.put(key, *loading.result())

    def put(self, key: str, value: T, size: int) -> None:
        self.drop(key)
        while self._entries and self._bytes + size > self._most_bytes:
            self.drop(next(iter(self._entries)))
        expiry = asyncio.get_running_loop().call_later(_KEPT_S, self.drop, key)
        self._entries[key] = value, size, expiry
        self._bytes += size

    def drop(self, key: str) -> None:
        if entry := self._entries.pop(key, None):
            self._bytes -= entry[1]
            entry[2].cancel()
