"""Keeps the clock's anchor in a single machine's journal, so that a jump outlasts a restart."""

import asyncio

from ohm_stream.engine.clock import Anchor
from ohm_stream.engine.loop.shard import Shard
from ohm_stream.market.times import SECOND_US

CLOCK_MARK = "clock"


async def remember_clock(shard: Shard) -> None:
    clock, stored = shard.context.clock, shard.journal.tables.mark(CLOCK_MARK)
    try:
        while True:
            stored = _note_if_moved(shard, stored, anchor := clock.anchor())
            if stored is anchor:
                await shard.store_marks()
            await asyncio.sleep(1)
    finally:
        _note_if_moved(shard, stored, clock.anchor())  # the drain stores it


def _note_if_moved(shard: Shard, stored: Anchor | None, anchor: Anchor) -> Anchor:
    is_same_boot = stored and stored["boot"] == anchor["boot"]
    if stored and is_same_boot and abs(stored["offset_us"] - anchor["offset_us"]) < SECOND_US:
        return stored
    shard.note(CLOCK_MARK, anchor)
    return anchor
