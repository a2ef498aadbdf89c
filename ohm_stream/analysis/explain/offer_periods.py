"""When each listing came and went, so that her whole stay can be told once the log has ended."""

from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

from ohm_stream.market.decision import Decision
from ohm_stream.market.state import MarketState
from ohm_stream.mechanisms.swaps.nodes import Listing

NEVER = 2**63


class Moment(NamedTuple):
    step: int  # it orders the many things that happen at one time
    at_us: int


@dataclass(slots=True, eq=False)
class Period:
    """A listing, for as long as it had the same tags. `went` means nothing while it is on offer."""

    listing: Listing  # its last form, which is a vacancy if it was freed
    came: int
    came_us: int
    began_by_tags: bool
    went: int = NEVER
    went_us: int = 0
    ended_by_tags: bool = False
    taken_by: tuple[Listing, Decision] | None = None


class OfferPeriods:
    def __init__(self, market: MarketState) -> None:
        self._market, self._steps = market, count(1)
        self.every: list[Period] = []
        self.latest: dict[int, Period] = {}  # by age, since listings may share a name

    def now(self) -> Moment:
        return Moment(next(self._steps), self._market.clock_us)

    def meet(self, listing: Listing) -> None:
        """It is new, or has changed, or is back from a proposal or from a rejected event."""
        if last := self.latest.get(listing.age):
            if last.listing is listing or set(last.listing.tags) == set(listing.tags):
                last.listing, last.went, last.taken_by = listing, NEVER, None
                return
            self.part(listing).ended_by_tags = True
        period = Period(listing, next(self._steps), self._market.clock_us, bool(last))
        self.every.append(period)
        self.latest[listing.age] = period

    def part(self, listing: Listing) -> Period:
        period = self.latest[listing.age]
        period.went, period.went_us = next(self._steps), self._market.clock_us
        return period
