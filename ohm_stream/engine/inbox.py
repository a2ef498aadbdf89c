"""What waits to be decided, whichever way it came in."""

import asyncio
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ohm_stream.market.decision import Receipt

_BATCH_MESSAGES = 1000
_BATCH_BYTES = 256 * 1024
_FULL_BYTES = 16 * 1024 * 1024
_OVERHEAD_BYTES = 500


class Reply(NamedTuple):
    """A receipt for each event of a message, and the binding decisions as JSON."""

    receipts: list[Receipt]
    decisions: list[str]


@dataclass(slots=True)
class Delivery:
    """One message. `done` is called after its commit."""

    market: str
    payload: bytes
    received_us: int
    done: Callable[[Reply], object] | None = None
    from_broker: bool = False
    # It may have waited at the broker, so it may be older than `received_us`.
    backlog: bool = False
    retained: bool = False
    redelivered: bool = False
    key: int | None = None
    position: Any = None


@dataclass(slots=True)
class Tick:
    """All that was sent before `at_us` is ahead of this in the inbox."""

    at_us: int
    done: Callable[[Reply], object] | None = None
    payload: bytes = field(default=b"", init=False)


class Inbox:
    """Putting never fails. Whoever puts must stop while `has_room` is clear."""

    def __init__(self) -> None:
        self._waiting: deque[Delivery | Tick] = deque()
        self._bytes = 0
        self._filled = asyncio.Event()
        self._unfinished = 0
        self.has_room = asyncio.Event()
        self.drained = asyncio.Event()
        self.has_room.set()
        self.drained.set()

    def put(self, entry: Delivery | Tick) -> None:
        self._waiting.append(entry)
        self._bytes += len(entry.payload) + _OVERHEAD_BYTES
        self._unfinished += 1
        self._filled.set()
        self.drained.clear()
        if self._bytes > _FULL_BYTES:
            self.has_room.clear()

    async def take(self) -> list[Delivery | Tick]:
        """Whatever is waiting, up to a batch. Commits grow by themselves under load."""
        await self._filled.wait()
        batch: list[Delivery | Tick] = []
        size = 0
        while self._waiting and len(batch) < _BATCH_MESSAGES and size < _BATCH_BYTES:
            batch.append(self._waiting.popleft())
            size += len(batch[-1].payload)
        self._bytes -= size + _OVERHEAD_BYTES * len(batch)
        if not self._waiting:
            self._filled.clear()
        if self._bytes <= _FULL_BYTES // 2:
            self.has_room.set()
        return batch

    def finish(self, count: int) -> None:
        self._unfinished -= count
        if not self._unfinished:
            self.drained.set()
