"""Publishes what the journal's outbox holds, in order, until the broker has confirmed it."""

import asyncio
from collections import deque
from collections.abc import Sequence

from ohm_stream.journal.tables import Tables
from ohm_stream.service.connection import Connection, Outcome
from ohm_stream.service.link import Link
from ohm_stream.service.logs import log
from ohm_stream.service.topics import Topics

_IN_MEMORY = 2000
_DENIED_RETRY_S = 5

Row = tuple[int, str, str]


class Outbox:
    """A slow or absent broker holds nothing up: what does not fit here is read back from disk."""

    def __init__(self, tables: Tables) -> None:
        self._tables = tables
        self.stored = tables.last_in_outbox()
        self.sent: int = tables.mark("sent") or 0
        self._queue: deque[Row] = deque()
        self._queued = self.sent
        self._changed = asyncio.Event()
        self._denied: set[str] = set()

    def offer(self, committed: Sequence[Row]) -> None:
        if committed:
            if self._queued == self.stored and len(self._queue) < _IN_MEMORY:
                self._queue.extend(committed)
                self._queued = committed[-1][0]
            self.stored = committed[-1][0]
            self._changed.set()

    async def run(self, link: Link, topics: Topics) -> None:
        while True:
            if await self._send(await link.connected(), topics) is Outcome.DENIED:
                await asyncio.sleep(_DENIED_RETRY_S)
            self._queue.clear()
            self._queued = self.sent

    async def _send(self, connection: Connection, topics: Topics) -> Outcome:
        """Returns why it had to stop."""
        in_flight: deque[tuple[int, str, asyncio.Future[Outcome]]] = deque()
        while True:
            while in_flight and in_flight[0][2].done():
                number, topic, confirmation = in_flight.popleft()
                outcome = confirmation.result()
                if outcome is not Outcome.SENT and self._must_repeat(outcome, topics.full(topic)):
                    return outcome
                self.sent = number
            while self._queue and len(in_flight) < connection.window:
                number, topic, text = self._queue.popleft()
                in_flight.append((number, topic, connection.publish(topics.full(topic), text)))
            if not self._queue and self._queued < self.stored:
                await self._read_back()
            elif len(in_flight) >= connection.window:
                await in_flight[0][2]
            else:
                self._changed.clear()
                if in_flight:
                    in_flight[0][2].add_done_callback(lambda _: self._changed.set())
                await self._changed.wait()

    async def _read_back(self) -> None:
        # The tables may show a commit that has not been offered yet: leave that to `offer`.
        wanted = min(_IN_MEMORY, self.stored - self._queued)
        rows = await asyncio.to_thread(self._tables.unsent, self._queued, wanted)
        self._queue.extend(rows)
        self._queued += wanted

    def _must_repeat(self, outcome: Outcome, topic: str) -> bool:
        """A denied receipt or shadow is dropped, so that it cannot hold a binding decision up."""
        if outcome is Outcome.LOST:
            return True
        is_binding = topic.endswith("/decisions")
        kind = topic.rpartition("/")[2]
        if is_binding or kind not in self._denied:
            self._denied.add(kind)
            fate = "it will be sent again" if is_binding else "such messages are dropped"
            log.error(
                f"the broker denied a publication, and {fate}: "
                "let the service write this topic in the broker's access rules",
                topic=topic,
            )
        return is_binding
