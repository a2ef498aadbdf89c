"""The one commit loop: take a batch, decide it, store it, and only then tell anyone.

A shard is the markets of one journal. A single machine has one, and a cluster has several.
"""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from ohm_stream.engine.context import Context
from ohm_stream.engine.loop.apply_event import Turn
from ohm_stream.engine.loop.awaited_cuts import AwaitedCuts
from ohm_stream.engine.loop.batch_plan import BatchPlan
from ohm_stream.engine.loop.between_batches import BetweenBatches
from ohm_stream.engine.loop.inbox import NO_EVENTS, Delivery, Entry, Inbox, Reply, Tick
from ohm_stream.engine.loop.open_markets import OpenMarkets
from ohm_stream.engine.loop.reporting import Reporter
from ohm_stream.engine.loop.source_watch import SourceWatch
from ohm_stream.engine.loop.watchers import Watchers
from ohm_stream.engine.outlets.notice_feed import NoticeFeed
from ohm_stream.engine.outlets.outbox import Outbox
from ohm_stream.engine.reads.condition import Condition, FailingHook
from ohm_stream.engine.reads.queries import MarketQuery, MarketSummary, Query, Readable, T
from ohm_stream.engine.recovery import poison_messages
from ohm_stream.engine.recovery.poison_messages import DEATHS_ALLOWED, PoisonMessages, Trial
from ohm_stream.engine.recovery.repair import Repairer
from ohm_stream.engine.recovery.startup import recover
from ohm_stream.engine.slow.lanes import Lanes, SlowMarkets
from ohm_stream.engine.slow.rounds import Rounds
from ohm_stream.engine.slow.threads import BatchThreads
from ohm_stream.journal.commit import Commit
from ohm_stream.journal.integrity.damage import REPAIR, Damaged
from ohm_stream.journal.market_rows import tables_on_shelf
from ohm_stream.journal.protocol import Journal, NotStored, Refused, Unreachable
from ohm_stream.journal.views import last_number
from ohm_stream.market.errors import Unavailable
from ohm_stream.market.patterns import Patterns
from ohm_stream.runtime.logs import log, where

# When input has waited so long and nothing has moved, the service is not ready.
STUCK_S = 10
# Kills that come from outside, every moment or two, must not pass for a message's doing.
_BEFORE_THE_LAST_TRY_S = 3
_POLL_S = 0.05
_MARK_SENT_S = 1.0
# A stop waits so long for a solver.
_LAST_ROUNDS_S = 2
_NOTHING = Commit()
_ENDED = "the service is stopping, or another worker has taken this market over"
# True while an operator holds the deadlines, and afterwards the time of their release.
HOLD_MARK = "hold"


