"""Reads a cluster's journal out, with no worker's help."""

from collections.abc import AsyncIterator
from functools import partial
from typing import Any

from nats.js.errors import NotFoundError

from ohm_stream.cluster.store import Store, shard_of
from ohm_stream.engine.exporting import replayable
from ohm_stream.journal.commit import Commit, Run
from ohm_stream.journal.streams import TROUBLE
from ohm_stream.journal.tables import Tables
from ohm_stream.market.errors import Unusable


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
    try:
        await store.open()
        for number in range(store.shards) if only_shard is None else [only_shard]:
            async for _, commit in store.place(number).commits():
                yield commit
    except NotFoundError:
        raise Unusable(
            "that NATS has no ohm-stream journal: check --cluster and --prefix"
        ) from None
    except TROUBLE as error:
        raise Unusable(f"cannot read the cluster ({error!r}): try again") from None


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
