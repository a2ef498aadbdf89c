"""Turns a batch of messages into a commit. It reads the journal's tables and writes nothing."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import count

from ohm_stream.engine.batch import Batch
from ohm_stream.engine.deadlines import Deadlines
from ohm_stream.engine.deliveries import events_of
from ohm_stream.engine.inbox import Delivery, Entry, Handling, Made, Reply, Tick
from ohm_stream.engine.live_market import LiveMarket
from ohm_stream.engine.rerun import Contradiction
from ohm_stream.engine.stamping import stamp
from ohm_stream.journal.tables import Name, Tables
from ohm_stream.market import limits
from ohm_stream.market.decision import Receipt
from ohm_stream.market.errors import Rejected, receipt_of
from ohm_stream.market.events import Event
from ohm_stream.market.opening import open_market
from ohm_stream.market.past import Past
from ohm_stream.market.settings import MarketSettings
from ohm_stream.runtime.logs import log, where

_LEAVING = ("departure", "withdraw")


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
        self._holds_deadlines = has_broker
        self.markets = markets
        self.stopped = stopped
        self._deadlines = Deadlines()
        for market in markets.values():
            self._watch_deadline(market)
        self.next_deadline_us = self._deadlines.earliest_us()
        self.agents_present = sum(len(market.state.present) for market in markets.values())
        self.vacancies = sum(market.vacancies for market in markets.values())

    def decide(
        self, entries: Sequence[Entry], clock_in_doubt: bool = False
    ) -> tuple[Batch, list[Reply]]:
        """The batch must be committed before the next is decided."""
        batch = Batch(self._outbox_numbers)
        self._holds_deadlines = self._has_broker or clock_in_doubt
        decoded = [
            events_of(entry, batch.commit) if isinstance(entry, Delivery) else []
            for entry in entries
        ]
        mentioned = self._recall(e for each in decoded for e in each if not isinstance(e, Rejected))
        replies = []
        for entry, events in zip(entries, decoded, strict=True):
            replies.append(reply := Reply([], []))
            if isinstance(entry, Tick):
                self._fire_deadlines(entry, batch)
            elif entry.retained and self._has_started(entry.market):
                log.warning(
                    "ignored a retained message, which comes again at every subscription: "
                    "publish events without the retain flag",
                    market=entry.market,
                )
            else:
                for event in events:
                    self._answer(event, entry, batch, reply)
        self._finish(batch, mentioned)
        return batch, replies

    def adopt(self, events: Sequence[Event]) -> Batch:
        """Decide events that another journal has accepted. A message's limits do not apply."""
        batch, mentioned = Batch(self._outbox_numbers), self._recall(events)
        for event in events:
            try:
                self._apply(event, None, batch)
            except Rejected as rejection:
                detail = f"an event is now rejected ({rejection})"
                raise Contradiction(event["market"], detail) from None
        self._finish(batch, mentioned)
        return batch

    def due_markets(self, at_us: int) -> list[str]:
        return self._deadlines.due(at_us)

    def _has_started(self, name: str) -> bool:
        return name in self.markets or self._tables.market(name) is not None

    def _recall(self, events: Iterable[Event]) -> list[str]:
        """Fetch what the journal knows of their names. Returns their markets."""
        by_market: defaultdict[str, list[Event]] = defaultdict(list)
        for event in events:
            by_market[event["market"]].append(event)
        names = [name for pair in by_market.items() for name in self._prepare(*pair)]
        for market, kind, key, value in self._tables.known(names):
            self.markets[market].state.past.recall(kind, key, value)
        return list(by_market)

    def _prepare(self, name: str, events: list[Event]) -> list[Name]:
        if name not in self.markets and name not in self.stopped:
            if (row := self._tables.market(name)) is None:
                return []
            try:
                self.markets[name] = LiveMarket.closed(row)
            except Exception as fault:
                self._stop(name, where(fault))
        return self.markets[name].names_to_recall(events) if name in self.markets else []

    def _answer(
        self, event: Event | Rejected, delivery: Delivery, batch: Batch, reply: Reply
    ) -> None:
        name = delivery.market
        if isinstance(event, Rejected):
            receipt = receipt_of(event)
        else:
            who = event.get("id"), event.get("agent")
            try:
                decisions = self._apply(event, delivery, batch)
            except Rejected as rejection:
                receipt = Receipt("rejected", *who, rejection.code, rejection.message)
            else:
                receipt = Receipt("duplicate" if decisions is None else "accepted", *who)
                if decisions is None and event["type"] in _LEAVING and "agent" in event:
                    decisions = batch.repeat(name, event["agent"], self._tables)
                reply.decisions.extend(decisions or ())
        reply.receipts.append(receipt)
        batch.results[receipt.status] += 1
        if receipt.code:
            batch.rejections.append((name, receipt))
        if delivery.publishes_receipts and (receipt.code or receipt.id):
            batch.publish(f"{name}/receipts", receipt.to_json())

    def _apply(self, event: Event, delivery: Delivery | None, batch: Batch) -> list[Made] | None:
        """The binding decisions, or None for a repeat. Raises `Rejected`."""
        name = event["market"]
        if name in self.stopped:
            raise self._refusal(name)
        try:
            market = self.markets.get(name) or self._new_market(event, delivery)
            state, is_first = market.state, not market.events
            if delivery and state.settings.clock == "wall":
                stamp(event, state, delivery, self._holds_deadlines)
            late_before = state.late_events
            decisions = state.start(event) if is_first else state.apply(event)
        except Rejected:
            raise
        except Exception as fault:
            self._stop(name, where(fault))
            raise self._refusal(name) from None
        if decisions is None:
            return None
        batch.late_events += state.late_events - late_before
        self.agents_present += len(state.present) - market.present
        self.vacancies += state.vacancies - market.vacancies
        if is_first:
            # The journal spells the settings out, so that no later default can change them.
            self.markets[name] = market
            opening = state.settings.as_opening(name)
            if event["type"] == "open":
                event = event | opening
            else:
                batch.accept(market, opening, [])
        binding = batch.accept(market, event, decisions)
        market.mark_sound()
        return binding

    def _new_market(self, first: Event, delivery: Delivery | None) -> LiveMarket:
        if delivery and len(self.markets) >= limits.OPEN_MARKETS:
            raise Rejected(
                "limit_exceeded",
                f"market: {limits.OPEN_MARKETS:,} markets are open: close those that are over",
            )
        return LiveMarket(open_market(first["market"], self._defaults.for_market(first)))

    def _fire_deadlines(self, tick: Tick, batch: Batch) -> None:
        for market in batch.changed.values():
            self._watch_deadline(market)
        for name in [tick.only_market] if tick.only_market else self._deadlines.pop_due(tick.at_us):
            if tick.handling is not Handling.DECIDE:
                self._stop(name, "the service died each time that it fired this market's deadline")
                continue
            tick_us = max(tick.at_us, self.markets[name].state.clock_us)
            with suppress(Rejected):  # a fault, which has stopped the market
                self._apply(Event(type="tick", market=name, at=tick_us), None, batch)

    def _watch_deadline(self, market: LiveMarket) -> None:
        state = market.state
        runs = state.settings.clock == "wall" and state.name not in self.stopped
        self._deadlines.set(state.name, state.next_deadline_us() if runs else None)

    def _stop(self, name: str, cause: str) -> None:
        self.stopped[name] = cause
        if market := self.markets.pop(name, None):
            self.agents_present -= market.present
            self.vacancies -= market.vacancies
        self._deadlines.set(name, None)
        log.error(
            "a fault stopped a market: mend its mechanism and restart the service",
            market=name,
            cause=cause,
        )

    def _refusal(self, name: str) -> Rejected:
        return Rejected(
            "market_stopped",
            f"a fault stopped market {name!r}, and the service's log says where: "
            "send this event again once it is mended and the service has restarted",
        )

    def _finish(self, batch: Batch, mentioned: list[str]) -> None:
        batch.seal()
        for name, market in batch.changed.items():
            batch.commit.markets.append(market.row())
            self._watch_deadline(market)
            try:
                if name not in self.stopped and (blob := market.snapshot_if_due()):
                    batch.commit.snapshots.append((name, market.events, blob))
            except Exception as fault:
                log.warning("a snapshot failed", market=name, cause=where(fault))
        for name in (*mentioned, *batch.changed):
            if name in self.markets:
                self.markets[name].state.past = Past()
                if self.markets[name].state.closed:
                    del self.markets[name]
        self.next_deadline_us = self._deadlines.earliest_us()
