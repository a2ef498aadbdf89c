"""Runs that only an export or a check will read again, compressed for tables in memory."""

import json
import zlib
from collections.abc import Iterable, Iterator

from ohm_stream.journal.commit import Run
from ohm_stream.journal.integrity.damage import damaged_rows

_FOLD_CHARS = 1 << 20


def folded(runs: Iterable[Run]) -> Iterator[tuple[int, bytes]]:
    """Each fold, with the number of its first run."""
    part: list[tuple[int, str]] = []
    size = 0
    for _, number, lines in runs:
        if size >= _FOLD_CHARS:
            yield _fold(part)
            part, size = [], 0
        part.append((number, lines))
        size += len(lines)
    if part:
        yield _fold(part)


def _fold(part: list[tuple[int, str]]) -> tuple[int, bytes]:
    return part[0][0], zlib.compress(json.dumps(part).encode(), 1)


def unfolded(market: str, number: int, stored: str | bytes) -> list[Run]:
    """The runs in a row of the table `events`."""
    if isinstance(stored, str):
        return [Run(market, number, stored)]
    try:
        return [Run(market, *each) for each in json.loads(zlib.decompress(stored))]
    except (zlib.error, TypeError):  # text that was damaged before it had a checksum
        raise damaged_rows("events", market) from None
