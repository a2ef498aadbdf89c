"""Cuts a market's journal where it has forgotten, once nobody is owed what would go.

The slow part runs beside the commit loop. One commit then makes the cut, and its rows go later.
"""

import asyncio
import sqlite3
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from itertools import cycle
from typing import Literal

from ohm_stream.engine.admin.new_beginning import Planned, plan_cut
from ohm_stream.engine.loop.shard import Shard
from ohm_stream.engine.outlets.outbox import first_unsent
from ohm_stream.engine.outlets.series import Series
from ohm_stream.engine.outlets.webhooks.stored import first_owed
from ohm_stream.engine.recovery.faults import FAULTS
from ohm_stream.journal.commit import Commit, Cut, MarketRow
from ohm_stream.journal.feed_cuts import marks_of_cut, row_with
from ohm_stream.journal.integrity.damage import Damaged
from ohm_stream.journal.protocol import Journal, Unreachable, Writer
from ohm_stream.market.errors import Unavailable
from ohm_stream.runtime.logs import log, where
from ohm_stream.runtime.threads import switching_often

Obstacle = Literal["unsent", "owed"]
InThread = Callable[[Callable[[], Planned]], Awaitable[Planned]]

_IDS_A_COMMIT = 2000
# After cuts that no producer waits for, it rests so many times as long as they took.
_REST = 8
_LONGEST_REST_S = 15
_RETRY_S, _RETRY_AFTER_FAULT_S = 1, 60
_PASSING = (Unreachable, Unavailable, sqlite3.OperationalError)
_WORDED = (*_PASSING, *FAULTS)


class _Waits(Exception):
    def __init__(self, obstacle: Obstacle, cut: Cut) -> None:
        self.obstacle, self.cut = obstacle, cut


async def cut(
    journal: Journal, writer: Writer, market: str, now_us: int
) -> Literal["cut", "unsent", "owed"]:
    """It is `cut` too if it awaited none. Raises `Unreachable`, or one of `FAULTS`."""
    try:
        while await _cut_once(journal, writer, market, now_us, asyncio.to_thread) is None:
            pass
    except _Waits as waits:
        return waits.obstacle
    return "cut"


async def _cut_once(
    journal: Journal, writer: Writer, market: str, now_us: int, in_thread: InThread
) -> bool | None:
    """Whether it awaited one. None if another cut has come in between."""
    tables = journal.tables

    def row_if_unchanged() -> MarketRow | None:
        now = tables.market(market)
        return now if row and now and now.cut == row.cut else None

    if not (row := await asyncio.to_thread(tables.market, market)) or not row.awaits_cut:
        return False
    _check_running(writer, market)
    try:
        with switching_often():
            planned = await in_thread(partial(plan_cut, tables, row))
    except FAULTS:
        if row_if_unchanged():
            raise
        return None
    if obstacle := (await _obstacles(journal, writer, {market: planned.cut}, now_us)).get(market):
        raise _Waits(obstacle, planned.cut)
    for start in range(0, len(planned.undated_ids), _IDS_A_COMMIT):
        ids = [(market, each) for each in planned.undated_ids[start : start + _IDS_A_COMMIT]]
        await writer.between_batches(partial(writer.store, Commit(old_ids=ids)))
    last_id = planned.cut.last_notice_id
    in_feed = await row_with(journal, market, last_id) if last_id > row.cut.last_notice_id else None

    async def store() -> bool | None:
        _check_running(writer, market)
        if not (now := row_if_unchanged()):
            return None
        marks = {} if in_feed is None else marks_of_cut(tables, market, in_feed, last_id, now_us)
        rows = [now.with_cut(planned.cut)]
        await writer.store(Commit(markets=rows, cuts=[planned.beginning], marks=marks))
        return True

    return await writer.between_batches(store)


def _check_running(writer: Writer, market: str) -> None:
    """A stopped one may be being rebuilt, from its row as it is now."""
    if writer.has_stopped(market):
        raise Unreachable("it is stopped: mend it, and run `ohm-stream resume`")


