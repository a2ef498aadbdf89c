"""A shard's webhooks: follows the access file and the feed, and stores how far each hook is."""

import asyncio
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from functools import partial
from importlib import import_module
from typing import NamedTuple

from ohm_stream.access.file import AccessFile
from ohm_stream.access.rules import Webhook
from ohm_stream.engine.loop.shard import Shard
from ohm_stream.engine.outlets.webhooks.positions import HOOK_MARK, Position, Positions
from ohm_stream.engine.outlets.webhooks.sender import Sender
from ohm_stream.engine.outlets.webhooks.stored import ROWS_AT_ONCE
from ohm_stream.engine.reads.condition import FailingHook
from ohm_stream.engine.reads.notice_feed import FeedRows
from ohm_stream.market.errors import Unavailable
from ohm_stream.market.patterns import Patterns
from ohm_stream.market.times import SECOND_US
from ohm_stream.runtime.logs import log, where
from ohm_stream.runtime.tasks import end, running

STORE_S = 1.0
# What has left the file goes on where it was, if it comes back within this time.
KEPT_S = 86_400
# A worker's file may lack a hook only because a change has not reached it yet.
ROLLING_CHANGE_S = 3600
_FORGET_EVERY_S = 60
_RETRY_S = 1
_LAST_ANSWERS_S = 1
# Reads share their threads with the rest of the service, however many hooks there are.
_READS_AT_ONCE = 4


class _Sending(NamedTuple):
    sender: Sender
    task: "asyncio.Task[None]"


