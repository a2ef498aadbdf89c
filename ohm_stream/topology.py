"""What a single machine and a cluster's worker have in common."""

from collections.abc import Collection
from contextlib import AbstractAsyncContextManager
from typing import Protocol

from ohm_stream.engine.admin.commands import Shards
from ohm_stream.engine.loop.inbox import Reply
from ohm_stream.engine.loop.shard import Shard
from ohm_stream.engine.reads.queries import MarketQuery, Markets, Query, T
from ohm_stream.journal.views import Summary
from ohm_stream.mqtt.presence import Presence


class Topology(Shards, Protocol):
    presence: Presence | None

    def running(self) -> AbstractAsyncContextManager[None]:
        """Recovers on entry, and drains on a clean exit."""

    async def hand_over(self) -> bool:
        """Before a stop: leave all deciding to others. Returns whether it can still answer."""

    def shards(self) -> Collection[Shard]:
        """Those that this process decides."""

    def why_not_ready(self) -> str | None: ...

    def input_lag_s(self) -> float:
        """Of input that has not reached any of its shards."""

    async def submit(self, market: str, payload: bytes) -> Reply: ...

    async def read(self, query: MarketQuery[T]) -> T: ...

    async def read_every_shard(self, query: Query[T]) -> list[T]: ...

    async def list_markets(self, query: Markets) -> list[Summary]: ...

    async def wait_for_departure(self, market: str, after_seq: int, timeout_s: float) -> None: ...
