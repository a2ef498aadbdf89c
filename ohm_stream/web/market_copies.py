"""Copies of open markets, which follow the journal and answer what no table can.

A question never touches the market that decides, and never waits for it: it sees what is committed.
"""

import asyncio
import time
from base64 import b64decode
from collections.abc import AsyncIterator, Callable
from contextlib import suppress
from functools import partial
from typing import TypeVar

from ohm_stream.engine.history import decide_again, restored
from ohm_stream.engine.reads import queries
from ohm_stream.journal.commit import Run
from ohm_stream.market.driver import Driver
from ohm_stream.market.errors import Unavailable, UnusableSnapshot
from ohm_stream.market.settings import MarketSettings
from ohm_stream.market.times import parse_time
from ohm_stream.runner import Runner
from ohm_stream.runtime.threads import switching_often

T = TypeVar("T")

_MOST_KEPT = 32
_KEPT_S = 300
_CHECKED_EVERY_S = 20
_COMPUTING_AT_ONCE = 4


async def stored_runs(
    runner: Runner, market: str, start: int = 0
) -> AsyncIterator[tuple[Run, bool]]:
    """Its history from whichever worker has it, up to where the market was at first.

    Each comes with whether it begins the history, as it does anew after a cut of what was to come.
    """
    end = None
    while end is None or start < end:
        page = await runner.read(queries.Events(market, start))
        # Workers of earlier releases have no cuts, and say neither.
        start, begins = page.get("start", start), page.get("is_beginning", start == 0)
        end = page["total"] if end is None or begins else end
        if not page["lines"]:
            if start == end:
                return
            raise Unavailable(f"the events of market {market!r} have just been pruned, or are lost")
        yield (run := Run(market, start, page["lines"])), begins
        start = run.end


class _Copy:
    def __init__(self) -> None:
        self.driver: Driver | None = None
        self.events = 0
        self.lock = asyncio.Lock()
        self.asked_at = 0.0


class MarketCopies:
    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        self._kept: dict[str, _Copy] = {}  # the one that was asked last comes last
        self._room = asyncio.Semaphore(_COMPUTING_AT_ONCE)
        self._dropping: asyncio.Task[None] | None = None

    async def ask(self, market: str, question: Callable[[Driver], T]) -> T:
        """`question` runs in a thread, and must leave the market as it is."""
        copy = self._take_up(market)
        async with copy.lock:
            # It is put back only if nothing interrupts, for a thread might still be moving it.
            driver, copy.driver = copy.driver, None
            known = copy.events if driver else 0
            if saved := await self._runner.read(queries.Snapshot(market, known)):
                events, base = saved
                with suppress(UnusableSnapshot):
                    driver, known = await self.compute(partial(restored, b64decode(base))), events
            async for run, begins in stored_runs(self._runner, market, known):
                if begins or not driver:
                    driver = Driver(market, MarketSettings())
                await self.compute(partial(decide_again, driver, run))
                known = run.end
            if not (driver and driver.has_started):
                raise Unavailable(f"market {market!r} has just been pruned")
            answer = await self.compute(partial(question, driver))
            copy.driver, copy.events = driver, known
        return answer

    async def compute(self, work: Callable[[], T]) -> T:
        """In a thread that neither holds the commit loop up nor keeps the process from ending."""
        async with self._room:
            with switching_often():
                return await self._runner.context.threads.start(work)

    def _take_up(self, market: str) -> _Copy:
        copy = self._kept[market] = self._kept.pop(market, _Copy())
        copy.asked_at = time.monotonic()
        if len(self._kept) > _MOST_KEPT:
            del self._kept[next(iter(self._kept))]
        if self._dropping is None or self._dropping.done():
            self._dropping = asyncio.create_task(self._drop_stale())
        return copy

    async def _drop_stale(self) -> None:
        while self._kept:
            await asyncio.sleep(_CHECKED_EVERY_S)
            for market in list(self._kept):
                if await self._is_stale(market):
                    self._kept.pop(market, None)

    async def _is_stale(self, market: str) -> bool:
        """A copy that nobody asks does not forget with its market, so it must go instead."""
        try:
            summary = await self._runner.read(queries.MarketSummary(market))
        except Unavailable:
            return True
        if not (summary and (copy := self._kept.get(market))):
            return True
        before = summary.get("forgotten_before")
        is_behind = before and copy.driver and copy.driver.state.forgotten_us < parse_time(before)
        return bool(is_behind) or time.monotonic() - copy.asked_at > _KEPT_S
