"""What runs beside a shard's commit loop: compaction, and the pruning of `serve --retain`."""

import asyncio
import sqlite3
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

from ohm_stream.engine.admin.archiving import archive
from ohm_stream.engine.admin.operations import LiveOperations
from ohm_stream.engine.loop.shard import Shard
from ohm_stream.journal.protocol import Unreachable
from ohm_stream.market.errors import Unavailable, Unusable
from ohm_stream.market.times import SECOND_US
from ohm_stream.runtime.logs import log
from ohm_stream.runtime.tasks import running

_ROUNDS_A_PERIOD = 20
_SHORTEST_PAUSE_S, _LONGEST_PAUSE_S = 1, 86_400
_RETRY_S = 60


async def retain(operations: LiveOperations, period_us: int, folder: Path | None) -> None:
    usual_s = min(
        max(period_us / SECOND_US / _ROUNDS_A_PERIOD, _SHORTEST_PAUSE_S), _LONGEST_PAUSE_S
    )
    while True:
        pause_s = usual_s
        try:
            if count := await _prune_due(operations, period_us, folder):
                log.info("pruned closed markets", markets=count)
                while await operations.erase() == "":
                    pass
        except (Unusable, Unreachable, Unavailable, sqlite3.OperationalError) as error:
            log.error("cannot prune closed markets", cause=str(error))
            pause_s = min(pause_s, _RETRY_S)
        await asyncio.sleep(pause_s)


async def _prune_due(operations: LiveOperations, period_us: int, folder: Path | None) -> int:
    count, after = 0, ""
    while markets := await operations.closed_for(period_us, after):
        after = markets[-1]
        if folder:
            markets = [each for each in markets if await _is_archived(operations, each, folder)]
        count += list((await operations.prune(markets)).values()).count("pruned")
    return count


async def _is_archived(operations: LiveOperations, market: str, folder: Path) -> bool:
    try:
        return await archive(operations.shard.journal, market, folder)
    except Unusable as error:
        log.error(
            "a market is not pruned, since it is not archived", market=market, cause=str(error)
        )
        return False


@asynccontextmanager
async def housekeeping(shard: Shard) -> AsyncIterator[LiveOperations]:
    operations, context = LiveOperations(shard), shard.context
    jobs = [operations.compactor.run(), operations.cutter.run(), operations.keep_source_erased()]
    if context.retain_us:
        jobs.append(retain(operations, context.retain_us, context.archive))
    async with running(*jobs):
        yield operations
        await shard.awaited_cuts.wait_briefly()
