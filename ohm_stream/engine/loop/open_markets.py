"""A shard's markets in memory, kept in step with the turns that are recorded for a commit.

It reads the journal's tables, and leaves all writing to others.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import count, groupby
from typing import NamedTuple, TypeVar

from ohm_stream.engine.loop.apply_event import Applier, Turn
from ohm_stream.engine.loop.batch import Batch, Departed
from ohm_stream.engine.loop.deadlines import Deadlines
from ohm_stream.engine.loop.live_market import LiveMarket
from ohm_stream.engine.loop.recalling import recall_names
from ohm_stream.engine.recovery.faults import Contradiction
from ohm_stream.engine.slow.rounds import Rounds
from ohm_stream.journal.commit import Commit, MarketRow
from ohm_stream.journal.integrity.damage import Damaged
from ohm_stream.journal.tables import Tables
from ohm_stream.market.effect import Counts
from ohm_stream.market.errors import Rejected
from ohm_stream.market.events import Event
from ohm_stream.market.names import is_market_name
from ohm_stream.market.settings import MarketSettings
from ohm_stream.market.stamping import Stamping
from ohm_stream.runtime.logs import log, where

T = TypeVar("T")
# Repairs the tables after damage in a market. It gives those that must stop, with their causes.
Mend = Callable[[Damaged, str], Mapping[str, str]]


class _Found(NamedTuple):
    """What the journal has of a market that is not open."""

    tables: Tables
    row: MarketRow | None
    is_pruned: bool


class OpenMarkets:
    def __init__(
        self,
        tables: Tables,
        defaults: MarketSettings,
        has_broker: bool,
        markets: dict[str, LiveMarket],
        stopped: dict[str, str],
        mend: Mend | None = None,
        rounds: Rounds | None = None,
        require_open: bool = False,
    ) -> None:
        self._rounds = rounds
        self._mend = mend
        self._tables = tables
        self._defaults = defaults
        self._require_open = require_open
        self._has_broker = has_broker
        self._outbox_numbers = count(tables.last_in_outbox() + 1) if has_broker else None
        self.running = markets
        self.stopped = stopped
        # Whether an operator holds the deadlines, after a restore.
        self.is_holding = False
        # For the next batch: the markets that it names and that the journal has shelved.
        self.shelved: dict[str, Tables | Damaged] = {}
        self.deadlines = Deadlines()
        for name, market in markets.items():
            self.deadlines.set(name, market.next_deadline_us)
        self.next_deadline_us = self.deadlines.earliest_us()

    def counts(self) -> list[Counts]:
        """Any thread may ask."""
        return [market.counts for market in list(self.running.values())]

    def new_batch(self) -> Batch:
        """The last one must have been committed."""
        return Batch(self._outbox_numbers, self._departure_of)

    def applier(self, name: str, clock_in_doubt: bool = False) -> Applier:
        market, found = self.running.get(name), _Found(self._tables, None, False)
        if not market and is_market_name(name):
            found = self._read(name, partial(self._find, name)) or found
        if found.row and name not in self.stopped:
            try:
                market = LiveMarket.closed(found.row)
            except Exception as fault:
                self._stop(name, where(fault))
        return Applier(
            name,
            market,
            found.tables,
            has_started=bool(market or found.row or found.is_pruned),
            is_stopped=name in self.stopped,
            is_pruned=found.is_pruned,
            defaults=self._defaults,
            require_open=self._require_open,
            open_markets=self.running,
            stamping=self._stamping(clock_in_doubt),
            rounds=self._rounds,
        )

    def _find(self, name: str) -> _Found:
        tables = self._tables
        if (shelved := self.shelved.get(name)) and not tables.holds(name):
            if isinstance(shelved, Damaged):
                raise shelved
            tables = shelved
        row = tables.market(name)
        if row and not row.closed and name not in self.stopped:
            raise Damaged(f"the record of market {name!r} was lost", "run `ohm-stream resume`")
        return _Found(tables, row, not row and tables.is_pruned(name))

    def _read(self, market: str, read: Callable[[], T]) -> T | None:
        """Damage is repaired on the way. If that fails the market stops, and this gives None."""
        if self._mend is None:
            return read()
        try:
            try:
                return read()
            except Damaged as damage:
                self.stop_all(self._mend(damage, market))
            return read()
        except Damaged as damage:
            self.stop_all({market: str(damage)})
        return None

    def _departure_of(self, applier: Applier, agent: str) -> Departed | None:
        def read() -> Departed | None:
            seq = applier.tables.departure_seq(applier.name, agent)
            return Departed(seq, applier.tables.decision(applier.name, seq)) if seq else None

        return self._read(applier.name, read)

    def _stamping(self, clock_in_doubt: bool) -> Stamping:
        if self.is_holding:
            return Stamping.NOT_AT_ALL
        return Stamping.TO_NEXT_DEADLINE if self._has_broker or clock_in_doubt else Stamping.TO_NOW

    def recall(self, turns: Iterable[Turn]) -> None:
        """Fetch what the journal knows of the names in their events."""
        events: defaultdict[str, list[Event]] = defaultdict(list)
        appliers: dict[str, Applier] = {}
        for turn in turns:
            appliers[turn.applier.name] = turn.applier
            events[turn.applier.name] += [e for e in turn.events if not isinstance(e, Rejected)]
        try:
            recall_names(appliers.values(), events)
        except Damaged:
            for name, applier in appliers.items():
                self._read(name, partial(recall_names, [applier], events))
        for name, applier in appliers.items():
            applier.is_stopped |= name in self.stopped

    def record(self, turn: Turn, batch: Batch) -> None:
        name, market = turn.applier.name, turn.applier.market
        batch.record(turn)
        # It has no events yet if a lane has started it in a later turn.
        is_open = market and market.events and not market.counts.closed
        self._set(name, market if is_open and name not in self.stopped else None)
        if turn.fault:
            self._stop(name, turn.fault)

    def finish(self, batch: Batch, appliers: Iterable[Applier]) -> None:
        """`appliers` are those that no thread works at any more."""
        batch.seal()
        self.shelved = {}
        for applier in appliers:
            if applier.market:
                applier.market.driver.state.clear_past()
        self.next_deadline_us = self.deadlines.earliest_us()

    def adopt(self, events: Sequence[Event], source: Tables | None = None) -> Batch:
        """Decide events that are accepted already, so that no limit or earlier name matters.

        They keep the numbers that they have in `source`.
        """
        batch = self.new_batch()
        appliers = {name: self.applier(name) for name in {event["market"] for event in events}}
        runs = groupby(events, lambda event: event["market"])
        turns = [Turn(appliers[name], None, list(run)) for name, run in runs]
        for turn in turns:
            turn.applier.apply(turn)
            if source and (market := turn.applier.market) and not market.events:
                row = source.market(market.name)
                market.begin_at(row.cut.first_event if row else 0)
            for result in turn.results:
                if isinstance(result, Rejected):
                    cause = turn.fault or result
                    raise Contradiction(turn.applier.name, f"an event is now rejected ({cause})")
            self.record(turn, batch)
        self.finish(batch, appliers.values())
        return batch

    def note_cuts(self, stored: Commit) -> None:
        for row in stored.markets if stored.cuts else ():
            if market := self.running.get(row.name):
                market.cut = row.cut

    def resume(self, name: str, market: LiveMarket | None) -> None:
        """`market` is what recovery has made of it, if it is open."""
        self.stopped.pop(name, None)
        if market:
            self._set(name, market)
            self.next_deadline_us = self.deadlines.earliest_us()

    def stop_all(self, causes: Mapping[str, str]) -> None:
        for name, cause in causes.items():
            if name not in self.stopped:
                self._stop(name, cause)

    def _set(self, name: str, market: LiveMarket | None) -> None:
        if market:
            self.running[name] = market
        else:
            self.running.pop(name, None)
        self.deadlines.set(name, market.next_deadline_us if market else None)

    def _stop(self, name: str, cause: str) -> None:
        self.stopped[name] = cause
        self._set(name, None)
        log.error(
            "a fault stopped a market: mend it, and run `ohm-stream resume`",
            market=name,
            cause=cause,
        )
