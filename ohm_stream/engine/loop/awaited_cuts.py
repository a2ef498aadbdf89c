"""The markets of a shard that have forgotten something which its journal still holds."""

import asyncio
from collections.abc import Iterable
from contextlib import suppress

# Whoever has sent a `forget` finds it done at her next read, unless the cut takes longer than this.
PATIENCE_S = 1
# Until when a read waits, and for what.
Wait = tuple[float, asyncio.Event]


class AwaitedCuts:
    def __init__(self) -> None:
        self.markets: dict[str, None] = {}
        # Those that a consumer or a fault holds up, each with its `Obstacle` or the fault's text.
        self.held_up: dict[str, str] = {}
        self.has_new = asyncio.Event()
        self.has_urgent = asyncio.Event()
        # Those that a producer has asked for, and the one of them that is being cut.
        self.urgent: dict[str, Wait] = {}
        self.in_hand: tuple[str, Wait] | None = None

    def add(self, markets: Iterable[str], urgent: Iterable[str] = ()) -> None:
        for market in markets:
            self.markets[market] = None
            self.has_new.set()
        for market in urgent:
            until = asyncio.get_running_loop().time() + PATIENCE_S
            self.urgent.setdefault(market, (until, asyncio.Event()))
            self.has_urgent.set()

    async def wait_briefly(self, only: str | None = None) -> None:
        """For one market's cut, or for all."""
        for market, (until, done) in [*filter(None, [self.in_hand]), *self.urgent.items()]:
            if only in (None, market) and asyncio.get_running_loop().time() < until:
                with suppress(TimeoutError):
                    async with asyncio.timeout_at(until):
                        await done.wait()
