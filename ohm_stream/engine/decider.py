"""A shard's markets in memory, kept in step with the turns that are recorded for a commit.

It reads the journal's tables and writes nothing.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import count, groupby

from ohm_stream.engine.batch import Batch
from ohm_stream.engine.deadlines import Deadlines
from ohm_stream.engine.desk import Desk, Turn
from ohm_stream.engine.live_market import LiveMarket
from ohm_stream.engine.rerun import Contradiction
from ohm_stream.engine.stamping import Stamping
from ohm_stream.journal.protocol import Damaged
from ohm_stream.journal.tables import Name, Tables
from ohm_stream.market.errors import Rejected
from ohm_stream.market.events import Event
from ohm_stream.market.names import is_market_name
from ohm_stream.market.past import Past
from ohm_stream.market.settings import MarketSettings
from ohm_stream.runtime.logs import log, where


class Decider:
    def __init__(
        self,
        tables: Tables,
        defaults: MarketSettings,
        has_broker: bool,
        markets: dict[str, LiveMarket],
        stopped: dict[str, str],
    ) -> None:
        self._tables = tables
        self._defaults = defaults
        self._has_broker = has_broker
        self._outbox_numbers = count(tables.last_in_outbox() + 1) if has_broker else None
        self.markets = markets
        self.stopped = stopped
        # Whether an operator holds the deadlines, after a restore.
        self.is_holding = False
        # For the next batch: the markets that it names and that the journal has shelved.
        self.shelved: dict[str, Tables | Damaged] = {}
        self.deadlines = Deadlines()
        for name, market in markets.items():
            self.deadlines.set(name, market.deadline_us())
        self.next_deadline_us = self.deadlines.earliest_us()
        self.agents_present = sum(market.present for market in markets.values())
        self.vacancies = sum(market.vacancies for market in markets.values())

    def new_batch(self) -> Batch:
        """The last one must have been committed."""
        return Batch(self._outbox_numbers)

    def desk(self, name: str, clock_in_doubt: bool = False) -> Desk:
        market, tables, row, is_pruned = self.markets.get(name), self._tables, None, False
        if not market and is_market_name(name):
            if not tables.holds(name) and (shelved := self.shelved.get(name)):
                if isinstance(shelved, Tables):
                    tables = shelved
                elif name not in self.stopped:
                    self._stop(name, str(shelved))
            row = tables.market(name)
            is_pruned = not row and tables.is_pruned(name)
        if row and name not in self.stopped:
            try:
                market = LiveMarket.closed(row)
            except Exception as fault:
                self._stop(name, where(fault))
        return Desk(
            name,
            market,
            tables,
            has_started=bool(market or row or is_pruned),
            is_stopped=name in self.stopped,
            is_pruned=is_pruned,
            defaults=self._defaults,
            open_markets=self.markets,
            stamping=self._stamping(clock_in_doubt),
        )

    def _stamping(self, clock_in_doubt: bool) -> Stamping:
        if self.is_holding:
            return Stamping.NOT_AT_ALL
        return Stamping.TO_NEXT_DEADLINE if self._has_broker or clock_in_doubt else Stamping.TO_NOW

    def recall(self, turns: Iterable[Turn]) -> None:
        """Fetch what the journal knows of the names in their events."""
        by_market: defaultdict[LiveMarket, list[Event]] = defaultdict(list)
        homes: dict[LiveMarket, Tables] = {}
        for turn in turns:
            if market := turn.desk.market:
                homes[market] = turn.desk.tables
                by_market[market] += [e for e in turn.events if not isinstance(e, Rejected)]
        names: defaultdict[Tables, list[Name]] = defaultdict(list)
        for market, events in by_market.items():
            names[homes[market]] += market.names_to_recall(events)
        pasts = {market.state.name: market.state.past for market in by_market}
        for tables, asked in names.items():
            for name, kind, key, value in tables.known(asked):
                pasts[name].recall(kind, key, value)

    def record(self, turn: Turn, batch: Batch) -> None:
        name, market = turn.desk.name, turn.desk.market
        self._count(name, -1)
        batch.record(turn)
        if market and market.events and not market.is_closed and name not in self.stopped:
            self.markets[name] = market
        else:
            self.markets.pop(name, None)
        self._count(name, 1)
        self.deadlines.set(name, turn.deadline_us)
        if turn.fault:
            self._stop(name, turn.fault)

    def finish(self, batch: Batch, desks: Iterable[Desk]) -> None:
        """`desks` are those that no thread works at any more."""
        batch.seal()
        self.shelved = {}
        for desk in desks:
            if desk.market:
                desk.market.state.past = Past()
        self.next_deadline_us = self.deadlines.earliest_us()

    def adopt(self, events: Sequence[Event]) -> Batch:
        """Decide events that another journal has accepted. A message's limits do not apply."""
        batch = self.new_batch()
        desks = {name: self.desk(name) for name in {event["market"] for event in events}}
        runs = groupby(events, lambda event: event["market"])
        turns = [Turn(desks[name], None, list(run)) for name, run in runs]
        self.recall(turns)
        for turn in turns:
            turn.desk.apply(turn)
            for result in turn.results:
                if isinstance(result, Rejected):
                    cause = turn.fault or result
                    raise Contradiction(turn.desk.name, f"an event is now rejected ({cause})")
            self.record(turn, batch)
        self.finish(batch, desks.values())
        return batch

    def resume(self, name: str, market: LiveMarket | None) -> None:
        """`market` is what recovery has made of it, if it is open."""
        self.stopped.pop(name, None)
        if market:
            self.markets[name] = market
            self._count(name, 1)
            self.deadlines.set(name, market.deadline_us())
            self.next_deadline_us = self.deadlines.earliest_us()

    def _count(self, name: str, sign: int) -> None:
        if market := self.markets.get(name):
            self.agents_present += sign * market.present
            self.vacancies += sign * market.vacancies

    def _stop(self, name: str, cause: str) -> None:
        self.stopped[name] = cause
        self._count(name, -1)
        self.markets.pop(name, None)
        self.deadlines.set(name, None)
        log.error(
            "a fault stopped a market: mend it, and run `ohm-stream resume`",
            market=name,
            cause=cause,
        )
