"""Shows whoever is on call which markets are behind in their lanes."""

import asyncio

from ohm_stream.engine.clock import Clock
from ohm_stream.engine.slow.lanes import Lanes
from ohm_stream.market.times import SECOND_US
from ohm_stream.runtime.logs import log

# A busy machine sends sound markets through a lane too, but only for a moment.
_SLOW_US = SECOND_US
_LOOK_S = 0.5


class SlowMarkets:
    def __init__(self, lanes: Lanes, clock: Clock) -> None:
        self._lanes = lanes
        self._clock = clock

    def names(self) -> set[str]:
        limit_us = self._clock.now_us() - _SLOW_US
        return {name for name, us in self._lanes.waiting_since_us().items() if us < limit_us}

    def lag_s(self) -> float:
        now_us = self._clock.now_us()
        return (now_us - min([now_us, *self._lanes.waiting_since_us().values()])) / SECOND_US

    async def log_changes(self) -> None:
        logged: set[str] = set()
        while True:
            await asyncio.sleep(_LOOK_S)
            for name in self.names() - logged:
                logged.add(name)
                log.warning("a market is slow: its events wait, and others go on", market=name)
            for name in [name for name in logged if name not in self._lanes.of]:
                logged.remove(name)
                log.info("a slow market has caught up", market=name)
