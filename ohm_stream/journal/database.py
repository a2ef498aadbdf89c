"""A connection to the journal's tables. What it reads is checked, and damage is `Damaged`."""

import sqlite3
import threading
import weakref
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any, Self

from ohm_stream.journal import schema
from ohm_stream.journal.commit import FORMAT
from ohm_stream.journal.integrity.checksums import Row, checksum, is_sound, with_checksums
from ohm_stream.journal.integrity.damage import REPAIR, Damaged, damaged_rows

_ROWS_A_STATEMENT = 256
# SQLite keeps a compiled statement for each number of rows, so larger ones have a power of two.
_ANY_NUMBER_UP_TO = 16
# These say nothing of what is stored.
_NO_DAMAGE = (
    sqlite3.SQLITE_BUSY,
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_LOCKED,
    sqlite3.SQLITE_PERM,
    sqlite3.SQLITE_PROTOCOL,
    sqlite3.SQLITE_READONLY,
)
_FAILURES = (sqlite3.DatabaseError, UnicodeError)


def primary_code(error: Exception) -> int:
    code: int = getattr(error, "sqlite_errorcode", 0)
    return code & 0xFF


def _translated(error: Exception) -> Exception:
    """The text of an error may quote a row, and so a ranking. Its name cannot."""
    if isinstance(error, sqlite3.ProgrammingError) or primary_code(error) in _NO_DAMAGE:
        return error
    name = getattr(error, "sqlite_errorname", "some text is not UTF-8")
    return Damaged(f"the journal is damaged ({name})", REPAIR)


