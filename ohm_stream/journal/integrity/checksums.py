"""Each row's checksum. Journals store these, so they must never change."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any
from zlib import crc32

from msgspec import DecodeError, Struct, json
from msgspec.msgpack import encode

from ohm_stream.journal.commit import META_PLACE
from ohm_stream.journal.schema import TABLES_OF_FORMAT_4

Row = Sequence[Any]


class _Decision(Struct):
    market: str
    mechanism: str
    binding: bool
    seq: int
    at: datetime
    agent: str
    offered: str
    item: str
    owner: str | None
    rank: int | None


_read_decision = json.Decoder(_Decision).decode


def checksum(table: str, row: Row) -> int:
    """CRC-32 of the row in MessagePack, with flags as integers."""
    if table != "agents":
        return crc32(encode(row))
    # These two change. As terms of a sum they can be updated without reading the row.
    departs_at_us: int = -1 if row[5] is None else row[5]
    seq: int = -1 if row[6] is None else row[6]
    return crc32(encode(row[:5])) + departs_at_us + seq


def with_checksums(table: str, rows: Iterable[Row]) -> list[Row]:
    if table != "agents":  # a call for each row would cost as much again
        return [(*row, crc32(encode(row))) for row in rows]
    return [(*row, checksum(table, row)) for row in rows]


def is_sound(table: str, stored: Row) -> bool:
    """Its checksum comes last. A row from before format 4 has none, and can only look right."""
    try:
        if stored[-1] is not None:
            return bool(stored[-1] == checksum(table, stored[:-1]))
        if table in TABLES_OF_FORMAT_4:
            return False
        if table == "markets":
            return all(isinstance(count, int) for count in stored[2:8])
        if table == "decisions" and stored[2] == META_PLACE:
            json.decode(stored[3])
        elif table == "decisions":
            _read_decision(stored[3])
    except (ValueError, TypeError, DecodeError):
        return False
    return True
