"""Decides a market again from its first event, and holds all that is stored of it to the result."""

from collections.abc import Callable
from contextlib import closing
from itertools import zip_longest

from ohm_stream.engine.history import history
from ohm_stream.engine.recovery.derived_rows import derive
from ohm_stream.engine.recovery.faults import FAULTS, Contradiction
from ohm_stream.engine.recovery.startup import from_snapshot
from ohm_stream.journal import scans
from ohm_stream.journal.commit import MarketRow
from ohm_stream.journal.integrity.damage import Damaged
from ohm_stream.journal.integrity.inspection import check_market
from ohm_stream.journal.schema import first_copy
from ohm_stream.journal.table_reads import AgentRow
from ohm_stream.journal.tables import Tables
from ohm_stream.market.errors import quoted
from ohm_stream.market.past import FINGERPRINT_BITS, ending_in


def difference_in(tables: Tables, row: MarketRow, on_events: Callable[[int], object]) -> str | None:
    """The first, if there is any. `on_events` hears how many of its events are done."""
    try:
        check_market(tables, row)
        with closing(derive(tables, row.name, on_events)) as derived:
            difference = _in_agents(tables, derived, row.name) or _in_names(tables, derived, row)
    except (Contradiction, Damaged) as fault:
        return fault.detail
    try:
        from_snapshot(tables, row)
    except FAULTS as fault:
        return difference or f"its snapshot is unusable ({getattr(fault, 'detail', fault)})"
    return difference


def _in_agents(tables: Tables, derived: Tables, market: str) -> str | None:
    """The service knows repeats, and answers for an agent, by these rows."""
    # A ranking that is respelt has another fingerprint.
    is_respelt = history(tables, market).may_be_respelt()

    def compared(agent: AgentRow) -> AgentRow:
        return agent._replace(known=agent.known >> FINGERPRINT_BITS) if is_respelt else agent

    for old, new in zip(scans.agents(tables, market), scans.agents(derived, market), strict=True):
        if old != new and (not isinstance(old.known, int) or compared(old) != compared(new)):
            return f"its list of agents is wrong about {quoted(new.name)}"
    return None


def _in_names(tables: Tables, derived: Tables, row: MarketRow) -> str | None:
    """Earlier builds stored ids and ended proposals without their times."""
    market, cut = row.name, row.cut
    ids = f"SELECT id, {{0}} FROM {first_copy('ids')} WHERE market = ?1"
    ids += " AND (?2 = 0 OR coalesce({0}, ?2) >= ?2) ORDER BY id"
    with (
        tables.cursor(ids.format(tables.time_of_id), market, cut.before_us) as stored,
        derived.cursor(ids.format("at_us"), market, cut.before_us) as used,
    ):
        for old, new in zip_longest(stored, used):
            # The cut that it awaits may have begun to note which ids are to go.
            is_going = new and new[1] < row.forgotten_us and old == (new[0], -1)
            if old != new and not (new and old == (new[0], None)) and not is_going:
                return f"its list of ids is wrong about {quoted((new or old)[0])}"
    endings = {number: value for _, number, value in tables.select("endings", "market = ?", market)}
    for _, number, value in derived.select("endings", "market = ?", market):
        if endings.get(number) not in (value, ending_in(value)):
            return f"its list of ended proposals is wrong about {number}"
    return None
