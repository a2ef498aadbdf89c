"""Rebuilds the open markets from their snapshots and the events since."""

import asyncio
from itertools import zip_longest

from ohm_stream.engine.live_market import LiveMarket, settings_of
from ohm_stream.journal.commit import MarketRow, Run
from ohm_stream.journal.protocol import Journal
from ohm_stream.journal.tables import Tables
from ohm_stream.market import snapshot
from ohm_stream.market.codec import decode
from ohm_stream.market.errors import Rejected, Unusable
from ohm_stream.market.past import Past
from ohm_stream.market.state import MarketState
from ohm_stream.runtime.logs import log, where

_THREAD_ABOVE_BYTES = 8192


class Contradiction(Unusable):
    def __init__(self, market: str, detail: str) -> None:
        super().__init__(
            f"recovery of market {market!r} contradicts the journal: {detail}. Nothing was "
            "changed. Run the release and the mechanisms that wrote it, or restore a backup"
        )


async def recover(journal: Journal) -> tuple[dict[str, LiveMarket], dict[str, str]]:
    """The open markets, and why each that cannot run is stopped."""
    markets, stopped = {}, {}
    for row in journal.tables.open_markets():
        try:
            markets[row.name] = await _recover_market(journal, row)
        except Rejected as rejection:  # its mechanism is no longer installed
            stopped[row.name] = rejection.message
        except _MechanismFailed as fault:
            stopped[row.name] = str(fault)
    for name, cause in stopped.items():
        log.error("a market cannot be recovered, and is stopped", market=name, cause=cause)
    return markets, stopped


class _MechanismFailed(Exception):
    pass


async def _recover_market(journal: Journal, row: MarketRow) -> LiveMarket:
    if saved := journal.tables.snapshot(row.name):
        number, blob = saved
        try:
            state = await asyncio.to_thread(snapshot.restore, blob)
            return await _replay_tail(journal, row, state, number)
        except (snapshot.UnusableSnapshot, Contradiction, _MechanismFailed) as error:
            log.warning(
                "a snapshot is unusable: replaying the market's whole journal",
                market=row.name,
                cause=str(error),
            )
    return await _replay_tail(journal, row, MarketState(row.name, settings_of(row)), 0)


async def _replay_tail(
    journal: Journal, row: MarketRow, state: MarketState, start: int
) -> LiveMarket:
    number = start
    async for run in journal.runs(row.name, start):
        if run.number != number:
            raise Contradiction(row.name, f"its events from number {number + 1} are missing")
        if len(run.lines) > _THREAD_ABOVE_BYTES:
            number += await asyncio.to_thread(_replay_run, journal.tables, state, run)
        else:
            number += _replay_run(journal.tables, state, run)
            await asyncio.sleep(0)
    if (number, state.departures) != (row.events, row.departures):
        raise Contradiction(
            row.name,
            f"it has {row.events} events and {row.departures} departures on record, "
            f"but {number} and {state.departures} were found",
        )
    return LiveMarket(state, row, start)


def _replay_run(tables: Tables, state: MarketState, run: Run) -> int:
    """Every stored event was accepted, so none needs the names of the past."""
    lines, made, before = run.lines.encode().splitlines(), [], state.departures
    for number, line in enumerate(lines, run.number):
        try:
            event = decode(line)
            made += (state.apply(event) if number else state.start(event)) or []
        except Rejected as rejection:
            detail = f"its event {number + 1} is now rejected ({rejection})"
            raise Contradiction(state.name, detail) from None
        except Exception as fault:
            raise _MechanismFailed(where(fault)) from None
    state.past = Past()
    if made:
        stored = tables.decisions_between(state.name, before, state.departures)
        for old, new in zip_longest(stored, (decision.to_json() for decision in made)):
            if old != new:
                raise Contradiction(state.name, f"the stored decision {old} would now be {new}")
    return len(lines)
