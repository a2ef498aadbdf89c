"""Starts a market, from its first accepted event or a saved state, and applies its events.

Every way in uses it: the service, a replay, `Market`, recovery and the analyses.
"""

from collections.abc import Callable

from mypy_extensions import mypyc_attr

from ohm_stream.market.alone import PaperMarket
from ohm_stream.market.decision import Decision, Preview
from ohm_stream.market.effect import Counts, Effect, Listed, Loaded, MovedDeadline, Repeat
from ohm_stream.market.errors import Rejected
from ohm_stream.market.events import Event
from ohm_stream.market.keeping import forget_at, forget_due_us
from ohm_stream.market.notice import CONFIRMED, ENDINGS, Notice, all_notices
from ohm_stream.market.past import ended
from ohm_stream.market.rounds.parts import in_parts
from ohm_stream.market.rounds.problem import RoundReport, Solver
from ohm_stream.market.settings import MarketSettings
from ohm_stream.market.stamping import Received, stamp
from ohm_stream.market.state import Applied, MarketState
from ohm_stream.market.swaps.booking import BookingMarket
from ohm_stream.market.swaps.proposing import ProposingMarket
from ohm_stream.market.swaps.rounds import RoundMarket
from ohm_stream.market.times import parse_time

NewState = Callable[[str, MarketSettings], MarketState]


def open_market(name: str, settings: MarketSettings) -> MarketState:
    if settings.is_alone:
        return PaperMarket(name, settings)
    return swap_market_class(settings)(name, settings)


def swap_market_class(settings: MarketSettings) -> type[RoundMarket]:
    if settings.calendars:
        return BookingMarket
    return ProposingMarket if settings.has_proposals else RoundMarket


def has_an_open(events: list[Event | Rejected]) -> bool:
    """Under `require_open`, no others can start a market."""
    return any(not isinstance(each, Rejected) and each["type"] == "open" for each in events)