class ShardWebhooks:
    def __init__(self, shard: Shard, access: AccessFile) -> None:
        """Make it before the shard runs, so that its first commit has any new hook's position."""
        self._shard = shard
        self._access = access
        self._now_us = shard.context.clock.now_us
        self._positions = Positions(shard.journal.tables)
        self._sending: dict[str, _Sending] = {}
        self._causes: dict[str, str] = {}  # from a failing sender to the one that follows it
        self._series: dict[str, ExitStack] = {}
        self._reads = asyncio.Semaphore(_READS_AT_ONCE)
        self._has_hooks, self._has_moved = asyncio.Event(), asyncio.Event()
        self._has_new_rules = asyncio.Event()
        self._must_store = self._is_halted = False
        self._adopt_rules(ROLLING_CHANGE_S if shard.journal.shelf else 0)
        shard.followers.append(self._note_progress)
        shard.failing_hooks = self._failing

    async def run(self) -> None:
        async with running(
            self._follow_rules(), self._follow_feed(), self._keep_storing(), self._forget_old()
        ):
            await self._keep_senders()

    async def halt(self) -> None:
        """Let the hooks that do well finish. The shard's next commit has all the progress."""
        await _patiently(self._is_delivering)
        self._is_halted = True
        senders = [each.sender for each in self._sending.values()]
        for sender in senders:
            sender.halt()
        await _patiently(lambda: any(sender.expects_an_answer for sender in senders))
        self._note_progress()

    def _failing(self, markets: Patterns) -> list[FailingHook]:
        return [*filter(None, (each.sender.failing(markets) for each in self._sending.values()))]

    def _is_delivering(self) -> bool:
        hooks, senders = self._rules.webhooks, self._sending.values()
        is_behind = self._positions.taken_in < self._shard.feed.last or len(senders) < len(hooks)
        return (bool(hooks) and is_behind) or any(each.sender.is_delivering for each in senders)

    async def _follow_rules(self) -> None:
        while True:
            await self._access.other_than(self._rules)
            self._adopt_rules(0)

    def _adopt_rules(self, held_s: int) -> None:
        """It never waits, so no later decision is stored without a new hook's position."""
        self._rules, positions = self._access.rules, self._positions
        wanted = {name: hook.markets for name, hook in self._rules.webhooks.items()}
        released_us = self._now_us() + held_s * SECOND_US
        for gone in positions.follow(wanted, self._shard.feed.last, released_us):
            log.warning(
                "a webhook is not in the access file, so it is dropped: to undo that, put it "
                "back within a day",
                webhook=gone.name,
                markets_owed=len(gone.debts),
            )
        if positions.of:
            self._has_hooks.set()
        self._note_progress()
        self._has_new_rules.set()

    async def _follow_feed(self) -> None:
        positions, trouble = self._positions, None
        while True:
            await self._has_hooks.wait()
            await self._shard.feed.wait_past(positions.taken_in)
            try:
                found = await self._shard.read(FeedRows(positions.taken_in, ROWS_AT_ONCE))
            except Exception as error:
                cause = str(error) if isinstance(error, Unavailable) else where(error)
                if cause != trouble:
                    log.error("the webhooks wait, since the feed cannot be read", cause=cause)
                trouble = cause
                await asyncio.sleep(_RETRY_S)
                continue
            trouble = None
            for name, market in positions.take_in(found.rows, found.upto, self._now_us()):
                if name in self._sending:
                    self._sending[name].sender.offer(market)
            self._has_moved.set()

    def _pay(self, position: Position, market: str, notice_id: int) -> None:
        self._positions.pay(position, market, notice_id, self._now_us())
        self._has_moved.set()

    def _note_progress(self) -> None:
        """Having passed rows that no hook is owed is not worth a commit of its own."""
        if self._positions.has_changes:
            self._must_store = True
            self._has_moved.set()
        elif not self._has_moved.is_set():
            return
        for name, value in self._positions.take_changes().items():
            self._shard.note(name, value)

    async def _keep_storing(self) -> None:
        while True:
            await self._has_moved.wait()
            await asyncio.sleep(STORE_S)
            self._note_progress()
            self._has_moved.clear()
            if self._must_store:
                self._must_store = False
                await self._shard.store_marks()

    async def _forget_old(self) -> None:
        while True:
            await asyncio.sleep(_FORGET_EVERY_S)
            last = self._shard.feed.last
            # A pattern that was only rewritten may be the sole claim to rows that are unread.
            while self._positions.of and self._positions.taken_in < last:
                await asyncio.sleep(_RETRY_S)
            self._positions.forget_released(self._now_us() - KEPT_S * SECOND_US)
            self._note_progress()
            if not self._positions.of:
                self._has_hooks.clear()

    async def _keep_senders(self) -> None:
        await self._has_hooks.wait()
        # It takes long enough to be felt in the decisions.
        await asyncio.to_thread(import_module, f"{__package__}.posting")
        try:
            while True:
                await self._has_new_rules.wait()
                self._has_new_rules.clear()
                await self._end_senders(self._rules.webhooks)
                if not (self._has_new_rules.is_set() or self._is_halted):
                    for name in self._rules.webhooks.keys() - self._sending.keys():
                        self._start_sender(self._rules.webhooks[name])
        finally:
            await self._end_senders({})

    async def _end_senders(self, wanted: Mapping[str, Webhook]) -> None:
        """A changed entry gets a new sender, which has no waits to sit out."""
        stale = [name for name, x in self._sending.items() if x.sender.hook != wanted.get(name)]
        for name in self._series.keys() - wanted.keys():
            self._series.pop(name).close()
        await end(*(self._sending[name].task for name in stale))
        for name in stale:
            if (cause := self._sending.pop(name).sender.logged_cause) and name in wanted:
                self._causes[name] = cause

    def _start_sender(self, hook: Webhook) -> None:
        position = self._positions.of[hook.name]
        if hook.name not in self._series:
            series = self._shard.context.metrics.of_webhook(
                hook.name, partial(self._ages_s, position)
            )
            self._series.setdefault(hook.name, ExitStack()).enter_context(series)
        sender = Sender(hook, position, self._pay, self._shard, self._reads)
        sender.logged_cause = self._causes.pop(hook.name, None)
        self._sending[hook.name] = _Sending(sender, asyncio.create_task(sender.run()))

    def _ages_s(self, position: Position) -> list[float]:
        hook, now_us = self._rules.webhooks.get(position.name), self._now_us()
        return [
            max(0, now_us - debt.since_us) / SECOND_US
            for market, debt in list(position.debts.items())
            if hook and hook.markets.covers(market)
        ]


async def _patiently(is_busy: Callable[[], bool]) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(_LAST_ANSWERS_S):
            while is_busy():
                await asyncio.sleep(0.01)


def warn_of_idle_webhooks(shard: Shard) -> None:
    """For a service without an access file, which leaves the positions as they are."""
    if marks := shard.journal.tables.marks(HOOK_MARK):
        log.warning(
            "webhooks get nothing without --access, and what they are owed is not pruned. To drop "
            "them, start with an access file that lacks them",
            webhooks=[mark.removeprefix(HOOK_MARK) for mark in marks],
        )
