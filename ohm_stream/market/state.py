"""One market's rules: who is present, the clock, deadlines and repeats. Every way in drives this.

Each handler checks all that can refuse its event before it changes anything.
"""

from collections.abc import Callable, Sequence
from heapq import heapify, heappop, heappush
from typing import ClassVar

from ohm_stream.market import limits
from ohm_stream.market.decision import Decision
from ohm_stream.market.errors import MechanismFault, Rejected, quoted
from ohm_stream.market.events import Event
from ohm_stream.market.names import matches_nothing
from ohm_stream.market.past import FINGERPRINT_BITS, Past, fingerprint
from ohm_stream.market.settings import MarketSettings
from ohm_stream.market.times import format_duration, format_time
from ohm_stream.mechanisms.agent import TAG, Agent
from ohm_stream.mechanisms.protocols import Mechanism

# The decisions that an accepted event caused, or None for a repeat.
Applied = list[Decision] | None


class MarketState:
    def __init__(
        self, name: str, settings: MarketSettings, mechanisms: Sequence[Mechanism] = ()
    ) -> None:
        self.name = name
        self.settings = settings
        self.mechanisms = list(mechanisms or (spec.build() for spec in settings.mechanisms))
        self.past = Past()
        self.present: dict[str, Agent] = {}
        self.clock_us = 0
        self.arrivals = 0
        self.departures = 0
        self.late_events = 0
        self.closed = False
        self._max_jump_us = settings.max_jump_us
        self._entries_present = 0
        # By time and then by arrival. An early leaver's stays until it surfaces or is swept.
        self._deadlines: list[tuple[int, int, str]] = []
        self.needs_deadlines = settings.mechanisms[0].needs_deadlines
        self._deciders = [
            (spec.name, 1 << index, mechanism.depart)
            for index, (spec, mechanism) in enumerate(
                zip(settings.mechanisms, self.mechanisms, strict=True)
            )
        ]

    def apply(self, event: Event) -> Applied:
        """Raises `Rejected`, and then nothing has changed."""
        if "id" not in event:
            return self._HANDLERS[event["type"]](self, event)
        if event["id"] in self.past.ids:
            return None
        decisions = self._HANDLERS[event["type"]](self, event)
        if decisions is not None:
            self.past.ids[event["id"]] = None
        return decisions

    def start(self, event: Event) -> list[Decision]:
        """Apply the market's first event. An `open` is no repeat here."""
        if event["type"] == "open":
            if "id" in event:
                self.past.ids[event["id"]] = None
            return self._advance(event)
        return self.apply(event) or []

    def next_deadline_us(self) -> int | None:
        deadlines = self._deadlines
        while deadlines and deadlines[0][2] not in self.present:
            heappop(deadlines)
        return deadlines[0][0] if deadlines else None

    def admit(self, agent: Agent) -> None:
        """Count her as present, without telling the mechanisms."""
        self.present[agent.name] = agent
        self._entries_present += len(agent.ranking)
        if agent.departs_at_us is not None:
            heappush(self._deadlines, (agent.departs_at_us, agent.number, agent.name))
            if len(self._deadlines) > 2 * len(self.present) + 64:
                self._deadlines = [due for due in self._deadlines if due[2] in self.present]
                heapify(self._deadlines)

    def _open(self, event: Event) -> Applied:
        wanted = self.settings.updated_by(event)
        if "shadows" not in event and wanted.mechanisms[0] == self.settings.mechanisms[0]:
            wanted = wanted._replace(mechanisms=self.settings.mechanisms)
        if wanted != self.settings:
            running = ", ".join(map(str, self.settings.mechanisms))
            jump = format_duration(self._max_jump_us) if self._max_jump_us else "none"
            limit = f", with max_jump {jump}" if "max_jump" in event else ""
            raise Rejected(
                "conflicting_open",
                f"market {self.name!r} already runs {running} on the {self.settings.clock} "
                f"clock{limit}, "
                "and that never changes: open a market of another name",
            )
        return None

    def _arrival(self, event: Event) -> Applied:
        name, past = event["agent"], self.past
        if name in past.agents:
            if past.repeats(event):
                return None
            raise Rejected(
                "conflicting_arrival",
                f"agent: {quoted(name)} arrived before with other details: "
                "send a rerank to change her ranking, or give a new visit a new name",
            )
        item, departs_at_us = event.get("item", name), event.get("departs_at")
        self._check_arrival(event, item, departs_at_us)
        decisions = self._advance(event)
        tags = tuple(TAG + tag for tag in dict.fromkeys(event["tags"])) if "tags" in event else ()
        agent = Agent(
            self.arrivals, name, item, event["ranking"], tags, departs_at_us, event.get("meta")
        )
        past.agents[name] = self.arrivals << FINGERPRINT_BITS | fingerprint(event)
        past.items[item] = None
        self.arrivals += 1
        self.admit(agent)
        for mechanism in self.mechanisms:
            mechanism.arrive(agent)
        return decisions

    def _check_arrival(self, event: Event, item: str, departs_at_us: int | None) -> None:
        if self.closed:
            raise Rejected("market_closed", f"market {self.name!r} is closed: use a new market")
        if item in self.past.items:
            message = f"item: {quoted(item)} was listed before: give each listing a new name"
            raise Rejected("item_reused", message)
        if item.startswith(TAG):
            message = f"item: in a ranking, {quoted(item)} would mean a tag: name it otherwise"
            raise Rejected("invalid_event", message)
        if departs_at_us is None:
            if self.needs_deadlines:
                binding = self.settings.mechanisms[0].name
                message = f"departs_at: missing, and {binding} groups agents by it: add it"
                raise Rejected("deadline_required", message)
        elif departs_at_us < (at_us := event.get("at", self.clock_us)):
            raise Rejected(
                "deadline_passed",
                f"departs_at: {format_time(departs_at_us)} is before her arrival at "
                f"{format_time(at_us)}: give a later time",
            )
        if (
            len(self.present) >= limits.AGENTS_PRESENT
            or self._entries_present + len(event["ranking"]) > limits.ENTRIES_PRESENT
        ):
            raise self._full()

    def _full(self) -> Rejected:
        return Rejected(
            "limit_exceeded",
            f"market {self.name!r} is full ({limits.AGENTS_PRESENT:,} agents present or "
            f"{limits.ENTRIES_PRESENT:,} ranking entries): wait for departures, or split it",
        )

    def _rerank(self, event: Event) -> Applied:
        agent = self._find(event["agent"])
        at_us = max(event.get("at", 0), self.clock_us)
        if agent is None or (agent.departs_at_us is not None and agent.departs_at_us < at_us):
            message = f"agent: {quoted(event['agent'])} has left: rerank before the departure"
            raise Rejected("already_departed", message)
        ranking = event["ranking"]
        kept = set(Agent(agent.number, agent.name, agent.item, ranking).wanted())
        for position, entry in enumerate(agent.wanted(), 1):
            if entry not in kept and not matches_nothing(entry):
                raise Rejected(
                    "ranking_shrunk",
                    f"ranking: entry {position} of her present ranking is gone or below her own "
                    "item, and others' decisions may rest on it: keep it above her own",
                )
        growth = len(ranking) - len(agent.ranking)
        if self._entries_present + growth > limits.ENTRIES_PRESENT:
            raise self._full()
        decisions = self._advance(event)
        self._entries_present += growth
        agent.ranking = ranking
        for mechanism in self.mechanisms:
            mechanism.rerank(agent)
        return decisions

    def _departure(self, event: Event) -> Applied:
        agent = self.present.get(event["agent"]) or self._find(event["agent"])
        if agent is None:
            return None
        decisions = self._advance(event)
        if not decisions or agent.name in self.present:  # her own deadline may just have fired
            self._depart(agent, decisions)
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
        for agent in list(self.present.values()):
            self._depart(agent, decisions)
        self.closed = True
        return decisions

    _HANDLERS: ClassVar[dict[str, Callable[["MarketState", Event], Applied]]] = {
        "open": _open,
        "arrival": _arrival,
        "rerank": _rerank,
        "departure": _departure,
        "tick": _tick,
        "close": _close,
    }

    def _find(self, name: str) -> Agent | None:
        """The agent, or None if she has left."""
        if name not in self.present and name not in self.past.agents:
            raise Rejected(
                "unknown_agent",
                f"agent: {quoted(name)} has not arrived in market {self.name!r}: "
                "check the spelling, or send her arrival first",
            )
        return self.present.get(name)

    def _advance(self, event: Event) -> list[Decision]:
        """Move the clock to the event's time, and fire the deadlines before it.

        It can refuse the event, so it comes before a handler's first change.
        """
        at_us = event.get("at", self.clock_us)
        if at_us < self.clock_us:
            self.late_events += 1
            at_us = self.clock_us
        elif self._max_jump_us and self.clock_us and at_us - self.clock_us > self._max_jump_us:
            raise Rejected(
                "future_time",
                f"at: {format_time(at_us)} is over {format_duration(self._max_jump_us)} ahead of "
                f"the market's {format_time(self.clock_us)}, which is its max_jump: mend the "
                "time, or if it is right, get there by ticks",
            )
        decisions: list[Decision] = []
        if self._deadlines and self._deadlines[0][0] < at_us:
            self._fire_deadlines(at_us, decisions)
        self.clock_us = at_us
        return decisions

    def _fire_deadlines(self, before_us: int, decisions: list[Decision]) -> None:
        deadlines, present = self._deadlines, self.present
        while deadlines and deadlines[0][0] < before_us:
            due_us, _, name = heappop(deadlines)
            if name in present:
                self.clock_us = max(self.clock_us, due_us)
                self._depart(present[name], decisions)

    def _depart(self, agent: Agent, decisions: list[Decision]) -> None:
        del self.present[agent.name]
        self._entries_present -= len(agent.ranking)
        self.departures += 1
        for mechanism, bit, depart in self._deciders:
            owner = depart(agent, self.clock_us)
            if type(owner) is not Agent or owner._given_by & bit:
                raise MechanismFault(f"{mechanism} gave {agent!r} an item that is not there")
            owner._given_by |= bit
            decisions.append(
                Decision(
                    self.name,
                    mechanism,
                    bit == 1,
                    self.departures,
                    self.clock_us,
                    agent.name,
                    agent.item,
                    owner.item,
                    owner.name,
                    agent.rank_of(owner),
                    agent.meta,
                )
            )
