"""Follows an agent through a market with priorities, `ttc-chain`, or a board's settings.

The log is played twice. The first time tells which events count and which proposal became her swap,
so the second needs only one scene, however many of her proposals fell.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, cast

from ohm_stream.analysis.explain.board_scene import BoardScene, Story
from ohm_stream.analysis.explain.reasons import Reason
from ohm_stream.analysis.explain.watch import Watch, gone
from ohm_stream.analysis.market_log import Accepted, MarketLog
from ohm_stream.formats.log_markets import OnRejected
from ohm_stream.market.decision import Decision
from ohm_stream.market.driver import Driver
from ohm_stream.market.events import Event
from ohm_stream.market.notice import Notice
from ohm_stream.market.swaps.together import owner_of
from ohm_stream.market.times import format_time
from ohm_stream.mechanisms.swaps.line import place_in_line
from ohm_stream.mechanisms.swaps.nodes import Listing, Node, Pick
from ohm_stream.mechanisms.swaps.vetoes import Strike, strike_on


def is_board(log: MarketLog) -> bool:
    return log.settings.is_board or any("priority" in event for _, event in log.events)


class BoardWatch(Watch):
    def __init__(self, log: MarketLog, agent: str) -> None:
        super().__init__(log, agent)
        self._accepted: list[Accepted] = []
        self._declines: dict[int, Event] = {}  # by proposal
        self._proposed = 0
        self._offers_to_her: dict[int, Pick] = {}  # by proposal
        self._took: dict[str, Listing] = {}  # by agent, in her latest swap or proposal
        self._ahead: set[str] = set()  # those who were ahead of her then
        # These three are by age.
        self._labels: dict[int, dict[str, None]] = {}  # all that it has had
        self._removed_us: dict[int, int] = {}
        self._on_offer: set[int] = set()  # as she chose

    def play(self, on_rejected: OnRejected) -> None:
        """If she is held at the end, her proposal is taken as confirmed."""
        driver, market = Driver.of(self._market), self._market
        self._accepted = self._first_play(on_rejected)
        for event, _ in self._accepted:
            if event["type"] != "close" or not market.settings.has_proposals:
                driver.decide(event)
                if (her := market.offers.of_agent.get(event.get("agent", ""))) and her.bundle:
                    self._meet(her)  # no rule hears of her
                continue
            # Such a close asks no rule, so stop just before it. A start only moves the clock.
            market.start(Event(type="open", at=event.get("at", market.clock_us)))
            if her := market.offers.of_agent.get(self._agent):
                pending = self._offers_to_her.get(market.offers.holder(her) or 0)
                self._see(Pick(her, her, None), (), at_close=True, pending=pending)

    def _first_play(self, on_rejected: OnRejected) -> list[Accepted]:
        """The events that count. What a rejected one had set off would mislead the second play."""
        driver = Driver.opened(self._log.market, self._log.settings)
        accepted: list[Accepted] = []
        proposals: dict[int | None, Notice] = {}
        for event, decisions in self._log.play(driver, on_rejected):
            accepted.append(Accepted(event, decisions))
            self.decisions += decisions
            proposals |= {n.proposal: n for n in driver.state.notices if n.type == "proposed"}
            if event["type"] == "decline":
                self._declines[event["proposal"]] = event
        self.still_present = self._agent in driver.state.present
        if self.still_present:
            last = Event(type="close")
            if (held := driver.state.proposal_of(self._agent)) and held.proposal:
                last = Event(type="confirm", proposal=held.proposal)
            accepted.append(Accepted(last, driver.decide(last) or []))
            self.decisions += accepted[-1].decisions
        self.proposal = proposals.get(self.hers.proposal) if self.hers else None
        return accepted

    def _meet(self, listing: Listing) -> None:
        super()._meet(listing)
        self._labels.setdefault(listing.age, {}).update(dict.fromkeys(listing.labels))

    def removed(self, nodes: Sequence[Node]) -> None:
        super().removed(nodes)
        for node in nodes:
            if isinstance(node, Listing):
                self._removed_us[node.age] = self._market.clock_us

    def _note(self, swap: list[Pick], by_waitlist: bool = False) -> None:
        market, number = self._market, None
        if swap and market.settings.has_proposals and swap[0].taken is not swap[0].taker:
            number = self._proposed = self._proposed + 1
        her = market.offers.of_agent.get(self._agent)
        for place, pick in enumerate(swap):
            self._took[name := owner_of(pick.taker)] = pick.taken
            self._ahead.discard(name)
            if her and _place_of(pick.taker) < _place_of(her):
                self._ahead.add(name)
            if her is pick.taker and number:
                self._offers_to_her[number] = pick
            if her is pick.taker and self.hers and self.hers.proposal == number:
                self._see(pick, swap[:place], by_waitlist=by_waitlist)

    def _see(self, hers: Pick, before: Sequence[Pick], **how: Any) -> None:
        story = self._story(her := hers.taker)._replace(**how)
        self._look(BoardScene(self._market, her, before, story), her, hers.rank)

    def _story(self, her: Listing) -> Story:
        """It is told once, as she chooses."""
        offers = self._market.offers
        self._on_offer = {listing.age for listing in offers.listings()}
        strikes = offers.board.vetoes.strikes.get(her.age, {}) if offers.board.vetoes else {}
        refusals: dict[Strike, Reason] = {}
        lost: dict[int, Reason] = {}
        for d in self.decisions:
            if d.agent in self._ahead and d.owner != d.agent and d.agent not in offers.of_agent:
                text = f"someone ahead of her took it at {format_time(d.at_us)}"
                lost[self._took[d.agent].age] = Reason("taken_ahead", text)
        # No proposal offers her what she has struck, so the last that offered it made the strike.
        last = {strike_on(p.taken): (number, p.taken) for number, p in self._offers_to_her.items()}
        for strike in strikes:
            number, taken = last[strike]
            refusals[strike] = self._refusal(number, taken)
            if taken.age not in self._on_offer:
                lost[taken.age] = refusals[strike]
        return Story(refusals, {self._came[age][0]: reason for age, reason in lost.items()})

    def _refusal(self, number: int, taken: Listing) -> Reason:
        is_copy = taken.is_vacancy and self._log.settings.copies
        what = "a vacancy of that name" if is_copy else "it"
        if (decline := self._declines.get(number)) is None:
            return Reason(
                "lapsed", f"proposal {number} offered {what} to her, and lapsed unanswered"
            )
        if "agent" in decline:
            return Reason("declined", f"she declined {what}, in proposal {number}")
        text = f"proposal {number} offered {what} to her, and was declined for all"
        return Reason("declined_for_all", text)

    def _labels_of(self, age: int) -> Sequence[str]:
        return list(self._labels[age])

    def _why_gone(self, listing: Listing) -> Reason:
        if listing.age in self._on_offer:
            return Reason("untagged", "it did not have this tag then")
        return gone(listing, self._takers.get(listing.age), self._removed_us.get(listing.age, 0))

    @cached_property
    def _takers(self) -> dict[int, Decision]:
        """By age, since copies share a name."""
        ages = {x.agent.name: age for age, (x, _) in self._came.items() if x.agent}
        takers = {}
        for d in self.decisions:
            if d.owner == d.agent:
                takers[ages[d.agent]] = d
            else:
                takers[self._took[d.agent].age] = d
        return takers


def _place_of(listing: Listing) -> int:
    """In the line. Its own `place` goes by deadlines first under `ttc-chain`."""
    return place_in_line(listing.age, cast(float | None, listing.priority))
