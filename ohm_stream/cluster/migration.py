"""Moves a single machine's journal into a cluster, and reads a cluster's journal out."""

import asyncio
import json
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack
from hashlib import sha256
from pathlib import Path
from typing import Any

from nats.js.errors import NotFoundError

from ohm_stream.cluster.store import Store, shard_of
from ohm_stream.engine.inbox import Delivery
from ohm_stream.engine.recovery import Contradiction
from ohm_stream.engine.shard import Context, Shard
from ohm_stream.journal.commit import Commit, Run
from ohm_stream.journal.jetstream import JetStreamJournal
from ohm_stream.journal.protocol import Fenced, NotStored
from ohm_stream.journal.sqlite import SqliteJournal
from ohm_stream.journal.streams import TROUBLE
from ohm_stream.market.errors import Unusable
from ohm_stream.market.settings import MarketSettings

_BATCH_EVENTS = 2000
_END_OF_TIME_US = 2**62


async def runs_of(store: Store) -> AsyncIterator[Run]:
    """Every market's events in order, shard by shard."""
    try:
        await store.open()
        for number in range(store.shards):
            async for _, commit in store.place(number).commits():
                for run in commit.runs:
                    yield run
    except NotFoundError:
        raise Unusable(
            "that NATS has no ohm-stream journal: check --cluster and --prefix"
        ) from None
    except TROUBLE as error:
        raise Unusable(f"cannot read the cluster ({error!r}): try again") from None


async def migrate(data: Path, store: Store, shards: int | None) -> int:
    """Decide every event again in the cluster, checking each decision. Returns how many it added.

    It can be run again after an interruption.
    """
    await SqliteJournal(data, read_only=True).close()  # refuses a folder that has no journal
    async with AsyncExitStack() as stack:
        source = SqliteJournal(data)
        stack.push_async_callback(source.close)
        await store.prepare(shards)
        info = await store.nats.jetstream().stream_info(f"KV_{store.lease_bucket}")
        if info.state.messages:
            raise Unusable("workers are running on that cluster: stop them for the move")
        try:
            moved = await _already_moved(source, store)
            context, targets = Context(MarketSettings(), has_broker=False), []
            for number in range(store.shards):
                journal = await JetStreamJournal.take_over(store.place(number))
                stack.push_async_callback(journal.close)
                targets.append(await Shard.recover(journal, context))
            added = await _copy_events(source, targets, moved)
            await _copy_unsent(source, targets)
        except (Fenced, NotStored, *TROUBLE) as error:
            raise Unusable(f"the move was interrupted ({error!r}): run it again") from None
        return added


async def _already_moved(source: SqliteJournal, store: Store) -> Counter[str]:
    """How many events of each market the cluster has. They must be the source's first ones."""
    moved: Counter[str] = Counter()
    digests: dict[str, Any] = {}
    async for run in runs_of(store):
        if source.tables.market(run.market):
            moved[run.market] += run.lines.count("\n")
            digests.setdefault(run.market, sha256()).update(_spelt_alike(run))
    for market, count in moved.items():
        own = sha256()
        async for run in source.runs(market):
            own.update(_spelt_alike(run, max(0, count - run.number)))
        if own.digest() != digests[market].digest():
            raise Unusable(
                f"the cluster has other events for market {market!r}, so nothing was moved: "
                "use another cluster or --prefix"
            )
    return moved


def _spelt_alike(run: Run, count: int | None = None) -> bytes:
    """Its first events, with their fields in one order."""
    events = map(json.loads, run.lines.encode().splitlines()[:count])
    return "".join(json.dumps(event, sort_keys=True) for event in events).encode()


async def _copy_events(source: SqliteJournal, targets: list[Shard], moved: Counter[str]) -> int:
    waiting: list[list[Delivery]] = [[] for _ in targets]
    added = 0
    async for run in source.runs():
        number = shard_of(run.market, len(targets))
        lines = run.lines.encode().splitlines()[max(0, moved[run.market] - run.number) :]
        waiting[number] += [Delivery(run.market, line, _END_OF_TIME_US) for line in lines]
        added += len(lines)
        if len(waiting[number]) >= _BATCH_EVENTS:
            await _commit(source, targets[number], waiting[number])
    for target, deliveries in zip(targets, waiting, strict=True):
        await _commit(source, target, deliveries)
    return added


async def _commit(source: SqliteJournal, target: Shard, deliveries: list[Delivery]) -> None:
    batch, _ = await asyncio.to_thread(target.decider.decide, deliveries)
    for market, receipt in batch.rejections:
        raise Contradiction(market, f"an event is now rejected ({receipt.message})")
    for market, seq, place, text in batch.commit.decisions:
        if source.tables.decisions_between(market, seq - 1, seq)[place : place + 1] != [text]:
            raise Contradiction(market, f"decision {seq} would now be {text}")
    await target.journal.append(batch.commit)
    deliveries.clear()


async def _copy_unsent(source: SqliteJournal, targets: list[Shard]) -> None:
    after = 0
    while rows := source.tables.unsent(after, _BATCH_EVENTS):
        after = rows[-1][0]
        for number, target in enumerate(targets):
            own = [
                row for row in rows if shard_of(row[1].partition("/")[0], len(targets)) == number
            ]
            first = target.journal.tables.last_in_outbox() + 1
            outbox = [(n, topic, text) for n, (_, topic, text) in enumerate(own, first)]
            await target.journal.append(Commit(outbox=outbox))
