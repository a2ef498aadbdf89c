"""A market as the service keeps it: its driver, and what the journal must learn about it."""

from ohm_stream.journal.commit import Cut, MarketRow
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
        self.cut = row.cut if row else Cut()
        self.events_since_snapshot = self.events - snapshot_at
        self._forgotten_us = driver.state.forgotten_us  # as of its last snapshot
        self.counts = driver.counts()
        self.next_deadline_us = driver.next_deadline_us()
        self.outcomes = Outcomes(settings, row.outcomes if row else None)
        self.places = {spec.name: place for place, spec in enumerate(settings.mechanisms)}
        self.sends_notices = settings.has_proposals
        self._opening = encode(settings.as_opening(self.name)).decode()

    @classmethod
    def closed(cls, row: MarketRow) -> "LiveMarket":
        settings = MarketSettings.stored_as(row.opening)
        driver = Driver.closed(row.name, settings, row.clock_us, row.forgotten_us)
        return cls(driver, row, row.events)

    def begin_at(self, number: int) -> None:
        """Another journal has cut it there."""
        self.events, self.cut = number, Cut(first_event=number)

    def row(self) -> MarketRow:
        c, more = self.counts, dict[str, object]()
        if c.forgotten_us:
            more["forgotten"] = c.forgotten_us
        if any(self.cut):
            more["cut"] = self.cut
        outcomes = self.outcomes.to_json(c.vacancies, more)
        stored = c.clock_us, c.arrivals, c.departures, c.late_events, c.closed
        return MarketRow(self.name, self._opening, self.events, *stored, outcomes)

    def snapshot_if_due(self) -> bytes | None:
        state = self.driver.state
        due = max(SNAPSHOT_EVENTS, _SNAPSHOT_EVENTS_AN_AGENT * state.size)
        has_forgotten = state.forgotten_us != self._forgotten_us
        if state.closed or (self.events_since_snapshot < due and not has_forgotten):
            return None
        self.events_since_snapshot, self._forgotten_us = 0, state.forgotten_us
        return snapshot.take(state)
