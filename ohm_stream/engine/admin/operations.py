"""What an operator can have done to a shard, whether a service is running it or not."""

import asyncio
import sqlite3
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import Literal, TypedDict

from ohm_stream.engine.admin import cutting, forgetting, pruning
from ohm_stream.engine.admin.compaction import Compactor
from ohm_stream.engine.admin.forgetting import Horizon
from ohm_stream.engine.admin.plug_ins import reread_changed_packages
from ohm_stream.engine.admin.pruning import Fate
from ohm_stream.engine.clock import wall_clock_us
from ohm_stream.engine.loop.live_market import LiveMarket
from ohm_stream.engine.loop.shard import HOLD_MARK, Shard
from ohm_stream.engine.recovery.faults import FAULTS, MechanismFailed
from ohm_stream.engine.recovery.repair import Repairer
from ohm_stream.engine.recovery.startup import recover_market
from ohm_stream.journal.commit import Commit, MarketRow
from ohm_stream.journal.integrity.damage import Damaged
from ohm_stream.journal.market_rows import closed_before, look_up, outline
from ohm_stream.journal.protocol import Journal, NoSpace, SoleWriter, Unreachable, Writer
from ohm_stream.market.decoding.codec import encode
from ohm_stream.market.errors import Rejected
from ohm_stream.market.keeping import forget_event
from ohm_stream.market.times import LAST_US
from ohm_stream.runtime.logs import log, where

_ERASE_WAIT_S = 5
# A deadline that is due, or a consumer that is only a moment behind, gets this long.
_GRACE_S, _POLL_S = 3, 0.05
# However often markets are cut, the broker is asked to erase only this often.
_SOURCE_PAUSE_S = 20


class Resumed(TypedDict):
    # `running` if it was not stopped.
    status: Literal["resumed", "running", "stopped", "unknown"]
    cause: str | None


