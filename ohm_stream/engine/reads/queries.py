"""The questions that a shard answers. Each, and its answer, can travel between workers as JSON."""

import asyncio
from abc import ABC, abstractmethod
from base64 import b64encode
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple, TypedDict, TypeVar

from ohm_stream.engine.context import Context
from ohm_stream.engine.history import history
from ohm_stream.engine.outlets.notice_feed import NoticeFeed
from ohm_stream.engine.reads.condition import Condition
from ohm_stream.journal import views
from ohm_stream.journal.activity import Activity, activity
from ohm_stream.journal.integrity.damage import damaged_rows
from ohm_stream.journal.market_rows import first_shelved, look_through, look_up, outline
from ohm_stream.journal.notices import page_of_notices
from ohm_stream.journal.protocol import Records
from ohm_stream.journal.search import Found, best_hits, market_hits, search, search_deadline
from ohm_stream.journal.tables import Tables
from ohm_stream.journal.views import Stay, Summary
from ohm_stream.journal.within import markets_within
from ohm_stream.market.patterns import EVERY_MARKET, Patterns
from ohm_stream.runtime.threads import switching_often

T = TypeVar("T")

_SHELVED_SEARCHED = 10_000
_PAGE_OF_EVENTS_CHARS = 1 << 20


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
    is_holding: bool
    context: Context
    feed: NoticeFeed
    condition: Callable[[Patterns], Condition]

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
        return await self.among(shard, EVERY_MARKET)

    async def among(self, shard: Readable, patterns: Patterns) -> list[Summary]:
        stretch = self.after, self.limit
        page = await asyncio.to_thread(views.markets, shard.records.tables, *stretch, patterns)
        if shelved := await first_shelved(shard.records, *stretch, patterns=patterns):
            page = views.merge_markets([page, views.page_of_markets(shelved)], self.limit)
        return [*map(shard.with_status, page)]

    def within(self, patterns: Patterns) -> "Markets":
        """Workers of earlier releases can answer only for every market."""
        if patterns.is_everything:
            return self
        return MarketsWithin(self.after, self.limit, patterns.texts)


@dataclass(frozen=True)
class MarketsWithin(Markets, wire_name="markets-within"):
    patterns: Sequence[str]

    async def answer(self, shard: Readable) -> list[Summary]:
        return await self.among(shard, Patterns.of(self.patterns))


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


class AreDeadlinesHeld(MarketQuery[bool], wire_name="held"):
    async def answer(self, shard: Readable) -> bool:
        return shard.is_holding


class RowsQuery(MarketQuery[T]):
    async def answer(self, shard: Readable) -> T:
        return await look_up(shard.records, self.market, self.read)

    @abstractmethod
    def read(self, tables: Tables) -> T:
        """It runs in a thread."""


class ScanQuery(RowsQuery[T]):
    """One whose time may follow the market's history."""

    is_for_page: ClassVar[bool] = False

    async def answer(self, shard: Readable) -> T:
        async with shard.context.page_scans if self.is_for_page else shard.context.scans:
            with switching_often():
                return await look_through(shard.records, self.market, self.read)


@dataclass(frozen=True)
class BareStay(RowsQuery[Stay | None], wire_name="bare-agent"):
    """Without `taken_by`, which takes a scan."""

    agent: str

    def read(self, tables: Tables) -> Stay | None:
        return views.agent(tables, self.market, self.agent)


class AgentStay(BareStay, ScanQuery[Stay | None], wire_name="agent"):
    def read(self, tables: Tables) -> Stay | None:
        if stay := super().read(tables):
            views.note_takers(tables, self.market, [stay])
        return stay


@dataclass(frozen=True)
class BarePresent(RowsQuery[list[Stay]], wire_name="bare-present"):
    after: int
    limit: int

    def read(self, tables: Tables) -> list[Stay]:
        return views.present(tables, self.market, self.after, self.limit)


class Present(BarePresent, ScanQuery[list[Stay]], wire_name="present"):
    def read(self, tables: Tables) -> list[Stay]:
        views.note_takers(tables, self.market, stays := super().read(tables))
        return stays


@dataclass(frozen=True)
class Decisions(RowsQuery[list[str]], wire_name="decisions"):
    after: int
    limit: int
    shadows: bool

    def read(self, tables: Tables) -> list[str]:
        return views.decisions(tables, self.market, self.after, self.limit, self.shadows)


@dataclass(frozen=True)
class DecisionsOf(Decisions, wire_name="decisions-of"):
    """`limit` counts only her departures."""

    person: str

    def read(self, tables: Tables) -> list[str]:
        hers = self.market, self.person
        return views.decisions_of(tables, *hers, self.after, self.limit, self.shadows)


