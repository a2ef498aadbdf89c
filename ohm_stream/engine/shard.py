"""The one commit loop: take a batch, decide it, store it, and only then tell anyone.

A shard is the markets of one journal. A single machine has one, and a cluster has several.
"""

import asyncio
import time
from collections import deque
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field

from ohm_stream.engine.batch import Batch
from ohm_stream.engine.decider import Decider
from ohm_stream.engine.inbox import Delivery, Inbox, Reply, Tick
from ohm_stream.engine.metrics import Metrics
from ohm_stream.engine.outbox import Outbox
from ohm_stream.engine.queries import MarketSummary, Query, Readable, Rejection, T
from ohm_stream.engine.recovery import recover
from ohm_stream.journal.commit import Commit
from ohm_stream.journal.protocol import Journal, NotStored
from ohm_stream.market.settings import MarketSettings
from ohm_stream.market.times import format_time
from ohm_stream.runtime.logs import log

_POLL_S = 0.05
_MARK_SENT_S = 1.0
_REJECTIONS_KEPT = 200
_REJECTIONS_LOGGED_A_BATCH = 20


class Unavailable(Exception):
    """The service cannot answer now. Send the same events again: repeats change nothing."""


def wall_clock_us() -> int:
    return time.time_ns() // 1000


@dataclass(frozen=True)
class Context:
    """What all the shards of a service share."""

    defaults: MarketSettings
    has_broker: bool
    metrics: Metrics = field(default_factory=Metrics)
    now_us: Callable[[], int] = wall_clock_us


