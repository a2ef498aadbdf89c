"""The journal's tables. They are the journal itself in a file, and its image in a cluster."""

import json
import sqlite3
import threading
import weakref
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import chain
from typing import Any

from ohm_stream.journal.commit import (
    FIRST_FORMAT,
    META_PLACE,
    SECOND_FORMAT,
    THIRD_FORMAT,
    Commit,
    MarketRow,
    Parked,
    Run,
    referred_to,
)
from ohm_stream.journal.folds import folded, unfolded
from ohm_stream.journal.schema import FIRST_TABLES, LATER_TABLES, TABLES_OF_A_MARKET, connect
from ohm_stream.market.decision import Decision, join_meta, seq_of
from ohm_stream.market.past import Kind

DELIVERIES_KEPT = 4096  # more than a broker may have in flight to the service
_ROWS_A_STATEMENT = 256
# SQLite keeps a compiled statement for each number of rows, so the large ones come in few sizes.
_ROWS_A_STEP = 32
_RUNS_A_PAGE = 200
_PAGE_OF_RUNS_CHARS = 1 << 20
PAGE_OF_DECISIONS_CHARS = 64 * 1024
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

# A market, one of `Past`'s tables, and a key.
Name = tuple[str, Kind, str]


def is_full(page_of_decisions: list[str]) -> bool:
    """Whether more may follow it."""
    return sum(map(len, page_of_decisions)) >= PAGE_OF_DECISIONS_CHARS