class Operations:
    """On a journal that no service is running.

    A fault stops a market only until the next start, so here it is recovery that tells.
    """

    def __init__(
        self, journal: Journal, erase_at_source: Callable[[], Awaitable[None]] | None = None
    ) -> None:
        self._journal = journal
        self._writer: Writer = SoleWriter(journal)
        self._erase_at_source = erase_at_source
        self._now_us: Callable[[], int] = wall_clock_us
        self._has_tried_cuts = False

    async def closed_for(self, age_us: int, after: str) -> list[str]:
        """The first names after `after`, of markets that closed longer ago than that."""
        before_us = self._now_us() - age_us
        return await closed_before(self._journal, before_us, after, pruning.MARKETS_AT_ONCE)

    async def prune(self, markets: list[str]) -> dict[str, Fate]:
        return await pruning.prune(
            self._journal, self._writer, markets, self._forget, self._now_us()
        )

    async def horizon(self, market: str, age_us: int, time_us: int | None) -> Horizon:
        """It changes nothing. The age counts if no time is given."""
        found = await outline(self._journal, market)
        horizon = forgetting.horizon_of(found, self._now_us(), age_us, time_us)
        if horizon.refusal or not (found and found.row):
            return horizon
        return await self._short_of_deadlines(found.row, horizon)

    async def _short_of_deadlines(self, row: MarketRow, horizon: Horizon) -> Horizon:
        tables = self._journal.tables
        if any(parked.market == row.name for parked in tables.parked()):
            return Horizon("waiting")
        try:
            deadline_us = await asyncio.to_thread(forgetting.next_deadline_us, tables, row)
        except FAULTS:
            return Horizon("stopped")
        return horizon.up_to(row.clock_us if tables.mark(HOLD_MARK) is True else deadline_us)

    async def forget(self, market: str, before_us: int, at_us: int) -> str | None:
        """Why not, if it is refused. The market's clock moves up to `at_us` at most."""
        if (row := (tables := self._journal.tables).market(market)) is None or row.closed:
            return "it has just closed"
        try:
            commit = await asyncio.to_thread(
                forgetting.forgetting_commit, tables, row, before_us, at_us
            )
        except FAULTS as error:
            return str(error)
        if commit.runs:
            await self._writer.store(commit)
        return None

    async def cut(self, market: str, before_us: int = LAST_US) -> str | None:
        """None once it is cut up to then. Otherwise what is in the way, or "" for: ask again."""
        try:
            outcome = await cutting.cut(self._journal, self._writer, market, self._now_us())
        except FAULTS as error:
            return str(error)
        return None if outcome == "cut" else await self._in_words(market, outcome)

    async def _in_words(self, market: str, obstacle: str) -> str:
        return await forgetting.obstacle_in_words(self._journal, market, obstacle, self._now_us())

    async def release_deadlines(self) -> bool:
        """Whether they were held."""

        async def release() -> bool:
            was_held: bool = self._journal.tables.mark(HOLD_MARK) is True
            if was_held:
                await self._writer.store(Commit(marks={HOLD_MARK: self._now_us()}))
                self._let_deadlines_fire()
            return was_held

        return await self._writer.between_batches(release)

    async def erase(self) -> str | None:
        """None once nothing is left of what was pruned or cut. Until then, any trouble: ask again.

        Raises if the trouble will not pass by itself.
        """
        try:
            if not self._has_tried_cuts:
                for market in self._journal.tables.awaiting_cuts():
                    await self.cut(market)
                self._has_tried_cuts = True
            if self._erase_at_source:
                await self._erase_at_source()
            if self._journal.has_remains:
                await self._journal.compact(self._writer)
        except NoSpace:
            raise
        except Unreachable as error:
            return str(error)
        return "" if self._journal.has_remains else None

    async def stopped(self) -> dict[str, str]:
        """Each market's cause."""
        tables = self._journal.tables
        causes = {row.name: self._why_stopped(row.name) for row in tables.open_markets()}
        return {name: cause for name, cause in causes.items() if cause} | tables.beyond_repair()

    async def resume(self, market: str) -> Resumed:
        if cause := self._journal.tables.beyond_repair().get(market) or self._why_stopped(market):
            return Resumed(status="stopped", cause=cause)
        return await self._not_stopped(market)

    def _why_stopped(self, market: str) -> str | None:
        try:
            if (row := self._journal.tables.market(market)) and not row.closed:
                recover_market(self._journal.tables, row)
        except FAULTS as error:
            return str(error)
        return None

    async def repair(self, markets: list[str]) -> None:
        """Rebuild what is damaged, and these markets in any case."""
        Repairer(self._journal.tables).repair(markets)

    def _forget(self, pruned: list[str]) -> None:
        """Nothing of them is in memory."""

    def _let_deadlines_fire(self) -> None:
        """The next start reads the mark."""

    async def _not_stopped(self, market: str) -> Resumed:
        found = await outline(self._journal, market)
        return Resumed(status="running" if found and found.row else "unknown", cause=None)


