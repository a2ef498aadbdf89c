"""The questions that a shard answers. Each, and its answer, can travel between workers as JSON."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple, TypedDict, TypeVar

from ohm_stream.journal import views
from ohm_stream.journal.protocol import Records
from ohm_stream.journal.tables import Tables
from ohm_stream.journal.views import Stay, Summary
from ohm_stream.journal.whole_markets import first_shelved, look_up, outline

T = TypeVar("T")


class Rejection(TypedDict):
    at: str
    market: str
    agent: str | None
    code: str | None
    message: str | None


class Readable(NamedTuple):
    records: Records
    stopped: Mapping[str, str]
    rejections: Sequence[Rejection]

    def with_status(self, summary: Summary) -> Summary:
        cause = self.stopped.get(summary["market"])
        return summary if cause is None else summary | {"status": "stopped", "cause": cause}


BY_NAME: dict[str, type["Query[Any]"]] = {}


class Query(ABC, Generic[T]):
    # Workers of different releases know a query by this, and by the order of its fields.
    wire_name: ClassVar[str]

    def __init_subclass__(cls, wire_name: str | None = None) -> None:
        super().__init_subclass__()
        if wire_name:
            cls.wire_name, BY_NAME[wire_name] = wire_name, cls

    @abstractmethod
    async def answer(self, shard: Readable) -> T:
        """Raises `Unreachable` or `Damaged`."""


@dataclass(frozen=True)
class Markets(Query[list[Summary]], wire_name="markets"):
    after: str
    limit: int

    async def answer(self, shard: Readable) -> list[Summary]:
        page = await asyncio.to_thread(views.markets, shard.records.tables, self.after, self.limit)
        if shelved := await first_shelved(shard.records, self.after, self.limit):
            page = views.merge_markets([page, views.page_of_markets(shelved)], self.limit)
        return [*map(shard.with_status, page)]


@dataclass(frozen=True)
class MarketQuery(Query[T]):
    market: str


class MarketSummary(MarketQuery[Summary | None], wire_name="market"):
    async def answer(self, shard: Readable) -> Summary | None:
        found = await outline(shard.records, self.market)
        return shard.with_status(views.summary(found.row)) if found and found.row else None


class IsPruned(MarketQuery[bool], wire_name="pruned"):
    async def answer(self, shard: Readable) -> bool:
        found = await outline(shard.records, self.market)
        return found is not None and found.row is None


class Rejections(MarketQuery[list[Rejection]], wire_name="rejections"):
    async def answer(self, shard: Readable) -> list[Rejection]:
        return [each for each in list(shard.rejections)[::-1] if each["market"] == self.market]


class RowsQuery(MarketQuery[T]):
    async def answer(self, shard: Readable) -> T:
        return await look_up(shard.records, self.market, self.read)

    @abstractmethod
    def read(self, tables: Tables) -> T:
        """It runs in a thread."""


@dataclass(frozen=True)
class AgentStay(RowsQuery[Stay | None], wire_name="agent"):
    agent: str

    def read(self, tables: Tables) -> Stay | None:
        return views.agent(tables, self.market, self.agent)


@dataclass(frozen=True)
class Present(RowsQuery[list[Stay]], wire_name="present"):
    after: int
    limit: int

    def read(self, tables: Tables) -> list[Stay]:
        return views.present(tables, self.market, self.after, self.limit)


@dataclass(frozen=True)
class Decisions(RowsQuery[list[str]], wire_name="decisions"):
    after: int
    limit: int
    shadows: bool

    def read(self, tables: Tables) -> list[str]:
        return views.decisions(tables, self.market, self.after, self.limit, self.shadows)


@dataclass(frozen=True)
class Timeline(RowsQuery[list[Stay]], wire_name="timeline"):
    limit: int

    def read(self, tables: Tables) -> list[Stay]:
        return views.timeline(tables, self.market, self.limit)
