"""What a single machine and a cluster's worker have in common."""

import asyncio
import ssl
from collections.abc import AsyncIterator, Collection
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from dataclasses import dataclass, field
from typing import Any, Protocol

from ohm_stream.service.address import Address, parse_brokers
from ohm_stream.service.inbox import Reply
from ohm_stream.service.logs import log
from ohm_stream.service.presence import Presence
from ohm_stream.service.shard import Shard
from ohm_stream.service.tasks import running
from ohm_stream.service.topics import Topics

DRAIN_S = 10


@dataclass(frozen=True)
class BrokerAccess:
    urls: str = field(repr=False)
    topics: Topics
    client_id: str | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None

    def addresses(self) -> list[Address]:
        return parse_brokers(self.urls, self.username, self.password, self.tls)


class Engine(Protocol):
    presence: Presence | None

    def running(self) -> AbstractAsyncContextManager[None]:
        """Recovers on entry, and drains on a clean exit."""

    def shards(self) -> Collection[Shard]:
        """Those that this process decides."""

    def why_not_ready(self) -> str | None: ...

    async def submit(self, market: str, payload: bytes) -> Reply: ...

    async def read(self, view: str, *arguments: Any) -> Any: ...

    async def wait_for_departure(self, market: str, after_seq: int, timeout_s: float) -> None: ...


@asynccontextmanager
async def committing(
    shard: Shard, presence: Presence | None = None, topics: Topics | None = None
) -> AsyncIterator[None]:
    """Run the commit loop and the outbox. Nothing may be put in after the block."""
    jobs = [shard.run()]
    if presence and topics:
        jobs += [shard.outbox.run(presence.link, topics), shard.mark_sent_when_idle()]
    async with running(*jobs):
        yield
        try:
            async with asyncio.timeout(DRAIN_S):
                await shard.drain(presence.link.is_up if presence else lambda: False)
        except TimeoutError:
            log.warning("stopping before all is stored and sent: the next start takes it up")
