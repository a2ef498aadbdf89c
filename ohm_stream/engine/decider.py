"""Turns a batch of messages into a commit. It reads the journal's tables and writes nothing."""

import re
from collections import OrderedDict, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from itertools import count

from ohm_stream.engine.batch import Batch
from ohm_stream.engine.deadlines import Deadlines
from ohm_stream.engine.inbox import Delivery, Reply, Tick
from ohm_stream.engine.live_market import LiveMarket
from ohm_stream.engine.stamping import stamp
from ohm_stream.journal.tables import DELIVERIES_KEPT, Name, Tables
from ohm_stream.market import limits
from ohm_stream.market.codec import decode_message
from ohm_stream.market.decision import Receipt
from ohm_stream.market.errors import Rejected
from ohm_stream.market.events import Event
from ohm_stream.market.past import Past
from ohm_stream.market.settings import MarketSettings
from ohm_stream.market.state import MarketState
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
        self._delivered = OrderedDict.fromkeys(tables.deliveries())
        self.markets = markets
        self.stopped = stopped
        self._deadlines = Deadlines()
        for market in markets.values():
            self._watch_deadline(market)
        self.next_deadline_us = self._deadlines.earliest_us()
        self.agents_present = sum(len(market.state.present) for market in markets.values())

    def decide(self, entries: Sequence[Delivery | Tick]) -> tuple[Batch, list[Reply]]:
        """The batch must be committed before the next is decided."""
        batch = Batch(self._outbox_numbers)
        decoded = [
            self._read(entry, batch) if isinstance(entry, Delivery) else [] for entry in entries
        ]
        by_market: defaultdict[str, list[Event]] = defaultdict(list)
        for events in decoded:
            for event in events:
                if not isinstance(event, Rejected):
                    by_market[event["market"]].append(event)
        names = [name for pair in by_market.items() for name in self._prepare(*pair)]
        for market, kind, key, value in self._tables.known(names):
            self.markets[market].state.past.recall(kind, key, value)
        replies = []
        for entry, events in zip(entries, decoded, strict=True):
            replies.append(reply := Reply([], []))
            if isinstance(entry, Tick):
                self._fire_deadlines(entry.at_us, batch)
            else:
                for event in events:
                    self._answer(event, entry, batch, reply)
        self._finish(batch, [*by_market, *batch.changed])
        return batch, replies

    def _read(self, delivery: Delivery, batch: Batch) -> list[Event | Rejected]:
        if delivery.position is not None:
            batch.commit.marks["position"] = delivery.position
        if delivery.key is not None:
            # Deciding it again could accept what was rejected, or undo a later rerank.
            if delivery.redelivered and delivery.key in self._delivered:
                return []
            batch.commit.deliveries.append(delivery.key)
            self._delivered[delivery.key] = None
            self._delivered.move_to_end(delivery.key)
            if len(self._delivered) > DELIVERIES_KEPT:
                self._delivered.popitem(last=False)
        if delivery.retained and self._tables.market(delivery.market):
            log.warning(
                "ignored a retained message, which comes again at every subscription: "
                "publish events without the retain flag",
                market=delivery.market,
            )
            return []
        return decode_message(delivery.payload, delivery.market)

    def _prepare(self, name: str, events: list[Event]) -> list[Name]:
        if name not in self.markets and name not in self.stopped:
            if (row := self._tables.market(name)) is None:
                return []
            try:
                self.markets[name] = LiveMarket.closed(row)
            except Exception as fault:
                self._stop(name, fault)
        return self.markets[name].names_to_recall(events) if name in self.markets else []

    def _answer(
        self, event: Event | Rejected, delivery: Delivery, batch: Batch, reply: Reply
    ) -> None:
        name = delivery.market
        if isinstance(event, Rejected):
            receipt = Receipt("rejected", event._event_id, event._agent, event.code, event.message)
        else:
            who = event.get("id"), event.get("agent")
            try:
                decisions = self._apply(event, delivery, batch)
            except Rejected as rejection:
                receipt = Receipt("rejected", *who, rejection.code, rejection.message)
            else:
                receipt = Receipt("duplicate" if decisions is None else "accepted", *who)
                if decisions is None and event["type"] == "departure":
                    decisions = self._repeat_decision(event, delivery, batch)
                reply.decisions.extend(decisions or ())
        reply.receipts.append(receipt)
        batch.results[receipt.status] += 1
        if receipt.code:
            batch.rejections.append((name, receipt))
        if delivery.from_broker and (receipt.code or receipt.id) and can_answer(name):
            batch.publish(f"{name}/receipts", receipt.to_json())

    def _repeat_decision(self, event: Event, delivery: Delivery, batch: Batch) -> list[str]:
        who = delivery.market, event["agent"]
        text = batch.binding.get(who) or self._tables.binding_decision(*who)
        if text:
            batch.publish(f"{delivery.market}/decisions", text)
        return [text] if text else []

    def _apply(self, event: Event, delivery: Delivery | None, batch: Batch) -> list[str] | None:
        """The binding decisions, or None for a repeat. Raises `Rejected`."""
        name = event["market"]
        if name in self.stopped:
            raise self._refusal(name)
        try:
            market = self.markets.get(name) or self._new_market(event)
            state, is_first = market.state, not market.events
            if delivery and state.settings.clock == "wall":
                stamp(event, state, delivery, self._has_broker)
            late_before, present_before = state.late_events, len(state.present)
            decisions = state.start(event) if is_first else state.apply(event)
        except Rejected:
            raise
        except Exception as fault:
            self._stop(name, fault)
            raise self._refusal(name) from None
        if decisions is None:
            return None
        batch.late_events += state.late_events - late_before
        self.agents_present += len(state.present) - present_before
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

    def _new_market(self, first: Event) -> LiveMarket:
        if len(self.markets) >= limits.OPEN_MARKETS:
            raise Rejected(
                "limit_exceeded",
                f"market: {limits.OPEN_MARKETS:,} markets are open: close those that are over",
            )
        return LiveMarket(MarketState(first["market"], self._defaults.for_market(first)))

    def _fire_deadlines(self, at_us: int, batch: Batch) -> None:
        for market in batch.changed.values():
            self._watch_deadline(market)
        for name in self._deadlines.pop_due(at_us):
            tick_us = max(at_us, self.markets[name].state.clock_us)
            with suppress(Rejected):  # a fault, which has stopped the market
                self._apply(Event(type="tick", market=name, at=tick_us), None, batch)

    def _watch_deadline(self, market: LiveMarket) -> None:
        state = market.state
        runs = state.settings.clock == "wall" and state.name not in self.stopped
        self._deadlines.set(state.name, state.next_deadline_us() if runs else None)

    def _stop(self, name: str, fault: Exception) -> None:
        self.stopped[name] = where(fault)
        self.markets.pop(name, None)
        self._deadlines.set(name, None)
        log.error(
            "a fault stopped a market: mend its mechanism and restart the service",
            market=name,
            cause=self.stopped[name],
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
        for name in mentioned:
            if name in self.markets:
                self.markets[name].state.past = Past()
                if self.markets[name].state.closed:
                    del self.markets[name]
        self.next_deadline_us = self._deadlines.earliest_us()


def can_answer(market: str) -> bool:
    """Whether receipts can go to the topic of a market whose name may be invalid."""
    return 0 < len(market) <= 256 and market.isprintable() and not re.search(r"[+#/ *>]", market)
