"""Rebuilds the open markets from their snapshots and the events since."""

from collections.abc import Callable

from ohm_stream.engine.live_market import LiveMarket, new_state
from ohm_stream.engine.rerun import Contradiction, MechanismFailed, Rerun
from ohm_stream.journal.commit import MarketRow
from ohm_stream.journal.tables import Tables
from ohm_stream.market import snapshot
from ohm_stream.market.state import MarketState
from ohm_stream.runtime.logs import log


async def recover(tables: Tables) -> tuple[dict[str, LiveMarket], dict[str, str]]:
    """The open markets, and why each that cannot run is stopped."""
    markets, stopped = {}, {}
    for row in tables.open_markets():
        try:
            markets[row.name] = await recover_market(tables, row)
        except (Contradiction, MechanismFailed) as error:
            cause = stopped[row.name] = str(error)
            log.error("a market cannot be recovered, and is stopped", market=row.name, cause=cause)
    return markets, stopped


async def recover_market(tables: Tables, row: MarketRow) -> LiveMarket:
    """Raises `Contradiction` or `MechanismFailed`."""
    if saved := tables.snapshot(row.name):
        number, blob = saved
        try:
            return await _catch_up(tables, row, lambda: snapshot.restore(blob), number)
        except (Contradiction, MechanismFailed) as error:
            log.warning(
                "a snapshot is unusable: replaying the market's whole journal",
                market=row.name,
                cause=str(error),
            )
    return await _catch_up(tables, row, lambda: new_state(row), 0)


async def _catch_up(
    tables: Tables, row: MarketRow, first_state: Callable[[], MarketState], start: int
) -> LiveMarket:
    rerun = await Rerun.consistent(tables, first_state, start)
    rerun.check_counts(row)
    return LiveMarket(rerun.state, row, start)
