"""Removes closed markets from a journal, each in one commit, and leaves their names."""

import asyncio
from collections.abc import Callable
from typing import Literal

from ohm_stream.engine.outlets.outbox import WITHHELD, series_withheld_by
from ohm_stream.engine.outlets.webhooks.stored import first_owed
from ohm_stream.engine.recovery.poison_messages import SET_ASIDE
from ohm_stream.journal.commit import Commit
from ohm_stream.journal.feed_cuts import marks_of_pruning
from ohm_stream.journal.market_rows import outline
from ohm_stream.journal.protocol import Journal, Writer
from ohm_stream.journal.tables import Tables

Fate = Literal["pruned", "gone", "unknown", "open", "unsent", "owed", "waiting", "unarchived"]
OBSTACLES: dict[Fate, str] = {
    "unknown": "the journal has no such market: check the spelling",
    "open": "it is not closed: send it a close event first, or cut its past with --before",
    "unsent": "it has unsent decisions, notices or receipts: "
    "run the service until its broker has them",
    "owed": "a webhook is still owed its notices: run the service until the receiver has taken "
    "them, or with an access file that lacks that webhook. A cluster's worker that "
    "started without it waits an hour",
    "waiting": "events for it wait to be decided: run the service until it has caught up",
}
MARKETS_AT_ONCE = 100


async def prune(
    journal: Journal,
    writer: Writer,
    markets: list[str],
    on_pruned: Callable[[list[str]], object],
    now_us: int,
) -> dict[str, Fate]:
    """A market that is `gone` was pruned before."""
    fates: dict[str, Fate] = {}
    for market in markets:
        found = await outline(journal, market)
        if found is None or found.row is None:
            fates[market] = "gone" if found else "unknown"
        else:
            fates[market] = "pruned" if found.row.closed else "open"
    # A closed market's debts only shrink, so no batch need wait for this.
    if closed := [market for market, fate in fates.items() if fate == "pruned"]:
        for market in await first_owed(journal, closed, now_us):
            fates[market] = "owed"

    async def remove() -> None:
        await writer.store(Commit())  # with the outbox's progress
        obstacles = await asyncio.to_thread(_obstacles, journal.tables)
        for market in [market for market, fate in fates.items() if fate == "pruned"]:
            is_busy = writer.is_busy_with(market)
            fates[market] = "waiting" if is_busy else obstacles.get(market, "pruned")
        if going := [market for market, fate in fates.items() if fate == "pruned"]:
            set_aside = await asyncio.to_thread(journal.tables.marks, SET_ASIDE)
            marks = {name: None for name, kept in set_aside.items() if kept["market"] in going}
            marks |= marks_of_pruning(journal.tables, going)
            await writer.store(Commit(pruned=going, marks=marks))
            on_pruned(going)

    if "pruned" in fates.values():
        await writer.between_batches(remove)
    return fates


def _obstacles(tables: Tables) -> dict[str, Fate]:
    obstacles: dict[str, Fate] = {parked.market: "waiting" for parked in tables.parked()}
    withheld = {series_withheld_by(name).market for name in tables.marks(WITHHELD)}
    for market in tables.markets_in_outbox() | withheld:
        obstacles[market] = "unsent"
    return obstacles