@dataclass(frozen=True)
class PresentOf(ScanQuery[list[Stay]], wire_name="present-of"):
    person: str

    def read(self, tables: Tables) -> list[Stay]:
        stays = views.present_of(tables, self.market, self.person)
        views.note_takers(tables, self.market, stays)
        return stays


@dataclass(frozen=True)
class Notices(RowsQuery[list[str]], wire_name="notices"):
    after: int
    limit: int

    def read(self, tables: Tables) -> list[str]:
        return page_of_notices(tables, self.market, self.after, self.limit)


@dataclass(frozen=True)
class Timeline(RowsQuery[list[Stay]], wire_name="timeline"):
    limit: int

    def read(self, tables: Tables) -> list[Stay]:
        return views.timeline(tables, self.market, self.limit)


class PageOfEvents(TypedDict):
    lines: str
    total: int  # of the market's events
    start: int  # the number of its first line
    # Whether that is the market's `open`. It is, if what was asked for has been cut.
    is_beginning: bool


@dataclass(frozen=True)
class Events(ScanQuery[PageOfEvents], wire_name="events"):
    """Some whole runs of its history, from the event numbered `start`. They have the rankings."""

    start: int

    def read(self, tables: Tables) -> PageOfEvents:
        row = tables.market(self.market)
        total, first = (row.events, row.cut.first_event) if row else (0, 0)
        past, lines, start = history(tables, self.market), "", self.start
        for run in past.runs(start * (start > first)) if start < total else ():
            if not lines and (start := run.number) < self.start and not (row and any(row.cut)):
                # A snapshot's number was damaged before it had a checksum.
                raise damaged_rows("snapshots", self.market)
            if len(lines := lines + run.lines) >= _PAGE_OF_EVENTS_CHARS:
                break
        if row and (now := tables.market(self.market)) and now.cut != row.cut:
            return self.read(tables)
        return PageOfEvents(lines=lines, total=total, start=start, is_beginning=start == first)


@dataclass(frozen=True)
class Snapshot(RowsQuery[tuple[int, str] | None], wire_name="snapshot"):
    """If it is later than `after` events: how many it covers, and its bytes in base 64."""

    after: int

    def read(self, tables: Tables) -> tuple[int, str] | None:
        past = history(tables, self.market, base_after=self.after)
        return None if past.base is None else (past.start, b64encode(past.base).decode())


class MarketActivity(ScanQuery[Activity | None], wire_name="activity"):
    is_for_page = True

    def read(self, tables: Tables) -> Activity | None:
        return activity(tables, self.market)


@dataclass(frozen=True)
class SearchMarket(ScanQuery[Found], wire_name="search-market"):
    is_for_page = True
    text: str
    limit: int

    def read(self, tables: Tables) -> Found:
        return search(tables, self.text, [self.market], self.limit, search_deadline())


@dataclass(frozen=True)
class SearchShard(Query[Found], wire_name="search-shard"):
    """Of a market on the shelf it sees only the name."""

    text: str
    limit: int

    async def answer(self, shard: Readable) -> Found:
        tables, give_up_at = shard.records.tables, search_deadline()
        async with shard.context.page_scans:
            with switching_often():
                found = await asyncio.to_thread(
                    search, tables, self.text, None, self.limit, give_up_at
                )
        return await self.with_shelved(shard, found, EVERY_MARKET)

    async def with_shelved(self, shard: Readable, found: Found, patterns: Patterns) -> Found:
        shelved = await first_shelved(shard.records, "", _SHELVED_SEARCHED, patterns=patterns)
        hits = found["hits"] + market_hits((row.name for row in shelved), self.text)
        is_whole = found["is_whole"] and len(shelved) < _SHELVED_SEARCHED
        return Found(hits=best_hits(hits, self.text, self.limit), is_whole=is_whole)

    def within(self, patterns: Patterns) -> "SearchShard":
        if patterns.is_everything:
            return self
        return SearchWithin(self.text, self.limit, patterns.texts)


@dataclass(frozen=True)
class SearchWithin(SearchShard, wire_name="search-within"):
    patterns: Sequence[str]

    async def answer(self, shard: Readable) -> Found:
        tables, patterns = shard.records.tables, Patterns.of(self.patterns)

        def search_hers() -> Found:
            """Its time starts only now, so that others' searches do not cut it short."""
            names = [row.name for row in markets_within(tables, patterns)]
            return search(tables, self.text, names, self.limit, search_deadline())

        async with shard.context.page_scans:
            with switching_often():
                found = await asyncio.to_thread(search_hers)
        return await self.with_shelved(shard, found, patterns)
