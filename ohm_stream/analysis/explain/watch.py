"""Plays a market that settles together, and looks at the board as one agent chooses."""

from collections.abc import Iterator, Sequence
from functools import cache, cached_property
from typing import Any, NamedTuple

from ohm_stream.analysis.explain.her_visit import HerVisit
from ohm_stream.analysis.explain.offer_periods import NEVER, Moment, OfferPeriods, Period
from ohm_stream.analysis.explain.reasons import THEN, Reason, Words
from ohm_stream.analysis.explain.scene import Reach, Scene
from ohm_stream.analysis.market_log import MarketLog
from ohm_stream.analysis.watched_market import StandIn, watched_market
from ohm_stream.formats.log_markets import OnRejected
from ohm_stream.formats.log_start import Start
from ohm_stream.market.decision import Decision
from ohm_stream.market.driver import Driver
from ohm_stream.market.notice import Notice
from ohm_stream.market.swaps.together import owner_of
from ohm_stream.market.swaps.wishes import read_wishes
from ohm_stream.mechanisms.swaps.board import Board
from ohm_stream.mechanisms.swaps.nodes import Definitions, Listing, Node, Pick
from ohm_stream.mechanisms.swaps.rule import SwapRule

_ONLY_ONE = "only one item can come from {it}, and "


class HerTurn(NamedTuple):
    """What a scene showed. It is read at once, since the board moves on."""

    scene: Scene | None  # there is none if she chose before the cut
    moment: Moment
    on_offer: set[Period]
    reaches: dict[int, Reach | None]  # by position in her ranking
    why_shut: dict[str, Reason]  # by the group's label
    groups: Definitions
    changed: Moment | None


class Watch(StandIn):
    """It stands in for the market's own rule, and passes everything on to that."""

    def __init__(self, log: MarketLog, agent: str) -> None:
        self._log, self._agent = log, agent
        self._market = watched_market(log, self, self._wrap)
        self._spent_by: dict[str, tuple[Pick, Moment]] = {}  # by the group's label
        self.periods = OfferPeriods(self._market)
        self.visit = HerVisit(log, agent, self.periods)
        self.log_ended = NEVER  # later steps are only supposed
        self.her_turn: HerTurn | None = None
        self.decisions: list[Decision] = []
        self.still_present = False
        self.proposal: Notice | None = None  # the one that her swap was

    def play(self, on_rejected: OnRejected) -> None:
        """If she is present at the end, the decisions go on to hers."""
        self.decisions = self._log.decide(driver := Driver.of(self._market), on_rejected)
        self.still_present = self._agent in self._market.present
        if self.still_present:
            self.log_ended = self.periods.now().step
            self.decisions += driver.close()

    @cached_property
    def hers(self) -> Decision | None:
        """That of her last visit."""
        return next((d for d in reversed(self.decisions) if d.agent == self._agent), None)

    @property
    def forgotten_us(self) -> int:
        """The time before which she has been forgotten, or 0."""
        return 0 if self._agent in self._market.past.agents else self._market.forgotten_us

    def when_she_chose(self) -> str | None:
        """As `Words.moment`."""
        if self.proposal:
            return "{hers} swap was proposed"
        if self.still_present:
            return None
        return "{hers} swap was made" if self.hers and self.hers.swap else "{hers} wait ended"

    def about_rounds(self, words: Words) -> tuple[dict[str, Any], list[str]]:
        """Fields of the JSON, and sentences for the summary."""
        return {}, []

    def refine(self, period: Period, reason: Reason) -> Reason:
        """Of one that had gone as she chose."""
        return reason

    def _wrap(self, board: Board) -> SwapRule:
        self._rule = self._log.settings.swap_rule(board)
        return self

    def begins_with(self, start: Start) -> None:
        for group in self._market.offers.groups():
            if self.visit.may_be(group.person):
                self.visit.define(group.person, {group.name: group.definition})
        for listing in self._market.offers.listings():
            self._meet(listing)

    def listed(self, listing: Listing) -> None:
        if "groups" in self.event and self.visit.may_be(listing.person):
            self.visit.define(listing.person, read_wishes(self.event).groups)
        self._meet(listing)

    def _meet(self, listing: Listing) -> None:
        self.periods.meet(listing)  # no rule hears of those in bundles
        if listing.agent and listing.agent.name == self._agent:
            self.visit.lists(listing)

    def added(self, node: Node) -> None:
        self._rule.added(node)
        if isinstance(node, Listing):
            self.periods.meet(node)

    def removed(self, nodes: Sequence[Node]) -> None:
        self._rule.removed(nodes)
        for node in nodes:
            if isinstance(node, Listing):
                self.periods.part(node)

    def decided(self, decision: Decision, taker: Listing, taken: Listing) -> None:
        self.periods.part(taker)
        self.periods.part(taken).taken_by = taker, decision
        if decision.agent == self._agent:
            self.visit.left = self.periods.now().step

    def carries_out(self, swap: list[Pick]) -> None:
        for pick in swap:
            for group in pick.through:
                self._spent_by[group.labels[0]] = pick, self.periods.now()
            if owner_of(pick.taker) == self._agent:
                self.visit.swap = swap

    def loosened(self, node: Node) -> None:
        self._rule.loosened(node)

    def at_rest(self) -> None:
        self._rule.at_rest()

    def swap_from(self, leaver: Listing) -> list[Pick]:
        swap = self._rule.swap_from(leaver)
        self._note(swap or [Pick(leaver, leaver, None)])
        return swap

    def swaps_due(self, changed: Listing | None) -> Iterator[list[Pick]]:
        settings = self._log.settings
        for number, swap in enumerate(self._rule.swaps_due(changed)):
            is_on_joining = settings.is_at_once and not number and swap[0].taker is changed
            self._note(swap, by_waitlist=settings.waitlist and not is_on_joining)
            yield swap

    def unblocked_swap(self) -> list[Pick]:
        self._note(swap := self._rule.unblocked_swap())
        return swap

    def _note(self, swap: list[Pick], by_waitlist: bool = False) -> None:
        for place, (taker, _, rank, _) in enumerate(swap):
            if owner_of(taker) == self._agent:
                self._look(Scene(self._market, taker, swap[:place]), taker, rank)

    def _look(self, scene: Scene | None, her: Listing, rank: int | None) -> None:
        above = enumerate(her.entries[: rank - 1] if rank else her.entries, 1)
        wanted, examine = set(her.wanted), cache(scene.examine) if scene else lambda _: None
        reaches = {n: examine(entry) for n, entry in above if entry in wanted}
        shut = (label for reach in reaches.values() if reach for label in reach.shut)
        why_shut = {x: self._why_spent(x) for x in shut} | (scene.why_shut if scene else {})
        on_offer = {self.periods.latest[each.age] for each in self._market.offers.listings()}
        now = self.periods.now()
        self.her_turn = HerTurn(scene, now, on_offer, reaches, why_shut, *self.visit.wishes())

    def _why_spent(self, label: str) -> Reason:
        if label not in self._spent_by:  # before the cut
            return Reason("spent", _ONLY_ONE + "{her} had already had that one", "")
        pick, (step, at_us) = self._spent_by[label]
        clause = _ONLY_ONE + "{her} [got {named}{for_what}{on}|would get {named}{for_what} first]"
        lead = THEN if step > self.log_ended else ""
        return Reason("spent", clause, lead, pick.taker, at_us, pick.taken.item)
