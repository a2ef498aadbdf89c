"""The questions about a shard's feed. A place in it is a row, and a notice of that row."""

import asyncio
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple, NotRequired, TypedDict

from ohm_stream.engine.reads.queries import Query, Readable
from ohm_stream.journal.commit import FeedRow
from ohm_stream.journal.feed import KEY_MARK, Scanned, feed_rows
from ohm_stream.journal.feed_cuts import cuts_after
from ohm_stream.journal.integrity.damage import Damaged
from ohm_stream.journal.notices import page_of_notices
from ohm_stream.journal.protocol import Records
from ohm_stream.journal.tables import Tables
from ohm_stream.market.notice import id_of
from ohm_stream.market.patterns import EVERY_MARKET, Patterns

_PAGE_CHARS = 256 * 1024
_ROWS_A_CHANGE = 10_000
# Under the patience of a worker that hands its shard over.
_WAIT_S = 3
_PAST_ANY_ID = 2**32 - 1


class Place(NamedTuple):
    number: int = 0
    notice_id: int = 0
    stamp: int = 0  # as `NoticeFeed.stamp_of` gives it


@dataclass(frozen=True)
class FeedRows(Query[Scanned]):
    """Only for a shard of this process."""

    after: int
    limit: int

    async def answer(self, shard: Readable) -> Scanned:
        return await feed_rows(shard.records, self.after, EVERY_MARKET, self.limit)


@dataclass(frozen=True)
class FeedKey(Query[str], wire_name="feed-key"):
    async def answer(self, shard: Readable) -> str:
        return str(await asyncio.to_thread(shard.records.tables.mark, KEY_MARK))


@dataclass(frozen=True)
class FeedEnd(Query[Sequence[int]], wire_name="feed-end"):
    """The `Place` of the last notice."""

    async def answer(self, shard: Readable) -> Sequence[int]:
        return Place(shard.feed.last, _PAST_ANY_ID, shard.feed.stamp_of(shard.feed.last))


class Changes(TypedDict):
    markets: list[str]
    upto: int


@dataclass(frozen=True)
class FeedChanges(Query[Changes], wire_name="feed-changes"):
    """The markets that have rows after that number. It waits a few seconds for one."""

    after: int

    async def answer(self, shard: Readable) -> Changes:
        if shard.feed.last <= self.after:
            with suppress(TimeoutError):
                async with asyncio.timeout(_WAIT_S):
                    await shard.feed.wait_for_more()
        rows, upto = await feed_rows(shard.records, self.after, EVERY_MARKET, _ROWS_A_CHANGE)
        return Changes(markets=[*dict.fromkeys(row.market for row in rows)], upto=upto)


class FeedPage(TypedDict):
    notices: list[str]
    places: Sequence[Sequence[int]]
    # Every row up to this has been read to its end.
    upto: int
    is_last: bool
    # In place of any notices: the markets that have lost unread ones, each with its cut's number.
    cuts: NotRequired[dict[str, int]]


@dataclass(frozen=True)
class FeedNotices(Query[FeedPage | None], wire_name="feed-notices"):
    """The next after `place`, or None if the feed never had that place.

    `upto` is that of the page which ended at this place, if it is known.
    """

    patterns: Sequence[str]
    place: Sequence[int]
    upto: int | None
    limit: int

    def past_cuts(self, told: int) -> "FeedNotices":
        """Workers of earlier releases have no cuts, and know only this query."""
        return FeedNoticesPast(**vars(self), told=told) if told else self

    async def answer(self, shard: Readable) -> FeedPage | None:
        return await self.page(shard, 0)

    async def page(self, shard: Readable, told: int) -> FeedPage | None:
        records, feed, place = shard.records, shard.feed, Place(*self.place)
        if place.number > (last := feed.last):  # a read may have come between a commit and its note
            last = await asyncio.to_thread(records.tables.last_in_feed)
        if place.number > last or place.stamp != feed.stamp_of(place.number):
            return None
        after = max(0, place.number - 1) if self.upto is None else self.upto
        patterns = Patterns.of(self.patterns)
        rows, upto = await feed_rows(records, after, patterns, self.limit + 1)
        if rows and rows[0].number == place.number:
            rows[0] = rows[0]._replace(after_id=place.notice_id)
        reading = _Reading(rows, self.limit)
        await reading.read_from(records)
        # Only now, since a cut may have come during the reading.
        start = max((place.number, place.notice_id), (after + 1, 0)) if after else place[:2]
        if cuts := await asyncio.to_thread(cuts_after, records.tables, patterns, start, told):
            return FeedPage(notices=[], places=[], upto=after, is_last=True, cuts=cuts)
        upto = reading.rows[0].number - 1 if reading.rows else upto
        is_last = not reading.rows and upto >= last
        pairs = zip(reading.numbers, reading.notices, strict=True)
        places = [Place(number, id_of(text), feed.stamp_of(number)) for number, text in pairs]
        return FeedPage(notices=reading.notices, places=places, upto=upto, is_last=is_last)


@dataclass(frozen=True)
class FeedNoticesPast(FeedNotices, wire_name="feed-notices-past"):
    """For a reader who has been told of her markets' cuts up to that number."""

    told: int

    async def answer(self, shard: Readable) -> FeedPage | None:
        return await self.page(shard, self.told)


class _Reading:
    def __init__(self, rows: list[FeedRow], limit: int) -> None:
        self.rows = deque(rows)  # what is left of them
        self.notices: list[str] = []
        self.numbers: list[int] = []  # of each one's row
        self._limit = limit
        self._chars = 0

    @property
    def _goes_on(self) -> bool:
        return bool(self.rows) and len(self.notices) < self._limit and self._chars < _PAGE_CHARS

    async def read_from(self, records: Records) -> None:
        tables, shelf = records.tables, records.shelf
        while self._goes_on:
            await asyncio.to_thread(self._read_while_held, tables)
            if self._goes_on:
                if shelf and (shelved := await shelf.tables_of(self.rows[0].market)):
                    await asyncio.to_thread(self._read_while_held, shelved)
                else:
                    self.rows.popleft()

    def _read_while_held(self, tables: Tables) -> None:
        while self._goes_on:
            row = self.rows[0]
            with tables.lock:
                texts = self._next_of(tables, row)
                if not (texts or tables.holds(row.market)):
                    return
            self.notices += texts
            self.numbers += [row.number] * len(texts)
            self._chars += sum(map(len, texts))
            if texts and (done := id_of(texts[-1])) < row.last_id:
                self.rows[0] = row._replace(after_id=done)
            else:
                self.rows.popleft()

    def _next_of(self, tables: Tables, row: FeedRow) -> list[str]:
        if (most := min(row.last_id - row.after_id, self._limit - len(self.notices))) <= 0:
            return []
        try:
            texts = page_of_notices(tables, row.market, row.after_id, most)
            if not texts and (market := tables.market(row.market)):
                cut_id = market.cut.last_notice_id
                if row.after_id < cut_id < row.last_id:
                    texts = page_of_notices(tables, row.market, cut_id, most)
        except Damaged:
            if row.market not in tables.beyond_repair():  # which must not stop the other markets
                raise
            return []
        return [text for text in texts if id_of(text) <= row.last_id]
