"""Why a round did not give an agent each listing that was on offer at its start.

It never says that the round's swaps were the best: `takes` may have been made by hand.
"""

from collections.abc import Sequence
from typing import NamedTuple

from ohm_stream.analysis.explain.board_scene import BoardScene, Story
from ohm_stream.analysis.explain.reasons import Reason
from ohm_stream.market.errors import quoted
from ohm_stream.market.swaps.offers import Offers
from ohm_stream.market.swaps.together import SwapMarket, owner_of
from ohm_stream.mechanisms.agent import TAG
from ohm_stream.mechanisms.swaps.nodes import Group, Listing, Node, Pick


class Chosen(NamedTuple):
    """A round's picks: those that it makes or proposes, and those that wait."""

    made: Sequence[Pick]
    waiting: Sequence[Pick]


class RoundScene(BoardScene):
    def __init__(self, market: SwapMarket, her: Listing, story: Story, chosen: Chosen) -> None:
        super().__init__(market, her, (), story)
        self._made = {pick.taker for pick in chosen.made}
        picks = (*chosen.made, *chosen.waiting)
        self._takers: dict[Node, Listing] = {
            node: pick.taker for pick in picks for node in (pick.taken, *pick.through)
        }
        self._proposes = market.settings.has_proposals
        if self._offers.vacancies and not self._proposes:
            self._longest = None  # a chain may be of any length

    def _why_not_through(self, group: Group) -> Reason | None:
        if (taker := self._takers.get(group)) in self._made and taker and taker is not self._her:
            return Reason("spent", f"the round used it for her listing {quoted(owner_of(taker))}")
        return super()._why_not_through(group)

    def _why_no_option(self, other: Listing) -> Reason | None:
        if self._takers.get(other) is self._her and self._her not in self._made:
            return Reason("waited", "the round chose it for her, but that swap was not due")
        return super()._why_no_option(other)

    def _why_bundled(self, other: Listing) -> Reason | None:
        for whose, listing in ("her", self._her), ("its", other):
            if lack := lack_of(self._offers, listing):
                return Reason("bundle_incomplete", f"{whose} {lack}")
        same = self._her.bundle.same if self._her.bundle else None
        if same is not None and not any(tag.startswith(TAG + same) for tag in other.tags):
            return Reason("bundle_tag", f"her bundle needs a tag that begins {quoted(same)}")
        return None

    def _why_no_swap(self, other: Listing) -> Reason | None:
        if self._is_late(self._her):
            return super()._why_else()
        if (taker := self._takers.get(other)) is self._her:
            return Reason("later_entry", "the round gave it to her, but through a later entry")
        if taker:
            who = quoted(owner_of(taker))
            if taker not in self._made:
                return Reason("to_another", f"the round chose it for {who}, whose swap was not due")
            verb = "proposed" if self._proposes else "gave"
            return Reason("to_another", f"the round {verb} it to {who}")
        # The search for a way back cannot see bundles, which a round's swap may pass through.
        if not self._offers.bundles and (reason := super()._why_no_swap(other)):
            return reason
        if other.is_vacancy:
            fate = "it stayed vacant"
        elif other in self._made:
            fate = "one of them frees it"
        else:
            whole = ", whose bundle trades whole or not at all" * bool(other.bundle)
            fate = f"it stayed with {quoted(owner_of(other))}{whole}"
        return Reason("not_chosen", f"the round chose other swaps, and {fate}")


def lack_of(offers: Offers, listing: Listing) -> str | None:
    """What keeps its bundle out of a round."""
    if not (bundle := listing.bundle) or (count := len(offers.bundles[bundle.name])) == bundle.size:
        return None
    return f"bundle had only {count} of its {bundle.size} listings"
