"""Looks for damage, without deciding anything."""

from collections.abc import Iterator
from contextlib import closing

from ohm_stream.journal import scans
from ohm_stream.journal.commit import MarketRow
from ohm_stream.journal.database import checked
from ohm_stream.journal.integrity.damage import REPAIR, Damaged, damaged_rows
from ohm_stream.journal.integrity.feed_gaps import check_feed
from ohm_stream.journal.notices import stored_notices
from ohm_stream.journal.schema import STORED_TWICE, TABLES_OF_A_MARKET, first_copy
from ohm_stream.journal.tables import Tables
from ohm_stream.market.errors import quoted
from ohm_stream.market.past import ended_before, ending_in


def check_whole(tables: Tables) -> None:
    """Raises `Damaged` at the first fault, unless that is known to be beyond repair."""
    for fault in faults_of_file(tables):
        raise Damaged(fault, REPAIR)
    lost = tables.beyond_repair()
    for row in tables.markets():
        if row.name not in lost:
            check_market(tables, row)


def check_layout(tables: Tables) -> None:
    def layout(of: Tables) -> set[str]:
        return {"".join(str(sql).split()) for (sql,) in of.rows("SELECT sql FROM sqlite_master")}

    with closing(Tables.in_memory()) as sound:
        if tables.is_current and not layout(sound) <= layout(tables):
            raise Damaged("the journal's list of tables is damaged", REPAIR)


def faults_of_file(tables: Tables) -> Iterator[str]:
    """Those that belong to no one market. SQLite's own check compares the spare copies too."""
    try:
        check_layout(tables)
        for (text,) in tables.rows("PRAGMA integrity_check(1)"):
            if text != "ok":
                yield f"the journal is damaged ({text.splitlines()[-1]})"
        for table in STORED_TWICE:
            if table != "markets":
                for row in tables.in_each_copy(table, tables.columns_of(table), "1"):
                    checked(table, row)
        lost = tables.beyond_repair()
        for table in ("events", *TABLES_OF_A_MARKET):
            for market in strays(tables, table):
                if market not in lost:
                    yield f"market {quoted(market)} has {table}, but no record of its own"
        if tables.file:  # a cluster's tables have only the end of the feed
            check_feed(tables)
    except Damaged as damage:
        yield damage.detail


def strays(tables: Tables, table: str) -> list[str]:
    sql = f"SELECT DISTINCT market FROM {table} EXCEPT SELECT name FROM markets"
    sql += " EXCEPT SELECT market FROM pruned"  # whose rows may not have gone yet
    return [market for (market,) in tables.rows(sql) if market != ""]


def check_market(tables: Tables, row: MarketRow) -> None:
    """That its rows are all there, and match their checksums. Raises `Damaged`."""
    name, cut = row.name, row.cut
    for _ in tables.runs(name):
        pass
    for _ in tables.decisions_between(name, cut.departures, row.departures):
        pass
    for _ in stored_notices(tables, row):
        pass
    with tables.cursor(
        f"SELECT {tables.columns_of('endings')} FROM {first_copy('endings')} WHERE market = ?", name
    ) as endings:
        values = [checked("endings", each, name)[2] for each in endings]
    kept = [value for value in values if not ended_before(value, cut.before_us)]
    undated = sum(value == ending_in(value) for value in kept) if cut.ended else 0
    if not len(kept) - undated <= row.proposals.ended - cut.ended <= len(kept):
        raise damaged_rows("endings", name)
    forgotten = cut.departures
    if row.awaits_cut:  # their names may have come again, and taken their rows
        forgotten = scans.departures_before(tables, name, row.forgotten_us, row.departures)
    seqs = (each.seq for each in scans.agents(tables, name))
    departures = [seq is not None for seq in seqs if seq is None or seq > forgotten]
    if (len(departures), sum(departures)) != (row.arrivals - forgotten, row.departures - forgotten):
        raise damaged_rows("agents", name)
    for table, condition, value, expected in (
        ("events", "number >= ?", row.events, 0),
        (
            "decisions",
            "place >= 0 AND seq > ?",
            cut.departures,
            (row.departures - cut.departures) * row.places,
        ),
        ("notices", "id > ?", cut.last_notice_id, row.proposals.notices - cut.notices),
    ):
        sql = f"SELECT count(*) FROM {table} WHERE market = ? AND {condition}"
        if tables.rows(sql, name, value)[0][0] != expected:
            raise damaged_rows(table, name)
    tables.snapshot(name)
