"""A cluster as the command line reaches it: through its workers, or directly if none runs."""

import asyncio
from functools import partial

from ohm_stream.cluster.forwarding import Forwarder, NoAnswer
from ohm_stream.cluster.shard_copies import ShardCopy, open_store
from ohm_stream.cluster.store import Store, shard_of
from ohm_stream.cluster.stream_watch import retire_former_stream
from ohm_stream.engine.admin.commands import Command, T
from ohm_stream.engine.admin.operations import Operations
from ohm_stream.journal.jetstream.journal import JetStreamJournal
from ohm_stream.journal.jetstream.streams import TROUBLE
from ohm_stream.journal.protocol import Fenced, NotStored, Unreachable
from ohm_stream.journal.tables import Tables
from ohm_stream.market.errors import Unusable

_PATIENCE_S = 60


class ClusterAccess:
    """It keeps only the last shard that it read, so take the shards in turn."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._forwarder = Forwarder(store)
        self._taken: tuple[int, Operations] | None = None
        self._copy: tuple[int, ShardCopy] | None = None

    async def open(self) -> None:
        await open_store(self._store)
        await self._forwarder.listen()

    @property
    def shard_count(self) -> int:
        return self._store.shards

    def shard_of(self, market: str) -> int:
        return shard_of(market, self._store.shards)

    async def command(self, shard: int, command: Command[T]) -> T:
        now = asyncio.get_running_loop().time
        give_up_at, cause = now() + _PATIENCE_S, ""
        while now() < give_up_at:
            try:
                if await self._store.has_workers():
                    return await self._forwarder.command(shard, command)
                return await command.carry_out(await self._take(shard))
            except (NoAnswer, Fenced, NotStored, Unreachable, *TROUBLE) as error:
                self._taken, cause = None, str(error).partition(". ")[0]
                await asyncio.sleep(0.5)
        raise Unusable(
            f"cannot reach shard {shard} ({cause or 'no answer'}): check that most NATS servers "
            "are up, and that every worker is of this release. Then run this again"
        )

    async def _take(self, shard: int) -> Operations:
        if self._taken is None or self._taken[0] != shard:
            await self._store.prepare(None)
            journal = await JetStreamJournal.take_over(self._store.place(shard))
            self._taken = (shard, Operations(journal, partial(self._store.erase_retained, journal)))
        return self._taken[1]

    async def tables_of(self, market: str) -> Tables:
        """Those that hold it, as of now if it is not yet closed in the last copy."""
        shard = self.shard_of(market)
        if self._copy and self._copy[0] == shard:
            tables = await self._copy[1].tables_of(market)
            if (row := tables.market(market)) and row.closed:
                return tables
        self._copy = shard, await ShardCopy.read(self._store.place(shard))
        return await self._copy[1].tables_of(market)

    async def finish_erasing(self, nats_server: str | None) -> None:
        try:
            await retire_former_stream(self._store)
        except TROUBLE as error:
            raise Unusable(f"cannot empty the former journal ({error!r}): run this again") from None
