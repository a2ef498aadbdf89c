"""Runs as a cluster of an earlier release has them in its images: many to a row, compressed."""

import json
import zlib

from ohm_stream.journal.commit import Run
from ohm_stream.journal.integrity.damage import damaged_rows


def unfolded(market: str, number: int, stored: str | bytes) -> list[Run]:
    """The runs in a row of the table `events`."""
    if isinstance(stored, str):
        return [Run(market, number, stored)]
    try:
        return [Run(market, *each) for each in json.loads(zlib.decompress(stored))]
    except (zlib.error, TypeError):  # text that was damaged before it had a checksum
        raise damaged_rows("events", market) from None
