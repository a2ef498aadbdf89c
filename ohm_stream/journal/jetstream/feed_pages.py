"""Moves the older rows of a shard's feed out of the worker's memory, to pages on its shelf.

A mark names each page. As with closed markets, only this worker knows until the next checkpoint.
"""

import asyncio
import json
from contextlib import suppress

from ohm_stream.journal.commit import Commit, FeedRow
from ohm_stream.journal.feed import PAGE_MARK, drop_gone_rows, feed_rows_in, last_id_gone, page_mark
from ohm_stream.journal.feed_sweeps import PAGES, Span
from ohm_stream.journal.integrity.damage import Damaged
from ohm_stream.journal.jetstream.shard_state import ShardState
from ohm_stream.journal.market_rows import outline
from ohm_stream.journal.tables import Tables
from ohm_stream.market.patterns import EVERY_MARKET

ROWS_A_PAGE = 4096
# Far more than come between two checkpoints.
_PAGES_SWEPT_AT_ONCE = 32


async def shelve_feed(state: ShardState) -> None:
    """A page's worth stays, since most readers are near the end."""
    tables = state.tables
    while await asyncio.to_thread(drop_gone_rows, tables):
        pass
    await _sweep_pages(state)
    ((count,),) = await asyncio.to_thread(tables.rows, "SELECT count(*) FROM feed")
    for _ in range(count // ROWS_A_PAGE - 1):
        rows = (await asyncio.to_thread(feed_rows_in, tables, 0, EVERY_MARKET, ROWS_A_PAGE)).rows
        marks = await _written(state, await _kept(state, rows))
        if not await asyncio.to_thread(_replace_rows, tables, rows[-1].number, marks):
            return


def _replace_rows(tables: Tables, last: int, marks: dict[str, str]) -> bool:
    """The last row stays. Those before it may have been swept since they were counted."""
    with tables.transaction():
        if is_done := last < tables.last_in_feed():
            tables.apply(Commit(marks=marks))
            tables.rows("DELETE FROM feed WHERE number <= ?", last)
    return is_done


async def _sweep_pages(state: ShardState) -> None:
    """Pages lose their rows that are gone, and neighbours that then fit into one are joined."""
    tables = state.tables
    if not (
        span := await asyncio.to_thread(lambda: PAGES.under_way(tables) or PAGES.begin(tables))
    ):
        return
    pages, done = await asyncio.to_thread(_first_pages, tables, span)
    joined: list[str] = []
    rows: list[FeedRow] = []
    stored = 0
    for name, blob in pages.items():
        kept = None
        with suppress(Damaged):  # its readers will say so, and checkpoints must go on
            kept = await _kept(state, page := await state.shelf.feed_page(blob))
        if kept is None or len(rows) + len(kept) > ROWS_A_PAGE:
            await _replace_pages(state, joined, rows, stored)
            joined, rows, stored = [], [], 0
        if kept is not None:
            joined, rows, stored = [*joined, name], rows + kept, stored + len(page)
    await _replace_pages(state, joined, rows, stored)
    await asyncio.to_thread(PAGES.advance, tables, span, done)


def _first_pages(tables: Tables, span: Span) -> tuple[dict[str, str], int]:
    """The span's first, after the one that they may join, and the last row that they cover."""
    start = page_mark(span.first)
    where = "name > ? AND name < ? ORDER BY 1 DESC LIMIT 1"
    pages = {name: json.loads(x) for name, x in tables.select("marks", where, PAGE_MARK, start)}
    where, last = "name >= ? AND name < ? ORDER BY 1 LIMIT ?", span.last
    found = tables.select("marks", where, start, PAGE_MARK + "~", _PAGES_SWEPT_AT_ONCE)
    for name, blob in found:
        pages[name] = json.loads(blob)
        if (last := int(name.removeprefix(PAGE_MARK))) >= span.last:
            break
    return pages, last if len(found) == _PAGES_SWEPT_AT_ONCE else span.last


async def _replace_pages(
    state: ShardState, names: list[str], rows: list[FeedRow], stored: int
) -> None:
    if len(names) > 1 or len(rows) < stored:
        marks = dict.fromkeys(names) | await _written(state, rows)
        await asyncio.to_thread(state.tables.apply, Commit(marks=marks))


async def _kept(state: ShardState, rows: list[FeedRow]) -> list[FeedRow]:
    markets = sorted({row.market for row in rows})  # as the shelf lists them
    upto = {x.name: last_id_gone(x.row) for name in markets if (x := await outline(state, name))}
    return [row for row in rows if row.last_id > upto.get(row.market, 0)]


async def _written(state: ShardState, rows: list[FeedRow]) -> dict[str, str]:
    """The mark of their page, unless there are none."""
    return {page_mark(rows[-1].number): await state.shelf.write_feed_page(rows)} if rows else {}