async def _obstacles(
    journal: Journal, writer: Writer, cuts: dict[str, Cut], now_us: int
) -> dict[str, Obstacle]:
    """Nobody can come to be owed what a market has forgotten, so no batch need wait for this."""

    async def as_stored() -> dict[str, Obstacle]:
        found: dict[str, Obstacle] = {}
        for market, notice_id in (await first_owed(journal, cuts.keys(), now_us)).items():
            if notice_id <= cuts[market].last_notice_id:
                found[market] = "owed"
        unsent = await asyncio.to_thread(first_unsent, journal.tables)
        for market, cut in cuts.items():
            for of_notices, last in ((False, cut.departures), (True, cut.last_notice_id)):
                if unsent.get(Series(market, of_notices), last + 1) <= last:
                    found[market] = "unsent"
        return found

    if not await as_stored():
        return {}
    await writer.store_progress()
    return await as_stored()


class Cutter:
    """Makes the cuts of a running shard."""

    def __init__(self, shard: Shard) -> None:
        self._shard = shard
        self._awaited = shard.awaited_cuts
        self._now = asyncio.get_running_loop().time
        self._blocked: dict[str, Cut] = {}
        self._failed: dict[str, float] = {}  # each with the time of its next try
        self.made = 0

    async def run(self) -> None:
        awaited = self._awaited
        with suppress(Damaged):  # whoever repairs that will say so
            awaited.add(await asyncio.to_thread(self._shard.journal.tables.awaiting_cuts))
        while True:
            if not awaited.markets:
                await awaited.has_new.wait()
            awaited.has_new.clear()
            awaited.has_urgent.clear()
            began = self._now()
            await self._pass()
            rest_s = min(_REST * (self._now() - began), _LONGEST_REST_S)
            with suppress(TimeoutError):
                async with asyncio.timeout(max(rest_s, _RETRY_S * bool(awaited.held_up))):
                    await awaited.has_urgent.wait()

    async def _pass(self) -> None:
        shard, awaited = self._shard, self._awaited
        if self._blocked:
            with suppress(Damaged, *_PASSING):
                now_us = shard.context.clock.now_us()
                left = await _obstacles(shard.journal, shard, self._blocked, now_us)
                self._blocked = {market: self._blocked[market] for market in left}
                awaited.held_up |= left
        due, urgent_first = dict(awaited.markets), cycle((True, False))
        while due:
            is_urgent = next(urgent_first) and bool(awaited.urgent)
            market = next(iter(awaited.urgent)) if is_urgent else next(iter(due))
            due.pop(market, None)
            waiting = awaited.urgent.pop(market, None)
            if market not in self._blocked and self._failed.get(market, 0) <= self._now():
                if waiting:  # its readers go on waiting, but a later `forget` gets a later turn
                    awaited.in_hand = market, waiting
                await self._try(market)
            awaited.in_hand = None
            if waiting:
                waiting[1].set()

    async def _try(self, market: str) -> None:
        shard, markets, held_up = self._shard, self._awaited.markets, self._awaited.held_up
        now_us, has_failed = shard.context.clock.now_us(), self._failed.pop(market, None)
        markets.pop(market, None)
        try:
            made = await _cut_once(
                shard.journal, shard, market, now_us, shard.context.threads.start
            )
            self.made += bool(made)
            shard.context.metrics.cuts.inc(bool(made))
            held_up.pop(market, None)
            if made is not None:
                return
        except _Waits as waits:
            self._blocked[market], held_up[market] = waits.cut, waits.obstacle
        except Exception as error:  # which must not end the service
            held_up[market] = cause = str(error) if isinstance(error, _WORDED) else where(error)
            is_passing = isinstance(error, _PASSING) or await self._is_mended(error, market)
            self._failed[market] = self._now() + (_RETRY_S if is_passing else _RETRY_AFTER_FAULT_S)
            if not has_failed:
                log.error("cannot erase what a market has forgotten", market=market, cause=cause)
        markets[market] = None

    async def _is_mended(self, fault: Exception, market: str) -> bool:
        if isinstance(fault, Damaged):
            with suppress(Damaged, Unavailable):
                await self._shard.mend_between_batches(fault, market)
                return True
        return False
