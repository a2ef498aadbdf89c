"""Moves the older rows of a shard's feed out of the worker's memory, to pages on its shelf.

A mark names each page. As with closed markets, only this worker knows until the next checkpoint.
"""

import asyncio
import json

from ohm_stream.journal.commit import Commit
from ohm_stream.journal.feed import PAGE_MARK, feed_rows_in, page_mark
from ohm_stream.journal.jetstream.shard_state import ShardState
from ohm_stream.journal.market_rows import outline
from ohm_stream.journal.tables import Tables
from ohm_stream.market.patterns import EVERY_MARKET

ROWS_A_PAGE = 4096


async def shelve_feed(state: ShardState) -> None:
    """A page's worth stays, since most readers are near the end."""
    tables = state.tables
    ((count,),) = await asyncio.to_thread(tables.rows, "SELECT count(*) FROM feed")
    for _ in range(count // ROWS_A_PAGE - 1):
        page = (await asyncio.to_thread(feed_rows_in, tables, 0, EVERY_MARKET, ROWS_A_PAGE)).rows
        blob = await state.shelf.write_feed_page(page)
        await asyncio.to_thread(_replace_rows, tables, page[-1].number, blob)


def _replace_rows(tables: Tables, last: int, blob: str) -> None:
    with tables.transaction():
        tables.insert("marks", [(page_mark(last), json.dumps(blob))])
        tables.rows("DELETE FROM feed WHERE number <= ?", last)


async def drop_pruned_pages(state: ShardState) -> None:
    """From the oldest, up to the first that has a market which is not pruned."""
    for name, blob in (await asyncio.to_thread(state.tables.marks, PAGE_MARK)).items():
        for market in dict.fromkeys(row.market for row in await state.shelf.feed_page(blob)):
            if (found := await outline(state, market)) and found.row:
                return
        await asyncio.to_thread(state.tables.apply, Commit(marks={name: None}))
