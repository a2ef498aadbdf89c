"""Runs a shard's commit loop, and publishes what it stores."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from ohm_stream.engine.loop.shard import Shard
from ohm_stream.engine.outlets.webhooks.shard_webhooks import ShardWebhooks, warn_of_idle_webhooks
from ohm_stream.mqtt.presence import Presence
from ohm_stream.mqtt.publisher import Publisher
from ohm_stream.mqtt.resender import Resender
from ohm_stream.mqtt.topics import Topics
from ohm_stream.runtime.logs import log
from ohm_stream.runtime.tasks import running

DRAIN_S = 10


@asynccontextmanager
async def running_shard(
    shard: Shard, presence: Presence | None = None, topics: Topics | None = None
) -> AsyncIterator[None]:
    """Run the commit loop, the outbox and the webhooks. Nothing may be put in after the block."""
    webhooks = ShardWebhooks(shard, shard.context.access) if shard.context.access else None
    if not webhooks:
        warn_of_idle_webhooks(shard)
    jobs = [shard.run(), shard.slow_markets.log_changes()]
    if webhooks:
        jobs.append(webhooks.run())
    if presence and topics:
        publisher = Publisher(shard.outbox, presence.link, topics)
        resender = Resender(shard.outbox, presence.link, topics, publisher.note_sent)
        jobs += [publisher.run(), resender.run(), shard.mark_sent_when_idle()]
    async with running(*jobs):
        yield
        if webhooks:
            await webhooks.halt()
        try:
            async with asyncio.timeout(DRAIN_S):
                await shard.drain(presence.link.is_up if presence else lambda: False)
        except TimeoutError:
            log.warning("stopping before all is stored and sent: the next start takes it up")
