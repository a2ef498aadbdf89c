"""Follows an agent through a market with priorities, `ttc-chain`, or a board's settings.

The log is played twice. The first time tells which events count and which proposal became her swap,
so the second needs only one scene, however many of her proposals fell.
"""

from collections.abc import Sequence
from typing import Any, cast

from ohm_stream.analysis.explain.board_scene import BoardScene, Story
from ohm_stream.analysis.explain.reasons import Reason
from ohm_stream.analysis.explain.watch import Watch
from ohm_stream.analysis.market_log import Accepted, MarketLog
from ohm_stream.formats.log_markets import OnRejected
from ohm_stream.formats.log_start import Start
from ohm_stream.market.driver import Driver
from ohm_stream.market.events import Event
from ohm_stream.market.notice import Notice
from ohm_stream.market.swaps.proposing import ProposingMarket
from ohm_stream.market.times import format_time
from ohm_stream.mechanisms.swaps.line import place_in_line
from ohm_stream.mechanisms.swaps.nodes import Listing, Pick
from ohm_stream.mechanisms.swaps.vetoes import Strike, strike_on

_REFUSED_BEFORE = "a proposal offered it to her before {}, and was declined or lapsed"


def is_board(log: MarketLog) -> bool:
    return log.settings.is_board or any("priority" in event for event in log.all_events())


class BoardWatch(Watch):
    def __init__(self, log: MarketLog, agent: str) -> None:
        super().__init__(log, agent)
        self._accepted: list[Accepted] = []
        self._declines: dict[int, Event] = {}  # by proposal
        self._proposed = 0
        self._offers_to_her: dict[int, Pick] = {}  # by proposal
        self._visits_left = 0  # that have yet to begin
        # These three are by age.
        self._went_ahead: set[int] = set()  # its latest swap or proposal gave it to someone ahead
        self._labels: dict[int, dict[str, None]] = {}  # all that it has had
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
            if her := self._her():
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
            state = driver.state
            notices = state.open_proposals() if event["type"] == "state" else state.notices
            proposals |= {n.proposal: n for n in notices if n.type == "proposed"}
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
        self._visits_left = sum(d.agent == self._agent for d in self.decisions)
        return accepted

    def arrives(self, agent: str) -> None:
        self._visits_left -= agent == self._agent

    def _her(self) -> Listing | None:
        """During her last visit."""
        return None if self._visits_left else self._market.offers.of_agent.get(self._agent)

    def begins_with(self, start: Start) -> None:
        for listing in (market := self._market).offers.listings():
            self._meet(listing)  # no rule hears of those in bundles
        if isinstance(market, ProposingMarket):
            self._proposed = market.proposed
            for number, proposal in market.proposals.items():
                if (place := self._her_place_in(proposal.swap, number)) is not None:
                    self._look(None, proposal.swap[place].taker, proposal.swap[place].rank)

    def _meet(self, listing: Listing) -> None:
        super()._meet(listing)
        self._labels.setdefault(listing.age, {}).update(dict.fromkeys(listing.labels))

    def _note(self, swap: list[Pick], by_waitlist: bool = False) -> None:
        market, number = self._market, None
        if swap and market.settings.has_proposals and swap[0].taken is not swap[0].taker:
            number = self._proposed = self._proposed + 1
        if (place := self._her_place_in(swap, number)) is not None:
            self._see(swap[place], swap[:place], by_waitlist=by_waitlist)

    def _her_place_in(self, swap: list[Pick], proposal: int | None) -> int | None:
        """If it is the one that gives her her decision. It notes what it offers to anyone."""
        her, found = self._her(), None
        for place, pick in enumerate(swap):
            self._went_ahead.discard(pick.taken.age)
            if her and _place_of(pick.taker) < _place_of(her):
                self._went_ahead.add(pick.taken.age)
            if her is pick.taker and proposal:
                self._offers_to_her[proposal] = pick
            if her is pick.taker and self.hers and self.hers.proposal == proposal:
                found = place
        return found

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
        for age, d in self._takers.items():
            if age in self._went_ahead and d.owner != d.agent:
                text = f"someone ahead of her took it at {format_time(d.at_us)}"
                lost[age] = Reason("taken_ahead", text)
        # No proposal offers her what she has struck, so the last that offered it made the strike.
        last = {strike_on(p.taken): (number, p.taken) for number, p in self._offers_to_her.items()}
        for strike in strikes:
            if strike in last:
                number, taken = last[strike]
                refusals[strike], which = self._refusal(number, taken), cast(Strike, taken.age)
            else:
                refusals[strike], which = self._before_the_cut(_REFUSED_BEFORE), strike
            if isinstance(which, int) and which in self._came and which not in self._on_offer:
                lost[which] = refusals[strike]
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
        return super()._why_gone(listing)


def _place_of(listing: Listing) -> int:
    """In the line. Its own `place` goes by deadlines first under `ttc-chain`."""
    return place_in_line(listing.age, cast(float | None, listing.priority))
