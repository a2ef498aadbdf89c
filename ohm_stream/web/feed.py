"""Decisions as server-sent events.

Each reader pulls from the journal at its own pace, so a slow one holds up nobody.
"""

import json
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from itertools import groupby

from ohm_stream.engine import queries
from ohm_stream.engine.shard import Unavailable
from ohm_stream.runner import Runner

_PAGE = 200
_WAIT_S = 1
_HEARTBEAT_S = 15


async def follow(runner: Runner, market: str, after: int, shadows: bool) -> AsyncIterator[str]:
    """It ends when the service does. The reader then resumes from its last id."""
    yield "retry: 1000\n\n"
    spoke = time.monotonic()
    with suppress(Unavailable):
        while True:
            texts = await runner.running().read(queries.Decisions(market, after, _PAGE, shadows))
            frames = []
            for seq, of_departure in groupby(texts, lambda text: int(json.loads(text)["seq"])):
                # Only a departure's last decision has its id, so that resuming skips none.
                *first, last = of_departure
                frames += [*(f"data: {text}\n\n" for text in first), f"id: {seq}\ndata: {last}\n\n"]
                after = seq
            if frames or time.monotonic() - spoke > _HEARTBEAT_S:
                yield "".join(frames) or ": still here\n\n"
                spoke = time.monotonic()
            if not frames:
                await runner.running().wait_for_departure(market, after, _WAIT_S)
