"""Removes, a step at a time, the rows that a pruning or a cut has put out of everyone's sight."""

from ohm_stream.journal.commit import LEFTOVERS
from ohm_stream.journal.schema import TABLES_OF_A_MARKET
from ohm_stream.journal.tables import Tables
from ohm_stream.market.past import ended_before


def has_leftovers(tables: Tables) -> bool:
    return bool(tables.marks(LEFTOVERS))


def remove_some(tables: Tables) -> bool:
    """Whether more are left."""
    with tables.transaction():
        for mark in [*tables.marks(LEFTOVERS)][:1]:
            _remove(tables, mark.removeprefix(LEFTOVERS))
            tables.rows("DELETE FROM marks WHERE name = ?", mark)
    return has_leftovers(tables)


def _remove(tables: Tables, market: str) -> None:
    if (row := tables.market(market)) is None:
        for table in ("events", *TABLES_OF_A_MARKET):
            tables.rows(f"DELETE FROM {table} WHERE market = ?", market)
        return
    cut, gone = row.cut, "name IN (SELECT name FROM agents WHERE market = ?1 AND seq <= ?2)"
    for table, where, bound in (
        ("events", "number < ?2", cut.first_event),
        ("decisions", "seq <= ?2", cut.departures),
        ("notices", "id <= ?2", cut.last_notice_id),
        ("listings", gone, cut.departures),
        ("agents", "seq <= ?2", cut.departures),
        ("ids", "at_us < ?2", cut.before_us),
    ):
        tables.rows(f"DELETE FROM {table} WHERE market = ?1 AND {where}", market, bound)
    endings = tables.select("endings", "market = ?", market)
    ended = [row[:2] for row in endings if ended_before(row[2], cut.before_us)]
    tables.many("DELETE FROM endings WHERE (market, proposal) IN (VALUES {})", ended)
