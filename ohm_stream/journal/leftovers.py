"""Removes, a step at a time, the rows that a pruning or a cut has put out of everyone's sight."""

from collections.abc import Iterator
from typing import NamedTuple

from ohm_stream.journal.commit import LEFTOVERS, Cut
from ohm_stream.journal.feed import drop_gone_rows
from ohm_stream.journal.schema import TABLES_OF_A_MARKET, first_copy
from ohm_stream.journal.tables import Tables
from ohm_stream.market.past import ended

_STEP_BYTES = 1 << 20
# What a row counts for besides its text, since it takes time and has entries in indexes.
_ROW_BYTES = 512
# The column by which each table's rows are taken in order, with a value that is below any.
_KEYS: dict[str, tuple[str, object]] = {"events": ("number", -1)} | {
    table: next(iter(key.items())) for table, key in TABLES_OF_A_MARKET.items()
}
_LARGE_COLUMNS = {"events": "lines", "decisions": "json", "notices": "json"}


class _Gone(NamedTuple):
    """Which of a market's rows in one table go."""

    where: str = "1"
    values: tuple[int, ...] = ()  # from ?4 on
    upto: object = b"\xff"  # their last key. SQLite puts bytes above any number or text.


class Removal:
    """Of what is left over when it is made. Later cuts wait for the next, so this one ends.

    Commits may come between its steps. After a step has failed, make a new one.
    """

    def __init__(self, tables: Tables) -> None:
        self._tables = tables
        self._most_bytes = _STEP_BYTES
        self._steps = self._of_all([*tables.marks(LEFTOVERS)])

    def remove_some(self, most_bytes: int = _STEP_BYTES) -> bool:
        """Whether more may be left. It looks at no more than that, but at one row at least."""
        self._most_bytes = most_bytes
        with self._tables.transaction():
            return next(self._steps, False)

    def _of_all(self, marks: list[str]) -> Iterator[bool]:
        for mark in marks:
            yield from self._of_market(mark)
        while drop_gone_rows(self._tables, self._most_bytes):
            yield True

    def _of_market(self, mark: str) -> Iterator[bool]:
        tables, market = self._tables, mark.removeprefix(LEFTOVERS)
        stamp = tables.mark(mark)
        if row := tables.market(market):
            for table, gone in _gone_by(row.cut).items():
                yield from self._of_table(table, market, gone)
        elif not (tables.file and market in tables.beyond_repair()):  # it has lost its record
            for table in _KEYS:
                yield from self._of_table(table, market, _Gone())
        if tables.mark(mark) == stamp:  # or it has been cut again
            tables.rows("DELETE FROM marks WHERE name = ?", mark)

    def _of_table(self, table: str, market: str, gone: _Gone) -> Iterator[bool]:
        tables, (key, after) = self._tables, _KEYS[table]
        copy = table if table in ("events", "snapshots") else first_copy(table)
        some = f"{copy} WHERE market = ?1 AND {key} > ?2 AND {key} <= ?3"
        if large := _LARGE_COLUMNS.get(table):
            size = f"length(CAST({large} AS BLOB)) + {_ROW_BYTES}"
            so_far = f"(ORDER BY {key} ROWS UNBOUNDED PRECEDING)"
            sizes = f"SELECT {key}, sum({size}) OVER {so_far} AS size"
            last = f"SELECT {key} FROM ({sizes} FROM {some}) WHERE size >= ?4 LIMIT 1"
        else:
            last = f"SELECT {key} FROM {some} ORDER BY 1 LIMIT 1 OFFSET ?4 / {_ROW_BYTES}"
        while after != gone.upto:
            found = tables.rows(last, market, after, gone.upto, self._most_bytes)
            upto = found[0][0] if found else gone.upto
            going, values = f"{some} AND {gone.where}", (market, after, upto, *gone.values)
            if table == "agents":  # a reader expects an agent and her listing together
                hers = f"market = ?1 AND name IN (SELECT name FROM {going})"
                tables.rows(f"DELETE FROM listings WHERE {hers}", *values)
            tables.rows(f"DELETE FROM {going}", *values)
            after = upto
            yield True


def _gone_by(cut: Cut) -> dict[str, _Gone]:
    return {
        "events": _Gone(upto=cut.first_event - 1),
        "decisions": _Gone(upto=cut.departures),
        "notices": _Gone(upto=cut.last_notice_id),
        "agents": _Gone("seq <= ?4", (cut.departures,)),
        "ids": _Gone("at_us < ?4", (cut.before_us,)),
        "endings": _Gone("ending >= ?4 AND ending < ?5", (ended(0, 0), ended(0, cut.before_us))),
    }
