"""The reasons that the line, a waitlist, proposals and calendars add to a scene.

They name her own bookings and refusals, and never anyone else's.
"""

from collections import deque
from collections.abc import Sequence
from functools import cache
from itertools import filterfalse
from typing import NamedTuple

from ohm_stream.analysis.explain.reasons import Reason
from ohm_stream.analysis.explain.scene import Scene
from ohm_stream.market.swaps.together import SwapMarket
from ohm_stream.mechanisms.swaps.calendar import Calendar
from ohm_stream.mechanisms.swaps.nodes import Group, Listing, Node, Pick
from ohm_stream.mechanisms.swaps.vetoes import MOST_STRIKES, Strike, Vetoes, strike_on

_PERSON_TWICE = Reason(
    "person_twice", "a swap for {it} would [have needed|need] one person to take part twice"
)


class Story(NamedTuple):
    """What the board does not show of how she came to choose."""

    refusals: dict[Strike, Reason]  # for each of her strikes
    fallen: dict[int, Reason]  # by age, those that a proposal would have given her
    by_waitlist: bool = False
    at_close: bool = False  # of a market with proposals
    pending: Pick | None = None  # her part in a proposal that the close ends


class BoardScene(Scene):
    """It also shows what proposals hold, and the listings of bundles."""

    def __init__(
        self, market: SwapMarket, her: Listing, before: Sequence[Pick], story: Story
    ) -> None:
        super().__init__(market, her, before)
        self._story = story
        self._now_us = market.clock_us if market.settings.has_proposals else -1
        self._persons = {pick.taker.person for pick in before}
        # Without the clock, so that her last moment does not hide what had stood in her way.
        self._vetoes = Vetoes(market.settings.calendars)
        if (vetoes := self._board.vetoes) is not None:
            self._vetoes.calendars, self._vetoes.strikes = vetoes.calendars, vetoes.strikes
        on_offer: list[Node] = [*self._offers.listings(), *self._offers.groups()]
        off_board: dict[str, list[Node]] = {}
        for node in filterfalse(self._offers.is_shown, on_offer):
            for label in node.labels:
                off_board.setdefault(label, []).append(node)
        # They come first, since they say the most.
        shown = self._board.everything.matches
        self._wider = {label: each + shown.get(label, []) for label, each in off_board.items()}

    def _matches(self, label: str) -> Sequence[Node]:
        return self._wider.get(label) or super()._matches(label)

    def _why_not_through(self, group: Group) -> Reason | None:
        if (number := self._offers.holder(group)) is None:
            return super()._why_not_through(group)
        if number == self._offers.holder(self._her):
            return _still_open(number, "an item from {it}")
        return Reason("held", "{it} [was|would be] on hold for another of {hers} swaps")

    def _why_not(self, other: Listing) -> Reason:
        reason, earlier = super()._why_not(other), self._story.fallen.get(other.age)
        is_told = strike_on(other) in self._story.refusals
        return reason._replace(also=(earlier,)) if earlier and not is_told else reason

    def _why_no_option(self, other: Listing) -> Reason | None:
        story, number = self._story, self._offers.holder(self._her)
        if number and story.pending and other is story.pending.taken:
            return _still_open(number, "{it}")
        if reason := self._why_vetoed(other):
            return reason
        if self._offers.holder(other) not in (None, number):
            return Reason("held", "{it} [was|would still be] on hold for another swap")
        if number:
            clause = "no swap for {it} could be arranged while {her} was held for proposal "
            return Reason("closed", clause + f"{number} until the market closed", "")
        if story.by_waitlist:
            clause = (
                "the waitlist [gave|would give] {her} a vacancy, without trying a swap for {it}"
            )
            return Reason("waitlist", clause)
        if self._is_late(other):
            return _too_late("it", other)
        if reason := self._why_bundled(other):
            return reason
        is_new = other.is_agent and other is not self._leaver
        if self._vetoes.has_calendars and is_new and other.person in self._persons:
            return _PERSON_TWICE
        return None

    def _why_bundled(self, other: Listing) -> Reason | None:
        if self._her.bundle:
            clause = (
                "a swap for {it} [needed|would need] a round, as {hers} request is tied to others"
            )
            return Reason("bundled", clause)
        if other.bundle:
            clause = "a swap for {it} [needed|would need] a round, as that offer is tied to others"
            return Reason("bundled", clause)
        return None

    def _why_vetoed(self, other: Listing) -> Reason | None:
        her, refusals = self._her, self._story.refusals
        # The proposal that the close ends is no obstacle to her other options.
        calendar, own = self._vetoes.calendars.get(her.person), self._offers.holder(her)
        if reason := refusals.get(strike_on(other)) or why_no_room(calendar, her, other, own):
            return reason
        if len(refusals) >= MOST_STRIKES:
            clause = f"after {MOST_STRIKES:,} refused proposals, {{her}} must change the list"
            return Reason("too_many_refusals", clause + " to be offered {it}", "")
        return None

    def _why_else(self) -> Reason:
        if self._is_late(self._her):
            return _too_late("{hers} own offer", self._her)
        if self._story.at_close:
            clause = (
                "[the market had closed, so it was|it would be] too late to propose a swap for {it}"
            )
            return Reason("closed", clause)
        return _PERSON_TWICE if self._vetoes.has_calendars else super()._why_else()

    def _is_late(self, listing: Listing) -> bool:
        return listing.expires_at_us is not None and listing.expires_at_us <= self._now_us

    def _agents_needed(self) -> dict[Node, int]:
        """Vetoes are a listing's own, so a group leads on only for some of those who use it."""
        board = self._board
        if board.vetoes is None:
            return super()._agents_needed()
        vacancies = (x for x in self._offers.vacancies.values() if x in board)
        queue = deque([self._leaver, *(x for x in vacancies if not self._is_late(x))])
        needs: dict[Node, int] = dict.fromkeys(queue, 0)
        users = cache(self._users_of)
        waiting: dict[str, list[Node]] = {}  # the lists that some of their users have yet to need
        while queue:
            taken = queue.popleft()
            for label in taken.labels:
                lists, waiting[label] = waiting.get(label, board.demand.wanters(label)), []
                for node in lists:
                    if node.accepts(label, taken):
                        for taker in users(node):
                            if taker not in needs and self._vetoes.allows(taker, taken):
                                needs[taker] = needs[taken] + 1
                                queue.append(taker)
                    if not all(map(needs.__contains__, users(node))):
                        waiting[label].append(node)
        return needs

    def _users_of(self, node: Node) -> list[Listing]:
        """Those who may still join the swap, and would read this list if they did."""
        reached, seen = [node], {node}
        for each in reached:
            if isinstance(each, Group) and each not in self._used:
                reached += (new := [*set(self._board.demand.wanters(each.labels[0])) - seen])
                seen.update(new)
        listings = (each for each in reached if isinstance(each, Listing))
        return [each for each in listings if each not in self._used and not self._is_late(each)]


