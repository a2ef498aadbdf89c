"""A sweep beside commits changes no row, and leaves no byte of what was deleted before it."""

import random
import re
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager

import pytest

from ohm_stream.journal.integrity.damage import Damaged
from ohm_stream.journal.protocol import Unreachable
from ohm_stream.journal.schema import connect
from ohm_stream.journal.sqlite import sweep as sweep_module
from ohm_stream.journal.sqlite.sweep import Sweep
from ohm_stream.journal.tables import Tables
from tests.support.seeds import share

NAME = re.compile(rb"<\d{7}>")
TABLES = ("by_number", "by_name")
VISIT = """
import sqlite3, sys
connection = sqlite3.connect(sys.argv[1])
connection.execute("SELECT * FROM by_name").fetchall()
connection.close()
"""


class Churn:
    """Rows of all sizes come and go in a file. Each is its own name, over and over."""

    def __init__(self, folder, seed, vacuum="NONE"):
        self.rng, self.file = random.Random(seed), folder / "journal.sqlite"
        self.numbers = iter(self.rng.sample(range(10**7), 50_000))
        self.rows, self.gone = {}, set()
        self.tables = Tables(connect(str(self.file)), self.file)
        self.run(
            "PRAGMA page_size = 1024",
            f"PRAGMA auto_vacuum = {vacuum}",
            "PRAGMA journal_mode = WAL",
            "PRAGMA synchronous = OFF",
            "PRAGMA wal_autocheckpoint = 40",
            "PRAGMA secure_delete = OFF",
            "CREATE TABLE by_number (number INTEGER PRIMARY KEY, name TEXT UNIQUE, text TEXT)",
            "CREATE TABLE by_name (number, name PRIMARY KEY, text) WITHOUT ROWID",
        )
        for _ in range(4):
            self.commit(300, 200)
        self.run("PRAGMA secure_delete = ON")
        self.sweep = Sweep(self.tables)

    def run(self, *statements):
        for sql in statements:
            self.tables.rows(sql)

    def commit(self, coming, going):
        rng = self.rng
        with self.tables.transaction():
            for _ in range(coming):
                name = f"<{(number := next(self.numbers)):07}>"
                row = number, name, name * rng.randrange(rng.choice([2, 2, 20, 100, 400]))
                self.rows[name] = row
                for table in TABLES:
                    self.tables.rows(f"INSERT INTO {table} VALUES (?, ?, ?)", *row)
            for name in rng.sample(list(self.rows), going):
                self.gone.add(self.rows.pop(name)[1].encode())
                for table in TABLES:
                    self.tables.rows(f"DELETE FROM {table} WHERE name = ?", name)

    def watched(self, coming, going):
        with self.sweep.watching():
            self.commit(coming, going)
        with self.sweep.watching():
            self.tables.give_back(self.rng.randint(1, 9))

    def sweep_all(self):
        """Returns how many steps it took."""
        return 1 + sum(1 for _ in iter(lambda: self.sweep.step(0), False))

    def names_in_files(self):
        return {
            name for path in self.file.parent.iterdir() for name in NAME.findall(path.read_bytes())
        }

    def check_rows(self):
        with closing(sqlite3.connect(self.file)) as other:
            assert other.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
            for table in TABLES:
                assert {row[1]: row for row in other.execute(f"SELECT * FROM {table}")} == self.rows


@contextmanager
def churning(*arguments):
    with closing((churn := Churn(*arguments)).sweep):
        yield churn


@pytest.fixture(autouse=True)
def short_steps(monkeypatch):
    monkeypatch.setattr(sweep_module, "_PAGES_A_READ", 8)


@pytest.mark.parametrize("vacuum", ["NONE", "INCREMENTAL"])
@pytest.mark.parametrize("seed", range(share(10)))
def test_commits_between_the_steps_hide_no_scrap_and_lose_no_row(seed, vacuum, tmp_path):
    with churning(tmp_path, seed, vacuum) as churn:
        for _ in range(4):
            before = set(churn.gone)
            while churn.sweep.step(0):
                churn.watched(churn.rng.randrange(4), churn.rng.randrange(4))
            assert not churn.names_in_files() & before
            churn.watched(20, 0)  # which writes pages from SQLite's cache
            assert not churn.names_in_files() & before
            churn.check_rows()
            for _ in range(5):
                churn.watched(50, 50)


def test_a_later_sweep_reads_only_what_was_written(tmp_path):
    with churning(tmp_path, 1) as churn:
        assert churn.sweep_all() > 50
        churn.watched(1, 1)
        assert churn.sweep_all() == 1


@pytest.mark.parametrize("writer", ["unwatched", "another connection", "a repair", "a failure"])
@pytest.mark.parametrize("steps", [20, 1000])
def test_a_write_that_it_has_not_seen_makes_it_start_over(writer, steps, tmp_path):
    with churning(tmp_path, 1) as churn:
        for _ in range(steps):
            churn.sweep.step(0)
        own = churn.tables
        if writer == "unwatched":
            churn.commit(300, 300)
        elif writer == "a failure":
            with pytest.raises(ZeroDivisionError), churn.sweep.watching():
                churn.commit(300, 300) or 1 / 0
        else:
            place = ":memory:" if writer == "a repair" else str(churn.file)
            with closing(Tables(connect(place))) as churn.tables:
                if writer == "a repair":
                    own.copy_over(churn.tables)
                churn.run("PRAGMA secure_delete = OFF")
                churn.commit(300, 300)
                if writer == "a repair":
                    churn.tables.copy_over(own)
        churn.tables = own
        churn.run("PRAGMA wal_checkpoint(TRUNCATE)")
        churn.watched(1, 0)
        churn.sweep_all()
        assert not churn.names_in_files() & churn.gone
        churn.check_rows()


def test_a_reader_of_an_earlier_commit_holds_it_up_and_loses_nothing(tmp_path):
    with churning(tmp_path, 1) as churn, closing(sqlite3.connect(churn.file)) as reader:
        rows = reader.execute("BEGIN").execute("SELECT * FROM by_name").fetchall()
        churn.watched(0, 300)
        with pytest.raises(Unreachable, match="another program is reading"):
            churn.sweep.step(0)
        assert reader.execute("SELECT * FROM by_name").fetchall() == rows
        reader.rollback()
        churn.sweep_all()
        assert not churn.names_in_files() & churn.gone


def test_a_damaged_page_is_left_alone_and_reported_until_it_is_mended(tmp_path):
    with churning(tmp_path, 1) as churn, churn.file.open("r+b", buffering=0) as file:
        churn.run("PRAGMA wal_checkpoint(TRUNCATE)")
        ((root,),) = churn.tables.rows("SELECT rootpage FROM sqlite_master WHERE name = 'by_name'")
        place = slice((root - 1) * 1024, root * 1024)
        sound = file.read()[place]
        damaged = sound[:5] + (1020).to_bytes(2) + sound[7:]  # as if its cells were its gap
        file.seek(place.start)
        file.write(damaged)
        for _ in range(2):
            with pytest.raises(Damaged, match=f"page {root}"):
                churn.sweep_all()
        assert churn.file.read_bytes()[place] == damaged
        file.seek(place.start)
        file.write(sound)
        churn.sweep_all()
        assert not churn.names_in_files() & churn.gone
        churn.check_rows()


def test_sqlite_keeps_its_lock_on_the_file(tmp_path):
    """Without it, another program would take itself for the last, and delete the log."""
    with churning(tmp_path, 1) as churn:
        churn.sweep_all()
        subprocess.run([sys.executable, "-c", VISIT, churn.file], check=True)
        assert (tmp_path / "journal.sqlite-wal").exists()
