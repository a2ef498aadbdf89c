"""Where each market was last cut in the feed, so that no reader passes a cut unawares.

A shard numbers its cuts. A reader has lost notices if one of her markets has a cut that lies after
her place, and whose number she has not been told.
"""

import asyncio
from collections.abc import Iterable
from typing import Any, NamedTuple

from ohm_stream.journal.feed import feed_rows
from ohm_stream.journal.feed_sweeps import ROWS, Span
from ohm_stream.journal.integrity.damage import Damaged
from ohm_stream.journal.protocol import Records
from ohm_stream.journal.tables import Tables
from ohm_stream.market.patterns import Patterns

_CUT_MARK = "feed-cut:"
# The highest `number` and `row` of any, which spare most readers a look at each market's.
_LATEST_MARK = "feed-cuts"
_ROWS_AT_ONCE = 5000


class FeedCut(NamedTuple):
    number: int = 0
    # The place of the last notice that it took.
    row: int = 0
    notice_id: int = 0


async def row_with(records: Records, market: str, notice_id: int) -> int:
    """The number of the row that has a notice which is kept, or else of the last row."""
    tables = records.tables
    after = max(0, (await asyncio.to_thread(_last_cut, tables, market)).row - 1)
    last = await asyncio.to_thread(tables.last_in_feed)
    while after < last:
        try:
            rows, after = await feed_rows(records, after, Patterns((market,)), _ROWS_AT_ONCE)
        except Damaged:
            if not records.shelf:
                raise
            break  # nothing repairs a page, and a later row only has more readers told
        for row in rows:
            if row.last_id >= notice_id:
                return row.number
    return last


def marks_of_cut(
    tables: Tables, market: str, row: int, notice_id: int, now_us: int
) -> dict[str, Any]:
    """For the commit that cuts the notices up to that one. Ask between batches."""
    before, (number, furthest) = _last_cut(tables, market), tables.mark(_LATEST_MARK) or (0, 0)
    # By the clock, since a restored journal must not give again a number that a reader has.
    cut = FeedCut(max(number + 1, now_us), row, notice_id)
    marks = {_CUT_MARK + market: cut, _LATEST_MARK: (cut.number, max(furthest, row))}
    return marks | ROWS.asking_for(Span(min(before.row, row), row))


def marks_of_pruning(tables: Tables, markets: Iterable[str]) -> dict[str, Any]:
    ended = dict.fromkeys(_CUT_MARK + market for market in markets)
    return ended | ROWS.asking_for(Span(0, tables.last_in_feed()))


def cuts_after(
    tables: Tables, patterns: Patterns, place: tuple[int, int], told: int
) -> dict[str, int]:
    """The markets that have lost notices after a row and an id, each with its cut's number."""
    number, furthest = tables.mark(_LATEST_MARK) or (0, 0)
    if number <= told or furthest < place[0]:
        return {}
    cuts = (
        (x.removeprefix(_CUT_MARK), FeedCut(*its)) for x, its in tables.marks(_CUT_MARK).items()
    )
    return {
        market: cut.number
        for market, cut in cuts
        if cut.number > told and (cut.row, cut.notice_id) > place and patterns.covers(market)
    }


def _last_cut(tables: Tables, market: str) -> FeedCut:
    return FeedCut(*tables.mark(_CUT_MARK + market) or ())
