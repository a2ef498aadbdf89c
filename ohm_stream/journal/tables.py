"""The journal's tables. They are the journal itself in a file, and its index in a cluster."""

import json
import sqlite3
import threading
from collections.abc import Sequence
from contextlib import closing
from itertools import chain
from typing import Any

from ohm_stream.journal.commit import FORMAT, Commit, MarketRow, Run
from ohm_stream.market.past import Kind

APPLICATION_ID = 0x4F484D53  # "OHMS"
DELIVERIES_KEPT = 4096  # more than a broker may have in flight to the service
_ROWS_A_STATEMENT = 256
_RUNS_A_PAGE = 200
_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE events (
    id INTEGER PRIMARY KEY, market TEXT NOT NULL, number INTEGER NOT NULL, lines TEXT NOT NULL);
CREATE UNIQUE INDEX events_of_market ON events (market, number);
CREATE TABLE decisions (
    market TEXT, seq INTEGER, place INTEGER, json TEXT NOT NULL,
    PRIMARY KEY (market, seq, place)) WITHOUT ROWID;
CREATE TABLE markets (
    name TEXT PRIMARY KEY, opening TEXT, events INTEGER, clock_us INTEGER, arrivals INTEGER,
    departures INTEGER, late_events INTEGER, closed INTEGER, outcomes TEXT) WITHOUT ROWID;
CREATE TABLE agents (
    market TEXT, name TEXT, known INTEGER, item TEXT, at_us INTEGER, departs_at_us INTEGER,
    seq INTEGER, PRIMARY KEY (market, name)) WITHOUT ROWID;
