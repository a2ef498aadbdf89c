"""The journal's outbox as a queue: decisions and receipts that are stored and not yet sent."""

import asyncio
from collections import deque
from collections.abc import Sequence

from ohm_stream.journal.tables import Tables

_IN_MEMORY = 2000

Row = tuple[int, str, str]


class Outbox:
    """A slow or absent broker holds nothing up: what does not fit here is read back from disk."""

    def __init__(self, tables: Tables) -> None:
        self._tables = tables
        self.stored = tables.last_in_outbox()
        self.sent: int = tables.mark("sent") or 0
        self.queue: deque[Row] = deque()
        self._queued = self.sent
        self.changed = asyncio.Event()

    def offer(self, committed: Sequence[Row]) -> None:
        if committed:
            if self._queued == self.stored and len(self.queue) < _IN_MEMORY:
                self.queue.extend(committed)
                self._queued = committed[-1][0]
            self.stored = committed[-1][0]
            self.changed.set()

    @property
    def has_more_on_disk(self) -> bool:
        return self._queued < self.stored

    def rewind(self) -> None:
        self.queue.clear()
        self._queued = self.sent

    async def read_back(self) -> None:
        # The tables may show a commit that has not been offered yet: leave that to `offer`.
        wanted = min(_IN_MEMORY, self.stored - self._queued)
        rows = await asyncio.to_thread(self._tables.unsent, self._queued, wanted)
        self.queue.extend(rows)
        self._queued += wanted
