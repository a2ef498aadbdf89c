"""What a limit on open markets must know. Claims are all put to one shard, which orders them."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from ohm_stream.engine.reads.queries import Query, Readable
from ohm_stream.journal.within import markets_within
from ohm_stream.market.patterns import Patterns


@dataclass(frozen=True)
class OpenWithin(Query[list[str]], wire_name="open-within"):
    """Stopped ones count too."""

    patterns: Sequence[str]
    limit: int

    async def answer(self, shard: Readable) -> list[str]:
        rows = markets_within(shard.records.tables, Patterns.of(self.patterns), only_open=True)
        return await asyncio.to_thread(lambda: [row.name for row in islice(rows, self.limit)])


@dataclass(frozen=True)
class Claim(Query[list[str]], wire_name="claim"):
    key: str
    market: str
    patterns: Sequence[str]

    async def answer(self, shard: Readable) -> list[str]:
        return shard.context.claims.make(self.key, self.market, Patterns.of(self.patterns))


@dataclass(frozen=True)
class DropClaim(Query[None], wire_name="drop-claim"):
    key: str

    async def answer(self, shard: Readable) -> None:
        shard.context.claims.drop(self.key)
