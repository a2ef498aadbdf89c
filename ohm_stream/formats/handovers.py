"""Which listing was taken. A decision gives only names, which copies and visits may share."""

from ohm_stream.market.decision import Decision
from ohm_stream.market.driver import open_market, swap_market_class
from ohm_stream.market.settings import MarketSettings
from ohm_stream.market.state import MarketState
from ohm_stream.market.swaps.offers import MakeRule
from ohm_stream.mechanisms.swaps.nodes import Pick


class Handovers:
    """It knows of the markets that `new_market` has made. A freed item keeps its listing's age."""

    def __init__(self) -> None:
        self._taken: dict[tuple[str, int], int] = {}  # the ages of vacancies, by market and `seq`
        self._freed: dict[tuple[str, int], Decision] = {}  # by market and age
        self._owners: dict[tuple[str, int], Decision] = {}  # by market and the taker's `seq`

    def new_market(
        self, name: str, settings: MarketSettings, rule: MakeRule | None = None
    ) -> MarketState:
        if settings.is_alone:
            return open_market(name, settings)
        taken, freed, owners = self._taken, self._freed, self._owners

        class Traced(swap_market_class(settings)):  # type: ignore[misc]
            def _carry_out(self, swap: list[Pick], decisions: list[Decision]) -> None:
                super()._carry_out(swap, decisions)
                made = {d.agent: d for d in decisions[-len(swap) :]}
                for pick, d in zip(swap, made.values(), strict=True):
                    if d.freed:
                        freed[name, pick.taker.age] = d
                    if d.owner is None:
                        taken[name, d.seq] = pick.taken.age
                    elif (owner := made[d.owner]).person or owner.meta_json:
                        owners[name, d.seq] = owner

        return Traced(name, settings, rule)

    def age_taken(self, d: Decision) -> int | None:
        """Of the vacancy that she took. Ages count a market's arrivals and vacancies from 0."""
        return self._taken.get((d.market, d.seq)) if d.owner is None else None

    def of_owner(self, d: Decision) -> Decision | None:
        """In her swap, if it has a `person` or a `meta`."""
        return self._owners.get((d.market, d.seq))

    def freeing(self, d: Decision) -> Decision | None:
        """The decision that freed the vacancy that she took, if any did."""
        age = self.age_taken(d)
        return None if age is None else self._freed.get((d.market, age))
