"""Who should decide which shard. Leases only spread the work: the fenced append keeps it safe."""

from contextlib import suppress
from typing import NamedTuple

from nats.js.errors import KeyNotFoundError, KeyWrongLastSequenceError

from ohm_stream.cluster.store import Store
from ohm_stream.journal.jetstream.streams import TIMEOUT_S, TROUBLE


class Survey(NamedTuple):
    fair_share: int
    free_shards: list[int]


class Leases:
    def __init__(self, store: Store, worker: str) -> None:
        self._store = store
        self._worker = worker
        self._jetstream = store.nats.jetstream(timeout=TIMEOUT_S)
        self._stream = f"KV_{store.lease_bucket}"
        self._subjects = f"$KV.{store.lease_bucket}."
        self._revisions: dict[str, int] = {}

    async def survey(self) -> Survey:
        """Say that this worker lives."""
        own_key = f"worker.{self._worker}"
        self._revisions[own_key] = await self._store.leases.put(own_key, b"")
        info = await self._jetstream.stream_info(self._stream, self._subjects + ">")
        keys = {subject.removeprefix(self._subjects) for subject in info.state.subjects or ()}
        workers = sorted({own_key, *(key for key in keys if key.startswith("worker."))})
        each, spare = divmod(self._store.shards, len(workers))
        free = [shard for shard in range(self._store.shards) if f"shard.{shard}" not in keys]
        # Each starts at another place, so that they seldom reach for the same one.
        start = workers.index(own_key) * len(free) // len(workers)
        return Survey(each + (workers.index(own_key) < spare), free[start:] + free[:start])

    async def hold(self, shard: int) -> bool:
        """Take or renew a lease. False if another worker has it."""
        key, bucket = f"shard.{shard}", self._store.leases
        for _ in range(3):
            with suppress(KeyWrongLastSequenceError):
                last = self._revisions.get(key, 0)
                self._revisions[key] = await bucket.update(key, self._worker.encode(), last)
                return True
            # It has run out, or a renewal that timed out was stored, or it is someone else's.
            self._revisions.pop(key, None)
            with suppress(KeyNotFoundError):
                entry = await bucket.get(key)
                if entry.value != self._worker.encode():
                    return False
                self._revisions[key] = entry.revision or 0
        return False

    async def give_up(self, shard: int) -> None:
        await self._drop(f"shard.{shard}")

    async def leave(self) -> None:
        for key in sorted(self._revisions, reverse=True):
            await self._drop(key)

    async def _drop(self, key: str) -> None:
        if revision := self._revisions.pop(key, None):
            with suppress(*TROUBLE):  # then it runs out by itself
                await self._jetstream.purge_stream(self._stream, revision + 1, self._subjects + key)
