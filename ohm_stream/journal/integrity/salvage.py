"""Copies whatever is still sound out of damaged tables, into new ones."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

from ohm_stream.journal import schema
from ohm_stream.journal.integrity.checksums import Row, checksum
from ohm_stream.journal.integrity.damage import Damaged
from ohm_stream.journal.integrity.inspection import check_market, strays
from ohm_stream.journal.schema import CHECKED_COLUMNS, STORED_TWICE
from ohm_stream.journal.tables import Tables
from ohm_stream.runtime.logs import log

_ROWS_AT_ONCE = 256
# Each table's own order. Within one market, `events` is read by its index.
_KEYS = {
    "events": ("id",),
    "decisions": ("market", "seq", "place"),
    "notices": ("market", "id"),
    "endings": ("market", "proposal"),
    "agents": ("market", "name"),
    "listings": ("market", "name"),
}
_FEED_KEYS = {"feed": ("number",)}


class Salvaged(NamedTuple):
    tables: Tables
    # The markets that have lost rows.
    incomplete: set[str]
    has_every_event: bool
    has_whole_feed: bool


class _Read:
    """The rows of a query, up to the first that cannot be reached."""

    def __init__(self, source: Tables, sql: str, *values: object) -> None:
        self._source, self._sql, self._values = source, sql, values
        self.is_whole = False

    def __iter__(self) -> Iterator[Any]:
        count = 0
        with suppress(Damaged, MemoryError):
            with self._source.cursor(self._sql, *self._values) as rows:
                for row in rows:
                    count += 1
                    yield row
            self.is_whole = True
            return
        with suppress(Damaged, MemoryError):  # a cursor reads ahead, and so has dropped a good one
            yield from self._source.rows(f"{self._sql} LIMIT 1 OFFSET {count}", *self._values)


def salvage(source: Tables) -> Salvaged:
    """Raises `Damaged` if something is lost that no market's events can give again."""
    copy = source.scratch()
    with source.reading_any_text(), copy.transaction():
        _check_columns(source)
        for table in STORED_TWICE:
            copy.insert(table, _better_copy(source, table), "INSERT OR IGNORE")
        markets = copy.market_names()
        is_whole = {table: _copy_rows(source, copy, table, markets) for table in _KEYS}
        has_whole_feed = _copy_rows(source, copy, "feed", [])
        _copy_snapshots(source, copy, markets)
        incomplete = {market for market in markets if not _copy_ids(source, copy, market)}
        # Where its checksum is sound, a stray row shows that its market has lost its record.
        sql = "SELECT market FROM {} WHERE checksum NOT NULL EXCEPT SELECT name FROM markets"
        unrecorded = {market for table in _KEYS for (market,) in copy.rows(sql.format(table))}
        unrecorded -= set(copy.pruned_names())
        for table in ("events", *schema.TABLES_OF_A_MARKET):
            copy.rows(f"DELETE FROM {table} WHERE market IN (SELECT market FROM pruned)")
            for market in set(strays(copy, table)) - unrecorded:
                copy.rows(f"DELETE FROM {table} WHERE market = ?", market)
        if not is_whole["events"]:
            _copy_unsound_events(source, copy, set(markets))
        copy.rows(
            "DELETE FROM agents WHERE item IS NULL AND NOT EXISTS "
            "(SELECT 1 FROM listings WHERE market = agents.market AND name = agents.name)"
        )
    for row in copy.markets():
        try:
            check_market(copy, row)
        except Damaged:
            incomplete.add(row.name)
    return Salvaged(copy, incomplete | unrecorded, is_whole["events"], has_whole_feed)


def _check_columns(source: Tables) -> None:
    """Or a table whose definition is damaged would pass for one that has lost every row."""
    try:
        for table in CHECKED_COLUMNS:
            source.rows(f"SELECT {source.columns_of(table)} FROM {table} LIMIT 0")
    except Damaged:
        raise Damaged("the journal's list of tables is damaged beyond repair") from None


def _is_usable(table: str, stored: Row) -> bool:
    try:
        return stored[-1] in (checksum(table, stored[:-1]), None)
    except (ValueError, TypeError):
        return False