class Shard:
    def __init__(
        self,
        journal: Journal,
        open_markets: OpenMarkets,
        repairer: Repairer,
        rounds: Rounds,
        context: Context,
    ) -> None:
        self.journal = journal
        self.repairer = repairer
        self.rounds = rounds
        self.open_markets = open_markets
        self.context = context
        self._has_news = asyncio.Event()
        self.inbox = Inbox(self._has_news.set)
        self.lanes = Lanes(journal.tables)
        self.slow_markets = SlowMarkets(self.lanes, context.clock)
        self.source = SourceWatch()
        self.outbox = Outbox(journal, self.mend_between_batches)
        self.stalled: str | None = None
        self._batch_threads = BatchThreads(context.threads, self._has_news.set)
        self._poison = PoisonMessages(
            journal.tables, open_markets.deadlines.due, self.lanes.must_wait
        )
        self._is_on_trial = False
        self._reporter = Reporter(context)
        self._marks: dict[str, Any] = {}
        self.followers: list[Callable[[], None]] = []  # each notes its position when called
        self.failing_hooks: Callable[[Patterns], list[FailingHook]] = lambda _: []
        self.watchers = Watchers()
        self.awaited_cuts = AwaitedCuts()
        self.feed = NoticeFeed(journal, self.watchers)
        self._jobs = BetweenBatches(self._has_news.set)
        self._askers: set[asyncio.Future[Reply | None]] = set()

    @classmethod
    async def recover(cls, journal: Journal, context: Context) -> "Shard":
        tables, threads = journal.tables, context.threads
        markets, stopped = await recover(tables, repairer := Repairer(tables, threads.now), threads)
        rounds = Rounds(context)
        open_markets = OpenMarkets(
            tables,
            context.defaults,
            context.has_broker,
            markets,
            stopped,
            repairer.mend,
            rounds,
            context.require_open,
        )
        open_markets.is_holding = journal.tables.mark(HOLD_MARK) is True
        shard = cls(journal, open_markets, repairer, rounds, context)
        await shard.feed.start(shard._store)
        return shard

    async def hold_deadlines(self, *, anew: bool) -> None:
        """Call this before `run`. A hold outlasts the process, so it may be on already."""
        if anew and not self.open_markets.is_holding:
            await self._store(Commit(marks={HOLD_MARK: True}))
            self.open_markets.is_holding = True
        if self.open_markets.is_holding:
            log.warning(
                "deadlines are held: send the missing events, and then run "
                "`ohm-stream resume --deadlines`"
            )

    async def run(self) -> None:
        try:
            while True:
                self._has_news.clear()
                if self._jobs:
                    await self._jobs.do_next()
                # One at a time, in turn with the inbox, for each may have much to store.
                if applied := self._batch_threads.take_applied():
                    await self._step(Trial([]), applied)
                fresh = [] if self.lanes.is_full else self.inbox.take()
                if entries := self.lanes.offer() + fresh:
                    await self._decide(entries)
                elif not (applied or self._jobs):
                    await self._has_news.wait()
                if fresh:
                    self.inbox.finish(len(fresh))
                await asyncio.sleep(0)  # a quick batch never leaves the loop a turn
        finally:
            self.rounds.call_off()
            self._stall(_ENDED)
            self._jobs.end(_ENDED)
            self.watchers.wake_all()

    async def between_batches(self, job: Callable[[], Awaitable[T]]) -> T:
        return await self._jobs.ask(job)

    async def store(self, commit: Commit) -> None:
        """For a job to call. One that does not fit on the disk must not stall the markets."""
        marks, self._marks = self._marks | self.outbox.take_progress(), {}
        commit.marks |= marks
        try:
            await self._append(commit)
        except (Refused, Damaged) as error:
            self._marks = marks | self._marks
            raise Unreachable(str(error)) from None
        except NotStored:
            await self._store(commit)
        self.open_markets.note_cuts(commit)

    async def store_progress(self) -> None:
        for note_position in self.followers:
            note_position()
        if self._marks or self.outbox.has_progress:
            await self.between_batches(partial(self.store, Commit()))

    def is_busy_with(self, market: str) -> bool:
        return market in self.lanes.of

    def has_stopped(self, market: str) -> bool:
        return market in self.open_markets.stopped

    def forget(self, pruned: list[str]) -> None:
        for market in pruned:
            self.repairer.lost.pop(market, None)
            self.open_markets.resume(market, None)
        self._reporter.forget(pruned)
        self.context.metrics.pruned.inc(len(pruned))

    async def _decide(self, entries: list[Entry]) -> None:
        for trial in self._poison.trials(entries):
            await (self._try(trial) if trial.deaths is None else self._try_suspect(trial))

    async def _try_suspect(self, trial: Trial) -> None:
        if trial.deaths == DEATHS_ALLOWED - 1:
            log.warning("the service has died twice over one message or deadline: a last try")
            await asyncio.sleep(_BEFORE_THE_LAST_TRY_S)
        async with self.context.one_suspect:
            await self._try(trial)

    async def _try(self, trial: Trial) -> None:
        if trial.mark is not None:
            await self._store(Commit(marks={poison_messages.MARK: trial.mark}))
            self._is_on_trial = True
        await self._step(trial)
        self._is_on_trial = False

    async def _step(self, trial: Trial, applied: Sequence[Turn] = ()) -> None:
        if self.journal.shelf:
            await self._fetch_shelved(trial.entries)
        in_doubt = bool(self.context.clock.jump_us())
        plan = BatchPlan(self.open_markets, self.lanes, applied, trial.entries, in_doubt)
        # A suspect stays in its batch, so that no other message is blamed for its death.
        await self._batch_threads.run(plan, may_detach=trial.deaths is None)
        batch = plan.batch
        if self._poison.follow_lanes(self._batch_threads.in_lanes(), trial):
            self.note(poison_messages.MARK, self._poison.still_suspect())
        batch.commit.marks |= self._marks | self.outbox.take_progress()
        self._marks = {}
        now_us = self.context.clock.now_us()
        batch.commit.closings = [(row.name, now_us) for row in batch.commit.markets if row.closed]
        self.feed.stamp(batch.commit)
        if batch.commit != _NOTHING:
            await self._store(batch.commit)
        self.outbox.offer(batch.commit)
        self.feed.note(batch.commit)
        if batch.commit.forgetful:
            self._reporter.forget(batch.commit.forgetful)
            self.awaited_cuts.add(batch.commit.forgetful, batch.asked_to_forget)
        for entry in trial.entries:
            if done := entry.done:
                entry.done = None  # its lane will offer it again
                done()
        for delivery, reply in batch.replies:
            if delivery.answer:
                delivery.answer(reply)
        self._reporter.report(batch)
        self.watchers.wake(stretch.market for stretch in batch.commit.feed)

    async def _fetch_shelved(self, entries: list[Entry]) -> None:
        """Deciding cannot wait for the network, and must not take a closed market for a new one."""
        named = {e.market for e in entries if isinstance(e, Delivery) and e.payload != NO_EVENTS}
        unknown = [name for name in named if name not in self.open_markets.running]
        while unknown:
            try:
                self.open_markets.shelved = await tables_on_shelf(self.journal, unknown)
                self._unstall()
                return
            except Unreachable as error:
                self._stall_at(error)
                await asyncio.sleep(0.5)

    async def _store(self, commit: Commit) -> None:
        delay_s = 0.1
        with self.context.metrics.commit_seconds.time():
            while True:
                try:
                    await self._append(commit)
                    break
                except (NotStored, Damaged) as error:
                    self._stall_at(error)
                    if isinstance(error, Refused):
                        await self._call_trial_off(commit)
                    await asyncio.sleep(delay_s)
                    delay_s = min(2 * delay_s, 1)
        self._unstall()

    async def _append(self, commit: Commit) -> None:
        try:
            await self.journal.append(commit)
        except Damaged as damage:
            await self.mend(damage, None)
            await self.journal.append(commit)

    async def mend(self, damage: Damaged, market: str | None) -> None:
        """For a job to call. Raises `Damaged` if the journal cannot be repaired."""
        mend = partial(self.repairer.mend, damage, market)
        self.open_markets.stop_all(await self.context.threads.start(mend))

    async def mend_between_batches(self, damage: Damaged, market: str | None) -> None:
        if self.stalled or market in self.repairer.lost or not damage.may_be_repaired:
            raise damage
        await self.between_batches(partial(self.mend, damage, market))

    def _stall_at(self, error: Exception) -> None:
        if self.stalled != str(error):
            log.error(f"{error}. Nothing is acknowledged until then")
        self._stall(str(error))

    def _unstall(self) -> None:
        if self.stalled:
            self.stalled = None
            log.warning("the journal can be written again")

    async def _call_trial_off(self, commit: Commit) -> None:
        """Restarts on a full disk must not count as a message's deaths."""
        survived = commit.marks.get(poison_messages.MARK)
        if survived is not None and self._is_on_trial:
            with suppress(Refused, Damaged):
                await self.journal.append(Commit(marks={poison_messages.MARK: survived}))
                self._is_on_trial = False

    def _stall(self, cause: str) -> None:
        self.stalled = cause
        for asker in self._askers:
            if not asker.done():
                asker.set_result(None)

    def why_not_deciding(self) -> str | None:
        if self.stalled:
            return self.stalled
        if (stuck_s := self.inbox.stuck_s()) > STUCK_S:
            return f"events wait, and none has been decided for {stuck_s:.0f} s"
        # While the inbox is full nothing is asked of the source.
        if (stuck_s := self.source.stuck_s()) > STUCK_S and self.inbox.has_room.is_set():
            return f"nothing has come through from the broker for {stuck_s:.0f} s"
        return None

    def why_not_publishing(self) -> str | None:
        if self.context.has_broker and (stuck_s := self.outbox.stuck_s()) > STUCK_S:
            return f"decisions wait, and the broker has confirmed none for {stuck_s:.0f} s"
        return None

    def _condition(self, markets: Patterns) -> Condition:
        def among(names: Iterable[str]) -> list[str]:
            return sorted(filter(markets.covers, {*names}))

        return Condition(
            not_deciding=self.why_not_deciding(),
            not_publishing=self.why_not_publishing(),
            deadlines_held=self.open_markets.is_holding,
            clock_has_jumped=bool(self.context.clock.jump_us()),
            hooks=self.failing_hooks(markets),
            stopped=among(self.open_markets.stopped),
            slow=among(self.slow_markets.names()),
            withheld=among(series.market for series in self.outbox.withheld),
        )

    def input_lag_s(self) -> float:
        return max(self.inbox.lag_s(), self.source.lag_s(), self.slow_markets.lag_s())

    async def keep_time(self, catch_up: Callable[[], Awaitable[object]] | None) -> None:
        """Fire deadlines, each time only after all that the broker held has come in."""
        clock = self.context.clock
        while True:
            now_us, deadline_us = clock.now_us(), self.open_markets.next_deadline_us
            if deadline_us is None or clock.jump_us() or self.open_markets.is_holding:
                await asyncio.sleep(_POLL_S)
            elif deadline_us > now_us:
                await asyncio.sleep(min(_POLL_S, (deadline_us - now_us) / 1e6))
            else:
                if catch_up:
                    await catch_up()
                await self._tick(now_us)

    def note(self, name: str, value: object) -> None:
        """Store a mark with the next commit."""
        self._marks[name] = value

    async def mark_sent_when_idle(self) -> None:
        """So that a restart after a quiet spell publishes nothing again."""
        while True:
            await asyncio.sleep(_MARK_SENT_S)
            if self.outbox.has_progress:
                await self.store_marks()

    async def store_marks(self) -> None:
        await self._tick(-1)

    async def _tick(self, at_us: int) -> None:
        committed = asyncio.Event()
        self.inbox.put(Tick(at_us, committed.set))
        await committed.wait()

    async def drain(self, can_publish: Callable[[], bool]) -> None:
        """Call this once nothing more comes in."""
        asyncio.get_running_loop().call_later(_LAST_ROUNDS_S, self.rounds.call_off)
        await self.inbox.drained.wait()
        while not self.rounds.called_off.issuperset(self.lanes.of):
            await asyncio.sleep(0.01)
        await self._tick(-1)  # a lane ends just before its last commit
        while self.outbox.sent < self.outbox.stored and can_publish():
            await asyncio.sleep(0.01)
        with suppress(Damaged):
            if self.journal.tables.mark(poison_messages.MARK) is not None:
                self.note(poison_messages.MARK, None)
        await self.store_marks()

    async def submit(self, market: str, payload: bytes, as_of_us: int | None = None) -> Reply:
        """`as_of_us` stands for the service's time, for an event that must not move the clock."""
        if self.stalled or not self.inbox.has_room.is_set():
            raise Unavailable(self.stalled or "events come faster than they are decided")
        if not self.lanes.has_room_for(market):
            raise Unavailable("this market's events come faster than they are decided")
        loop = asyncio.get_running_loop()
        asker: asyncio.Future[Reply | None] = loop.create_future()

        def answer(reply: Reply | None) -> None:
            if not asker.done():
                asker.set_result(reply)

        received_us = as_of_us or self.context.clock.now_us()
        self.inbox.put(Delivery(market, payload, received_us, answer=answer))
        self._askers.add(asker)
        try:
            reply = await asker
        finally:
            self._askers.discard(asker)
        if reply is None:
            raise Unavailable(f"{self.stalled}. These events may still be applied")
        return reply

    async def read(self, query: Query[T]) -> T:
        open_markets, rejections = self.open_markets, self._reporter.rejections
        readable = Readable(
            self.journal,
            open_markets.stopped,
            rejections,
            open_markets.is_holding,
            self.context,
            self.feed,
            self._condition,
        )
        market = query.market if isinstance(query, MarketQuery) else None
        if market:
            await self.awaited_cuts.wait_briefly(market)
        try:
            try:
                return await query.answer(readable)
            except Damaged as damage:
                await self.mend_between_batches(damage, market)
            return await query.answer(readable)
        except Damaged as damage:
            raise Unavailable(self.repairer.lost.get(market or "") or str(damage)) from None
        except Unreachable as error:
            raise Unavailable(str(error)) from None
        except (ValueError, TypeError, LookupError) as fault:  # a row from before checksums
            raise Unavailable(f"a row cannot be read ({where(fault)}): {REPAIR}") from None

    async def wait_for_more(
        self, market: str, after: int, of_notices: bool, timeout_s: float
    ) -> None:
        """Until the market has a later `seq`, or notice, than `after`. It may return sooner."""
        with self.watchers.watching(market) as changed:
            summary = await self.read(MarketSummary(market))
            if last_number(summary, of_notices=of_notices) <= after:
                with suppress(TimeoutError):
                    async with asyncio.timeout(timeout_s):
                        await changed.wait()
