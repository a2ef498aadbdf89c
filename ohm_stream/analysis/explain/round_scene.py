"""Why a round did not give an agent each listing that was on offer at its start.

It never says that the round's swaps were the best: `takes` may have been made by hand.
"""

from collections.abc import Sequence
from typing import NamedTuple

from ohm_stream.analysis.explain.board_scene import BoardScene, Story
from ohm_stream.analysis.explain.reasons import Reason
from ohm_stream.market.swaps.offers import Offers
from ohm_stream.market.swaps.together import SwapMarket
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
            return Reason("spent", "{who} used up {it}{for_what}", who=taker)
        return super()._why_not_through(group)

    def _why_no_option(self, other: Listing) -> Reason | None:
        if self._takers.get(other) is self._her and self._her not in self._made:
            return Reason("waited", "{it} was chosen for {her}, but that swap was not yet due")
        return super()._why_no_option(other)

    def _why_bundled(self, other: Listing) -> Reason | None:
        for whose, listing in ("{hers} request", self._her), ("{it}", other):
            if lack := lack_of(self._offers, listing):
                return Reason("bundle_incomplete", f"{whose} {lack}")
        same = self._her.bundle.same if self._her.bundle else None
        if same is not None and not any(tag.startswith(TAG + same) for tag in other.tags):
            return Reason("bundle_tag", "{it} lacked a tag that {hers} tied requests must share")
        return None

    def _why_no_swap(self, other: Listing) -> Reason | None:
        if self._is_late(self._her):
            return super()._why_else()
        if (taker := self._takers.get(other)) is self._her:
            return Reason("later_entry", "{it} was chosen for {her}, but counted as a later choice")
        if taker:
            clause = "{it} was proposed to" if self._proposes else "{it} went to"
            if taker not in self._made:
                clause = "a swap that was not yet due was to give {it} to"
            return Reason("to_another", clause + " {who}{for_what}", who=taker)
        # The search for a way back cannot see bundles, which a round's swap may pass through.
        if not self._offers.bundles and (reason := super()._why_no_swap(other)):
            return reason
        if other.is_vacancy:
            fate = "{item} stayed vacant"
        elif other in self._made:
            fate = "one of them leaves {item} vacant"
        else:
            whole = ", whose request is tied to others," * bool(other.bundle)
            fate = "{owner}" + whole + " was left with {kept}"
        return Reason("not_chosen", f"other swaps were chosen, and {fate}")


def lack_of(offers: Offers, listing: Listing) -> str | None:
    """What keeps its bundle out of a round."""
    if not (bundle := listing.bundle) or (count := len(offers.bundles[bundle.name])) == bundle.size:
        return None
    return f"was one of {bundle.size} that must move together, and only {count} had come"
