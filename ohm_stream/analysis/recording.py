"""One market's events as a log has them, to be decided again under any settings."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

from ohm_stream.formats.log_markets import OnRejected, located
from ohm_stream.market.decision import Decision
from ohm_stream.market.errors import Rejected
from ohm_stream.market.events import Event
from ohm_stream.market.settings import MarketSettings
from ohm_stream.market.state import MarketState

CLOSE = Event(type="close")


@dataclass
class Recording:
    market: str
    settings: MarketSettings
    place: str
    # With their numbers in the log, from the one that starts the market. Some may be refused.
    events: list[tuple[int, Event]] = field(default_factory=list)

    def arrivals(self) -> Iterator[str]:
        return (event["agent"] for _, event in self.events if event["type"] == "arrival")

    def only(self, events: Iterable[Event]) -> "Recording":
        kept = set(map(id, events))
        return replace(self, events=[pair for pair in self.events if id(pair[1]) in kept])

    def play(
        self, state: MarketState, on_rejected: OnRejected
    ) -> Iterator[tuple[Event, list[Decision]]]:
        """Each event that a new market accepts, with its decisions."""
        for index, (number, event) in enumerate(self.events):
            try:
                decisions = state.apply(event) if index else state.start(event)
            except Rejected as rejection:
                on_rejected(located(rejection, self.place, number))
            else:
                if decisions is not None:
                    yield event, decisions

    def decide(self, state: MarketState, on_rejected: OnRejected) -> list[Decision]:
        return [each for _, decisions in self.play(state, on_rejected) for each in decisions]
