"""Watches the cluster's streams, and mends what NATS leaves as it is."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ohm_stream.cluster.store import PARCELS_KEPT_S, REPLICAS, Store
from ohm_stream.engine.loop.source_watch import SourceWatch
from ohm_stream.engine.metrics import Metrics
from ohm_stream.journal.commit import THIRD_FORMAT
from ohm_stream.journal.integrity.damage import Damaged
from ohm_stream.journal.jetstream.streams import TROUBLE
from ohm_stream.journal.protocol import Unreachable
from ohm_stream.market.times import parse_time
from ohm_stream.runtime.logs import log

_REPLICAS_ROUND_S = 5
_SOURCE_SILENT_NS = 3 * 10**9  # it has a heartbeat each second
_SILENT_CHECKS = 4
_REPLICA_SILENT_NS = 10 * 10**9


class StreamWatch:
    def __init__(self, store: Store, metrics: Metrics) -> None:
        self._store = store
        self._metrics = metrics
        # What the servers have acknowledged, and have yet to copy to the input.
        self.source = SourceWatch()
        self._complaints: set[str] = set()

    async def server_time_us(self) -> int:
        while True:
            with suppress(*TROUBLE):
                return parse_time((await self._store.ask("INFO", self._store.input_stream))["ts"])
            await asyncio.sleep(0.5)

    async def keep_replicas(self) -> None:
        while True:
            await asyncio.sleep(_REPLICAS_ROUND_S)
            await self.check_replicas()

    async def finish_moving(self) -> None:
        while self._store.has_former_logs:
            await asyncio.sleep(2)
            with suppress(*TROUBLE, Unreachable, Damaged):  # the shard's owner reports these
                await retire_former_stream(self._store)

    async def check_replicas(self) -> None:
        streams = self._store.streams().items()
        await asyncio.gather(*(self._check_replicas(label, name) for label, name in streams))

    async def _check_replicas(self, label: str, stream: str) -> None:
        try:
            info = await self._store.ask("INFO", stream)
        except TROUBLE:
            self._metrics.replicas_current.labels(label).set(0)
            return
        config, cluster = info["config"], info.get("cluster", {})
        followers = cluster.get("replicas", ())
        current = sum(each["current"] and each["active"] < _REPLICA_SILENT_NS for each in followers)
        self._metrics.replicas.labels(label).set(config["num_replicas"])
        self._metrics.replicas_current.labels(label).set(1 + current)
        if config["num_replicas"] < REPLICAS and cluster.get("name"):
            await self._add_replica(stream, config)

    async def _add_replica(self, stream: str, config: dict[str, Any]) -> None:
        """A stream that was made while a server was away has too few, and would keep them so."""
        for replicas in range(REPLICAS, config["num_replicas"], -1):
            with suppress(*TROUBLE):
                await self._store.ask("UPDATE", stream, config | {"num_replicas": replicas})
                log.warning("gave a stream more replicas", stream=stream, replicas=replicas)
                return
        if stream not in self._complaints:
            self._complaints.add(stream)
            log.warning(
                "a stream has too few replicas to outlive a server: it gets more once three are up",
                stream=stream,
                replicas=config["num_replicas"],
            )

    async def keep_input_flowing(self, is_in_charge: Callable[[], bool]) -> None:
        """A leader whose source did not answer waits 40 s to ask again. A new one asks at once."""
        silent_checks, last_copied = 0, None
        while True:
            await asyncio.sleep(1)
            with suppress(*TROUBLE):
                info = await self._store.ask("INFO", self._store.input_stream)
                sources = info.get("sources") or ()
                is_heard = any(0 <= each.get("active", 0) < _SOURCE_SILENT_NS for each in sources)
                if last_copied != (last_copied := info["state"]["last_seq"]):
                    self.source.hear()
                if is_heard and not any(each.get("lag") for each in sources):
                    self.source.caught_up()
                else:
                    self.source.still_behind()
                silent_checks = 0 if is_heard else silent_checks + 1
                has_followers = info["config"]["num_replicas"] > 1
                if silent_checks >= _SILENT_CHECKS and has_followers and is_in_charge():
                    silent_checks = 0
                    log.warning("the input has stalled: asking its stream for a new leader")
                    await self._store.ask("LEADER.STEPDOWN", self._store.input_stream)


async def retire_former_stream(store: Store) -> None:
    """It cannot be purged, but it takes a limit on age. It stays, to turn that release away."""
    if not store.has_former_logs:
        return
    for shard in range(store.shards):
        if not (await store.place(shard).last_commit()).sequence:
            return
    streams = store.streams()
    await _limit_age(store, streams["objects"], PARCELS_KEPT_S)
    await store.ask("PURGE", streams["objects"])
    await _limit_age(
        store,
        streams["former_journal"],
        1,
        subjects=[store.subject("journal", "retired")],  # so that no earlier worker can append
        metadata={"shards": str(store.shards), "format": str(THIRD_FORMAT)},
    )
    while (await store.ask("INFO", streams["former_journal"]))["state"]["messages"]:
        await asyncio.sleep(0.2)
    store.has_former_logs = False
    log.info("every shard has moved to the new journal", stream=streams["journal"])


async def _limit_age(store: Store, stream: str, seconds: int, **more: object) -> None:
    limits = dict.fromkeys(("max_age", "duplicate_window"), seconds * 10**9)
    await store.ask("UPDATE", stream, (await store.ask("INFO", stream))["config"] | limits | more)
