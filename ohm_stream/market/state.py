"""What all markets share: who is present, the clock, deadlines and repeats. Every way in drives it.

Each handler checks all that can refuse its event before it changes anything.
"""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from heapq import heapify, heappop, heappush
from typing import Any, NamedTuple

from mypy_extensions import mypyc_attr

from ohm_stream.market import limits
from ohm_stream.market.decision import Decision, Preview, compact_json
from ohm_stream.market.errors import Rejected, quoted
from ohm_stream.market.events import SETTING_FOR, TYPES, Event, refused_fields
from ohm_stream.market.lines import Lines
from ohm_stream.market.notice import Notice
from ohm_stream.market.past import FINGERPRINT_BITS, Name, Past, fingerprint
from ohm_stream.market.rounds.problem import RoundReport, Solver
from ohm_stream.market.settings import MarketSettings
from ohm_stream.market.spellings import Spellings
from ohm_stream.market.times import format_duration, format_time
from ohm_stream.mechanisms.agent import TAG, Agent
from ohm_stream.mechanisms.swaps.calendar import Slots
from ohm_stream.mechanisms.swaps.nodes import Bundle

# The decisions that an accepted event caused, or None for a repeat.
Applied = list[Decision] | None
# Its time, its place among those of that moment, and its agent.
Deadline = tuple[int, int, str]
_COUNTERS = ("clock_us", "arrivals", "departures", "late_events", "closed")


class Saved(NamedTuple):
    """All of a market but its settings and its `Past`, so it follows those present."""

    header: dict[str, Any]
    body: bytes  # JSON


class Offer(NamedTuple):
    """`tags` are spelt as ranking entries. A vacancy has no `owner`."""

    age: int
    item: str
    tags: Sequence[str]
    owner: str | None
    person: str | None = None
    expires_at_us: int | None = None
    slots: Slots = ()
    proposal: int | None = None  # that holds it
    bundle: Bundle | None = None


