"""Rebuilds the open markets from their snapshots and the events since."""

import asyncio
from collections.abc import Callable
from functools import partial

from ohm_stream.engine.loop.live_market import LiveMarket, new_state
from ohm_stream.engine.recovery.repair import Repairer
from ohm_stream.engine.recovery.rerun import Contradiction, MechanismFailed, Rerun
from ohm_stream.journal.commit import MarketRow
from ohm_stream.journal.integrity.damage import Damaged
from ohm_stream.journal.tables import Tables
from ohm_stream.market import snapshot
from ohm_stream.market.state import MarketState
from ohm_stream.runtime.logs import log, where
from ohm_stream.runtime.threads import Threads

# Each stops one market.
FAULTS = (Contradiction, MechanismFailed, Damaged)
_MARKETS_A_TURN = 50


async def recover(
    tables: Tables, repairer: Repairer, threads: Threads
) -> tuple[dict[str, LiveMarket], dict[str, str]]:
    """The open markets, and why each that cannot run is stopped."""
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
    return markets, stopped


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
    return _catch_up(tables, row, lambda: new_state(row), 0)


def from_snapshot(tables: Tables, row: MarketRow) -> LiveMarket | None:
    """None if it has none."""
    saved = tables.snapshot(row.name)
    return _catch_up(tables, row, lambda: snapshot.restore(saved[1]), saved[0]) if saved else None


def _catch_up(
    tables: Tables, row: MarketRow, first_state: Callable[[], MarketState], start: int
) -> LiveMarket:
    rerun = Rerun.consistent(tables, first_state, start)
    rerun.check_counts(row)
    try:
        return LiveMarket(rerun.state, row, start)
    except (ValueError, LookupError, TypeError, AttributeError) as fault:
        raise Contradiction(row.name, f"its record cannot be read ({where(fault)})") from None
