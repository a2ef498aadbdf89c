"""Reads a cluster's journal out, with no worker's help."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from nats.js.errors import NotFoundError

from ohm_stream.cluster.store import Store, shard_of
from ohm_stream.engine.exporting import replayable
from ohm_stream.journal.commit import Commit, Run
from ohm_stream.journal.jetstream import Place
from ohm_stream.journal.streams import TROUBLE
from ohm_stream.journal.tables import Tables
from ohm_stream.market.errors import Unusable
from ohm_stream.runtime.logs import log

PATIENCE_S = 60

T = TypeVar("T")


def runs_of(store: Store) -> AsyncIterator[Run]:
    """Every market's events in order, shard by shard."""
    runs = (run async for commit in _commits(store) for run in commit.runs)
    return replayable(runs, partial(_OneMarket.read, store))


async def marks_of(store: Store, prefix: str) -> dict[str, Any]:
    marks: dict[str, Any] = {}
    async for commit in _commits(store):
        marks |= {name: value for name, value in commit.marks.items() if name.startswith(prefix)}
    return marks


async def _commits(store: Store, only_shard: int | None = None) -> AsyncIterator[Commit]:
    await _patiently(store.open)
    for number in range(store.shards) if only_shard is None else [only_shard]:
        cursor = _Cursor(store.place(number))
        while (commit := await _patiently(cursor.next)) is not None:
            yield commit


async def _patiently(ask: Callable[[], Awaitable[T]]) -> T:
    """When a node dies, the streams that it led answer nothing until they have a new leader."""
    cause = None
    with suppress(TimeoutError):
        async with asyncio.timeout(PATIENCE_S):
            while True:
                try:
                    return await ask()
                except NotFoundError:
                    raise Unusable(
                        "that NATS has no ohm-stream journal: check --cluster and --prefix"
                    ) from None
                except TROUBLE as error:
                    if cause is None:
                        log.warning(f"waiting up to {PATIENCE_S} s for JetStream")
                    cause = str(error)
                await asyncio.sleep(0.5)
    raise Unusable(
        f"cannot read the cluster ({cause or 'no answer'}): check that most of its NATS servers "
        "are up, and that this user may use JetStream"
    )


class _Cursor:
    """A shard's commits. After a failure, it goes on from the last one that it gave."""

    def __init__(self, place: Place) -> None:
        self._place = place
        self._after = 0
        self._entries = place.commits()

    async def next(self) -> Commit | None:
        try:
            self._after, commit = await anext(self._entries)
        except StopAsyncIteration:
            return None
        except TROUBLE:
            self._entries = self._place.commits(self._after)
            raise
        return commit


class _OneMarket:
    """A market's events and decisions, in memory."""

    def __init__(self) -> None:
        self.tables = Tables.in_memory()

    @classmethod
    async def read(cls, store: Store, market: str) -> "_OneMarket":
        records = cls()
        async for commit in _commits(store, shard_of(market, store.shards)):
            own = Commit(
                runs=[run for run in commit.runs if run.market == market],
                markets=[row for row in commit.markets if row.name == market],
                decisions=[row for row in commit.decisions if row[0] == market],
            )
            records.tables.apply(own)
        return records

    async def runs(self, market: str | None = None, after: int = 0) -> AsyncIterator[Run]:
        for run in self.tables.runs(market, after):
            yield run
