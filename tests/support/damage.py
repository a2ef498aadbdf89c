"""Ways to spoil a journal."""

import sqlite3
from contextlib import closing

PAGE_BYTES = 4096


def sql(folder, statement, *values):
    with closing(sqlite3.connect(folder / "journal.sqlite")) as connection, connection:
        return connection.execute(statement, values).fetchall()


def as_before_checksums(folder):
    """As a journal of an earlier format is, once it has been upgraded."""
    for table in ("events", "decisions", "agents", "listings", "snapshots"):
        sql(folder, f"UPDATE {table} SET checksum = NULL")


def spoilt(image, rng):
    """With one page zeroed, or one bit flipped. Most flips are aimed at bytes that are in use."""
    image = bytearray(image)
    start = rng.randrange(len(image) // PAGE_BYTES) * PAGE_BYTES
    if (roll := rng.random()) < 0.3:
        image[start : start + PAGE_BYTES] = bytes(PAGE_BYTES)
        return bytes(image)
    place = rng.randrange(len(image))
    while roll < 0.85 and not image[place]:
        place = rng.randrange(len(image))
    if roll > 0.9:  # the page's header, and its first pointers
        place = start + rng.randrange(24)
    image[place] ^= 1 << rng.randrange(8)
    return bytes(image)


def flip(folder, text, bit=0, which=0, file="journal.sqlite"):
    """A bit of the last byte of `text`, at one of the places where that stands."""
    image = bytearray((folder / file).read_bytes())
    places = [n for n in range(len(image)) if image.startswith(text, n)]
    image[places[which] + len(text) - 1] ^= 1 << bit
    (folder / file).write_bytes(image)


def zero_page(folder, text, which=0):
    image = bytearray((folder / "journal.sqlite").read_bytes())
    pages = [n for n in range(0, len(image), PAGE_BYTES) if text in image[n : n + PAGE_BYTES]]
    image[pages[which] : pages[which] + PAGE_BYTES] = bytes(PAGE_BYTES)
    (folder / "journal.sqlite").write_bytes(image)


def as_before_shrinking(data):
    """Earlier releases made files that cannot give their free pages back."""
    with closing(sqlite3.connect(data / "journal.sqlite")) as journal:
        journal.executescript("PRAGMA auto_vacuum = NONE; VACUUM")
