"""Works out the cut that a market awaits, and proves that the market goes on from it as it did."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ohm_stream.engine.history import History, decide_again, history
from ohm_stream.engine.recovery.faults import Contradiction, MechanismFailed
from ohm_stream.journal import scans
from ohm_stream.journal.commit import Cut, MarketRow, NewBeginning, Run
from ohm_stream.journal.integrity.damage import Damaged
from ohm_stream.journal.tables import Tables
from ohm_stream.market import cutting
from ohm_stream.market.decoding.codec import encode
from ohm_stream.market.driver import Driver
from ohm_stream.market.events import Event
from ohm_stream.market.settings import MarketSettings
from ohm_stream.runtime.logs import where

# The proof decides as many events again as go, up to this. So a cut costs what it erases.
_MOST_TRIED = 2000
_IDS_AT_ONCE = 1000


class Planned(NamedTuple):
    cut: Cut
    beginning: NewBeginning
    undated_ids: list[str]  # those that go, and that an earlier release stored without a time


def plan_cut(tables: Tables, row: MarketRow) -> Planned:
    """Raises one of `FAULTS`."""
    past, before_us, undated = history(tables, row.name), row.forgotten_us, list[str]()
    events = _noting_undated(past.events(), tables, row, undated)
    try:
        found = cutting.cut(events, before_us, row.cut.first_event)
    except (Contradiction, Damaged):
        raise
    except Exception as fault:
        raise MechanismFailed(where(fault)) from None
    if found is None:
        return Planned(row.cut._replace(before_us=before_us), NewBeginning(row.name), undated)
    kept_from, counts = row.cut.first_event + found.replaced, found.counts
    lines = b"".join(encode(event) + b"\n" for event in found.events).decode()
    instead = encode(found.instead_of_next).decode() if found.instead_of_next else None
    beginning = NewBeginning(row.name, kept_from - len(found.events), lines, instead)
    if counts.departures != scans.departures_before(tables, row.name, before_us, row.departures):
        raise Contradiction(row.name, "its events before the cut give other decisions now")
    _prove(past, beginning, min(found.replaced, _MOST_TRIED))
    had = counts.departures, counts.proposed + counts.fell, counts.proposals_ended
    return Planned(Cut(before_us, beginning.number, *had), beginning, undated)


def _noting_undated(
    events: Iterable[Event], tables: Tables, row: MarketRow, undated: list[str]
) -> Iterator[Event]:
    stream, ids = iter(events), list[str]()
    for event in stream:
        is_kept = cutting.is_kept(event, row.forgotten_us)
        if is_kept or len(ids) == _IDS_AT_ONCE:
            undated += tables.undated_ids(row.name, ids)
            ids = []
        yield event
        if is_kept:
            break
        ids += [event["id"]] if "id" in event else []
    yield from stream


def _prove(past: History, beginning: NewBeginning, events: int) -> None:
    driver, first = Driver(past.market, MarketSettings()), beginning.run
    decide_again(driver, first)
    for stored in past.stored_runs(first.end):
        run = beginning.rest_of(stored)
        lines = run.lines.split("\n")[:-1][:events]
        past.check(decide_again(driver, Run(run.market, run.number, "\n".join(lines))))
        if not (events := events - len(lines)):
            return
