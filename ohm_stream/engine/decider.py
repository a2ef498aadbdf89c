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
from ohm_stream.journal.tables import Tables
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
        self.deadlines = Deadlines()
        for name, market in markets.items():
            self.deadlines.set(name, market.deadline_us())
        self.next_deadline_us = self.deadlines.earliest_us()
        self.agents_present = sum(market.present for market in markets.values())
        self.vacancies = sum(market.vacancies for market in markets.values())

    def new_batch(self) -> Batch:
        """The last one must have been committed."""
        return Batch(self._tables, self._outbox_numbers)

    def desk(self, name: str, clock_in_doubt: bool = False) -> Desk:
        market = self.markets.get(name)
        row = self._tables.market(name) if not market and is_market_name(name) else None
        if row and name not in self.stopped:
            try:
                market = LiveMarket.closed(row)
            except Exception as fault:
                self._stop(name, where(fault))
        return Desk(
            name,
            market,
            has_started=bool(market or row),
            is_stopped=name in self.stopped,
            defaults=self._defaults,
            open_markets=self.markets,
            holds_deadlines=self._has_broker or clock_in_doubt,
        )

    def recall(self, turns: Iterable[Turn]) -> None:
        """Fetch what the journal knows of the names in their events."""
        by_market: defaultdict[LiveMarket, list[Event]] = defaultdict(list)
        for turn in turns:
            if market := turn.desk.market:
                by_market[market] += [e for e in turn.events if not isinstance(e, Rejected)]
        names = [name for m, events in by_market.items() for name in m.names_to_recall(events)]
        pasts = {market.state.name: market.state.past for market in by_market}
        for name, kind, key, value in self._tables.known(names):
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
            "a fault stopped a market: mend its mechanism and restart the service",
            market=name,
            cause=cause,
        )
