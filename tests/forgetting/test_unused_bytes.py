"""Zeroing a database's unused bytes changes no row, and leaves nothing of a deleted one."""

import random
import re
import sqlite3
from contextlib import closing, suppress

import pytest

from ohm_stream.journal.integrity.damage import Damaged
from ohm_stream.journal.sqlite.unused_bytes import Pages

NAME = re.compile(rb"<\d{6}>")
TABLES = ("by_number", "by_name")


def churned(seed, page_size=1024, vacuum="NONE", secure="OFF", steps=300):
    """Rows of all sizes come and go. Each is its own name, over and over."""
    rng, names = random.Random(seed), []
    with closing(sqlite3.connect(":memory:", isolation_level=None)) as database:
        database.executescript(f"""
            PRAGMA page_size = {page_size}; PRAGMA auto_vacuum = {vacuum};
            PRAGMA secure_delete = {secure};
            CREATE TABLE by_number (number INTEGER PRIMARY KEY, name TEXT UNIQUE, text TEXT);
            CREATE TABLE by_name (number, name PRIMARY KEY, text) WITHOUT ROWID""")
        for step, number in enumerate(rng.sample(range(10**6), steps)):
            names.append(name := f"<{number:06}>")
            text = name * rng.randrange(rng.choice([2, 20, page_size // 8, page_size // 2]))
            key = (number - 500_000) << rng.choice([0, 40])
            for table in TABLES:
                database.execute(f"INSERT INTO {table} VALUES (?, ?, ?)", (key, name, text))
            for _ in range(60 * (step % 100 == 99)):
                gone = names.pop(rng.randrange(len(names)))
                for table in TABLES:
                    database.execute(f"DELETE FROM {table} WHERE name = ?", [gone])
        return database.serialize(), {name.encode() for name in names}


def without_scraps(image):
    pages = Pages(image, lambda number: image[(number - 1) * pages.size : number * pages.size])
    is_leaf, scraps = pages.free_list()
    for number in range(1, pages.count + 1):
        page = image[(number - 1) * pages.size : number * pages.size]
        if is_leaf[number]:
            scraps += pages.whole(number, page)
        else:
            scraps += pages.scraps_in(number, page, after_rows=True)
    clean = bytearray(image)
    for start, end in scraps:
        clean[start:end] = bytes(end - start)
    return clean


def contents(image):
    with closing(sqlite3.connect(":memory:")) as database:
        database.deserialize(image)
        reads = ["PRAGMA integrity_check", *(f"SELECT * FROM {table}" for table in TABLES)]
        return [database.execute(sql).fetchall() for sql in reads]


@pytest.mark.parametrize("secure", ["ON", "OFF"])
@pytest.mark.parametrize("vacuum", ["NONE", "INCREMENTAL"])
@pytest.mark.parametrize(("page_size", "steps"), [(512, 3000), (4096, 1500), (65536, 200)])
def test_every_row_stays_and_no_deleted_one(page_size, steps, vacuum, secure):
    image, kept = churned(page_size, page_size, vacuum, secure, steps)
    clean = without_scraps(image)
    assert secure == "ON" or set(NAME.findall(image)) > kept
    assert set(NAME.findall(bytes(clean))) == kept
    assert contents(clean) == contents(image)
    assert contents(clean)[0] == [("ok",)]
    assert without_scraps(bytes(clean)) == clean


def test_a_page_with_a_damaged_header_costs_no_row():
    image, _ = churned(1)
    rng, refused = random.Random(1), 0
    pages = Pages(image, lambda number: image[(number - 1) * 1024 : number * 1024])
    is_free, clean = pages.free_list().is_leaf, without_scraps(image)
    trees = [n for n in range(2, pages.count) if image[(n - 1) * 1024] > 1 and not is_free[n]]
    for number in rng.choices(trees, k=5000):
        page = bytearray(image[(base := (number - 1) * 1024) : base + 1024])
        block = int.from_bytes(page[1:3])
        page[rng.choice([*range(1, 8), *range(block, block + 4)])] ^= 1 << rng.randrange(8)
        cells = base + int.from_bytes(image[base + 5 : base + 7])
        refused += 1
        with suppress(Damaged):
            for start, end in pages.scraps_in(number, page):
                assert not any(clean[max(start, cells) : end])
            refused -= 1
    assert refused > 2500


def test_a_free_list_that_does_not_add_up_is_refused():
    image = bytearray(churned(1)[0])
    trunk = (int.from_bytes(image[32:36]) - 1) * 1024
    image[trunk + 8 : trunk + 12] = image[32:36]
    with pytest.raises(Damaged, match="free pages"):
        without_scraps(bytes(image))


def test_in_a_huge_file_an_overflow_page_is_not_taken_for_an_index():
    header = bytearray(churned(1, steps=0)[0][:100])
    header[28:32] = (3 << 24).to_bytes(4)
    # As an index's page it has one cell, at 1000, and a gap before that.
    link = b"\2\0\0\0\1\3\xe8\0" + b"text\3\xe8".ljust(1016, b"x")
    assert Pages(header, bytes).scraps_in(7, link) == []
    whole = link[:1004] + bytes([19]) + link[1005:]
    assert Pages(header, bytes).scraps_in(7, whole) == [(6 * 1024 + 14, 6 * 1024 + 1000)]
