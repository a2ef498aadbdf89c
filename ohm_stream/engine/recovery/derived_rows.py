"""Works out again, from a market's events alone, all else that the journal holds of it."""

import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

from ohm_stream.engine.history import events_in, history, replayable_runs
from ohm_stream.engine.loop.open_markets import OpenMarkets
from ohm_stream.engine.recovery.faults import Contradiction
from ohm_stream.journal.commit import META_PLACE, Commit, MarketRow, Run
from ohm_stream.journal.integrity.damage import Damaged, damaged_rows
from ohm_stream.journal.market_rows import copy_market
from ohm_stream.journal.notices import stored_notice
from ohm_stream.journal.tables import Tables
from ohm_stream.market.decision import join_meta
from ohm_stream.market.events import Event
from ohm_stream.market.settings import MarketSettings
from ohm_stream.mechanisms.catalog import BUILT_IN

_BATCH_CHARS = 1 << 18


def derive(tables: Tables, market: str, on_events: Callable[[int], object] = int) -> Tables:
    """Scratch tables with its record, names and notices, and the decisions that `tables` have lost.

    Raises `Damaged` if its events are, and `Contradiction` if they do not give what is stored.
    """
    scratch = tables.scratch()
    open_markets = OpenMarkets(scratch, MarketSettings(), False, {}, {})
    for events in _batches(replayable_runs(tables, market)):
        commit = open_markets.adopt(events, tables).commit
        lost = lost_departures(tables, commit)
        lost_notices(tables, commit)  # for its check alone: the scratch tables get them all
        decisions = [row for row in commit.decisions if (market, row[1]) in lost]
        scratch.apply(replace(commit, runs=[], snapshots=[], decisions=decisions))
        on_events(sum(row.events - row.cut.first_event for row in commit.markets))
    if (derived := scratch.market(market)) is None:
        raise damaged_rows("events", market)
    if stored := tables.market(market):
        if stored.cut.before_us and not stored.cut.first_event + stored.cut.last_notice_id:
            # Where nothing but the `open` was before a cut, its events do not show that cut.
            derived = derived.with_cut(derived.cut._replace(before_us=stored.cut.before_us))
            scratch.apply(Commit(markets=[derived]))
        _compare_records(stored, derived)
    return scratch


def rebuild(tables: Tables, market: str) -> None:
    """Replace all that can be derived. Raises as `derive` does, and then changes nothing."""
    for _ in history(tables, market).stored_runs():  # before the costly step
        pass
    scratch = derive(tables, market)
    lost = scratch.rows("SELECT DISTINCT market, seq FROM decisions")
    row = scratch.market(market)
    if lost and row and not set(json.loads(row.outcomes)) <= set(BUILT_IN):
        raise Damaged(
            f"market {market!r} has lost decisions, and its plug-in may not make the same again"
        )
    with tables.transaction():
        tables.rows("DELETE FROM markets WHERE name = ?", market)
        for table in ("agents", "listings", "ids", "notices", "endings"):
            tables.rows(f"DELETE FROM {table} WHERE market = ?", market)
        tables.rows("DELETE FROM snapshots WHERE market = ? AND checksum IS NULL", market)
        tables.many("DELETE FROM decisions WHERE (market, seq) IN (VALUES {})", lost)
        copy_market(scratch, tables, market)


def lost_departures(tables: Tables, commit: Commit) -> set[tuple[str, int]]:
    """By market and `seq`, those whose decisions in `tables` are damaged or missing.

    Raises `Contradiction` where a sound one is not the commit's.
    """
    lost: set[tuple[str, int]] = set()
    apart: tuple[str, int, str] | None = None
    for market, seq, place, text in commit.decisions:
        if place == META_PLACE:
            apart = market, seq, text
            continue
        new = join_meta(text, apart[2]) if apart and apart[:2] == (market, seq) else text
        old = None
        with suppress(Damaged):
            old = tables.decision(market, seq, place)
        if old is None:
            lost.add((market, seq))
        elif old != new:
            raise Contradiction(market, f"the stored decision {old} would now be {new}")
    return lost


def lost_notices(tables: Tables, commit: Commit) -> set[str]:
    """The markets that lack one of the commit's. Raises `Contradiction` where one differs."""
    lost = set()
    for market, notice_id, _, new in commit.notices:
        old = None
        with suppress(Damaged):
            old = stored_notice(tables, market, notice_id)
        if old is None:
            lost.add(market)
        elif old != new:
            raise Contradiction(market, f"the stored notice {old} would now be {new}")
    return lost


def _batches(runs: Iterable[Run]) -> Iterator[list[Event]]:
    events: list[Event] = []
    size = 0
    for run in runs:
        events += events_in(run)
        if (size := size + len(run.lines)) >= _BATCH_CHARS:
            yield events
            events, size = [], 0
    if events:
        yield events


def _compare_records(stored: MarketRow, derived: MarketRow) -> None:
    for field, old, new in zip(stored._fields, stored, derived, strict=True):
        is_same = old == new
        if field in ("opening", "outcomes") and not is_same:
            with suppress(ValueError, TypeError):
                is_same = json.loads(str(old)) == json.loads(str(new))
        if not is_same:
            raise Contradiction(stored.name, f"its stored {field}, {old}, would now be {new}")
