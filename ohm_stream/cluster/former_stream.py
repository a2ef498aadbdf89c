"""Empties the journal stream of the format 1 release, once every shard has left it."""

import asyncio

from ohm_stream.cluster.store import PARCELS_KEPT_S, Store
from ohm_stream.journal.commit import THIRD_FORMAT
from ohm_stream.runtime.logs import log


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
