"""A market as the service keeps it: its driver, and what the journal must learn about it."""

from ohm_stream.journal.commit import MarketRow
from ohm_stream.market import snapshot
from ohm_stream.market.decoding.codec import encode
from ohm_stream.market.driver import Driver
from ohm_stream.market.outcomes import Outcomes
from ohm_stream.market.settings import MarketSettings

# A snapshot costs about as much as replaying those present, so these keep its share small.
SNAPSHOT_EVENTS = 2000
_SNAPSHOT_EVENTS_AN_AGENT = 10


class LiveMarket:
    """A lane may be moving `driver`, or a fault may have left it half-moved. So whatever goes into
    a commit is counted here, as of the last effect that was recorded."""

    def __init__(self, driver: Driver, row: MarketRow | None = None, snapshot_at: int = 0) -> None:
        settings = driver.state.settings
        self.name = driver.name
        self.driver = driver
        self.events = row.events if row else 0
        self.events_since_snapshot = self.events - snapshot_at
        self.counts = driver.counts()
        self.next_deadline_us = driver.next_deadline_us()
        self.outcomes = Outcomes(settings, row.outcomes if row else None)
        self.places = {spec.name: place for place, spec in enumerate(settings.mechanisms)}
        self.sends_notices = settings.has_proposals
        self._opening = encode(settings.as_opening(self.name)).decode()

    @classmethod
    def closed(cls, row: MarketRow) -> "LiveMarket":
        settings = MarketSettings.stored_as(row.opening)
        return cls(Driver.closed(row.name, settings, row.clock_us, 0), row, row.events)

    def row(self) -> MarketRow:
        c, outcomes = self.counts, self.outcomes.to_json(self.counts.vacancies)
        stored = c.clock_us, c.arrivals, c.departures, c.late_events, c.closed
        return MarketRow(self.name, self._opening, self.events, *stored, outcomes)

    def snapshot_if_due(self) -> bytes | None:
        state = self.driver.state
        due = max(SNAPSHOT_EVENTS, _SNAPSHOT_EVENTS_AN_AGENT * state.size)
        if state.closed or self.events_since_snapshot < due:
            return None
        self.events_since_snapshot = 0
        return snapshot.take(state)
