"""`Watch`: the decisions or notices that a `Client` follows."""

from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from typing import Generic, Self, TypeVar

T = TypeVar("T")


class Watch(Generic[T]):
    """An asynchronous iterator, which `Client.watch` and `Client.watch_notices` make.

    Over HTTP, `cursor` is the place after the last notice that has been given whole. Give it as
    `after` to go on from there. Over MQTT it is None.
    """

    def __init__(
        self,
        read: Callable[[], Awaitable[tuple[str | None, Sequence[T]]]],
        close: Callable[[], Awaitable[None]],
        cursor: str | None = None,
    ) -> None:
        self._read, self._close = read, close
        self.cursor = self._next_cursor = cursor
        self._left: deque[T] = deque()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> T:
        while not self._left:
            self.cursor = self._next_cursor
            self._next_cursor, more = await self._read()
            self._left.extend(more)
        if len(self._left) == 1:
            self.cursor = self._next_cursor
        return self._left.popleft()

    async def aclose(self) -> None:
        """Ends it before its client ends."""
        await self._close()
