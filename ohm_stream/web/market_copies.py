"""Copies of open markets, which follow the journal and answer what no table can.

A question never touches the market that decides, and never waits for it: it sees what is committed.
"""

import asyncio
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
from ohm_stream.runner import Runner
from ohm_stream.runtime.threads import switching_often

T = TypeVar("T")

_MOST_KEPT = 32
_KEPT_S = 300
_COMPUTING_AT_ONCE = 4


async def stored_runs(runner: Runner, market: str, start: int = 0) -> AsyncIterator[Run]:
    """Its history from whichever worker has it, up to where the market was at first."""
    end = None
    while end is None or start < end:
        page = await runner.read(queries.Events(market, start))
        end = page["total"] if end is None else end
        if not page["lines"]:
            if start == end:
                return
            raise Unavailable(f"the events of market {market!r} have just been pruned, or are lost")
        yield (run := Run(market, start, page["lines"]))
        start = run.end


class _Copy:
    def __init__(self) -> None:
        self.driver: Driver | None = None
        self.events = 0
        self.lock = asyncio.Lock()
        self.expiry: asyncio.TimerHandle | None = None


class MarketCopies:
    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        self._kept: dict[str, _Copy] = {}  # the one that was asked last comes last
        self._room = asyncio.Semaphore(_COMPUTING_AT_ONCE)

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
            driver = driver or Driver(market, MarketSettings())
            async for run in stored_runs(self._runner, market, known):
                await self.compute(partial(decide_again, driver, run))
                known = run.end
            if not driver.has_started:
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
        copy = self._kept[market] = self._drop(market) or _Copy()
        copy.expiry = asyncio.get_running_loop().call_later(_KEPT_S, self._drop, market)
        if len(self._kept) > _MOST_KEPT:
            self._drop(next(iter(self._kept)))
        return copy

    def _drop(self, market: str) -> _Copy | None:
        if (copy := self._kept.pop(market, None)) and copy.expiry:
            copy.expiry.cancel()
        return copy
