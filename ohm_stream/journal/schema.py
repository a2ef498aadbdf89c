"""What the journal's tables are, and how to connect to them."""

import sqlite3

from ohm_stream.journal.commit import FIRST_FORMAT
from ohm_stream.market.errors import Unusable

APPLICATION_ID = 0x4F484D53  # "OHMS"
_OLDEST_SQLITE = (3, 33)  # for UPDATE FROM
FIRST_TABLES = f"""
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
# These are made at any opening, and the first release does not mind them.
LATER_TABLES = {
    "listings": """(
        market TEXT, name TEXT, item TEXT NOT NULL, person TEXT, expires_at_us INTEGER,
        PRIMARY KEY (market, name)) WITHOUT ROWID""",
    "parked": """(
        number INTEGER PRIMARY KEY, market TEXT NOT NULL, latin_1 TEXT NOT NULL,
        received_us INTEGER, publishes_receipts INTEGER, backlog INTEGER, retained INTEGER)""",
    "closings": "(market TEXT PRIMARY KEY, at_us INTEGER NOT NULL) WITHOUT ROWID",
    "pruned": "(market TEXT PRIMARY KEY) WITHOUT ROWID",
}
# Besides `markets` and `events`, those that hold a market's rows. Each has the columns that come
# next after `market` and order its rows, with values that are below any.
TABLES_OF_A_MARKET: dict[str, dict[str, object]] = {
    "decisions": {"seq": 0, "place": 0},
    "agents": {"name": ""},
    "listings": {"name": ""},
    "ids": {"id": ""},
    "snapshots": {"number": -1},
    "closings": {"at_us": -1},
}


def check_sqlite() -> None:
    if sqlite3.sqlite_version_info < _OLDEST_SQLITE:
        found, wanted = (
            ".".join(map(str, v)) for v in (sqlite3.sqlite_version_info, _OLDEST_SQLITE)
        )
        raise Unusable(
            f"this Python has SQLite {found}, and the journal needs {wanted} or later: "
            "upgrade the system's SQLite, or use a Python that brings its own"
        )


def connect(database: str) -> sqlite3.Connection:
    return sqlite3.connect(
        database, uri=True, isolation_level=None, check_same_thread=False, cached_statements=512
    )
