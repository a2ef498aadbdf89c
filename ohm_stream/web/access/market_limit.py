"""Holds a token to its `max_markets`, however many posts race and whichever workers take them.

A post that may start a market first claims a place, then counts the open markets together with
the earlier claims, and keeps its own claim until its commit.
"""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from uuid import uuid4

from ohm_stream.engine.claims import LASTS_S
from ohm_stream.engine.reads.new_markets import Claim, DropClaim, OpenWithin
from ohm_stream.engine.reads.queries import IsPruned, MarketSummary, Query, T
from ohm_stream.market.errors import Unavailable
from ohm_stream.market.limits import OPEN_MARKETS
from ohm_stream.market.patterns import Patterns
from ohm_stream.runner import Runner
from ohm_stream.runtime.tasks import running
from ohm_stream.web.problems import Problem

_MOST_REMEMBERED = 10 * OPEN_MARKETS
_PAUSES_S = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 1, 1)


class MarketLimit:
    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        # No name is ever free again, not even once its market is pruned.
        self._started: set[str] = set()

    async def has_started(self, market: str) -> bool:
        if market not in self._started:
            summary = await self._runner.read(MarketSummary(market))
            if summary is None and not await self._runner.read(IsPruned(market)):
                return False
            if len(self._started) >= _MOST_REMEMBERED:
                self._started.clear()
            self._started.add(market)
        return True

    @asynccontextmanager
    async def place_for(self, market: str, patterns: Patterns, most: int) -> AsyncIterator[None]:
        """Post within this block."""
        claim, is_in_doubt = Claim(uuid4().hex, market, patterns.texts), False
        try:
            await self._wait_for_place(claim, most)
            is_in_doubt = True  # after a failure the post may still be applied, so let it lapse
            async with running(self._renew(claim)):
                yield
            is_in_doubt = False
        finally:
            if not is_in_doubt:
                with suppress(Unavailable):
                    await self._ask(DropClaim(claim.key))

    async def _wait_for_place(self, claim: Claim, most: int) -> None:
        """An earlier claim may come to nothing, so it is waited for."""
        for pause_s in _PAUSES_S:
            claimed = await self._ask(claim)
            found = await self._runner.running().read_every_shard(OpenWithin(claim.patterns, most))
            are_open = {name for names in found for name in names}
            if len(are_open.union(claimed) - {claim.market}) < most:
                return
            if await self.has_started(claim.market):
                return
            if len(are_open) >= most:
                detail = f"this token is at its max_markets of {most:,}: close one that is over"
                raise Problem(429, "too_many_markets", detail, {"Retry-After": "60"})
            await asyncio.sleep(pause_s)
        detail = f"other posts are starting the last of this token's {most:,} markets: try again"
        raise Problem(429, "too_many_markets", detail, {"Retry-After": "1"})

    async def _renew(self, claim: Claim) -> None:
        """A market's first post may hold a long round."""
        while True:
            await asyncio.sleep(LASTS_S / 3)
            with suppress(Unavailable):
                await self._ask(claim)

    async def _ask(self, query: Query[T]) -> T:
        return await self._runner.running().shard(0).read(query)