def why_no_room(
    calendar: Calendar | None, her: Listing, other: Listing, but_for: int | None = None
) -> Reason | None:
    """What her calendar has against it, `but_for` what that proposal would give her."""
    if calendar is None:
        return None
    has_it = other.item in calendar.items
    if (item := other.item if has_it else calendar.clash(other.slots, her.item)) is None:
        return None
    if (number := calendar.proposed.get(item)) is None:
        same = "{item} [was already|would already be] in {hers} calendar"
        clash = "{named} in {hers} calendar"
    elif number != but_for:
        same = f"proposal {number} [was|is] to give {{her}} {{item}} already"
        clash = f"{{named}}, which proposal {number} [was|is] to give {{her}}"
    else:
        return None
    if has_it:
        return Reason("already_hers", same)
    return Reason("clash", "{it} [clashed|would clash] with " + clash, named=item)


def _still_open(proposal: int, what: str) -> Reason:
    clause = f"proposal {proposal} would have given {{her}} {what}, but the market closed first"
    return Reason("closed", clause, "")


def _too_late(what: str, listing: Listing) -> Reason:
    clause = f"it [was|would be] too late to confirm a swap for {{it}}, as {what} [expired|expires]"
    return Reason("too_late", clause + "{on}", at_us=listing.expires_at_us)
