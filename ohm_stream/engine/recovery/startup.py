"""Rebuilds the open markets from their snapshots and the events since."""

import asyncio
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from ohm_stream.engine.history import History, history
from ohm_stream.engine.loop.live_market import LiveMarket
from ohm_stream.engine.recovery.faults import FAULTS, Contradiction
from ohm_stream.engine.recovery.repair import Repairer
from ohm_stream.journal.commit import MarketRow
from ohm_stream.journal.integrity.damage import Damaged
from ohm_stream.journal.tables import Tables
from ohm_stream.market.errors import OutdatedSnapshot
from ohm_stream.runtime.logs import log, where
from ohm_stream.runtime.threads import Threads

_MARKETS_A_TURN = 50


class Recovered(NamedTuple):
    markets: dict[str, LiveMarket]
    stopped: dict[str, str]  # with the causes


async def recover(tables: Tables, repairer: Repairer, threads: Threads) -> Recovered:
    markets: dict[str, LiveMarket] = {}
    stopped: dict[str, str] = {}

    def recover_some(rows: list[MarketRow]) -> None:
        for row in rows:
            try:
                markets[row.name] = recover_mending(tables, repairer, row)
            except FAULTS as error:
                stopped[row.name] = str(error)

    await threads.start(repairer.prepare)
    for name in repairer.lost:
        await threads.start(partial(repairer.try_again, name))
    rows = [row for row in tables.open_markets() if row.name not in repairer.lost]
    for start in range(0, len(rows), _MARKETS_A_TURN):
        await threads.start(partial(recover_some, rows[start : start + _MARKETS_A_TURN]))
        await asyncio.sleep(0)
    stopped |= repairer.lost
    for name, cause in stopped.items():
        markets.pop(name, None)
        log.error("a market cannot be recovered, and is stopped", market=name, cause=cause)
    return Recovered(markets, stopped)


def recover_mending(tables: Tables, repairer: Repairer, row: MarketRow) -> LiveMarket:
    try:
        return recover_market(tables, row)
    except Damaged as damage:
        repairer.mend(damage, row.name)
    return recover_market(tables, row)


def recover_market(tables: Tables, row: MarketRow) -> LiveMarket:
    """Raises one of `FAULTS`."""
    try:
        if market := from_snapshot(tables, row):
            return market
    except FAULTS as error:
        log.warning(
            "a snapshot is unusable: replaying the market's whole journal",
            market=row.name,
            cause=str(error),
        )
    return _caught_up(history(tables, row.name), row)


def from_snapshot(tables: Tables, row: MarketRow) -> LiveMarket | None:
    """None if it has none that this release can use."""
    past = history(tables, row.name, base_after=-1)
    with suppress(OutdatedSnapshot):
        return None if past.base is None else _caught_up(past, row)
    return None


def _caught_up(past: History, row: MarketRow) -> LiveMarket:
    replayed = past.replay()
    departures = replayed.driver.state.departures
    if (replayed.events, departures) != (row.events, row.departures):
        raise Contradiction(
            row.name,
            f"it has {row.events} events and {row.departures} departures on record, "
            f"but {replayed.events} and {departures} were found",
        )
    if (made := replayed.driver.state.notices_made) != (stored := row.proposals.notices):
        detail = f"it has {stored} proposals and falls on record, but {made} were found"
        raise Contradiction(row.name, detail)
    try:
        return LiveMarket(replayed.driver, row, past.start)
    except (ValueError, LookupError, TypeError, AttributeError) as fault:
        raise Contradiction(row.name, f"its record cannot be read ({where(fault)})") from None