class Shard:
    def __init__(self, journal: Journal, decider: Decider, context: Context) -> None:
        self.journal = journal
        self.decider = decider
        self.context = context
        self.inbox = Inbox()
        self.outbox = Outbox(journal.tables)
        self.stalled: str | None = None
        self._sent_on_disk = self.outbox.sent
        self._rejections: deque[Rejection] = deque(maxlen=_REJECTIONS_KEPT)
        self._watchers: dict[str, set[asyncio.Event]] = {}
        self._askers: set[asyncio.Future[Reply | None]] = set()

    @classmethod
    async def recover(cls, journal: Journal, context: Context) -> "Shard":
        markets, stopped = await recover(journal)
        decider = Decider(journal.tables, context.defaults, context.has_broker, markets, stopped)
        return cls(journal, decider, context)

    async def run(self) -> None:
        try:
            while True:
                await self._step(await self.inbox.take())
        finally:
            self._stall("the service is stopping, or another worker has taken this market over")

    async def _step(self, entries: list[Delivery | Tick]) -> None:
        # In a thread, so that a slow decision starves neither keep-alives nor readers.
        batch, replies = await asyncio.to_thread(self.decider.decide, entries)
        await self._store(batch.commit)
        self.outbox.offer(batch.commit.outbox)
        for entry, reply in zip(entries, replies, strict=True):
            if entry.done:
                entry.done(reply)
        self._report(batch, entries, replies)
        self.inbox.finish(len(entries))

    async def _store(self, commit: Commit) -> None:
        if self.outbox.sent > self._sent_on_disk:
            self._sent_on_disk = commit.marks["sent"] = self.outbox.sent
        delay_s = 0.1
        with self.context.metrics.commit_seconds.time():
            while True:
                try:
                    await self.journal.append(commit)
                    break
                except NotStored as error:
                    if self.stalled != str(error):
                        log.error(f"{error}. Nothing is acknowledged until then")
                    self._stall(str(error))
                    await asyncio.sleep(delay_s)
                    delay_s = min(2 * delay_s, 1)
        if self.stalled:
            self.stalled = None
            log.warning("the journal can be written again")

    def _stall(self, cause: str) -> None:
        self.stalled = cause
        for asker in self._askers:
            if not asker.done():
                asker.set_result(None)

    def _report(self, batch: Batch, entries: list[Delivery | Tick], replies: list[Reply]) -> None:
        metrics, now_us = self.context.metrics, self.context.now_us()
        for result, count in batch.results.items():
            metrics.events.labels(result).inc(count)
        for (mechanism, binding), count in batch.decided.items():
            metrics.decisions.labels(mechanism, str(binding).lower()).inc(count)
        if batch.late_events:
            metrics.late_events.inc(batch.late_events)
        for entry, reply in zip(entries, replies, strict=True):
            if reply.decisions and isinstance(entry, Delivery):
                metrics.decision_seconds.observe((now_us - entry.received_us) / 1e6)
        for number, (market, receipt) in enumerate(batch.rejections):
            metrics.rejections.labels(receipt.code).inc()
            _, _, agent, code, message = receipt
            at, market = format_time(now_us), market[:256]
            self._rejections.append(
                Rejection(at=at, market=market, agent=agent, code=code, message=message)
            )
            if number < _REJECTIONS_LOGGED_A_BATCH:
                log.info("rejected an event", reason=message, market=market, agent=agent, code=code)
        for market in batch.changed:
            for watcher in self._watchers.get(market, ()):
                watcher.set()

    async def keep_time(self, catch_up: Callable[[], Awaitable[object]] | None) -> None:
        """Fire deadlines, each time only after all that the broker held has come in."""
        while True:
            now_us, deadline_us = self.context.now_us(), self.decider.next_deadline_us
            if deadline_us is None or deadline_us > now_us:
                await asyncio.sleep(min(_POLL_S, ((deadline_us or 2**62) - now_us) / 1e6))
                continue
            if catch_up:
                await catch_up()
            await self._tick(now_us)

    async def mark_sent_when_idle(self) -> None:
        """So that a restart after a quiet spell publishes nothing again."""
        while True:
            await asyncio.sleep(_MARK_SENT_S)
            await self._mark_sent()

    async def _mark_sent(self) -> None:
        if self.outbox.sent > self._sent_on_disk:
            await self._tick(-1)

    async def _tick(self, at_us: int) -> None:
        committed = asyncio.Event()
        self.inbox.put(Tick(at_us, lambda _: committed.set()))
        await committed.wait()

    async def drain(self, can_publish: Callable[[], bool]) -> None:
        """Call this once nothing more comes in."""
        await self.inbox.drained.wait()
        while self.outbox.sent < self.outbox.stored and can_publish():
            await asyncio.sleep(0.01)
        await self._mark_sent()

    async def submit(self, market: str, payload: bytes) -> Reply:
        if self.stalled or not self.inbox.has_room.is_set():
            raise Unavailable(self.stalled or "events come faster than they are decided")
        loop = asyncio.get_running_loop()
        asker: asyncio.Future[Reply | None] = loop.create_future()

        def answer(reply: Reply | None) -> None:
            if not asker.done():
                asker.set_result(reply)

        self.inbox.put(Delivery(market, payload, self.context.now_us(), answer))
        self._askers.add(asker)
        try:
            reply = await asker
        finally:
            self._askers.discard(asker)
        if reply is None:
            raise Unavailable(f"{self.stalled}. These events may still be applied")
        return reply

    async def read(self, query: Query[T]) -> T:
        readable = Readable(self.journal.tables, self.decider.stopped, self._rejections)
        return await asyncio.to_thread(query.answer, readable)

    async def wait_for_departure(self, market: str, after_seq: int, timeout_s: float) -> None:
        """Returns early when the market changes, or at once if it is past `after_seq`."""
        changed = asyncio.Event()
        self._watchers.setdefault(market, set()).add(changed)
        try:
            summary = await self.read(MarketSummary(market))
            if summary is None or summary["departures"] <= after_seq:
                with suppress(TimeoutError):
                    async with asyncio.timeout(timeout_s):
                        await changed.wait()
        finally:
            self._watchers[market].discard(changed)
            if not self._watchers[market]:
                del self._watchers[market]