@mypyc_attr(allow_interpreted_subclasses=True)
class Driver:
    def __init__(
        self,
        name: str,
        defaults: MarketSettings,
        new_state: NewState | None = None,
        require_open: bool = False,
    ) -> None:
        """Its first accepted event fixes its settings. `defaults` fill in what that leaves out."""
        self.name = name
        self.has_started = False
        self._defaults = defaults
        self._new_state = new_state
        self._require_open = require_open
        self._state: MarketState | None = None

    @staticmethod
    def of(state: MarketState, has_started: bool = False) -> "Driver":
        """The state's settings hold, whatever a first event says."""
        driver = Driver(state.name, state.settings)
        driver._state, driver.has_started = state, has_started
        return driver

    @staticmethod
    def opened(name: str, settings: MarketSettings) -> "Driver":
        return Driver.of(open_market(name, settings))

    @staticmethod
    def closed(name: str, settings: MarketSettings, clock_us: int, forgotten_us: int) -> "Driver":
        """Enough of a closed market to answer repeats and to refuse the rest."""
        state = open_market(name, settings)
        state.clock_us, state.forgotten_us, state.closed = clock_us, forgotten_us, True
        return Driver.of(state, has_started=True)

    @property
    def state(self) -> MarketState:
        assert self._state is not None, "it has accepted no event yet"
        return self._state

    def decide(
        self, event: Event, received: Received | None = None, solver: Solver | None = None
    ) -> Applied:
        """The decisions alone. Raises `Rejected`, and then nothing has changed.

        An accepted round gains the `takes` that it lacked, so a stored one needs no `solver`.
        """
        if (state := self._state) is None:
            if self._require_open and event["type"] != "open":
                raise Rejected(
                    "unknown_market",
                    f"market {self.name!r} has not been opened: check the spelling, "
                    'or send {"type":"open"} first',
                )
            state = (self._new_state or open_market)(self.name, self._defaults.for_market(event))
        if received is not None and state.settings.clock == "wall":
            stamp(event, state, received)
        state.solver = solver
        try:
            decisions = state.apply(event) if self.has_started else state.start(event)
        finally:
            state.solver = None  # it leads back here, so only the collector would free the market
        self._state, self.has_started = state, True
        return decisions

    def apply(
        self, event: Event, received: Received | None = None, solver: Solver | None = None
    ) -> Effect | Repeat:
        """As `decide`, with all else that a journal must know."""
        is_first, kind = not self.has_started, event["type"]
        if (decisions := self.decide(event, received, solver)) is None:
            return Repeat(event.get("agent") if kind in ("departure", "withdraw") else None)
        events = in_parts(event) if kind == "round" else [event]
        if is_first:
            opening = self.state.settings.as_opening(self.name)
            events = [event | opening] if kind == "open" else [opening, *events]
        listed = self._listed(event) if kind == "arrival" else None
        moved = None
        if kind == "rerank" and "departs_at" in event:
            moved = MovedDeadline(event["agent"], event["departs_at"])
        counts, due_us, notices = self.counts(), self.next_deadline_us(), self.state.notices
        ends = self._ended(event) if notices or kind == "confirm" else []
        report = self.report(event)
        effect = Effect(events, decisions, counts, due_us, listed, moved, notices, ends, report)
        if kind == "state":
            effect.loaded = self._loaded(event)
        return effect

    def report(self, accepted: Event) -> RoundReport | None:
        """What the event that it has just accepted reached, if that was a round."""
        return self.state.last_round if accepted["type"] == "round" else None

    def notices(self, decisions: list[Decision]) -> list[Notice]:
        """All those of the event that it has just accepted, which gave these decisions."""
        state = self.state
        return [*all_notices(decisions, state.notices, state.notices_made - len(state.notices))]

    def close(self) -> list[Decision]:
        return self.decide(Event(type="close")) or []

    def counts(self) -> Counts:
        s = self.state
        return Counts(
            s.clock_us, s.arrivals, s.departures, s.late_events, s.closed,
            len(s.present), s.vacancies, s.proposals_open, s.notices_made, s.forgotten_us,
        )  # fmt: skip

    def next_deadline_us(self) -> int | None:
        """When, by its own clock, a service must next ask for `events_due`."""
        state = self.state
        due_us = state.next_deadline_us() if state.settings.clock == "wall" else None
        if state.settings.keep_us and (forget_us := forget_due_us(state)) is not None:
            return forget_us if due_us is None else min(due_us, forget_us)
        return due_us

    def events_due(self, now_us: int) -> list[Event]:
        """One that fires the deadlines that are due, and one that forgets what `keep` lets go."""
        state, events = self.state, []
        due_us = state.next_deadline_us() if state.settings.clock == "wall" else None
        if due_us is not None and due_us <= now_us:
            events.append(Event(type="tick", market=self.name, at=max(now_us, state.clock_us)))
        if (forget_us := forget_due_us(state)) is not None and forget_us <= now_us:
            events.append(forget_at(state, now_us))
        return events

    def preview(self, agent: str, now_us: int) -> Preview | None:
        """None if she has left. Until a deadline that is due has fired, time stops at it."""
        state = self.state
        if agent not in state.present:
            return None
        deadline_us = state.next_deadline_us()
        at_us = now_us if deadline_us is None else min(now_us, deadline_us)
        return state.preview(Event(type="departure", agent=agent, at=at_us))

    def _ended(self, event: Event) -> list[tuple[int, int]]:
        ends = [(x.proposal or 0, x.cause, x.at_us) for x in self.state.notices if x.cause]
        if event["type"] == "confirm":
            ends.append((event["proposal"], CONFIRMED, self.state.clock_us))
        return [(number, ended(ENDINGS.index(how), at_us)) for number, how, at_us in ends]

    def _loaded(self, part: Event) -> Loaded | None:
        state = self.state
        if not isinstance(state, RoundMarket) or (holds := state.loaded) is None:
            return None
        assert holds.counts
        present = []
        for x in holds.listings:
            her = state.offers.of_agent[x.agent]
            times = state.present[x.agent].departs_at_us, x.person, her.expires_at_us
            present.append(
                (Listed(x.agent, x.known, x.item, True, *times), parse_time(x.arrived_at))
            )
        return Loaded(part["before"], holds.counts, holds.counts.proposals_ended, present)

    def _listed(self, arrival: Event) -> Listed:
        state, agent, expires_at_us = self.state, arrival["agent"], arrival.get("expires_at")
        return Listed(
            agent,
            state.past.agents[agent],
            arrival.get("item", agent),
            state.items_may_come_again,
            arrival.get("departs_at", expires_at_us),
            arrival.get("person"),
            expires_at_us,
        )
