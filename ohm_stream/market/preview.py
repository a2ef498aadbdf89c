"""What an agent would get if she left now. It is tried on a copy, so nothing changes."""

from typing import NamedTuple

from ohm_stream.market import snapshot
from ohm_stream.market.alone import PaperMarket
from ohm_stream.market.errors import Rejected
from ohm_stream.market.events import Event
from ohm_stream.market.state import MarketState


class Preview(NamedTuple):
    """The fields that her decision would have, and whether a withdrawal would be accepted."""

    item: str
    owner: str | None
    rank: int | None
    can_withdraw: bool


def preview(state: MarketState, departure: Event) -> Preview:
    """Raises `Rejected` if she is not present."""
    agent, at_us = state.leaver(departure)
    if isinstance(state, PaperMarket):
        owner, can_withdraw = state.try_departure(agent, at_us)
        return Preview(owner.item, owner.name, agent.rank_of(owner), can_withdraw)
    saved = snapshot.take(state)
    assert saved, "a market that settles together can always be saved"
    decisions = snapshot.restore(saved).apply(departure) or []
    hers = next(each for each in decisions if each.agent == agent.name)
    can_withdraw = True
    if (deadline_us := state.next_deadline_us()) is not None and deadline_us < at_us:
        try:  # that deadline may be hers, or its swap may take her along
            snapshot.restore(saved).apply(departure | Event(type="withdraw"))
        except Rejected:
            can_withdraw = False
    return Preview(hers.item, hers.owner, hers.rank, can_withdraw)