@mypyc_attr(allow_interpreted_subclasses=True)
class MarketState:
    def __init__(self, name: str, settings: MarketSettings) -> None:
        self.name = name
        self.settings = settings
        self.past = Past()
        self.spellings = Spellings()
        self.present: dict[str, Agent] = {}
        self.clock_us = 0
        self.arrivals = 0
        self.departures = 0
        self.late_events = 0
        self.closed = False
        self.forgotten_us = 0  # the `before` of its last `forget`
        self.notices: list[Notice] = []  # the proposals and falls of the last accepted event
        self.notices_made = 0  # of all its events
        self.solver: Solver | None = None  # for a round that has no `takes`
        self.last_round: RoundReport | None = None
        self._max_jump_us = settings.max_jump_us
        self._refused = refused_fields(settings.features)
        # One that no longer holds stays until it surfaces or is swept.
        self._deadlines: list[Deadline] = []

    @property
    def vacancies(self) -> int:
        return 0

    @property
    def proposals_open(self) -> int:
        return 0

    @property
    def items_may_come_again(self) -> bool:
        """Whether a later listing may have the name of one that has gone."""
        return False

    @property
    def size(self) -> int:
        """What a snapshot of it costs, in agents."""
        return len(self.present)

    def apply(self, event: Event) -> Applied:
        """Raises `Rejected`, and then nothing has changed."""
        if self.forgotten_us and event.get("at", self.clock_us) < self.forgotten_us:
            raise self._too_old(event["at"])
        event_id = event.get("id")
        if event_id is not None and event_id in self.past.ids:
            return None
        for field in self._refused[event["type"]]:
            if field in event:
                raise self._not_allowed(event["type"], field)
        decisions = self._handle(event)
        if event_id is not None and decisions is not None:
            self.past.ids[event_id] = self.clock_us
        return decisions

    def start(self, event: Event) -> list[Decision]:
        """Apply the market's first event. An `open` is no repeat here."""
        if event["type"] == "open":
            decisions = self._advance(event)
            if "id" in event:
                self.past.ids[event["id"]] = self.clock_us
            return decisions
        return self.apply(event) or []

    def open_proposals(self) -> list[Notice]:
        """Each as its `proposed` notice, the oldest first."""
        return []

    def proposal_of(self, agent: str) -> Notice | None:
        """The open one that holds her."""
        return None

    def bookings_of(self, person: str) -> dict[str, Slots]:
        """By item."""
        return {}

    def lines(self) -> Lines:
        return Lines()

    def check_opening(self, event: Event) -> None:
        """Raises `Rejected` if that `open` asks for other settings."""
        # Another `settle` is the conflict to report, even where the mechanism would not suit it.
        wanted = self.settings._replace(settle=event.get("settle", self.settings.settle))
        if wanted == self.settings:
            wanted = wanted.updated_by(event)
        if "shadows" not in event and wanted.mechanisms[0] == self.settings.mechanisms[0]:
            wanted = wanted._replace(mechanisms=self.settings.mechanisms)
        if wanted != self.settings:
            running = ", ".join(spec.in_short for spec in self.settings.mechanisms)
            jump = format_duration(self._max_jump_us) if self._max_jump_us else "none"
            more = f", with max_jump {jump}" if "max_jump" in event else ""
            if "settle" in event or "copies" in event:
                more += f", settles {self.settings.settle}{' with copies' * self.settings.copies}"
            if event.keys() & {"waitlist", "confirm_within", "calendars", "gap"}:
                rules = self.settings.board_rules()
                more += f", has {compact_json(rules) if rules else 'none of those settings'}"
            if "keep" in event:
                keep_us = self.settings.keep_us
                more += f", keeps {format_duration(keep_us) if keep_us else 'everything'}"
            raise Rejected(
                "conflicting_open",
                f"market {self.name!r} already runs {running} on the {self.settings.clock} "
                f"clock{more}, and that never changes: open a market of another name",
            )

    def next_deadline_us(self) -> int | None:
        deadlines = self._deadlines
        while deadlines and not self._still_holds(deadlines[0]):
            heappop(deadlines)
        return deadlines[0][0] if deadlines else None

    def clear_past(self) -> None:
        """For a market whose journal keeps it."""
        self.past = Past()

    def names_to_recall(self, events: Iterable[Event]) -> list[Name]:
        """Those of `events` that `past` must be told of, if they are used. It clears all else."""
        self.clear_past()
        names: list[Name] = []
        for event in events:
            if "id" in event:
                names.append((self.name, "ids", event["id"]))
            if "round" in event:
                names.append((self.name, "ids", event["round"]))
            elif "proposal" in event:
                names.append((self.name, "proposals", str(event["proposal"])))
            elif event["type"] == "arrival":
                names.append((self.name, "agents", event["agent"]))
                if not self.items_may_come_again:
                    names.append((self.name, "items", event.get("item", event["agent"])))
            elif event.get("agent") in self.present:
                self.past.agents[event["agent"]] = 0  # only a repeated arrival reads the value
            elif "agent" in event:
                names.append((self.name, "agents", event["agent"]))
                if event["type"] == "withdraw":
                    names.append((self.name, "withdrawn", event["agent"]))
        return names

    def forgets_before(self, events: Iterable[Event]) -> int:
        """The latest time before which it will have forgotten, if `events` are accepted."""
        return max([self.forgotten_us, *[x["before"] for x in events if x["type"] == "forget"]])

    def preview(self, departure: Event) -> Preview:
        """It is tried on a copy, so nothing changes. Raises `Rejected` if she is not present."""
        agent, at_us = self._find(departure["agent"]), self._time_of(departure)
        if agent is None:
            message = f"agent: {quoted(departure['agent'])} has left: read her decision instead"
            raise Rejected("already_departed", message)
        self._check_jump(at_us)
        return self._preview(agent, at_us)

    def save(self) -> Saved | None:
        """None if one of its mechanisms cannot be saved."""
        header: dict[str, Any] = {"counters": [getattr(self, name) for name in _COUNTERS]}
        body = self._save(header)
        return None if body is None else Saved(header, body)

    def restore(self, saved: Saved) -> None:
        """For a new market with the same settings."""
        for name, value in zip(_COUNTERS, saved.header["counters"], strict=True):
            setattr(self, name, value)
        self._restore(saved)

    @abstractmethod
    def on_offer(self) -> Iterator[Offer]:
        """The items that nobody has left with, the oldest first."""

    @abstractmethod
    def _preview(self, agent: Agent, at_us: int) -> Preview: ...

    @abstractmethod
    def _save(self, header: dict[str, Any]) -> bytes | None: ...

    @abstractmethod
    def _restore(self, saved: Saved) -> None: ...

    def _handle(self, event: Event) -> Applied:
        """Each way to settle adds the events that are its own."""
        match event["type"]:
            case "arrival":
                return self._arrival(event)
            case "departure":
                return self._departure(event)
            case "rerank":
                return self._rerank(event)
            case "withdraw":
                return self._withdrawal(event)
            case "tick":
                return self._tick(event)
            case "close":
                return self._close(event)
            case "open":
                self.check_opening(event)
                return None
        raise NotImplementedError(f"no rule for {event['type']}")

    @abstractmethod
    def _arrival(self, event: Event) -> Applied: ...

    @abstractmethod
    def _rerank(self, event: Event) -> Applied: ...

    @abstractmethod
    def _withdraw(self, agent: Agent, event: Event) -> list[Decision]:
        """She is present, and is not known to leave before the event."""

    @abstractmethod
    def _depart(self, agent: Agent, decisions: list[Decision]) -> None: ...

    def _not_allowed(self, kind: str, field: str) -> Rejected:
        feature = TYPES[kind].only[field]
        cure = f"open a new market with {SETTING_FOR[feature.setting]}"
        how = f"settles {self.settings.settle}"
        if feature.setting == "rounds":
            how += " under ttc-chain" * self.settings.asks_everyone
        elif feature.setting != "settle":
            how = f"was opened without `{feature.setting}`"
        if feature.name:
            lacking = f"market {self.name!r} {how}, so it has no {feature.name}"
            return Rejected("invalid_event", f"type: {lacking}: {cure}")
        return Rejected(
            "unknown_field",
            f"{field!r} is not a field of {kind} in market {self.name!r}, which {how}: "
            f"leave it out, or {cure}",
        )

    def _departure(self, event: Event) -> Applied:
        agent = self.present.get(event["agent"]) or self._find(event["agent"])
        if agent is None:
            return None
        decisions = self._advance(event)
        if not decisions or agent.name in self.present:  # a deadline may just have sent her off
            self._depart(agent, decisions)
        return decisions

    def _withdrawal(self, event: Event) -> Applied:
        if event["agent"] in self.past.withdrawn:
            return None
        decisions = self._withdraw(self._staying(event), event)
        self.past.withdrawn[event["agent"]] = None
        return decisions

    def _tick(self, event: Event) -> Applied:
        if self.closed:
            return None
        decisions = self._advance(event)
        self._fire_deadlines(self.clock_us + 1, decisions)
        return decisions

    def _close(self, event: Event) -> Applied:
        if self.closed:
            return None
        decisions = self._advance(event)
        if self._deadlines:
            self._fire_deadlines(max(self._deadlines)[0] + 1, decisions)
        for agent in sorted(self.present.values(), key=self._place_of):
            if agent.name in self.present:
                self._depart(agent, decisions)
        self.closed = True
        return decisions

    def _repeated_arrival(self, event: Event) -> Applied:
        if not self.past.repeats(event):
            raise Rejected(
                "conflicting_arrival",
                f"agent: {quoted(event['agent'])} arrived before with other details: "
                "send a rerank to change her ranking, or give a new visit a new name",
            )
        return None

    def _shared(self, ranking: list[str]) -> list[str]:
        return self.spellings.of_ranking(ranking, len(self.present))

    def _count_arrival(self, event: Event) -> None:
        self.past.agents[event["agent"]] = self.arrivals << FINGERPRINT_BITS | fingerprint(event)
        self.arrivals += 1

    def _place_of(self, agent: Agent) -> int:
        """In the line."""
        return agent.number

    def _admit(self, agent: Agent) -> None:
        self.present[agent.name] = agent
        if agent.departs_at_us is not None:
            heappush(self._deadlines, (agent.departs_at_us, self._place_of(agent), agent.name))
            if len(self._deadlines) > 3 * len(self.present) + 64:
                self._deadlines = list(dict.fromkeys(filter(self._still_holds, self._deadlines)))
                heapify(self._deadlines)

    def _closed(self) -> Rejected:
        return Rejected("market_closed", f"market {self.name!r} is closed: use a new market")

    def _too_old(self, at_us: int) -> Rejected:
        return Rejected(
            "too_old",
            f"at: {format_time(at_us)} is before {format_time(self.forgotten_us)}, up to which "
            f"market {self.name!r} has forgotten, so this may be a repeat: if it is not, give it "
            "a later `at`, or none",
        )

    def _full(self) -> Rejected:
        return Rejected(
            "limit_exceeded",
            f"market {self.name!r} is full ({limits.AGENTS_PRESENT:,} agents present or "
            f"{limits.ENTRIES_PRESENT:,} ranking entries): wait for departures, or split it",
        )

    def _check_deadline(self, event: Event, departs_at_us: int) -> None:
        if departs_at_us < (at_us := event.get("at", self.clock_us)):
            raise Rejected(
                "deadline_passed",
                f"departs_at: {format_time(departs_at_us)} is before her {event['type']} at "
                f"{format_time(at_us)}: give a later time",
            )

    def _find(self, name: str) -> Agent | None:
        """The agent, or None if she has left."""
        if name not in self.present and name not in self.past.agents:
            forgotten = f", or left before {format_time(self.forgotten_us)} and is forgotten"
            raise Rejected(
                "unknown_agent",
                f"agent: {quoted(name)} has not arrived in market {self.name!r}"
                f"{forgotten if self.forgotten_us else ''}: "
                "check the spelling, or send her arrival first",
            )
        return self.present.get(name)

    def _staying(self, event: Event) -> Agent:
        """The event's agent, who must not have left by its time."""
        agent = self._find(event["agent"])
        if agent is None or self._has_left_by(agent, self._time_of(event)):
            name, kind = quoted(event["agent"]), event["type"]
            raise Rejected(
                "already_departed", f"agent: {name} has left: {kind} before the departure"
            )
        return agent

    def _has_left_by(self, agent: Agent, at_us: int) -> bool:
        return agent.departs_at_us is not None and agent.departs_at_us < at_us

    def _time_of(self, event: Event) -> int:
        return max(event.get("at", 0), self.clock_us)

    def _check_jump(self, at_us: int) -> None:
        if self._max_jump_us and self.clock_us and at_us - self.clock_us > self._max_jump_us:
            raise Rejected(
                "future_time",
                f"at: {format_time(at_us)} is over {format_duration(self._max_jump_us)} ahead of "
                f"the market's {format_time(self.clock_us)}, which is its max_jump: mend the "
                "time, or if it is right, get there by ticks",
            )

    def _advance(self, event: Event) -> list[Decision]:
        """Move the clock to the event's time, and fire the deadlines before it.

        It can refuse the event, so it comes before a handler's first change.
        """
        at_us = event.get("at", self.clock_us)
        if at_us < self.clock_us:
            self.late_events += 1
            at_us = self.clock_us
        elif self._max_jump_us:
            self._check_jump(at_us)
        decisions: list[Decision] = []
        if self._deadlines and self._deadlines[0][0] < at_us:
            self._fire_deadlines(at_us, decisions)
        self.clock_us = at_us
        return decisions

    def _fire_deadlines(self, before_us: int, decisions: list[Decision]) -> None:
        deadlines = self._deadlines
        while deadlines and deadlines[0][0] < before_us:
            if self._still_holds(deadline := heappop(deadlines)):
                self.clock_us = max(self.clock_us, deadline[0])
                self._fire(deadline, decisions)

    def _fire(self, deadline: Deadline, decisions: list[Decision]) -> None:
        self._depart(self.present[deadline[2]], decisions)

    def _still_holds(self, deadline: Deadline) -> bool:
        """Not if she has left, or has moved it or her place."""
        agent = self.present.get(deadline[2])
        if agent is None or agent.departs_at_us != deadline[0]:
            return False
        return self._place_of(agent) == deadline[1]


def tags_of(event: Event) -> tuple[str, ...]:
    """Spelt as ranking entries."""
    return tuple(TAG + tag for tag in dict.fromkeys(event["tags"])) if "tags" in event else ()