class LiveOperations(Operations):
    """On a running shard, between its batches. `housekeeping` runs its jobs beside it."""

    def __init__(self, shard: Shard) -> None:
        super().__init__(shard.journal)
        self.shard = self._writer = shard
        self._now_us = shard.context.clock.now_us
        self.compactor = Compactor(shard.journal, shard)
        self.cutter = cutting.Cutter(shard)
        self._prunings = 0
        self._one_resumption = asyncio.Lock()

    async def prune(self, markets: list[str]) -> dict[str, Fate]:
        await self.shard.store_progress()  # it goes by the stored positions
        return await super().prune(markets)

    async def _short_of_deadlines(self, row: MarketRow, horizon: Horizon) -> Horizon:
        open_markets = self.shard.open_markets
        for _ in range(round(_GRACE_S / _POLL_S)):
            if (market := open_markets.running.get(row.name)) is None:
                return Horizon("stopped" if row.name in open_markets.stopped else "closed")
            if open_markets.is_holding:
                return horizon.up_to(row.clock_us)
            if (short := horizon.up_to(market.next_deadline_us)) == horizon:
                break
            await asyncio.sleep(_POLL_S)
        return short

    async def forget(self, market: str, before_us: int, at_us: int) -> str | None:
        if (running := self.shard.open_markets.running.get(market)) is None:
            return "it has just closed or stopped"
        # An `at` of its own would be late whenever another event had just overtaken it.
        event, as_of_us = forget_event(market, before_us), max(at_us, running.counts.clock_us)
        (receipt,) = (await self.shard.submit(market, encode(event), as_of_us)).receipts
        return receipt.message

    async def cut(self, market: str, before_us: int = LAST_US) -> str | None:
        tables, held_up = self._journal.tables, self.shard.awaited_cuts.held_up
        for _ in range(round(_GRACE_S / _POLL_S)):
            row = await asyncio.to_thread(tables.market, market)
            # With a short `keep` it may always await another.
            if not row or row.cut.before_us >= min(before_us, row.forgotten_us):
                self.compactor.note_pruning()
                return None
            await asyncio.sleep(_POLL_S)
        return await self._in_words(market, held_up.get(market, ""))

    async def erase(self) -> str | None:
        trouble = await self.compactor.erase(_ERASE_WAIT_S)  # first, since it frees space
        return await self._erase_source() if trouble is None else trouble

    async def keep_source_erased(self) -> None:
        """Nobody asks for that after a producer's `forget`, or once a command has been killed."""
        erased = None  # an earlier process may have died before it
        while True:
            await asyncio.sleep(_SOURCE_PAUSE_S)
            if (removals := self.cutter.made + self._prunings) != erased:
                with suppress(Damaged, sqlite3.OperationalError):
                    if trouble := await self._erase_source():
                        log.warning("cannot erase the broker's copies yet", cause=trouble)
                    else:
                        erased = removals

    async def _erase_source(self) -> str | None:
        try:
            if erase_at_source := self.shard.source.erase:
                await erase_at_source()
        except Unreachable as error:
            return str(error)
        return None

    async def stopped(self) -> dict[str, str]:
        return self.shard.open_markets.stopped.copy()

    async def resume(self, market: str) -> Resumed:
        open_markets = self.shard.open_markets
        async with self._one_resumption:
            if market not in open_markets.stopped:
                return await self._not_stopped(market)
            await self.shard.between_batches(_nothing)  # the batch that stopped it is stored
            try:
                rebuilt = await self._rebuild(market)
            except (*FAULTS, Rejected) as error:
                return self._still_stopped(market, str(error))

            async def restart() -> bool:
                if is_free := not self.shard.is_busy_with(market):
                    open_markets.resume(market, rebuilt)
                return is_free

            while not await self.shard.between_batches(restart):
                await asyncio.sleep(0.05)
        log.warning("resumed a market", market=market)
        return Resumed(status="resumed", cause=None)

    async def _rebuild(self, market: str) -> LiveMarket | None:
        """None if it is closed, or has no event yet. Nothing changes it while it is stopped."""
        repairer, threads = self.shard.repairer, self.shard.context.threads
        await asyncio.to_thread(reread_changed_packages)
        if market in repairer.lost:
            try_again = partial(repairer.try_again, market)
            await self.shard.between_batches(partial(threads.start, try_again))
            if cause := repairer.lost.get(market):
                raise MechanismFailed(cause)
        row = await look_up(self._journal, market, lambda tables: tables.market(market))
        if row and not row.closed:
            return await threads.start(partial(recover_market, self._journal.tables, row))
        try:
            if row:
                LiveMarket.closed(row)
        except Exception as fault:
            raise MechanismFailed(where(fault)) from None
        return None

    async def repair(self, markets: list[str]) -> None:
        shard = self.shard

        async def repair() -> None:
            await shard.context.threads.start(partial(shard.repairer.repair, markets))
            shard.open_markets.stop_all(shard.repairer.lost)

        await shard.between_batches(repair)

    def _still_stopped(self, market: str, cause: str) -> Resumed:
        self.shard.open_markets.stopped[market] = cause
        log.error("a market cannot be resumed", market=market, cause=cause)
        return Resumed(status="stopped", cause=cause)

    def _forget(self, pruned: list[str]) -> None:
        self._prunings += 1
        self.shard.forget(pruned)
        self.compactor.note_pruning()

    def _let_deadlines_fire(self) -> None:
        self.shard.open_markets.is_holding = False
        log.warning("deadlines are released, and fire again")


async def _nothing() -> None:
    pass
