"""Copies of open markets, which follow the journal and answer what no table can.

A question never touches the market that decides, and never waits for it: it sees what is committed.
"""

import asyncio
from base64 import b64decode
from collections.abc import AsyncIterator, Callable
from contextlib import suppress
from functools import partial
from typing import TypeVar

from ohm_stream.engine.reads import queries
from ohm_stream.market import snapshot
from ohm_stream.market.decoding.codec import decode_stored
from ohm_stream.market.driver import open_market
from ohm_stream.market.errors import Unavailable, UnusableSnapshot
from ohm_stream.market.past import Past
from ohm_stream.market.settings import MarketSettings
from ohm_stream.market.state import MarketState
from ohm_stream.runner import Runner
from ohm_stream.runtime.threads import switching_often

T = TypeVar("T")

_MOST_KEPT = 32
_KEPT_S = 300
_COMPUTING_AT_ONCE = 4


async def stored_events(
    runner: Runner, market: str, start: int = 0
) -> AsyncIterator[tuple[int, list[bytes]]]:
    """Pages of them, up to where the market was at first, each with the number of the next."""
    end = None
    while end is None or start < end:
        page = await runner.read(queries.Events(market, start))
        end = page["total"] if end is None else end
        if not (lines := page["lines"].encode().splitlines()):
            if start == end:
                return
            raise Unavailable(f"the events of market {market!r} have just been pruned, or are lost")
        start += len(lines)
        yield start, lines


class _Copy:
    def __init__(self) -> None:
        self.state: MarketState | None = None
        self.events = 0
        self.lock = asyncio.Lock()
        self.expiry: asyncio.TimerHandle | None = None


class MarketCopies:
    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        self._kept: dict[str, _Copy] = {}  # the one that was asked last comes last
        self._room = asyncio.Semaphore(_COMPUTING_AT_ONCE)

    async def ask(self, market: str, question: Callable[[MarketState], T]) -> T:
        """`question` runs in a thread, and must leave the state as it is."""
        copy = self._take_up(market)
        async with copy.lock:
            # It is put back only if nothing interrupts, for a thread might still be moving it.
            state, copy.state = copy.state, None
            known = copy.events if state else 0
            copy.events, state = await self._saved(market, known) or (known, state)
            async for number, lines in stored_events(self._runner, market, copy.events):
                copy.events, state = number, await self.compute(partial(_after, state, lines))
            if state is None:
                raise Unavailable(f"market {market!r} has just been pruned")
            answer = await self.compute(partial(question, state))
            copy.state = state
        return answer

    async def compute(self, work: Callable[[], T]) -> T:
        """In a thread that neither holds the commit loop up nor keeps the process from ending."""
        async with self._room:
            with switching_often():
                return await self._runner.context.threads.start(work)

    async def _saved(self, market: str, after: int) -> tuple[int, MarketState] | None:
        if saved := await self._runner.read(queries.Snapshot(market, after)):
            with suppress(UnusableSnapshot):
                return saved[0], await self.compute(partial(snapshot.restore, b64decode(saved[1])))
        return None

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


def _after(state: MarketState | None, lines: list[bytes]) -> MarketState:
    """Every stored event was accepted, so none needs the names of the past."""
    events = map(decode_stored, lines)
    if state is None:
        opening = next(events)
        state = open_market(opening["market"], MarketSettings().updated_by(opening))
        state.start(opening)
    for event in events:
        state.apply(event)
    state.past = Past()
    return state
