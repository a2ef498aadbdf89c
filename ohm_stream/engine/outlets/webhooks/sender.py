"""Sends one hook what one shard owes it, for as long as its entry stays the same."""

import asyncio
import math
from collections.abc import Callable
from contextlib import aclosing, suppress
from typing import TYPE_CHECKING

from ohm_stream.access.rules import Webhook
from ohm_stream.engine.loop.shard import Shard
from ohm_stream.engine.outlets.webhooks.positions import Debt, Position
from ohm_stream.engine.outlets.webhooks.turns import Failure, Turns
from ohm_stream.engine.reads.condition import FailingHook
from ohm_stream.engine.reads.paging import last_cut
from ohm_stream.engine.reads.queries import IsPruned, MarketSummary, Notices
from ohm_stream.market.errors import Unavailable
from ohm_stream.market.notice import id_of
from ohm_stream.market.patterns import Patterns
from ohm_stream.market.times import format_time
from ohm_stream.runtime.logs import log, where

if TYPE_CHECKING:
    from ohm_stream.engine.outlets.webhooks.posting import Poster

_NOTICES_A_TURN = 32
_STALLED_POLL_S = 0.25
# The log says no more often that a hook is failing.
_QUIET_S = 60


class Sender:
    def __init__(
        self,
        hook: Webhook,
        position: Position,
        pay: Callable[[Position, str, int], None],
        shard: Shard,
        reads: asyncio.Semaphore,
    ) -> None:
        self.hook = hook
        self._position = position
        self._pay = pay
        self._shard = shard
        self._reads = reads
        self._turns = Turns(filter(hook.markets.covers, position.debts))
        self._changed = asyncio.Event()
        self._now = asyncio.get_running_loop().time
        self._is_halted = False
        self.logged_cause: str | None = None  # while the log says that it is failing
        self._quiet_until = -math.inf
        self._causes: dict[str, str | None] = {}  # by market, where the receiver gave it
        self._delivered = shard.context.metrics.webhook_deliveries.labels(hook.name)
        self._failed = shard.context.metrics.webhook_failures.labels(hook.name)

    def offer(self, market: str) -> None:
        """Its debt is new."""
        if self.hook.markets.covers(market):
            self._turns.add(market)
            self._changed.set()

    def halt(self) -> None:
        """Begin no further post."""
        self._is_halted = True

    @property
    def expects_an_answer(self) -> bool:
        return self._turns.is_hopeful

    @property
    def is_delivering(self) -> bool:
        return self._turns.is_hopeful or self._turns.has_untried

    def failing(self, markets: Patterns) -> FailingHook | None:
        debts = self._position.debts
        owed = [name for name in debts if markets.covers(name) and self.hook.markets.covers(name)]
        if not (stuck := [*filter(self._turns.is_stuck, owed)]):
            return None
        oldest = min(stuck, key=lambda name: debts[name].since_us)
        return FailingHook(
            name=self.hook.name,
            patterns=[*self.hook.markets.texts],
            cause=self._causes.get(oldest, next(reversed(self._causes.values()), None)),
            markets=stuck,
            since=format_time(debts[oldest].since_us),
        )

    async def run(self) -> None:
        from ohm_stream.engine.outlets.webhooks.posting import Poster

        poster = Poster(self.hook, self._shard.context.threads)
        async with aclosing(poster), asyncio.TaskGroup() as under_way:
            while not self._is_halted:
                self._changed.clear()
                while market := self._turns.take(self._now()):
                    under_way.create_task(self._take_turn(poster, market))
                next_at = self._turns.next_at()
                with suppress(TimeoutError):
                    async with asyncio.timeout_at(None if next_at == math.inf else next_at):
                        await self._changed.wait()

    async def _take_turn(self, poster: "Poster", market: str) -> None:
        cause = None
        try:
            failure = await self._send_some(poster, market)
            cause = failure.cause if failure else None
        except Unavailable as error:
            failure = Failure(f"its notices cannot be read: {error}", is_the_receivers=False)
        except Exception as fault:
            failure = Failure(where(fault))
        if failure:
            self._turns.fail(market, failure, self._now())
            self._failed.inc()
            self._causes[market] = cause
        else:
            self._causes.pop(market, None)
            self._turns.end(market, has_more=market in self._position.debts)
        self._log_change(market, failure)
        self._changed.set()

    async def _send_some(self, poster: "Poster", market: str) -> Failure | None:
        """It returns without a pause once the debt is paid, so that a new one has its own turn."""
        shard, debt = self._shard, self._position.debts[market]
        last_id = debt.last_id
        most = 1 if self._turns.is_retrying(market) else _NOTICES_A_TURN
        async with self._reads:
            page = await shard.read(Notices(market, debt.after_id, most))
        if not (page := [text for text in page if id_of(text) <= last_id]):
            await self._pass_over_gone(market, debt)
        for text in page:
            # A worker that cannot store may have lost the shard, and not know it yet.
            while shard.stalled and shard.journal.shelf:
                await asyncio.sleep(_STALLED_POLL_S)
            if self._is_halted:
                break
            if failure := await poster.post(market, notice_id := id_of(text), text):
                return failure
            self._pay(self._position, market, notice_id)
            self._turns.note_delivery(market)
            self._delivered.inc()
        return None

    async def _pass_over_gone(self, market: str, debt: Debt) -> None:
        """Only a hook that was out of the access file can be owed what is gone."""
        if await self._shard.read(IsPruned(market)):
            how, last_id = "pruned", debt.last_id
        else:
            summary = await self._shard.read(MarketSummary(market))
            how, last_id = "cut", last_cut(summary, of_notices=True)
        if last_id <= debt.after_id:
            raise Unavailable("they are missing: run `ohm-stream verify --repair`")
        log.warning(
            f"a market was {how} while its webhook was out of the access file",
            webhook=self.hook.name,
            market=market,
            missed_after_id=debt.after_id,
            missed_up_to_id=last_id,
        )
        self._pay(self._position, market, last_id)

    def _log_change(self, market: str, failure: Failure | None) -> None:
        name = self.hook.name
        if failure and failure.cause != self.logged_cause and self._now() >= self._quiet_until:
            log.warning(
                "a webhook is failing, and will be tried again",
                webhook=name,
                market=market,
                cause=failure.cause,
            )
            self.logged_cause, self._quiet_until = failure.cause, self._now() + _QUIET_S
        elif self.logged_cause and not (self._turns.is_failing or self._is_halted):
            log.info("a webhook has recovered", webhook=name)
            self.logged_cause = None
