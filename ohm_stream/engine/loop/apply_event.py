"""Applies a message or a tick to its market: the part of deciding that can be slow.

It touches nothing but that market's state, so it may go on while other markets are committed. What
the journal needs of the state is copied into the turn, for the state may have moved on by then.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from ohm_stream.engine.loop.inbox import Delivery, Entry, Handling, Tick
from ohm_stream.engine.loop.live_market import Counts, LiveMarket, counts_of
from ohm_stream.engine.stamping import Stamping, stamp
from ohm_stream.journal.tables import Tables
from ohm_stream.market import limits
from ohm_stream.market.decision import Decision
from ohm_stream.market.driver import open_market
from ohm_stream.market.errors import Rejected
from ohm_stream.market.events import Event
from ohm_stream.market.settings import MarketSettings
from ohm_stream.runtime.logs import log, where

# An accepted event's decisions, the market's counts after it, and an arrival's `Past.agents`.
Effect = tuple[list[Decision], Counts, int]


@dataclass(slots=True)
class Turn:
    """One entry at one market. There is no entry for events that another journal has accepted."""

    applier: "Applier"
    entry: Entry | None
    events: Sequence[Event | Rejected]
    # For each event, what it did. None stands for a repeat.
    results: list[Effect | Rejected | None] = field(default_factory=list)
    deadline_us: int | None = None
    snapshot: bytes | None = None
    fault: str | None = None


@dataclass(slots=True)
class Applier:
    """One market, for the length of a batch."""

    name: str
    market: LiveMarket | None
    # Those that hold its rows.
    tables: Tables
    has_started: bool
    is_stopped: bool
    is_pruned: bool
    defaults: MarketSettings
    open_markets: dict[str, LiveMarket]
    stamping: Stamping
    spent_s: float = 0

    def apply(self, turn: Turn) -> None:
        entry = turn.entry
        if isinstance(entry, Tick):
            turn.events, entry = self._tick_if_due(entry, turn), None
        elif entry and entry.retained and self.has_started:
            turn.events = []
            log.warning(
                "ignored a retained message, which comes again at every subscription: "
                "publish events without the retain flag",
                market=self.name,
            )
        for event in turn.events:
            try:
                result = event if isinstance(event, Rejected) else self._apply(event, entry, turn)
            except Rejected as rejection:
                result = rejection.with_traceback(None)
            turn.results.append(result)
        if (market := self.market) and not self.is_stopped:
            turn.deadline_us = market.deadline_us()
            try:
                turn.snapshot = market.snapshot_if_due()
            except Exception as fault:
                log.warning("a snapshot failed", market=self.name, cause=where(fault))

    def _tick_if_due(self, tick: Tick, turn: Turn) -> list[Event]:
        """A tick that has waited in a lane may find its deadline gone."""
        if self.market is None or self.is_stopped:
            return []
        if tick.handling is not Handling.DECIDE:
            self._stop(turn, "the service died each time that it fired this market's deadline")
        elif (due_us := self.market.deadline_us()) is not None and due_us <= tick.at_us:
            at_us = max(tick.at_us, self.market.state.clock_us)
            return [Event(type="tick", market=self.name, at=at_us)]
        return []

    def _apply(self, event: Event, delivery: Delivery | None, turn: Turn) -> Effect | None:
        """Raises `Rejected`."""
        if self.is_stopped:
            raise self._refusal()
        if self.is_pruned:
            raise Rejected(
                "market_closed", f"market {self.name!r} is closed and pruned: use a new market"
            )
        try:
            market = self.market or self._new_market(event, delivery)
            state = market.state
            if delivery and state.settings.clock == "wall":
                stamp(event, state, delivery, self.stamping)
            decisions = state.apply(event) if self.market else state.start(event)
        except Rejected:
            raise
        except Exception as fault:
            self._stop(turn, where(fault))
            raise self._refusal() from None
        if decisions is None:
            return None
        self.market, self.has_started = market, True
        market.events_since_snapshot += 1
        known = state.past.agents[event["agent"]] if event["type"] == "arrival" else 0
        return decisions, counts_of(state), known

    def _new_market(self, first: Event, delivery: Delivery | None) -> LiveMarket:
        if delivery and len(self.open_markets) >= limits.OPEN_MARKETS:
            raise Rejected(
                "limit_exceeded",
                f"market: {limits.OPEN_MARKETS:,} markets are open: close those that are over",
            )
        return LiveMarket(open_market(self.name, self.defaults.for_market(first)))

    def _stop(self, turn: Turn, cause: str) -> None:
        self.is_stopped, turn.fault = True, cause

    def _refusal(self) -> Rejected:
        return Rejected(
            "market_stopped",
            f"a fault stopped market {self.name!r}, and `ohm-stream stopped` says why: "
            "send this event again once it is mended and resumed",
        )