class Tables:
    """Safe to use from any thread. A reader never sees part of a commit."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        self.lock = threading.RLock()

    @classmethod
    def in_memory(cls, image: bytes | None = None) -> "Tables":
        tables = cls(connection := connect(":memory:"))
        weakref.finalize(tables, connection.close).atexit = False
        tables.rows("PRAGMA temp_store = MEMORY")  # a worker may have no disk to write to
        if image is None:
            tables.create()
        else:
            with closing(connect(":memory:")) as loaded:  # which could not grow past 1 GB
                loaded.deserialize(image)
                loaded.backup(tables._connection)
            tables.upgrade()
        return tables

    def create(self) -> None:
        self._connection.executescript(FIRST_TABLES)
        self.upgrade()

    def upgrade(self, *, for_now: bool = False) -> None:
        """With `for_now` the file stays as it is, and this connection alone sees empty tables."""
        present = {name for (name,) in self.rows("SELECT name FROM sqlite_master")}
        for name, columns in LATER_TABLES.items():
            if name not in present:
                self.rows(f"CREATE {'TEMP' * for_now} TABLE {name} {columns}")

    def format(self) -> int:
        """The oldest whose readers would miss nothing that is here now."""
        if self.rows("SELECT 1 FROM pruned LIMIT 1"):
            return THIRD_FORMAT
        is_parking = self.rows("SELECT 1 FROM parked LIMIT 1")
        return SECOND_FORMAT if is_parking else self.mark("format") or FIRST_FORMAT

    def image(self) -> bytes:
        with self.lock:
            return self._connection.serialize()

    def size_bytes(self) -> int:
        size: int = self.rows("PRAGMA page_count")[0][0] * self.rows("PRAGMA page_size")[0][0]
        return size

    def close(self) -> None:
        with self.lock:
            self._connection.close()

    def rows(self, sql: str, *values: object) -> list[Any]:
        with self.lock:
            return self._connection.execute(sql, values).fetchall()

    @contextmanager
    def cursor(self, sql: str, *values: object) -> Iterator[Iterator[Any]]:
        """For a read that may stop early."""
        with self.lock, closing(self._connection.execute(sql, values)) as cursor:
            yield cursor

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Within another, it is a part of that one."""
        with self.lock:
            if self._connection.in_transaction:
                yield
                return
            try:
                self.rows("BEGIN")
                yield
                self.rows("COMMIT")
            except BaseException:
                self._connection.rollback()
                raise

    @contextmanager
    def unchanging(self) -> Iterator[None]:
        """For a reader beside a service: it sees none of the commits that come meanwhile."""
        self.rows("BEGIN")
        try:
            yield
        finally:
            self._connection.rollback()

    def apply(self, commit: Commit) -> None:
        with self.transaction():
            self._write(commit)

    def insert(self, table: str, rows: Sequence[Sequence[object]]) -> None:
        self._many(f"INSERT INTO {table} VALUES {{}}", rows)

    def drop(self, market: str) -> None:
        self.rows("DELETE FROM markets WHERE name = ?", market)
        for table in ("events", *TABLES_OF_A_MARKET):
            self.rows(f"DELETE FROM {table} WHERE market = ?", market)

    def _prune(self, markets: list[str]) -> None:
        # A run of no market keeps the last id taken, since a reader may have it as its bound.
        self.rows("INSERT OR REPLACE INTO events VALUES (?, '', 0, '')", self.last_run_id() + 1)
        for market in markets:
            self.drop(market)
            self.rows("INSERT OR IGNORE INTO pruned VALUES (?)", market)

    def fold(self, market: str, before: int) -> None:
        """Compress its runs before a number. `runs` then must not be asked to start among them."""
        where = "WHERE market = ? AND number < ? AND typeof(lines) = 'text'"
        with self.transaction():
            sql = f"SELECT market, number, lines FROM events {where} ORDER BY number"
            with self.cursor(sql, market, before) as rows:
                folds = [(blob, market, number) for number, blob in folded(rows)]
            for fold in folds:
                self.rows("UPDATE events SET lines = ? WHERE market = ? AND number = ?", *fold)
            self.rows(f"DELETE FROM events {where}", market, before)

    def _write(self, commit: Commit) -> None:
        many = self._many
        many("INSERT INTO events (market, number, lines) VALUES {}", commit.runs)
        many("INSERT OR REPLACE INTO markets VALUES {}", commit.markets)
        many("INSERT INTO agents VALUES {}", [(*row, None) for row in commit.arrivals])
        many("INSERT INTO listings VALUES {}", commit.listings)
        for market, agent, departs_at_us in commit.deadlines:  # in turn, for the last must win
            sql = "UPDATE agents SET departs_at_us = ? WHERE market = ? AND name = ?"
            self.rows(sql, departs_at_us, market, agent)
        many(_DEPARTURES, commit.departures)
        many("INSERT INTO ids VALUES {}", commit.ids)
        many("INSERT INTO decisions VALUES {}", commit.decisions)
        many("INSERT INTO outbox VALUES {}", commit.outbox)
        many("INSERT OR REPLACE INTO snapshots VALUES {}", commit.snapshots)
        closed = [(market.name,) for market in commit.markets if market.closed]
        many("DELETE FROM snapshots WHERE market IN (VALUES {})", closed)
        marks = [(name, json.dumps(v)) for name, v in commit.marks.items() if v is not None]
        many("INSERT OR REPLACE INTO marks VALUES {}", marks)
        removed = [(name,) for name, value in commit.marks.items() if value is None]
        many("DELETE FROM marks WHERE name IN (VALUES {})", removed)
        many("INSERT INTO parked VALUES {}", commit.parked)
        many("DELETE FROM parked WHERE number IN (VALUES {})", [(n,) for n in commit.unparked])
        many("INSERT OR IGNORE INTO closings VALUES {}", commit.closings)
        if commit.pruned:
            self._prune(commit.pruned)
        if commit.format > FIRST_FORMAT:
            self.rows(f"PRAGMA user_version = {self.format():d}")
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
        found, start = [], 0
        while left := len(rows) - start:
            size = min(_ROWS_A_STATEMENT, left - left % _ROWS_A_STEP or left)
            part, start = rows[start : start + size], start + size
            slots = ",".join([f"({','.join('?' * len(part[0]))})"] * len(part))
            found += self.rows(sql.format(slots), *chain.from_iterable(part))
        return found

    def known(self, names: Sequence[Name]) -> list[tuple[str, Kind, str, int | None]]:
        """Those that have been used, each with its value in `Past`."""
        found = self._many(_KNOWN, names)
        for market, kind, name in names:
            text = self.binding_decision(market, name) if kind == "withdrawn" else None
            if text and Decision.from_json(text).withdrawn:
                found.append((market, kind, name, None))
        return found

    def market(self, name: str) -> MarketRow | None:
        found = self.rows("SELECT * FROM markets WHERE name = ?", name)
        return MarketRow(*found[0]) if found else None

    def is_pruned(self, market: str) -> bool:
        return bool(self.rows("SELECT 1 FROM pruned WHERE market = ?", market))

    def holds(self, market: str) -> bool:
        """Its rows, or the name of it as pruned."""
        with self.lock:
            found = self.rows("SELECT 1 FROM markets WHERE name = ?", market)
            return bool(found) or self.is_pruned(market)

    def market_names(self) -> list[str]:
        return [name for (name,) in self.rows("SELECT name FROM markets ORDER BY 1")]

    def pruned_names(self) -> list[str]:
        return [name for (name,) in self.rows("SELECT market FROM pruned ORDER BY 1")]

    def open_markets(self) -> list[MarketRow]:
        return [MarketRow(*row) for row in self.rows("SELECT * FROM markets WHERE NOT closed")]

    def snapshot(self, market: str, after: int = -1) -> tuple[int, bytes] | None:
        sql = "SELECT number, CAST(blob AS BLOB) FROM snapshots WHERE market = ? AND number > ?"
        found = self.rows(sql, market, after)
        return found[0] if found else None

    def page_of_decisions(
        self, market: str, after_seq: int, last_seq: int, *, shadows: bool = True
    ) -> list[str]:
        """Those of whole departures. It stops early once they fill a page."""
        sql = (
            "SELECT seq, place, json FROM decisions WHERE market = ? AND seq > ? AND seq <= ? "
            "AND (? OR place <= 0) ORDER BY seq, place"
        )
        texts, size, current, meta = [], 0, 0, None
        with self.cursor(sql, market, after_seq, last_seq, shadows) as rows:
            for seq, place, text in rows:
                if seq != current:
                    if size >= PAGE_OF_DECISIONS_CHARS:
                        break
                    current, meta = seq, None
                if place == META_PLACE:
                    meta = text
                else:
                    texts.append(join_meta(text, meta))
                    size += len(texts[-1])
        return texts

    def decisions_between(self, market: str, after_seq: int, last_seq: int) -> Iterator[str]:
        while page := self.page_of_decisions(market, after_seq, last_seq):
            yield from page
            if not is_full(page):
                return
            after_seq = seq_of(page[-1])

    def decision(self, market: str, seq: int, place: int = 0) -> str | None:
        sql = "SELECT place, json FROM decisions WHERE market = ? AND seq = ? AND place IN (?, ?)"
        found = dict(self.rows(sql, market, seq, place, META_PLACE))
        return join_meta(found[place], found.get(META_PLACE)) if place in found else None

    def departure_seq(self, market: str, agent: str) -> int | None:
        found = self.rows("SELECT seq FROM agents WHERE market = ? AND name = ?", market, agent)
        return found[0][0] if found else None

    def binding_decision(self, market: str, agent: str) -> str | None:
        seq = self.departure_seq(market, agent)
        return None if seq is None else self.decision(market, seq)

    def last_run_id(self) -> int:
        last: int = self.rows("SELECT max(id) FROM events")[0][0] or 0
        return last

    def start_of_run(self, market: str, number: int) -> int:
        """Where `runs` must start in order to give that event, even if it is folded."""
        sql = "SELECT max(number) FROM events WHERE market = ? AND number <= ?"
        start: int = self.rows(sql, market, number)[0][0] or 0
        return start

    def runs(self, market: str | None, start: int, last_id: int | None = None) -> Iterator[Run]:
        """No read stays open between pages, so a slow reader keeps no checkpoint waiting."""
        key, where = ("id", "? IS NULL") if market is None else ("number", "market = ?")
        sql = (
            f"SELECT {key}, market, number, lines FROM events "
            f"WHERE {where} AND {key} >= ? AND id <= coalesce(?, id) AND market != '' "
            f"ORDER BY {key} LIMIT {_RUNS_A_PAGE}"
        )
        while True:
            page, size = [], 0
            with self.cursor(sql, market, start, last_id) as rows:
                for position, *run in rows:
                    page += (runs := unfolded(*run))
                    start, size = position + 1, size + sum(len(each.lines) for each in runs)
                    if size >= _PAGE_OF_RUNS_CHARS:
                        break
            if not page:
                return
            yield from page

    def unsent(self, after: int, limit: int) -> list[tuple[int, str, str]]:
        """A reference stays as it is if its market is on the shelf."""
        rows = self.rows("SELECT * FROM outbox WHERE number > ? ORDER BY 1 LIMIT ?", after, limit)
        return [(number, topic, self.spelt_out(topic, text)) for number, topic, text in rows]

    def spelt_out(self, topic: str, text: str) -> str:
        where = referred_to(text)
        return (where and self.decision(topic.partition("/")[0], *where)) or text

    def markets_in_outbox(self) -> set[str]:
        return {
            topic.partition("/")[0] for (topic,) in self.rows("SELECT DISTINCT topic FROM outbox")
        }

    def last_in_outbox(self) -> int:
        last: int = self.rows("SELECT max(number) FROM outbox")[0][0] or self.mark("sent") or 0
        return last

    def parked(self) -> list[Parked]:
        return [Parked(*row) for row in self.rows("SELECT * FROM parked ORDER BY number")]

    def deliveries(self) -> list[int]:
        return [row[0] for row in self.rows("SELECT key FROM deliveries ORDER BY id")]

    def mark(self, name: str) -> Any:
        found = self.rows("SELECT json FROM marks WHERE name = ?", name)
        return json.loads(found[0][0]) if found else None

    def marks(self, prefix: str) -> dict[str, Any]:
        rows = self.rows("SELECT * FROM marks WHERE substr(name, 1, ?) = ?", len(prefix), prefix)
        return {name: json.loads(text) for name, text in rows}
