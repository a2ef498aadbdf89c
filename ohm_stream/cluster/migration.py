"""Moves a single machine's journal into a cluster."""

import asyncio
import json
from collections import Counter
from contextlib import AsyncExitStack
from functools import partial
from hashlib import sha256
from pathlib import Path

from ohm_stream.cluster.shard_copies import copies_of
from ohm_stream.cluster.store import Store, shard_of
from ohm_stream.engine.clock import wall_clock_us
from ohm_stream.engine.context import Context
from ohm_stream.engine.history import events_in, history, replayable_runs
from ohm_stream.engine.loop.shard import HOLD_MARK, Shard
from ohm_stream.engine.outlets.outbox import WITHHELD, series_withheld_by
from ohm_stream.engine.outlets.webhooks.stored import marks_for_a_copy
from ohm_stream.engine.recovery.derived_rows import lost_departures, lost_notices
from ohm_stream.engine.recovery.poison_messages import SET_ASIDE
from ohm_stream.journal.commit import Commit, Run
from ohm_stream.journal.integrity.damage import damaged_rows
from ohm_stream.journal.integrity.inspection import check_whole
from ohm_stream.journal.jetstream.journal import JetStreamJournal
from ohm_stream.journal.jetstream.streams import TROUBLE
from ohm_stream.journal.protocol import Fenced, NotStored, SoleWriter, Unreachable
from ohm_stream.journal.round_results import ROUND_MARK, market_of
from ohm_stream.journal.sqlite.folder_lock import when_free
from ohm_stream.journal.sqlite.journal import SqliteJournal, check_last_commits
from ohm_stream.journal.tables import Tables
from ohm_stream.market.errors import Unusable
from ohm_stream.market.events import Event
from ohm_stream.market.settings import MarketSettings
from ohm_stream.runtime.logs import log

_HELD_BYTES = 1 << 20
_UNSENT_AT_ONCE = 500
_EVERY_EVENT = 2**62


async def migrate(data: Path, store: Store, shards: int | None) -> int:
    """Decide every event again in the cluster, checking each decision. Returns how many it added.

    It can be run again after an interruption.
    """
    async with AsyncExitStack() as stack:
        opening = partial(SqliteJournal, data, read_only=True, alone=True)
        source = await when_free(opening, log.warning)
        stack.push_async_callback(source.close)
        check_last_commits(data)
        check_whole(source.tables)
        for cause in source.tables.beyond_repair().values():
            raise Unusable(f"nothing was moved, since {cause}")
        if parked := source.tables.parked():
            raise Unusable(
                f"messages for the slow market {parked[0].market!r} are not decided yet, so "
                "nothing was moved: run the service until its markets have caught up, and stop it"
            )
        await store.prepare(shards)
        try:
            if await store.has_workers():
                raise Unusable("workers are running on that cluster: stop them for the move")
            moved = await _already_moved(source, store)
            context, targets = Context(MarketSettings(), has_broker=False), []
            for number in range(store.shards):
                journal = await JetStreamJournal.take_over(store.place(number))
                targets.append(await Shard.recover(journal, context))
            added = await _copy_events(source, targets, moved)
            await _copy_unsent(source, targets)
            await _copy_marks(source, targets)
            await _copy_webhooks(source, targets)
            await _copy_pruned(source, targets)
        except (Fenced, NotStored, Unreachable, *TROUBLE) as error:
            raise Unusable(f"the move was interrupted ({error!r}): run it again") from None
        return added


async def _already_moved(source: SqliteJournal, store: Store) -> Counter[str]:
    """How many events of each market the cluster has. They must be the source's first ones."""
    moved: Counter[str] = Counter()
    async for copy in copies_of(store):
        names = [*copy.tables.market_names(), *copy.tables.pruned_names()]
        names += [each.name async for each in copy.shelved()]
        for market in filter(source.tables.holds, names):
            if (row := (tables := await copy.tables_of(market)).market(market)) is None:
                moved[market] = _EVERY_EVENT  # what is pruned there stays pruned
                continue
            moved[market] = row.events
            own = _digest(source.tables, market, row.events)
            if own != _digest(tables, market, row.events):
                raise Unusable(
                    f"the cluster has other events for market {market!r}, so nothing was moved: "
                    "use another cluster or --prefix"
                )
    return moved


