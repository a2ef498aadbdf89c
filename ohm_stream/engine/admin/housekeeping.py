"""Runs a shard's housekeeping beside its commit loop."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from ohm_stream.engine.admin.operations import LiveSteward
from ohm_stream.engine.admin.retention import retain
from ohm_stream.engine.loop.shard import Shard
from ohm_stream.runtime.tasks import running


@asynccontextmanager
async def stewarding(shard: Shard) -> AsyncIterator[LiveSteward]:
    steward, context = LiveSteward(shard), shard.context
    jobs = [steward.tidier.run()]
    if context.retain_us:
        jobs.append(retain(steward, context.retain_us, context.archive))
    async with running(*jobs):
        yield steward
