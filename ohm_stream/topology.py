"""What a single machine and a cluster's worker have in common."""

from collections.abc import Collection
from contextlib import AbstractAsyncContextManager
from typing import Any, Protocol

from ohm_stream.engine.inbox import Reply
from ohm_stream.engine.shard import Shard
from ohm_stream.mqtt.presence import Presence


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