def _digest(tables: Tables, market: str, events: int) -> bytes:
    digest = sha256()
    for run in history(tables, market).runs():
        digest.update(_spelt_alike(run, max(0, events - run.number)))
    return digest.digest()


def _spelt_alike(run: Run, count: int) -> bytes:
    """Its first events, with their fields in one order."""
    events = map(json.loads, run.lines.encode().splitlines()[:count])
    return "".join(json.dumps(event, sort_keys=True) for event in events).encode()


async def _copy_events(source: SqliteJournal, targets: list[Shard], moved: Counter[str]) -> int:
    waiting: list[list[Event]] = [[] for _ in targets]
    added = held = 0
    for run in replayable_runs(source.tables):
        if moved[run.market] >= run.end:
            continue
        events = list(events_in(run))[max(0, moved[run.market] - run.number) :]
        waiting[shard_of(run.market, len(targets))] += events
        added, held = added + len(events), held + len(run.lines)
        if held >= _HELD_BYTES:
            await _commit_all(source, targets, waiting)
            held = 0
    await _commit_all(source, targets, waiting)
    return added


async def _commit_all(
    source: SqliteJournal, targets: list[Shard], waiting: list[list[Event]]
) -> None:
    for target, events in zip(targets, waiting, strict=True):
        if events:
            await target.journal.append(await asyncio.to_thread(_decide, source, target, events))
            events.clear()
            if target.journal.is_due_for_compaction:
                await target.journal.compact(SoleWriter(target.journal))


def _decide(source: SqliteJournal, target: Shard, events: list[Event]) -> Commit:
    commit = target.open_markets.adopt(events, source.tables).commit
    closed = [row.name for row in commit.markets if row.closed]
    commit.closings = [(market, source.closed_us(market)) for market in closed]
    for market, _ in sorted(lost_departures(source.tables, commit)):
        raise damaged_rows("decisions", market)
    for market in sorted(lost_notices(source.tables, commit)):
        raise damaged_rows("notices", market)
    return commit


async def _copy_marks(source: SqliteJournal, targets: list[Shard]) -> None:
    for prefix in (WITHHELD, SET_ASIDE):
        for name, value in source.tables.marks(prefix).items():
            market = series_withheld_by(name).market if prefix == WITHHELD else value["market"]
            journal = targets[shard_of(market, len(targets))].journal
            await journal.append(Commit(marks={name: value}))
    for name, result in source.tables.marks(ROUND_MARK).items():  # for what they proved
        journal = targets[shard_of(market_of(name), len(targets))].journal
        if journal.tables.mark(name) not in (None, result):
            await journal.append(Commit(marks={name: result}))
    for target in targets if source.tables.mark(HOLD_MARK) is True else ():
        await target.journal.append(Commit(marks={HOLD_MARK: True}))


async def _copy_webhooks(source: SqliteJournal, targets: list[Shard]) -> None:
    """A position that the cluster has already stays, since it may be owed more by now."""

    def is_in(number: int, market: str) -> bool:
        return shard_of(market, len(targets)) == number

    for number, target in enumerate(targets):
        tables, holds = target.journal.tables, partial(is_in, number)
        marks = await marks_for_a_copy(source, tables.last_in_feed(), holds, wall_clock_us())
        if new := {name: value for name, value in marks.items() if tables.mark(name) is None}:
            await target.journal.append(Commit(marks=new))


async def _copy_pruned(source: SqliteJournal, targets: list[Shard]) -> None:
    by_shard: list[list[str]] = [[] for _ in targets]
    for market in source.tables.pruned_names():
        by_shard[shard_of(market, len(targets))].append(market)
    for target, markets in zip(targets, by_shard, strict=True):
        if markets:
            await target.journal.append(Commit(pruned=markets))


async def _copy_unsent(source: SqliteJournal, targets: list[Shard]) -> None:
    after = 0
    while rows := source.tables.unsent(after, _UNSENT_AT_ONCE):
        after = rows[-1][0]
        for number, target in enumerate(targets):
            own = [
                row for row in rows if shard_of(row[1].partition("/")[0], len(targets)) == number
            ]
            first = target.journal.tables.last_in_outbox() + 1
            outbox = [(n, topic, text) for n, (_, topic, text) in enumerate(own, first)]
            await target.journal.append(Commit(outbox=outbox))
