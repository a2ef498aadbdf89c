"""What became of her own listing and her groups, during her last visit."""

from collections.abc import Sequence

from ohm_stream.analysis.explain.offer_periods import NEVER, Moment, OfferPeriods
from ohm_stream.analysis.market_log import MarketLog
from ohm_stream.formats.log_start import named_groups
from ohm_stream.mechanisms.swaps.nodes import Definitions, Listing, Pick


class HerVisit:
    listing: Listing  # its last form

    def __init__(self, log: MarketLog, agent: str, periods: OfferPeriods) -> None:
        self._periods = periods
        self._age: int | None = None
        self._reranked = Moment(0, 0)
        # By person, since a forgotten name may come back as another. The market drops a spent one.
        self._groups: dict[str, dict[str, tuple[Sequence[str], Moment]]] = {
            event.get("person", agent): {}
            for event in log.all_events()
            if event["type"] == "arrival" and event["agent"] == agent
        }
        self.came, self.left = 0, NEVER
        self.swap: list[Pick] = []

    def may_be(self, person: str) -> bool:
        return person in self._groups

    def define(self, person: str, groups: Definitions) -> None:
        known = self._groups[person]
        for name, entries in groups.items():
            if name not in known or list(known[name][0]) != list(entries):
                known[name] = entries, self._periods.now()

    def lists(self, listing: Listing) -> None:
        if listing.age != self._age:
            self._age, self.came, self.left = listing.age, self._periods.now().step, NEVER
        elif ranking_of(listing) != ranking_of(self.listing):
            self._reranked = self._periods.now()
        self.listing = listing

    def wishes(self) -> tuple[Definitions, Moment | None]:
        """The groups that her list leads to, and when it or they last changed while she waited."""
        known, last = self._groups[self.listing.person], self._reranked
        groups: dict[str, Sequence[str]] = {}
        for name in (names := named_groups(ranking_of(self.listing))):
            if name in known and name not in groups:
                groups[name], last = known[name][0], max(last, known[name][1])
                names += named_groups(groups[name])
        return groups, last if last.step > self.came else None


def ranking_of(listing: Listing) -> list[str]:
    return list(listing.agent.ranking) if listing.agent else []
