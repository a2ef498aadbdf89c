"""The queries that only the page asks."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypedDict

from ohm_stream.engine.reads.condition import Condition
from ohm_stream.engine.reads.queries import MarketQuery, Query, Readable, RowsQuery, ScanQuery
from ohm_stream.journal import scans, views
from ohm_stream.journal.market_rows import outline
from ohm_stream.journal.proposals import PageOfEnded, ended_proposals
from ohm_stream.journal.round_results import RoundResult, round_results
from ohm_stream.journal.tables import Tables
from ohm_stream.market.patterns import Patterns


@dataclass(frozen=True)
class ShardCondition(Query[Condition], wire_name="condition"):
    patterns: Sequence[str]

    async def answer(self, shard: Readable) -> Condition:
        return shard.condition(Patterns.of(self.patterns))


class EventCount(MarketQuery[int], wire_name="event-count"):
    async def answer(self, shard: Readable) -> int:
        found = await outline(shard.records, self.market)
        return found.row.events if found and found.row else 0


class RoundResults(MarketQuery[list[RoundResult]], wire_name="rounds"):
    async def answer(self, shard: Readable) -> list[RoundResult]:
        return await asyncio.to_thread(round_results, shard.records.tables, self.market)


@dataclass(frozen=True)
class EndedProposals(RowsQuery[PageOfEnded], wire_name="ended-proposals"):
    last: int
    limit: int

    def read(self, tables: Tables) -> PageOfEnded:
        return ended_proposals(tables, self.market, self.last, self.limit)


@dataclass(frozen=True)
class PersonsOf(RowsQuery[dict[str, str | None]], wire_name="persons-of"):
    """By agent, for those of them who have arrived."""

    agents: Sequence[str]

    def read(self, tables: Tables) -> dict[str, str | None]:
        found = filter(None, (tables.agent(self.market, name) for name in self.agents))
        return {each.name: each.person for each in found}


@dataclass(frozen=True)
class PresentFrom(RowsQuery[list[views.Stay]], wire_name="present-from"):
    skipped: int
    limit: int

    def read(self, tables: Tables) -> list[views.Stay]:
        return views.present(tables, self.market, 0, self.limit, self.skipped)


class SomeStays(TypedDict):
    stays: list[views.Stay]
    total: int


@dataclass(frozen=True)
class _StaysQuery(ScanQuery[SomeStays]):
    """A page of them, from 1. Past their end it gives the last."""

    is_for_page = True
    name: str
    page: int
    limit: int

    def _page_of(self, tables: Tables, agents: list[str]) -> SomeStays:
        start = min(self.page - 1, max(0, len(agents) - 1) // self.limit) * self.limit
        stays = (views.agent(tables, self.market, name) for name in agents[start:][: self.limit])
        return SomeStays(stays=[*filter(None, stays)], total=len(agents))


class DeparturesOf(_StaysQuery, wire_name="departures-of"):
    """A person's, the newest first."""

    is_for_page = False  # an index finds them

    def read(self, tables: Tables) -> SomeStays:
        gone = row.cut.departures if (row := tables.market(self.market)) else 0
        hers = tables.agents_of(self.market, self.name, "seq > ? ORDER BY seq DESC", gone)
        return self._page_of(tables, [each.name for each in hers])


class ListingsOfItem(_StaysQuery, wire_name="listings-of-item"):
    """The newest first."""

    def read(self, tables: Tables) -> SomeStays:
        found = [each for each in scans.agents(tables, self.market) if each.item == self.name]
        found.sort(key=lambda each: -each.known)
        return self._page_of(tables, [each.name for each in found])


class TakersOfItem(_StaysQuery, wire_name="takers-of-item"):
    """The newest first."""

    def read(self, tables: Tables) -> SomeStays:
        last_seq = row.departures if (row := tables.market(self.market)) else 0
        found = scans.handovers(tables, self.market, 0, last_seq, self.name)
        names = [x.agent for x in found if x.item == self.name and x.owner != x.agent]
        return self._page_of(tables, names[::-1])
