"""Keeps the readers of event streams to a share of the event loop, so that posts stay quick."""

import asyncio

# Each is several times what the step takes, which leaves most of the time to everything else.
WRITE_S = 0.0005
READ_S = 0.003
_BYTE_S = 1 / 32e6
# So much may go without a wait, which is all that a few readers ever need.
_BURST_S = 0.005


class Pacer:
    def __init__(self) -> None:
        self._busy_until = 0.0

    async def turn(self, cost_s: float, size: int = 0) -> None:
        now = asyncio.get_running_loop().time()
        start = max(self._busy_until, now - _BURST_S)
        self._busy_until = start + cost_s + size * _BYTE_S
        await asyncio.sleep(max(0, start - now))
