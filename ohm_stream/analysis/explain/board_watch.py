"""Follows an agent through a market with priorities, `ttc-chain`, or a board's settings.

The log is played twice. The first time tells which events count and which proposal became her swap,
so the second needs only one scene, however many of her proposals fell.
"""

from collections.abc import Sequence
from typing import Any, cast

from ohm_stream.analysis.explain.board_scene import BoardScene, Story, why_no_room
from ohm_stream.analysis.explain.offer_periods import Period
from ohm_stream.analysis.explain.reasons import THEN, Reason
from ohm_stream.analysis.explain.watch import Watch
from ohm_stream.analysis.market_log import Accepted, MarketLog
from ohm_stream.formats.log_markets import OnRejected
from ohm_stream.formats.log_start import Start
from ohm_stream.market.driver import Driver
from ohm_stream.market.events import Event
from ohm_stream.market.notice import Notice
from ohm_stream.market.swaps.proposing import ProposingMarket
from ohm_stream.mechanisms.swaps.line import place_in_line
from ohm_stream.mechanisms.swaps.nodes import Listing, Pick
from ohm_stream.mechanisms.swaps.vetoes import Strike, strike_on

_REFUSED_BEFORE = Reason(
    "forgotten",
    "before the records began, a proposal offered {it} to {her}, and was declined or not answered",
    "",
)
_TAKEN_AHEAD = "{who}, who [was|is] ahead in line, [took {it}{on}|would take {it} first]"
_FELL = "fell"  # it only goes with another reason
_AS_ARRANGED = "when that was arranged"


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
        self._obstacles: dict[int, Reason] = {}  # what kept her from it then
        self._proposals: dict[int, Reason] = {}  # what became of one that offered it to her

    def play(self, on_rejected: OnRejected) -> None:
        """If she is held at the end, her proposal is taken as confirmed."""
        driver, market = Driver.of(self._market), self._market
        self._accepted = self._first_play(on_rejected)
        for event, _ in self._accepted:
            if self.still_present and event is self._accepted[-1].event:
                self.log_ended = self.periods.now().step
            if event["type"] != "close" or not market.settings.has_proposals:
                driver.decide(event)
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
        super().begins_with(start)
        if isinstance(market := self._market, ProposingMarket):
            self._proposed = market.proposed
            for number, proposal in market.proposals.items():
                if (place := self._her_place_in(proposal.swap, number)) is not None:
                    self._look(None, proposal.swap[place].taker, proposal.swap[place].rank)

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
            self._note_taking(her, pick, swap[0].taker)
            if her is pick.taker and proposal:
                self._offers_to_her[proposal] = pick
            if her is pick.taker and self.hers and self.hers.proposal == proposal:
                found = place
        return found

    def _note_taking(self, her: Listing | None, pick: Pick, first: Listing) -> None:
        """Why another could take it, and she not. `first` begins the swap."""
        offers, age = self._market.offers, pick.taken.age
        self._went_ahead.discard(age)
        self._obstacles.pop(age, None)
        if not her or pick.taker is pick.taken or pick.taker.person == her.person:
            return
        calendars = offers.board.vetoes.calendars if offers.board.vetoes else {}
        if self._is_ahead(pick.taker, her):
            self._went_ahead.add(age)
        elif self._is_ahead(first, her) and first.person != her.person:
            clause = "that was part of a swap with {who}, who was ahead in line"
            self._obstacles[age] = Reason("taken_ahead", clause, "", first)
        if (number := offers.holder(her)) is not None:
            clause = f"{{her}} was held for proposal {number}"
            self._obstacles[age] = Reason("held", clause, _AS_ARRANGED)
        elif reason := why_no_room(calendars.get(her.person), her, pick.taken):
            self._obstacles[age] = reason._replace(lead=_AS_ARRANGED)

    def _is_ahead(self, other: Listing, her: Listing) -> bool:
        return _place_of(other) < _place_of(her)

    def _see(self, hers: Pick, before: Sequence[Pick], **how: Any) -> None:
        story = self._story(her := hers.taker)._replace(**how)
        self._look(BoardScene(self._market, her, before, story), her, hers.rank)

    def _story(self, her: Listing) -> Story:
        """It is told once, as she chooses."""
        offers = self._market.offers
        strikes = offers.board.vetoes.strikes.get(her.age, {}) if offers.board.vetoes else {}
        standing = offers.holder(her), self.hers and self.hers.proposal
        fell = {n: pick.taken for n, pick in self._offers_to_her.items() if n not in standing}
        fallen = {taken.age: _fell_through(number) for number, taken in fell.items()}
        # No proposal offers her what she has struck, so the last that offered it made the strike.
        last = {strike_on(taken): (number, taken.age) for number, taken in fell.items()}
        refusals: dict[Strike, Reason] = {}
        self._proposals = dict(fallen)
        for strike in strikes:
            number, age = last.get(strike, (None, strike))
            refusals[strike] = self._refusal(number) if number else _REFUSED_BEFORE
            if isinstance(age, int):
                self._proposals[age] = refusals[strike]
        return Story(refusals, fallen)

    def _refusal(self, number: int) -> Reason:
        offered = f"proposal {number} offered {{it}} to {{her}}"
        if (decline := self._declines.get(number)) is None:
            return Reason("lapsed", f"{offered}, but it was not confirmed in time", "")
        if "agent" in decline:
            return Reason("declined", f"{offered}, who declined it", "")
        return Reason("declined_for_all", f"{offered}, but that swap was turned down", "")

    def refine(self, period: Period, reason: Reason) -> Reason:
        age = period.listing.age
        if period.taken_by and period.taken_by[1].swap:
            if age in self._went_ahead:
                reason = reason._replace(code="taken_ahead", clause=_TAKEN_AHEAD)
            if age in self._obstacles and reason.lead != THEN:
                reason = reason._replace(also=(self._obstacles[age],))
        if not (proposal := self._proposals.get(age)):
            return reason
        if proposal.code == _FELL:
            return reason._replace(also=(*reason.also, proposal))
        return proposal._replace(also=(reason._replace(also=()),))


def _fell_through(number: int) -> Reason:
    """Another's refusal is not hers to know."""
    clause = f"proposal {number} would have given {{it}} to {{her}}, but that swap fell through"
    return Reason(_FELL, clause, "earlier")


def _place_of(listing: Listing) -> int:
    """In the line. Its own `place` goes by deadlines first under `ttc-chain`."""
    return place_in_line(listing.age, cast(float | None, listing.priority))
