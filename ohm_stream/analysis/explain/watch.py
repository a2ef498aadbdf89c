"""Plays a market that settles together, and looks at the board as one agent chooses."""

from collections.abc import Iterator, Sequence
from functools import cache, cached_property
from typing import Any, NamedTuple

from ohm_stream.analysis.explain.reasons import Effort, Reason, Tally
from ohm_stream.analysis.explain.scene import Scene
from ohm_stream.analysis.market_log import MarketLog
from ohm_stream.analysis.watched_market import StandIn, watched_market
from ohm_stream.formats.log_markets import OnRejected
from ohm_stream.market.decision import Decision
from ohm_stream.market.driver import Driver
from ohm_stream.market.errors import quoted
from ohm_stream.market.notice import Notice
from ohm_stream.market.swaps.together import owner_of
from ohm_stream.market.times import format_time
from ohm_stream.mechanisms.swaps.board import Board
from ohm_stream.mechanisms.swaps.nodes import ONE, Listing, Node, Pick
from ohm_stream.mechanisms.swaps.rule import SwapRule

_NOT_SINCE = "none has been on offer since {}, and what came before that is forgotten"
_CHOSEN_BEFORE = "her swap was proposed before {}, and what stood in the way then is forgotten"


class _Sight(NamedTuple):
    """What a scene showed. It is read at once, since the board moves on."""

    her: Listing
    listed: int  # a listing of this age or more had not come
    tallies: dict[int, Tally | None]  # by position in her ranking. None if it was before the cut.
    spent: set[int]
    effort: Effort


class Watch(StandIn):
    """It stands in for the market's own rule, and passes everything on to that."""

    def __init__(self, log: MarketLog, agent: str) -> None:
        self._log, self._agent = log, agent
        self._market = watched_market(log, self, self._wrap)
        # These three are by age, since listings may share a name.
        self._came: dict[int, tuple[Listing, int]] = {}  # its last form, and when it came
        self._takers: dict[int, Decision] = {}
        self._removed_us: dict[int, int] = {}
        self._sight: _Sight | None = None
        self.decisions: list[Decision] = []
        self.still_present = False
        self.proposal: Notice | None = None  # the one that her swap was

    def play(self, on_rejected: OnRejected) -> None:
        """If she is present at the end, the decisions go on to hers."""
        self.decisions = self._log.decide(driver := Driver.of(self._market), on_rejected)
        self.still_present = self._agent in self._market.present
        if self.still_present:
            self.decisions += driver.close()

    @cached_property
    def hers(self) -> Decision | None:
        """That of her last visit."""
        return next((d for d in reversed(self.decisions) if d.agent == self._agent), None)

    @property
    def forgotten_us(self) -> int:
        """The time before which she has been forgotten, or 0."""
        return 0 if self._agent in self._market.past.agents else self._market.forgotten_us

    def about_rounds(self) -> dict[str, Any]:
        return {}

    def _wrap(self, board: Board) -> SwapRule:
        self._rule = self._log.settings.swap_rule(board)
        return self

    def added(self, node: Node) -> None:
        self._rule.added(node)
        if isinstance(node, Listing):
            self._meet(node)
            self._takers.pop(node.age, None)  # a rejected event may have brought it back

    def _meet(self, listing: Listing) -> None:
        _, came_us = self._came.get(listing.age, (listing, self._market.clock_us))
        self._came[listing.age] = listing, came_us

    def removed(self, nodes: Sequence[Node]) -> None:
        self._rule.removed(nodes)
        for node in nodes:
            if isinstance(node, Listing):
                self._removed_us[node.age] = self._market.clock_us

    def decided(self, decision: Decision, taker: Listing, taken: Listing) -> None:
        self._takers[taken.age] = decision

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
        """There is no scene if she chose before the cut."""
        above = dict(enumerate(her.entries[: rank - 1] if rank else her.entries, 1))
        wanted, tally = set(her.wanted), cache(scene.tally) if scene else lambda _: None
        tallies = {n: tally(entry) for n, entry in above.items() if entry in wanted}
        spent = {n for n, entry in above.items() if entry in self._market.offers.spent}
        effort = scene.effort if scene else Effort()
        self._sight = _Sight(her, self._market.listed, tallies, spent, effort)

    def _before_the_cut(self, what: str) -> Reason:
        assert self._log.start
        return Reason("forgotten", what.format(format_time(self._log.start.before_us)))

    def entries(self) -> Iterator[dict[str, Any]]:
        """Those above the one that she got, each with its reason. She did not withdraw."""
        assert self._sight
        her, listed, tallies, spent, effort = self._sight
        assert her.agent
        by_label: dict[str, list[int]] = {}
        for age in self._came:
            for label in self._labels_of(age) if age != her.age else ():
                by_label.setdefault(label, []).append(age)

        def absent(age: int) -> tuple[str, Reason]:
            listing, came_us = self._came[age]
            if age < listed:
                return listing.item, self._why_gone(listing)
            text = f"not yet arrived: it came at {format_time(came_us)}"
            return listing.item, Reason("not_arrived", text)

        @cache
        def sum_up(entry: str, tally: Tally) -> dict[str, Any]:
            if not tally and entry.startswith(ONE):
                return {"reason": "none_there", "text": "none of its items was on offer"}
            if not (tally or entry in by_label) and self._log.start:
                return _as_json(self._before_the_cut(_NOT_SINCE))
            return (tally or Tally.of(by_label.get(entry, ()), absent, effort)).sum_up(entry)

        for position, tally in tallies.items():
            entry = her.agent.ranking[position - 1]
            about = {"position": position, "entry": entry}
            if tally is None:
                yield about | _as_json(self._before_the_cut(_CHOSEN_BEFORE))
            elif position in spent:
                yield about | {
                    "reason": "spent",
                    "text": "spent: it had given its one item already",
                }
            else:
                yield about | sum_up(entry, tally)

    def _labels_of(self, age: int) -> Sequence[str]:
        return self._came[age][0].labels

    def _why_gone(self, listing: Listing) -> Reason:
        assert self.hers
        taker, expires_at_us = self._takers.get(listing.age), listing.expires_at_us
        if taker and taker.seq < (self.hers.swap or self.hers.seq):
            how = "withdrew it" if taker.withdrawn else "left with it"
            when = format_time(taker.at_us)
            return Reason("gone", f"already gone: {quoted(taker.agent)} {how} at {when}")
        if expires_at_us is not None and expires_at_us < self._removed_us.get(listing.age, 0):
            return Reason("expired", f"it expired at {format_time(expires_at_us)}")
        return Reason("gone", "already gone: it was no longer on offer")


def _as_json(reason: Reason) -> dict[str, Any]:
    return {"reason": reason.code, "text": reason.text}
