"""What a single machine and a cluster's worker have in common: each request goes to its shard."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Collection
from contextlib import AbstractAsyncContextManager
from typing import Protocol

from ohm_stream.engine.admin.commands import Shards
from ohm_stream.engine.loop.inbox import Reply
from ohm_stream.engine.loop.shard import Shard
from ohm_stream.engine.reads.queries import MarketQuery, Markets, Query, T
from ohm_stream.journal.views import Summary, merge_markets
from ohm_stream.mqtt.presence import Presence


class AnyShard(Protocol):
    """A `Shard` of this process, or one that another worker runs."""

    async def submit(self, market: str, payload: bytes) -> Reply: ...

    async def read(self, query: Query[T]) -> T: ...

    async def wait_for_more(
        self, market: str, after: int, of_notices: bool, timeout_s: float
    ) -> None: ...


class Topology(Shards, ABC):
    presence: Presence | None

    @abstractmethod
    def running(self) -> AbstractAsyncContextManager[None]:
        """Recovers on entry, and drains on a clean exit."""

    @abstractmethod
    def shards(self) -> Collection[Shard]:
        """Those that this process decides."""

    @abstractmethod
    def shard(self, number: int) -> AnyShard: ...

    async def hand_over(self) -> bool:
        """Before a stop: leave all deciding to others. Returns whether it can still answer."""
        return False

    def why_not_ready(self) -> str | None:
        return self.presence.why_not_ready() if self.presence else None

    def input_lag_s(self) -> float:
        """Of input that has not reached any of its shards."""
        return 0

    def shard_with(self, market: str) -> AnyShard:
        return self.shard(self.shard_of(market))

    async def read(self, query: MarketQuery[T]) -> T:
        return await self.shard_with(query.market).read(query)

    async def read_every_shard(self, query: Query[T]) -> list[T]:
        return await asyncio.gather(*(self.shard(n).read(query) for n in range(self.shard_count)))

    async def list_markets(self, query: Markets) -> list[Summary]:
        return merge_markets(await self.read_every_shard(query), query.limit)
