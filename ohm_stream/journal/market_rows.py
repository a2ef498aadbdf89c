"""Finds a market's rows, in the tables or on the shelf, and copies them."""

import asyncio
from collections.abc import Callable
from typing import TypeVar

from ohm_stream.journal.commit import MarketRow
from ohm_stream.journal.integrity.damage import Damaged
from ohm_stream.journal.protocol import Records, Shelved
from ohm_stream.journal.schema import TABLES_OF_A_MARKET
from ohm_stream.journal.tables import Tables
from ohm_stream.journal.within import spans_of
from ohm_stream.market.patterns import EVERY_MARKET, Patterns

T = TypeVar("T")

_ROWS_A_PAGE = 1000
_RUNS_A_PAGE = 16


async def look_up(records: Records, market: str, read: Callable[[Tables], T]) -> T:
    """`read` runs in a thread, on the tables that hold the market."""
    tables, shelf = records.tables, records.shelf
    if shelf is None:
        return await asyncio.to_thread(read, tables)

    def read_if_held() -> list[T]:
        with tables.lock:
            return [read(tables)] if tables.holds(market) else []

    if found := await asyncio.to_thread(read_if_held):
        return found[0]
    return await asyncio.to_thread(read, await shelf.tables_of(market) or tables)


async def look_through(records: Records, market: str, scan: Callable[[Tables], T]) -> T:
    """As `look_up`, for a long read. Commits go on meanwhile, and may shelve the market."""
    tables, shelf = records.tables, records.shelf

    def scan_if_held() -> list[T]:
        found = [scan(tables)] if shelf is None or tables.holds(market) else []
        return found if shelf is None or tables.holds(market) else []

    if found := await asyncio.to_thread(scan_if_held):
        return found[0]
    return await asyncio.to_thread(scan, (shelf and await shelf.tables_of(market)) or tables)


async def tables_on_shelf(records: Records, markets: list[str]) -> dict[str, Tables | Damaged]:
    """For those of them that are there."""
    found: dict[str, Tables | Damaged] = {}
    for market in markets:
        try:
            if records.shelf and (tables := await records.shelf.tables_of(market)):
                found[market] = tables
        except Damaged as error:
            found[market] = error
    return found


async def outline(records: Records, market: str) -> Shelved | None:
    """Its row, wherever that is, without the rest of it."""

    def in_tables() -> Shelved | None:
        with records.tables.lock:
            is_held = records.tables.holds(market)
            return Shelved(market, records.tables.market(market)) if is_held else None

    found = await asyncio.to_thread(in_tables)
    return await records.shelf.find(market) if records.shelf and not found else found


async def first_shelved(
    records: Records,
    after: str,
    limit: int,
    before_us: int | None = None,
    patterns: Patterns = EVERY_MARKET,
) -> list[MarketRow]:
    """By name, the closed markets on the shelf that are not pruned."""
    rows: list[MarketRow] = []
    if records.shelf and limit:
        pruned = set(await asyncio.to_thread(records.tables.pruned_names))
        for span in spans_of(patterns, after):
            async for each in records.shelf.closed(span.after, before_us):
                if each.name >= span.before:
                    break
                if each.row and each.name not in pruned and patterns.covers(each.name):
                    rows.append(each.row)
                    if len(rows) == limit:
                        return rows
    return rows


async def closed_before(records: Records, before_us: int, after: str, limit: int) -> list[str]:
    """The first names after `after`."""
    where = "market > ? AND at_us < ? ORDER BY 1 LIMIT ?"
    rows = await asyncio.to_thread(
        records.tables.select, "closings", where, after, before_us, limit
    )
    rows += await first_shelved(records, after, limit, before_us)
    return sorted({row[0] for row in rows})[:limit]


def copy_market(source: Tables, target: Tables, market: str) -> None:
    """A page at a time, so that commits to `source` go on. The market must not change meanwhile.

    Rows keep their checksums, so damage is neither hidden nor in the way.
    """
    with target.transaction():
        rows = source.rows("SELECT * FROM markets WHERE name = ?", market)
        target.many("INSERT INTO markets VALUES {}", rows)
        for table, key in ({"events": {"number": -1}} | TABLES_OF_A_MARKET).items():
            columns, slots = ", ".join(key), ", ".join("?" * len(key))
            is_runs = table == "events"  # which are large, and get new ids
            sql = (
                f"SELECT {source.columns_of(table) if is_runs else '*'} FROM {table} "
                f"WHERE market = ? AND ({columns}) > ({slots}) "
                f"ORDER BY {columns} LIMIT {_RUNS_A_PAGE if is_runs else _ROWS_A_PAGE}"
            )
            after = list(key.values())
            while rows := source.rows(sql, market, *after):
                copies = [(None, *row) for row in rows] if is_runs else rows
                target.many(f"INSERT INTO {table} VALUES {{}}", copies)
                after = rows[-1][1 : 1 + len(key)]