CREATE UNIQUE INDEX items ON agents (market, item);
CREATE INDEX present ON agents (market, known) WHERE seq IS NULL;
CREATE TABLE ids (market TEXT, id TEXT, PRIMARY KEY (market, id)) WITHOUT ROWID;
CREATE TABLE outbox (number INTEGER PRIMARY KEY, topic TEXT NOT NULL, json TEXT NOT NULL);
CREATE TABLE snapshots (market TEXT PRIMARY KEY, number INTEGER NOT NULL, blob BLOB NOT NULL);
CREATE TABLE deliveries (id INTEGER PRIMARY KEY, key INTEGER NOT NULL);
CREATE TABLE marks (name TEXT PRIMARY KEY, json TEXT NOT NULL) WITHOUT ROWID;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT};
COMMIT;
"""
_DEPARTURES = """
    UPDATE agents SET seq = gone.column3 FROM (VALUES {}) AS gone
    WHERE market = gone.column1 AND name = gone.column2"""
_KNOWN = """
    WITH asked (m, kind, n) AS (VALUES {})
    SELECT m, kind, n, known FROM asked CROSS JOIN agents
        WHERE kind = 'agents' AND market = m AND name = n
    UNION ALL SELECT m, kind, n, NULL FROM asked CROSS JOIN agents INDEXED BY items
        WHERE kind = 'items' AND market = m AND item = n
    UNION ALL SELECT m, kind, n, NULL FROM asked CROSS JOIN ids
        WHERE kind = 'ids' AND market = m AND id = n"""

# A market, one of `Past`'s three tables, and a key.
Name = tuple[str, Kind, str]


def connect(database: str) -> sqlite3.Connection:
    return sqlite3.connect(
        database, uri=True, isolation_level=None, check_same_thread=False, cached_statements=512
    )


class Tables:
    """Safe to use from any thread. A reader never sees part of a commit."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        self.lock = threading.RLock()

    @classmethod
    def in_memory(cls, image: bytes | None = None) -> "Tables":
        tables = cls(connect(":memory:"))
        if image is None:
            tables.create()
        else:
            with closing(connect(":memory:")) as loaded:  # which could not grow past 1 GB
                loaded.deserialize(image)
                loaded.backup(tables._connection)
        return tables

    def create(self) -> None:
        self._connection.executescript(_SCHEMA)

    def image(self) -> bytes:
        with self.lock:
            return self._connection.serialize()

    def close(self) -> None:
        with self.lock:
            self._connection.close()

    def rows(self, sql: str, *values: object) -> list[Any]:
        with self.lock:
            return self._connection.execute(sql, values).fetchall()

    def apply(self, commit: Commit) -> None:
        with self.lock:
            try:
                self.rows("BEGIN")
                self._write(commit)
                self.rows("COMMIT")
            except BaseException:
                self._connection.rollback()
                raise

    def _write(self, commit: Commit) -> None:
        many = self._many
        many("INSERT INTO events (market, number, lines) VALUES {}", commit.runs)
        many("INSERT OR REPLACE INTO markets VALUES {}", commit.markets)
        many("INSERT INTO agents VALUES {}", [(*row, None) for row in commit.arrivals])
        many(_DEPARTURES, commit.departures)
        many("INSERT INTO ids VALUES {}", commit.ids)
        many("INSERT INTO decisions VALUES {}", commit.decisions)
        many("INSERT INTO outbox VALUES {}", commit.outbox)
        many("INSERT OR REPLACE INTO snapshots VALUES {}", commit.snapshots)
        closed = [(market.name,) for market in commit.markets if market.closed]
        many("DELETE FROM snapshots WHERE market IN (VALUES {})", closed)
        marks = [(name, json.dumps(value)) for name, value in commit.marks.items()]
        many("INSERT OR REPLACE INTO marks VALUES {}", marks)
        many("INSERT INTO deliveries (key) VALUES {}", [(key,) for key in commit.deliveries])
        if "sent" in commit.marks:
            self.rows("DELETE FROM outbox WHERE number <= ?", commit.marks["sent"])
        if commit.deliveries:
            self.rows(
                "DELETE FROM deliveries WHERE id <= (SELECT max(id) FROM deliveries) - ?",
                DELIVERIES_KEPT,
            )

    def _many(self, sql: str, rows: Sequence[Sequence[object]]) -> list[Any]:
        """Many rows a statement, because each statement waits its turn for the interpreter."""
        found = []
        for start in range(0, len(rows), _ROWS_A_STATEMENT):
            part = rows[start : start + _ROWS_A_STATEMENT]
            slots = ",".join([f"({','.join('?' * len(part[0]))})"] * len(part))
            found += self.rows(sql.format(slots), *chain.from_iterable(part))
        return found

    def known(self, names: Sequence[Name]) -> list[tuple[str, Kind, str, int | None]]:
        """Those that have been used, each with its value in `Past`."""
        return self._many(_KNOWN, names)

    def market(self, name: str) -> MarketRow | None:
        found = self.rows("SELECT * FROM markets WHERE name = ?", name)
        return MarketRow(*found[0]) if found else None

    def open_markets(self) -> list[MarketRow]:
        return [MarketRow(*row) for row in self.rows("SELECT * FROM markets WHERE NOT closed")]

    def snapshot(self, market: str) -> tuple[int, bytes] | None:
        found = self.rows(
            "SELECT number, CAST(blob AS BLOB) FROM snapshots WHERE market = ?", market
        )
        return found[0] if found else None

    def decisions_between(self, market: str, after_seq: int, last_seq: int) -> list[str]:
        sql = "SELECT json FROM decisions WHERE market=? AND seq>? AND seq<=? ORDER BY seq, place"
        return [row[0] for row in self.rows(sql, market, after_seq, last_seq)]

    def binding_decision(self, market: str, agent: str) -> str | None:
        found = self.rows(
            "SELECT json FROM agents JOIN decisions USING (market, seq) "
            "WHERE market = ? AND name = ? AND place = 0",
            market,
            agent,
        )
        return found[0][0] if found else None

    def page_of_runs(self, market: str | None, start: int) -> tuple[list[Run], int]:
        """Some runs from `start` on, and where the next page starts."""
        key, where = ("id", "? IS NULL") if market is None else ("number", "market = ?")
        rows = self.rows(
            f"SELECT {key}, market, number, lines FROM events "
            f"WHERE {where} AND {key} >= ? ORDER BY {key} LIMIT {_RUNS_A_PAGE}",
            market,
            start,
        )
        return [Run(*row[1:]) for row in rows], rows[-1][0] + 1 if rows else start

    def unsent(self, after: int, limit: int) -> list[tuple[int, str, str]]:
        return self.rows("SELECT * FROM outbox WHERE number > ? ORDER BY 1 LIMIT ?", after, limit)

    def last_in_outbox(self) -> int:
        last: int = self.rows("SELECT max(number) FROM outbox")[0][0] or self.mark("sent") or 0
        return last

    def deliveries(self) -> list[int]:
        return [row[0] for row in self.rows("SELECT key FROM deliveries ORDER BY id")]

    def mark(self, name: str) -> Any:
        found = self.rows("SELECT json FROM marks WHERE name = ?", name)
        return json.loads(found[0][0]) if found else None
