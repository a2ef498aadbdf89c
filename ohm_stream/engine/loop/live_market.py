"""A market as the service keeps it: its state, and what the journal must learn about it."""

import json
from collections.abc import Iterable

from ohm_stream.journal.commit import MarketRow
from ohm_stream.journal.table_reads import Name
from ohm_stream.market import snapshot
from ohm_stream.market.decision import Decision
from ohm_stream.market.decoding.codec import encode
from ohm_stream.market.driver import open_market
from ohm_stream.market.events import Event
from ohm_stream.market.past import Past
from ohm_stream.market.settings import MarketSettings
from ohm_stream.market.state import MarketState

# A snapshot costs about as much as replaying those present, so these keep its share small.
SNAPSHOT_EVENTS = 2000
_SNAPSHOT_EVENTS_AN_AGENT = 10

# As in a `MarketRow`: the clock, arrivals, departures, late events and whether it is closed. Then
# the agents present, and the vacancies.
Counts = tuple[int, int, int, int, bool, int, int]


def counts_of(s: MarketState) -> Counts:
    present = len(s.present)
    return s.clock_us, s.arrivals, s.departures, s.late_events, s.closed, present, s.vacancies


class LiveMarket:
    """A lane may be moving `state`, or a fault may have left it half-moved. So whatever goes into
    a commit is counted here, as of the last event that was recorded."""

    def __init__(
        self, state: MarketState, row: MarketRow | None = None, snapshot_at: int = 0
    ) -> None:
        self.state = state
        self.opening = encode(state.settings.as_opening(state.name)).decode()
        self.events = row.events if row else 0
        self.events_since_snapshot = self.events - snapshot_at
        self.places = {spec.name: place for place, spec in enumerate(state.settings.mechanisms)}
        self._outcomes = {
            name: {"traded": 0, "first_choice": 0, "unlisted": 0} for name in self.places
        }
        if not state.settings.is_alone:
            self._outcomes[state.settings.mechanisms[0].name] |= {"swaps": 0, "withdrawn": 0}
        if row:
            usual, self._outcomes = self._outcomes, json.loads(row.outcomes)
            if not all(counts.keys() <= self._outcomes[m].keys() for m, counts in usual.items()):
                raise ValueError("its counts were damaged before they had a checksum")
        self.take_counts(counts_of(state))

    @classmethod
    def closed(cls, row: MarketRow) -> "LiveMarket":
        """Enough of a closed market to answer repeats and to refuse the rest."""
        state = new_state(row)
        state.clock_us, state.closed = row.clock_us, True
        return cls(state, row, row.events)

    def names_to_recall(self, events: Iterable[Event]) -> list[Name]:
        """Those in `events` that only the journal can know. It forgets all other names."""
        state = self.state
        names: list[Name] = []
        past = state.past = Past()
        for event in events:
            if "id" in event:
                names.append((state.name, "ids", event["id"]))
            if event["type"] == "arrival":
                names.append((state.name, "agents", event["agent"]))
                if state.settings.is_alone:
                    names.append((state.name, "items", event.get("item", event["agent"])))
            elif event.get("agent") in state.present:
                past.agents[event["agent"]] = 0  # only a repeated arrival reads the value
            elif "agent" in event:
                names.append((state.name, "agents", event["agent"]))
                if event["type"] == "withdraw":
                    names.append((state.name, "withdrawn", event["agent"]))
        return names

    def count(self, decision: Decision) -> None:
        outcome = self._outcomes[decision.mechanism]
        if decision.owner != decision.agent:
            outcome["traded"] += 1
            outcome["unlisted"] += decision.rank is None
        outcome["first_choice"] += decision.rank == 1
        if decision.withdrawn:
            outcome["withdrawn"] = outcome.get("withdrawn", 0) + 1
        elif decision.swap == decision.seq:
            outcome["swaps"] += 1

    def take_counts(self, counts: Counts) -> None:
        self._counts = counts[:5]
        self.late_events, self.is_closed, self.present, self.vacancies = counts[3:]

    def deadline_us(self) -> int | None:
        """The next that the service must fire by its own clock."""
        return self.state.next_deadline_us() if self.state.settings.clock == "wall" else None

    def row(self) -> MarketRow:
        if not self.state.settings.is_alone:
            self._outcomes[self.state.settings.mechanisms[0].name]["vacancies"] = self.vacancies
        outcomes = json.dumps(self._outcomes)
        return MarketRow(self.state.name, self.opening, self.events, *self._counts, outcomes)

    def snapshot_if_due(self) -> bytes | None:
        due = max(SNAPSHOT_EVENTS, _SNAPSHOT_EVENTS_AN_AGENT * self.state.size)
        if self.state.closed or self.events_since_snapshot < due:
            return None
        self.events_since_snapshot = 0
        return snapshot.take(self.state)


def new_state(row: MarketRow) -> MarketState:
    return open_market(row.name, MarketSettings().updated_by(json.loads(row.opening)))
