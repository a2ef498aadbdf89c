"""What the journal's tables are, and how to connect to them."""

import re
import sqlite3
from pathlib import Path

from ohm_stream.journal.commit import FIRST_FORMAT
from ohm_stream.market.errors import Unusable

APPLICATION_ID = 0x4F484D53  # "OHMS"
_OLDEST_SQLITE = (3, 36)  # from which `serialize` is built in
FIRST_TABLES = f"""
PRAGMA auto_vacuum = INCREMENTAL;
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
PRAGMA user_version = {FIRST_FORMAT};
COMMIT;
"""
# Format 4 added these, so they have had their checksums from the start.
TABLES_OF_FORMAT_4 = {
    "notices": """(
        market TEXT, id INTEGER, after_seq INTEGER NOT NULL, json TEXT NOT NULL, checksum INTEGER,
        PRIMARY KEY (market, id)) WITHOUT ROWID""",
    "endings": """(
        market TEXT, proposal INTEGER, ending INTEGER NOT NULL, checksum INTEGER,
        PRIMARY KEY (market, proposal)) WITHOUT ROWID""",
    "feed": """(
        number INTEGER PRIMARY KEY, market TEXT NOT NULL, after_id INTEGER NOT NULL,
        last_id INTEGER NOT NULL, checksum INTEGER)""",
}
# All that came after format 1.
LATER_TABLES = {
    "listings": """(
        market TEXT, name TEXT, item TEXT NOT NULL, person TEXT, expires_at_us INTEGER,
        PRIMARY KEY (market, name)) WITHOUT ROWID""",
    "parked": """(
        number INTEGER PRIMARY KEY, market TEXT NOT NULL, latin_1 TEXT NOT NULL,
        received_us INTEGER, publishes_receipts INTEGER, backlog INTEGER, retained INTEGER)""",
    "closings": "(market TEXT PRIMARY KEY, at_us INTEGER NOT NULL) WITHOUT ROWID",
    "pruned": "(market TEXT PRIMARY KEY) WITHOUT ROWID",
    **TABLES_OF_FORMAT_4,
}
# Format 4 gives each of these a last column, `checksum`, that covers the others.
CHECKED_COLUMNS = {
    "events": "market, number, lines",
    "decisions": "market, seq, place, json",
    "notices": "market, id, after_seq, json",
    "endings": "market, proposal, ending",
    "feed": "market, after_id, last_id",
    "agents": "market, name, known, item, at_us, departs_at_us, seq",
    "listings": "market, name, item, person, expires_at_us",
    "snapshots": "market, number, blob",
    "markets": "name, opening, events, clock_us, arrivals, departures, late_events, closed, "
    "outcomes",
    "closings": "market, at_us",
    "pruned": "market",
    "marks": "name, json",
    "outbox": "number, topic, json",
    "parked": "number, market, latin_1, received_us, publishes_receipts, backlog, retained",
    "deliveries": "key",
}
# No checksum shows that a row is missing. So format 4 keeps a spare copy, as an index, of what
# cannot be derived, and of the names by which repeats are known. A read asks both copies.
STORED_TWICE = ("markets", "closings", "pruned", "marks", "outbox", "parked", "deliveries")
# Where both copies of these agree and the checksum does not, someone has meant the change.
MAY_BE_EDITED = ("closings", "pruned", "marks", "outbox", "deliveries")
SPARES = {table: f"{table} ({CHECKED_COLUMNS[table]}, checksum)" for table in STORED_TWICE} | {
    "deliveries": "deliveries (id, key, checksum)",
    "ids": "ids (market, id)",
    "agents": "agents (market, name)",
    "items": "agents (market, item) WHERE item IS NOT NULL",
    "endings": "endings (market, proposal)",
}
LATER_INDEXES = {f"spare_{name}": definition for name, definition in SPARES.items()} | {
    "persons": "listings (market, person) WHERE person IS NOT NULL"
}
_BY_ROWID = ("events", "feed", "snapshots", "outbox", "parked", "deliveries")

# Besides `markets` and `events`, those that hold a market's rows. Each has the columns that come
# next after `market` and order its rows, with values that are below any.
TABLES_OF_A_MARKET: dict[str, dict[str, object]] = {
    "decisions": {"seq": 0, "place": 0},
    "notices": {"id": 0},
    "endings": {"proposal": 0},
    "agents": {"name": ""},
    "listings": {"name": ""},
    "ids": {"id": ""},
    "snapshots": {"number": -1},
    "closings": {"at_us": -1},
}


def first_copy(table: str) -> str:
    """For a FROM clause: the table itself, where the planner might choose an index."""
    if table in _BY_ROWID:
        return f"{table} NOT INDEXED"
    return f"{table} INDEXED BY sqlite_autoindex_{table}_1"


def spare_copy(table: str) -> str:
    return f"{table} INDEXED BY spare_{table}"


def check_sqlite() -> None:
    if sqlite3.sqlite_version_info < _OLDEST_SQLITE:
        found, wanted = (
            ".".join(map(str, v)) for v in (sqlite3.sqlite_version_info, _OLDEST_SQLITE)
        )
        raise Unusable(
            f"this Python has SQLite {found}, and the journal needs {wanted} or later: "
            "upgrade the system's SQLite, or use a Python that brings its own"
        )


def uri_of(file: Path) -> str:
    """SQLite refuses a host there, so that of a Windows share goes into the path."""
    return re.sub("^file://(?!/)", "file:////", file.resolve().as_uri())


def connect(database: str) -> sqlite3.Connection:
    return sqlite3.connect(
        database, uri=True, isolation_level=None, check_same_thread=False, cached_statements=512
    )
