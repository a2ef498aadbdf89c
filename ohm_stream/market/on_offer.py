"""The items that nobody has left with."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ohm_stream.market.alone import PaperMarket
from ohm_stream.market.state import MarketState
from ohm_stream.market.together import SwapMarket
from ohm_stream.mechanisms.swaps.nodes import NOTHING


class Offer(NamedTuple):
    """`tags` are spelt as ranking entries. A vacancy has no `owner`."""

    age: int
    item: str
    tags: Sequence[str]
    owner: str | None
    person: str | None = None
    expires_at_us: int | None = None


def on_offer(state: MarketState) -> Iterator[Offer]:
    """The oldest first."""
    if isinstance(state, PaperMarket):
        yield from (Offer(a.number, a.item, a.tags, a.name) for a in state.untaken())
    elif isinstance(state, SwapMarket) and not state.closed:
        for x in state.offers.listings():
            if x.item != NOTHING:
                owner = x.agent.name if x.agent else None
                yield Offer(x.age, x.item, x.tags, owner, x.given_person, x.expires_at_us)
