"""A commit as a stream's message holds it: JSON, compressed."""

import json
import zlib
from collections.abc import Iterator
from dataclasses import fields, replace
from functools import partial
from typing import NamedTuple

from ohm_stream.journal.commit import (
    Arrival,
    Commit,
    MarketRow,
    NewBeginning,
    NoticeRow,
    Parked,
    Run,
    Stretch,
)

_ROWS_A_PIECE = 256


class Packed(NamedTuple):
    record: bytes
    unpacked_bytes: int


def pack(commit: Commit) -> Packed:
    """Snapshots travel in the checkpoint instead."""
    packer, record, size = zlib.compressobj(1), bytearray(), 0
    for piece in _as_json(replace(commit, snapshots=[])):
        record += packer.compress(piece.encode())
        size += len(piece)
    return Packed(bytes(record + packer.flush()), size)


def _as_json(commit: Commit) -> Iterator[str]:
    """In pieces, so that a large commit is never copied whole."""
    dumps = partial(json.dumps, separators=(",", ":"))
    yield f'{{"marks":{dumps(commit.marks)}'
    for part in fields(commit):
        if (rows := getattr(commit, part.name)) and rows is not commit.marks:
            yield f',"{part.name}":['
            for start in range(0, len(rows), _ROWS_A_PIECE):
                yield "," * bool(start) + dumps(rows[start : start + _ROWS_A_PIECE])[1:-1]
            yield "]"
    yield "}"


def commit_from(text: bytes) -> Commit:
    commit = Commit(**json.loads(text))
    commit.runs = [Run(*row) for row in commit.runs]
    commit.markets = [MarketRow(*row) for row in commit.markets]
    commit.arrivals = [Arrival(*row) for row in commit.arrivals]
    commit.notices = [NoticeRow(*row) for row in commit.notices]
    commit.feed = [Stretch(*row) for row in commit.feed]
    commit.ids = [(market, name, *(rest or [None])) for market, name, *rest in commit.ids]  # type: ignore[misc]
    commit.cuts = [NewBeginning(*row) for row in commit.cuts]
    commit.parked = [Parked(*row) for row in commit.parked]
    return commit
