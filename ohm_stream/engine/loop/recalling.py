"""Tells each market of a batch what the journal knows of the names in its events."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from ohm_stream.engine.admin.exporting import stored_under
from ohm_stream.engine.history import history
from ohm_stream.engine.loop.apply_event import Applier
from ohm_stream.engine.loop.live_market import LiveMarket
from ohm_stream.journal.table_reads import KnownName
from ohm_stream.journal.tables import Tables
from ohm_stream.market.events import Event
from ohm_stream.market.past import Name


def recall_names(appliers: Iterable[Applier], events: Mapping[str, list[Event]]) -> None:
    names: defaultdict[Tables, list[Name]] = defaultdict(list)
    markets = {}
    for applier in appliers:
        if market := applier.market:
            own, state = events[applier.name], market.driver.state
            names[applier.tables] += state.names_to_recall(own)
            markets[applier.name] = market
            ids = (event["id"] for event in own if "id" in event)
            for each in stored_under(applier.tables, applier.name, market.events, ids):
                state.past.recall("ids", each, state.clock_us)
    for tables, asked in names.items():
        found: defaultdict[str, list[KnownName]] = defaultdict(list)
        for known in tables.known(asked):
            found[known.market].append(known)
        for name, its_own in found.items():
            _recall(tables, markets[name], its_own, events[name])


def _recall(
    tables: Tables, market: LiveMarket, found: list[KnownName], events: list[Event]
) -> None:
    """The journal may still have what the market has forgotten, so times matter once it has."""
    state = market.driver.state
    before_us, times = state.forgets_before(events), {}
    if before_us > market.cut.before_us:
        undated = {x.name for x in found if x.kind == "ids" and x.value is None}
        times = history(tables, market.name).times_of_ids(undated, before_us) if undated else {}
    for _, kind, name, value in found:
        if value is None:
            value = times.get(name, before_us) if kind == "ids" else 0
        left_us = tables.left_us(market.name, name) if before_us and kind == "agents" else None
        state.past.recall(kind, name, value, left_us)
    if state.forgotten_us:
        state.past.forget(state.forgotten_us)
