"""The order in which a shard's markets made their notices: a row for each commit and market.

A market's rows cover the ids that it keeps, with no gap. A cluster moves the older rows to pages on
its shelf.
"""

import asyncio
import math
import secrets
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ohm_stream.journal.commit import Commit, FeedRow, MarketRow, Stretch
from ohm_stream.journal.database import checked
from ohm_stream.journal.feed_sweeps import PAGES, ROWS
from ohm_stream.journal.integrity.damage import Damaged
from ohm_stream.journal.protocol import Records
from ohm_stream.journal.tables import Tables
from ohm_stream.market.patterns import EVERY_MARKET, Patterns

# It is there once the feed covers all earlier notices, and holds the key that seals cursors.
KEY_MARK = "feed"
# With the number of a page's last row, the mark that names its blob.
PAGE_MARK = "feed-page:"
# Commits wait for a read, so it passes over no more of others' rows.
_SCANNED_AT_ONCE = 20_000
_SWEPT_AT_ONCE = 4000
_ROW_BYTES = 32


class Scanned(NamedTuple):
    rows: list[FeedRow]
    upto: int  # no other row that matches has a number up to this


def page_mark(last: int) -> str:
    return f"{PAGE_MARK}{last:019}"


async def feed_rows(records: Records, after: int, patterns: Patterns, limit: int) -> Scanned:
    """The first after that number. There may be more, unless `upto` is the last number."""
    tables = records.tables

    def in_tables() -> Scanned | str:
        with tables.lock:
            blob = records.shelf and tables.first_mark(PAGE_MARK, page_mark(after))
            return blob or feed_rows_in(tables, after, patterns, limit)

    while isinstance(found := await asyncio.to_thread(in_tables), str):
        assert records.shelf
        try:
            page = await records.shelf.feed_page(found)
        except Damaged:
            if await asyncio.to_thread(in_tables) == found:  # or it has just been dropped
                raise
            continue
        rows = [row for row in page if row.number > after and patterns.covers(row.market)][:limit]
        return Scanned(rows, (rows if len(rows) == limit else page)[-1].number)
    return found


def feed_rows_in(tables: Tables, after: int, patterns: Patterns, limit: int) -> Scanned:
    bound = "SELECT number FROM feed WHERE number > ? ORDER BY 1 LIMIT 1 OFFSET ?"
    globs = () if patterns.is_everything else patterns.texts
    matches = " OR ".join(["market GLOB ?"] * len(globs)) or "market != ''"
    sql = (
        f"SELECT number, {tables.columns_of('feed')} FROM feed "
        f"WHERE number > ? AND number <= ? AND ({matches}) ORDER BY 1 LIMIT ?"
    )
    with tables.lock:
        upto = max(after, tables.last_in_feed())
        if globs and upto - after > (most := _SCANNED_AT_ONCE // len(globs)):
            upto = next((number for (number,) in tables.rows(bound, after, most)), upto)
        stored = tables.rows(sql, after, upto, *globs, limit)
    rows = [FeedRow(row[0], *checked("feed", row[1:])) for row in stored]
    return Scanned(rows, rows[-1].number if len(rows) == limit else upto)


def all_rows_in(tables: Tables) -> Iterator[FeedRow]:
    after = 0
    while (found := feed_rows_in(tables, after, EVERY_MARKET, _SCANNED_AT_ONCE)).upto > after:
        yield from found.rows
        after = found.upto


def drop_gone_rows(tables: Tables, most_bytes: int = 1 << 20) -> bool:
    """Some of those whose notices are pruned or cut. True while more may be left."""
    most = min(_SWEPT_AT_ONCE, most_bytes // _ROW_BYTES + 1)
    with tables.transaction():
        if not (span := ROWS.under_way(tables)):
            if not (span := ROWS.begin(tables)):
                return False
            if not tables.file:
                tables.apply(Commit(marks=PAGES.asking_for(span)))
        # The last row stays, so that its number does not come again.
        last = min(span.last, tables.last_in_feed() - 1)
        some = "feed WHERE number BETWEEN ? AND ? ORDER BY number LIMIT ?"
        bounds, theirs = (span.first, last, most), f"IN (SELECT feed.market FROM {some})"
        rows = tables.rows(f"SELECT number, market, last_id FROM {some}", *bounds)
        markets = (MarketRow(*row) for row in tables.select("markets", f"name {theirs}", *bounds))
        upto = {row.name: last_id_gone(row) for row in markets}
        upto |= {name: math.inf for (name,) in tables.select("pruned", f"market {theirs}", *bounds)}
        gone = [(number,) for number, market, last_id in rows if last_id <= upto.get(market, 0)]
        tables.many("DELETE FROM feed WHERE number IN (VALUES {})", gone)
        return ROWS.advance(tables, span, rows[-1][0] if len(rows) == most else span.last)


def last_id_gone(row: MarketRow | None) -> float:
    """A market's notices up to this id are gone. One that is pruned has no row."""
    return row.cut.last_notice_id if row else math.inf


def opening_commit(markets: Iterable[MarketRow], tables: Tables) -> Commit:
    """For a journal without the key. Each market gets one row for the notices that it has."""
    covered = {row.market: row.last_id for row in all_rows_in(tables)}
    return Commit(feed=uncovered(markets, covered), marks={KEY_MARK: secrets.token_hex()})


def uncovered(markets: Iterable[MarketRow], covered: dict[str, int]) -> list[Stretch]:
    """The kept notices that come after the id up to which each market is `covered`."""
    return [
        Stretch(row.name, after_id, row.last_notice_id)
        for row in markets
        if (after_id := max(covered.get(row.name, 0), row.cut.last_notice_id)) < row.last_notice_id
    ]