class Database:
    """Safe to use from any thread. A reader never sees part of a commit."""

    def __init__(self, connection: sqlite3.Connection, file: Path | None = None) -> None:
        self._connection = connection
        self.file = file
        self.lock = threading.RLock()
        # False for tables of an earlier format, until `upgrade`.
        self.has_checksums = True
        # Builds before this release wrote format 4 without some of its tables and columns.
        self.is_current = True
        self.last_inserted_id = 0

    @classmethod
    def in_memory(cls, image: bytes | None = None) -> Self:
        tables = cls._unnamed(":memory:", image or _empty_image())
        tables.rows("PRAGMA temp_store = MEMORY")  # a worker may have no disk to write to
        tables.note_format()
        tables.upgrade()
        return tables

    def scratch(self) -> Self:
        """Empty tables. For those of a file they spill into the folder for temporary files."""
        return self._unnamed("", _empty_image()) if self.file else self.in_memory()

    @classmethod
    def _unnamed(cls, database: str, image: bytes) -> Self:
        tables = cls(connection := schema.connect(database))
        weakref.finalize(tables, connection.close).atexit = False
        with closing(schema.connect(":memory:")) as loaded:  # which could not grow past 1 GB
            loaded.deserialize(image)
            cls(loaded).copy_over(tables)
        return tables

    def copy_over(self, other: "Database") -> None:
        """Page by page and in one commit, so whatever `other` held need not be readable."""

        def refuse_to_wait(status: int, left: int, total: int) -> None:
            if status in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
                raise sqlite3.OperationalError("another program has locked the journal")

        with self.lock, other.lock:
            try:
                self._connection.backup(other._connection, progress=refuse_to_wait)
            except _FAILURES as error:
                raise _translated(error) if primary_code(error) else error from None
            other.has_checksums, other.is_current = self.has_checksums, self.is_current

    def create(self) -> None:
        self._connection.executescript(schema.FIRST_TABLES)
        self.note_format()
        self.upgrade()

    def note_format(self) -> None:
        names = self.rows("SELECT name FROM sqlite_master WHERE name GLOB 'spare_*'")
        dated = self.rows("SELECT 1 FROM pragma_table_info('ids') WHERE name = 'at_us'")
        self.has_checksums, self.is_current = bool(names), bool(dated)

    def _names_in_schema(self) -> set[str]:
        return {name for (name,) in self.rows("SELECT name FROM sqlite_master")}

    def add_later_tables(self, *, for_now: bool = False) -> None:
        """With `for_now` the file stays as it is, and this connection alone sees empty tables."""
        present = self._names_in_schema()
        for name, columns in schema.LATER_TABLES.items():
            if name not in present:
                self.rows(f"CREATE {'TEMP' * for_now} TABLE {name} {columns}")

    def upgrade(self) -> None:
        """To this release's format, in one commit. The large tables' rows stay as they are."""
        if self.is_current:
            return
        with self.transaction():
            self.add_later_tables()
            if not self.has_checksums:
                self._add_checksums()
            self.rows("ALTER TABLE ids ADD COLUMN at_us INTEGER")
            present = self._names_in_schema()
            for name, definition in schema.LATER_INDEXES.items():
                if name not in present:
                    self.rows(f"CREATE INDEX {name} ON {definition}")
            self.rows(f"PRAGMA user_version = {FORMAT}")
        self.has_checksums = self.is_current = True

    def _add_checksums(self) -> None:
        self._connection.create_function("checksum", -1, lambda t, *row: checksum(t, row))
        for table, columns in schema.CHECKED_COLUMNS.items():
            if table not in schema.TABLES_OF_FORMAT_4:
                self.rows(f"ALTER TABLE {table} ADD COLUMN checksum INTEGER")
            if table in schema.STORED_TWICE:
                self.rows(f"UPDATE {table} SET checksum = checksum(?, {columns})", table)

    def image(self) -> bytes:
        with self.lock:
            return self._connection.serialize()

    def size_bytes(self) -> int:
        """Of the pages that are in use."""
        pages = self.rows("PRAGMA page_count")[0][0] - self.rows("PRAGMA freelist_count")[0][0]
        size: int = pages * self.rows("PRAGMA page_size")[0][0]
        return size

    def give_back(self, pages: int) -> None:
        """At most so many free ones, in a commit of its own. `rows` would stop after the first."""
        with self.lock:
            try:
                self._connection.executescript(f"PRAGMA incremental_vacuum({pages:d})")
            except _FAILURES as error:
                raise _translated(error) from None

    def close(self) -> None:
        with self.lock:
            self._connection.close()

    def rows(self, sql: str, *values: object) -> list[Any]:
        with self.lock:
            cursor = self._connection.cursor()
            try:
                self.last_inserted_id = cursor.execute(sql, values).lastrowid or 0
                return cursor.fetchall()
            except _FAILURES as error:
                raise _translated(error) from None
            finally:
                cursor.close()  # or a traceback keeps a failed read open, which blocks a repair

    @contextmanager
    def cursor(self, sql: str, *values: object) -> Iterator[Iterator[Any]]:
        """For a read that may stop early."""
        try:
            with self.lock, closing(self._connection.execute(sql, values)) as cursor:
                yield cursor
        except _FAILURES as error:
            raise _translated(error) from None

    @contextmanager
    def reading_any_text(self) -> Iterator[None]:
        """Bytes that are not UTF-8 then come as surrogates, and do not end the read."""
        with self.lock:
            self._connection.text_factory = lambda text: text.decode(errors="surrogateescape")
            try:
                yield
            finally:
                self._connection.text_factory = str

    def columns_of(self, table: str) -> str:
        """For a SELECT whose rows go to `checked`."""
        return _checked_columns(table, self.has_checksums)

    @property
    def time_of_id(self) -> str:
        """For a SELECT."""
        return "at_us" if self.is_current else "NULL"

    def select(self, table: str, where: str, *values: object) -> list[Any]:
        """Checked rows. `where` may go on to an order and a limit."""
        rows = self.in_each_copy(table, self.columns_of(table), where, *values)
        return [row[:-1] if table in schema.MAY_BE_EDITED else checked(table, row) for row in rows]

    def in_each_copy(self, table: str, columns: str, where: str, *values: object) -> list[Any]:
        """If the table is stored twice, both copies must give the same."""
        if table not in schema.STORED_TWICE or not self.has_checksums:
            return self.rows(f"SELECT {columns} FROM {table} WHERE {where}", *values)
        parts = (
            f"SELECT * FROM (SELECT {columns} FROM {copy(table)} WHERE {where})"
            for copy in (schema.first_copy, schema.spare_copy)
        )
        rows = self.rows(" UNION ALL ".join(parts), *values, *values)
        if (first := rows[: len(rows) // 2]) != rows[len(first) :]:
            raise damaged_rows(table)
        return first

    def insert(self, table: str, rows: Sequence[Row], verb: str = "INSERT") -> None:
        """Each gets its checksum. Flags must be integers, as they are when they are read."""
        if rows:
            sql = f"{verb} INTO {table} ({schema.CHECKED_COLUMNS[table]}, checksum) VALUES {{}}"
            self.many(sql, with_checksums(table, rows))

    def many(self, sql: str, rows: Sequence[Row]) -> list[Any]:
        """Many rows a statement, because each statement waits its turn for the interpreter."""
        found, start = [], 0
        while left := len(rows) - start:
            power_of_two = min(_ROWS_A_STATEMENT, 1 << (left.bit_length() - 1))
            size = left if left <= _ANY_NUMBER_UP_TO else power_of_two
            part, start = rows[start : start + size], start + size
            slots = ",".join([f"({','.join('?' * len(part[0]))})"] * len(part))
            found += self.rows(sql.format(slots), *chain.from_iterable(part))
        return found

    @property
    def rows_changed(self) -> int:
        return self._connection.total_changes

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


def checked(table: str, stored: Row, market: str | None = None) -> Any:
    """The row without its checksum."""
    if not is_sound(table, stored):
        raise damaged_rows(table, market)
    return stored[:-1]


@cache
def _checked_columns(table: str, has_checksums: bool) -> str:
    columns = [f"{table}.{each}" for each in schema.CHECKED_COLUMNS[table].split(", ")]
    return ", ".join([*columns, f"{table}.checksum" if has_checksums else "NULL"])


@cache
def _empty_image() -> bytes:
    with closing(Database(schema.connect(":memory:"))) as empty:
        empty.create()
        return empty.image()
