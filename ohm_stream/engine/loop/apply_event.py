"""Applies a message or a tick to its market: the part of deciding that can be slow.

It touches nothing but that market, so it may go on while other markets are committed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from ohm_stream.engine.loop.inbox import Delivery, Entry, Handling, Tick
from ohm_stream.engine.loop.live_market import LiveMarket
from ohm_stream.engine.slow.rounds import Rounds
from ohm_stream.journal.tables import Tables
from ohm_stream.market import limits
from ohm_stream.market.driver import Driver
from ohm_stream.market.effect import Effect, Repeat
from ohm_stream.market.errors import Rejected
from ohm_stream.market.events import Event
from ohm_stream.market.rounds.problem import Answer, Problem
from ohm_stream.market.settings import MarketSettings
from ohm_stream.market.stamping import Received, Stamping
from ohm_stream.runtime.logs import log, where

Result = Effect | Repeat | Rejected


@dataclass(slots=True)
class Turn:
    """One entry at one market. There is no entry for events that another journal has accepted."""

    applier: "Applier"
    entry: Entry | None
    events: Sequence[Event | Rejected]
    results: list[Result] = field(default_factory=list)  # one for each event
    snapshot: bytes | None = None
    fault: str | None = None

    def solve(self, problem: Problem) -> Answer:
        assert self.applier.rounds and isinstance(self.entry, Delivery)
        return self.applier.rounds.solve(self.entry, problem)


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
    require_open: bool
    open_markets: dict[str, LiveMarket]
    stamping: Stamping
    rounds: Rounds | None
    spent_s: float = 0

    def apply(self, turn: Turn) -> None:
        """After `CalledOff`, neither the turn nor its market may be used."""
        entry, received = turn.entry, None
        if isinstance(entry, Tick):
            turn.events = self._events_due(entry, turn)
        elif entry and entry.retained and self.has_started:
            turn.events = []
            log.warning(
                "ignored a retained message, which comes again at every subscription: "
                "publish events without the retain flag",
                market=self.name,
            )
        elif entry:
            received = Received(entry.received_us, entry.backlog, self.stamping)
        for event in turn.events:
            turn.results.append(self._apply(event, received, turn))
        if (market := self.market) and not self.is_stopped:
            try:
                turn.snapshot = market.snapshot_if_due()
            except Exception as fault:
                log.warning("a snapshot failed", market=self.name, cause=where(fault))

    def _events_due(self, tick: Tick, turn: Turn) -> list[Event]:
        """A tick that has waited in a lane may find its deadline gone."""
        if self.market is None or self.is_stopped:
            return []
        if tick.handling is not Handling.DECIDE:
            self._stop(turn, "the service died each time that it fired this market's deadline")
            return []
        return self.market.driver.events_due(tick.at_us)

    def _apply(self, event: Event | Rejected, received: Received | None, turn: Turn) -> Result:
        if isinstance(event, Rejected):
            return event
        if self.is_stopped:
            return self._refusal()
        if self.is_pruned:
            message = f"market {self.name!r} is closed and pruned: use a new market"
            return Rejected("market_closed", message)
        if received and not self.market and len(self.open_markets) >= limits.OPEN_MARKETS:
            message = f"market: {limits.OPEN_MARKETS:,} markets are open: close those that are over"
            return Rejected("limit_exceeded", message)
        driver = self.market.driver if self.market else self._new_driver(received)
        try:
            effect = driver.apply(event, received, turn.solve if received else None)
            self.market = market = self.market or LiveMarket(driver)
        except Rejected as rejection:
            return rejection.with_traceback(None)
        except Exception as fault:
            self._stop(turn, where(fault))
            return self._refusal()
        if isinstance(effect, Effect):
            self.has_started = True
            market.events_since_snapshot += 1
        return effect

    def _new_driver(self, received: Received | None) -> Driver:
        """What another journal has accepted needs no `open`."""
        return Driver(self.name, self.defaults, require_open=self.require_open and bool(received))

    def _stop(self, turn: Turn, cause: str) -> None:
        self.is_stopped, turn.fault = True, cause

    def _refusal(self) -> Rejected:
        return Rejected(
            "market_stopped",
            f"a fault stopped market {self.name!r}, and `ohm-stream stopped` says why: "
            "send this event again once it is mended and resumed",
        )
