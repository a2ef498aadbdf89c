"""The questions that a shard answers. Each, and its answer, can travel between workers as JSON."""

from abc import ABC, abstractmethod
from collections.abc import Container, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple, TypedDict, TypeVar

from ohm_stream.journal import views
from ohm_stream.journal.tables import Tables
from ohm_stream.journal.views import Stay, Summary

T = TypeVar("T")


class Rejection(TypedDict):
    at: str
    market: str
    agent: str | None
    code: str | None
    message: str | None


class Readable(NamedTuple):
    tables: Tables
    stopped: Container[str]
    rejections: Sequence[Rejection]

    def with_status(self, summary: Summary) -> Summary:
        return summary | {"status": "stopped"} if summary["market"] in self.stopped else summary


BY_NAME: dict[str, type["Query[Any]"]] = {}


class Query(ABC, Generic[T]):
    # Workers of different releases know a query by this, and by the order of its fields.
    wire_name: ClassVar[str]

    def __init_subclass__(cls, wire_name: str | None = None) -> None:
        super().__init_subclass__()
        if wire_name:
            cls.wire_name, BY_NAME[wire_name] = wire_name, cls

    @abstractmethod
    def answer(self, shard: Readable) -> T:
        """It runs in a thread."""


@dataclass(frozen=True)
class Markets(Query[list[Summary]], wire_name="markets"):
    after: str
    limit: int

    def answer(self, shard: Readable) -> list[Summary]:
        return [*map(shard.with_status, views.markets(shard.tables, self.after, self.limit))]


@dataclass(frozen=True)
class MarketQuery(Query[T]):
    market: str


class MarketSummary(MarketQuery[Summary | None], wire_name="market"):
    def answer(self, shard: Readable) -> Summary | None:
        summary = views.market(shard.tables, self.market)
        return summary and shard.with_status(summary)


class Rejections(MarketQuery[list[Rejection]], wire_name="rejections"):
    def answer(self, shard: Readable) -> list[Rejection]:
        return [each for each in list(shard.rejections)[::-1] if each["market"] == self.market]


@dataclass(frozen=True)
class AgentStay(MarketQuery[Stay | None], wire_name="agent"):
    agent: str

    def answer(self, shard: Readable) -> Stay | None:
        return views.agent(shard.tables, self.market, self.agent)


@dataclass(frozen=True)
class Present(MarketQuery[list[Stay]], wire_name="present"):
    after: int
    limit: int

    def answer(self, shard: Readable) -> list[Stay]:
        return views.present(shard.tables, self.market, self.after, self.limit)


@dataclass(frozen=True)
class Decisions(MarketQuery[list[str]], wire_name="decisions"):
    after: int
    limit: int
    shadows: bool

    def answer(self, shard: Readable) -> list[str]:
        return views.decisions(shard.tables, self.market, self.after, self.limit, self.shadows)


@dataclass(frozen=True)
class Timeline(MarketQuery[list[Stay]], wire_name="timeline"):
    limit: int

    def answer(self, shard: Readable) -> list[Stay]:
        return views.timeline(shard.tables, self.market, self.limit)