def _better_copy(source: Tables, table: str) -> list[Row]:
    """A market's record can be derived, so there one copy need only be readable."""
    choices, readable = [], []
    for copy in (
        (schema.first_copy, schema.spare_copy) if source.has_checksums else (schema.first_copy,)
    ):
        rows = [*(read := _Read(source, f"SELECT {source.columns_of(table)} FROM {copy(table)}"))]
        sound = [
            row[:-1]
            for row in rows
            if _is_usable(table, row) and (row[-1] is not None or not source.has_checksums)
        ]
        readable += [rows] * read.is_whole
        if read.is_whole and (len(sound) == len(rows) or table == "markets"):
            choices.append(sound)
    if table in schema.MAY_BE_EDITED and len(readable) == 2 and readable[0] == readable[1]:
        return [row[:-1] for row in readable[0] if _is_usable(table, (*row[:-1], None))]
    if not choices:
        raise Damaged(f"the journal's table {table} is damaged beyond repair")
    return max(choices, key=lambda rows: len(set(rows)))


def _copy_rows(source: Tables, copy: Tables, table: str, markets: list[str]) -> bool:
    """Whether all were sound. Those behind a damaged page are reached from the other side."""
    keys, is_runs = (_KEYS | _FEED_KEYS)[table], table == "events"
    has_id = is_runs or table == "feed"  # which no checksum covers
    columns = f"{keys[0]}, " * has_id + source.columns_of(table)

    def copy_in_order(place: str, key: tuple[str, ...], way: str, *values: object) -> bool:
        order = ", ".join(f"{column} {way}" for column in key)
        read = _Read(source, f"SELECT {columns} FROM {place} ORDER BY {order}", *values)
        rows, are_sound = iter(read), True
        while part := list(islice(rows, 1 if is_runs else _ROWS_AT_ONCE)):
            usable = [row for row in part if _is_usable(table, row[has_id:])]
            are_sound &= len(usable) == len(part)
            before = copy.rows_changed
            copy.many(f"INSERT OR IGNORE INTO {table} VALUES {{}}", usable)
            if is_runs and usable and copy.rows_changed == before:  # its id may be what is damaged
                copy.many("INSERT OR IGNORE INTO events VALUES {}", [(None, *usable[0][1:])])
        return read.is_whole and are_sound

    if copy_in_order(schema.first_copy(table), keys, "ASC"):
        return True
    copy_in_order(schema.first_copy(table), keys, "DESC")
    for market in markets:
        place, key = f"{table} WHERE market = ?", ("number",) if is_runs else keys[1:]
        if not copy_in_order(place, key, "ASC", market):
            copy_in_order(place, key, "DESC", market)
    return False


def _copy_unsound_events(source: Tables, copy: Tables, markets: set[str]) -> None:
    """Nothing can give them again, so they stay, with checksums that fail, for a person to see."""
    sql = "INSERT OR IGNORE INTO events VALUES (NULL, ?, ?, CAST(? AS TEXT), coalesce(?, -1))"
    for row in _Read(
        source, f"SELECT {source.columns_of('events')} FROM {schema.first_copy('events')}"
    ):
        market, number, lines, stored = row
        has_place = market in markets and isinstance(number, int) and isinstance(lines, str)
        if has_place and not _is_usable("events", row):
            text = lines.encode(errors="surrogateescape")
            copy.rows(sql, market, number, text, stored if isinstance(stored, int) else None)


def _copy_snapshots(source: Tables, copy: Tables, markets: list[str]) -> None:
    sql = f"SELECT {source.columns_of('snapshots')} FROM snapshots WHERE market = ?"
    for market in markets:
        rows = [*(read := _Read(source, sql, market))]
        usable = [row for row in rows if _is_usable("snapshots", row)]
        copy.many("INSERT OR IGNORE INTO snapshots VALUES {}", usable)
        if not read.is_whole or usable != rows:
            log.warning("a snapshot is unusable, and is dropped", market=market)


def _copy_ids(source: Tables, copy: Tables, market: str) -> bool:
    """Whether both copies have the same. If not, the market has none until it is rebuilt."""
    found = []
    for each in (
        (schema.first_copy, schema.spare_copy) if source.has_checksums else (schema.first_copy,)
    ):
        read = _Read(source, f"SELECT market, id FROM {each('ids')} WHERE market = ?", market)
        found.append(rows := [*read])
        if not read.is_whole or rows != found[0]:
            return False
    if not all(_is_usable("ids", (*row, None)) for row in found[0]):
        return False
    sql = f"SELECT market, id, {source.time_of_id} FROM {schema.first_copy('ids')} WHERE market = ?"
    dated = [*_Read(source, sql, market)]
    if len(dated) != len(found[0]) or not all(isinstance(row[2], int | None) for row in dated):
        return False
    copy.many("INSERT OR IGNORE INTO ids VALUES {}", dated)
    return True
