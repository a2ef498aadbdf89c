"""Decides a market again from its first event, and holds all that is stored of it to the result."""

import json
from collections.abc import Callable

from ohm_stream.engine.live_market import LiveMarket, counts_of, new_state
from ohm_stream.engine.rerun import Contradiction, MechanismFailed, Rerun
from ohm_stream.journal.commit import MarketRow
from ohm_stream.journal.schema import TABLES_OF_A_MARKET
from ohm_stream.journal.tables import Name, Tables
from ohm_stream.market.decision import Decision
from ohm_stream.market.errors import quoted
from ohm_stream.market.past import FINGERPRINT_BITS


async def difference_in(
    tables: Tables, row: MarketRow, on_events: Callable[[int], object]
) -> str | None:
    """The first, if there is any. `on_events` hears how many of its events are done."""

    class Thorough(Rerun):
        tally: LiveMarket | None = None

        def check(self, tables: Tables, made: list[Decision]) -> None:
            super().check(tables, made)
            self.tally = self.tally or LiveMarket(self.state)
            for decision in made:
                self.tally.count(decision)
            _check_names(tables, self, made)
            on_events(self.number)

    try:
        rerun = await Thorough.consistent(tables, lambda: new_state(row), 0)
        rerun.check_counts(row)
        _check_totals(tables, row, rerun.tally or LiveMarket(rerun.state))
    except Contradiction as contradiction:
        return contradiction.detail
    except MechanismFailed as failure:
        return f"it cannot be decided here: {failure}"
    return None


def _check_names(tables: Tables, rerun: Rerun, made: list[Decision]) -> None:
    """The service knows repeats, and answers for an agent, by these rows."""
    market, past = rerun.state.name, rerun.state.past
    used: list[Name] = [(market, "agents", name) for name in past.agents]
    used += [(market, "items", name) for name in past.items if rerun.state.settings.is_alone]
    used += [(market, "ids", name) for name in past.ids]
    stored = {(kind, name): value for _, kind, name, value in tables.known(used)}
    # A ranking that is read with its tags closed up has another fingerprint.
    ignored_bits = FINGERPRINT_BITS if rerun.closed_up_before else 0
    for _, kind, name in used:
        is_wrong = kind == "agents" and (
            (stored.get((kind, name)) or 0) >> ignored_bits != past.agents[name] >> ignored_bits
        )
        if is_wrong or (kind, name) not in stored:
            raise Contradiction(market, f"its list of {kind} is wrong about {quoted(name)}")
    for decision in made:
        if decision.binding and tables.departure_seq(market, decision.agent) != decision.seq:
            raise Contradiction(market, f"{quoted(decision.agent)} is not linked to her decision")


def _check_totals(tables: Tables, row: MarketRow, tally: LiveMarket) -> None:
    tally.events = row.events
    tally.take_counts(counts_of(tally.state))
    found = tally.row()
    for field, old, new in zip(row._fields, row, found, strict=True):
        if field != "opening" and (
            json.loads(row.outcomes) != json.loads(found.outcomes)
            if field == "outcomes"
            else old != new
        ):
            raise Contradiction(row.name, f"its stored {field}, {old}, would now be {new}")
    for table, condition, expected in (
        ("decisions", "place >= 0", row.departures * len(tally.places)),
        ("agents", "1", row.arrivals),
        ("agents", "seq IS NOT NULL", row.departures),
    ):
        sql = f"SELECT count(*) FROM {table} WHERE market = ? AND {condition}"
        if (count := tables.rows(sql, row.name)[0][0]) != expected:
            raise Contradiction(row.name, f"{count} {table} are stored, where it has {expected}")


def faults_of_file(tables: Tables) -> list[str]:
    """SQLite's own complaints, and rows that belong to no market."""
    faults = [text for (text,) in tables.rows("PRAGMA integrity_check(10)") if text != "ok"]
    for table in ("events", *TABLES_OF_A_MARKET):
        sql = f"SELECT DISTINCT market FROM {table} EXCEPT SELECT name FROM markets LIMIT 10"
        strays = [market for (market,) in tables.rows(sql) if market != ""]
        faults += [f"market {quoted(m)} has {table}, but no record of its own" for m in strays]
    return faults
