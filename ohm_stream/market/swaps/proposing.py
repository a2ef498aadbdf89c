"""A market with `confirm_within`: a swap is proposed, and is made only once it is confirmed."""

from collections.abc import Sequence
from functools import partial
from heapq import heappush
from typing import Any, NamedTuple

from mypy_extensions import mypyc_attr

from ohm_stream.market.decision import Decision, Preview
from ohm_stream.market.errors import Rejected, quoted
from ohm_stream.market.events import Event
from ohm_stream.market.notice import CONFIRMED, ENDINGS, Notice, Take
from ohm_stream.market.past import ended
from ohm_stream.market.settings import MarketSettings
from ohm_stream.market.state import Applied, Deadline
from ohm_stream.market.swaps.offers import MakeRule
from ohm_stream.market.swaps.rounds import RoundMarket
from ohm_stream.market.swaps.together import nodes_of, owner_of
from ohm_stream.market.times import LAST_US, format_time
from ohm_stream.mechanisms.agent import Agent
from ohm_stream.mechanisms.swaps.line import AHEAD_OF_ALL
from ohm_stream.mechanisms.swaps.nodes import Listing, Node, Pick
from ohm_stream.mechanisms.swaps.vetoes import Strike, strike_on

# A lapse is a deadline of nobody's. Its number is added to this, so it sorts before any agent's.
_LAPSE = 2 * AHEAD_OF_ALL
_HOW = {
    CONFIRMED: "was confirmed, and its decisions stand",
    "declined": "was declined",
    "lapsed": "lapsed, since nobody answered by its respond_by",
    "withdrawn": "fell when one of its listings was withdrawn",
    "clash": "fell because of a booking that clashes with it",
    "closed": "fell when the market closed",
}


class Proposal(NamedTuple):
    number: int
    notice_id: int
    after_seq: int
    at_us: int
    respond_by_us: int
    swap: list[Pick]


@mypyc_attr(allow_interpreted_subclasses=True)
class ProposingMarket(RoundMarket):
    """Without `confirm_within` it makes its swaps at once, for the sake of `BookingMarket`."""

    def __init__(self, name: str, settings: MarketSettings, rule: MakeRule | None = None) -> None:
        super().__init__(name, settings, rule)
        vetoes = self.offers.board.vetoes
        assert vetoes is not None, "its settings ask for proposals or calendars"
        self.vetoes = vetoes
        self.proposals: dict[int, Proposal] = {}  # the open ones
        self.proposed = 0
        # Agents who depart as soon as they are not held, and those of them who may not be.
        self.leaving: dict[str, None] = {}
        self._ready: list[str] = []
        self._within_us = settings.confirm_within_us or 0

    @property
    def proposals_open(self) -> int:
        return len(self.proposals)

    def apply(self, event: Event) -> Applied:
        self.notices = []
        return super().apply(event)

    def open_proposals(self) -> list[Notice]:
        return [self._notice(self.proposals[number]) for number in sorted(self.proposals)]

    def proposal_of(self, agent: str) -> Notice | None:
        listing = self.offers.of_agent.get(agent)
        number = None if listing is None else self.offers.holder(listing)
        return None if number is None else self._notice(self.proposals[number])

    def may_depart(self, agent: str) -> bool:
        return agent in self.present and agent not in self.leaving

    def _preview(self, agent: Agent, at_us: int) -> Preview:
        self._set_time(at_us)
        return super()._preview(agent, at_us)

    def _proposals_made(self) -> int:
        return self.proposed

    def _set_time(self, at_us: int) -> None:
        if self._within_us:
            self.vetoes.now_us = at_us

    def _as_preview(self, agent: str, decisions: list[Decision], can_withdraw: bool) -> Preview:
        for take in notice.takes if (notice := self.proposal_of(agent)) else ():
            if take.agent == agent:
                return Preview(take.item, take.owner, take.rank, can_withdraw)
        return super()._as_preview(agent, decisions, can_withdraw)

    def _body(self) -> dict[str, Any]:
        def pick(p: Pick) -> object:
            return p.taker.age, p.taken.age, p.rank, [group.name for group in p.through]

        proposals = [self.proposals[number] for number in sorted(self.proposals)]
        return super()._body() | {
            "proposed": [self.proposed, self.notices_made],
            "proposals": [(*each[:-1], [pick(p) for p in each.swap]) for each in proposals],
            "leaving": sorted(self.leaving),
            "strikes": sorted([(age, [*each]) for age, each in self.vetoes.strikes.items()]),
        }

    def _restore_body(self, body: dict[str, Any]) -> None:
        super()._restore_body(body)
        self.proposed, self.notices_made = body["proposed"]
        self.leaving = dict.fromkeys(body["leaving"])
        self.vetoes.strikes = {age: dict.fromkeys(each) for age, each in body["strikes"]}
        by_age = {listing.age: listing for listing in self.offers.listings()}
        for number, notice_id, after_seq, at_us, respond_by_us, picks in body["proposals"]:
            swap = []
            for taker, taken, rank, names in picks:
                groups = [self.offers.group(by_age[taker].person, name) for name in names]
                swap.append(Pick(by_age[taker], by_age[taken], rank, tuple(groups)))
            self.offers.hold(nodes_of(swap), number)
            self._open(Proposal(number, notice_id, after_seq, at_us, respond_by_us, swap))

    def _handle(self, event: Event) -> Applied:
        if event["type"] in ("confirm", "decline"):
            return self._answer(event)
        return super()._handle(event)

    def _answer(self, event: Event) -> Applied:
        ending = CONFIRMED if event["type"] == "confirm" else "declined"
        if self.past.ending_of(event["proposal"]) == ENDINGS.index(ending):
            return None
        decisions = self._advance_if(event, self._check_answer)
        proposal = self.proposals[event["proposal"]]
        if ending == CONFIRMED:
            self._end(proposal, ending)
            first = len(decisions)
            self._carry_out(self._as_defined_now(proposal), decisions)
            for decision in decisions[first:]:
                decision.proposal = proposal.number
        else:
            self._strike(proposal, event.get("agent"))
            self._fall(proposal, ending)
        return self._settle(None, decisions)

    def _check_answer(self, event: Event) -> None:
        number, kind = event["proposal"], event["type"]
        if (ending := self.past.ending_of(number)) is not None:
            raise Rejected(
                "proposal_ended",
                f"proposal: {number} {_HOW[ENDINGS[ending]]}, so it is too late to {kind} it: "
                "answer only those that are open",
            )
        if number not in self.proposals and 0 < number <= self.proposed:
            message = f"proposal: {number} has ended and is forgotten: answer only open ones"
            raise Rejected("unknown_proposal", message)
        if number not in self.proposals:
            raise Rejected(
                "unknown_proposal",
                f"proposal: market {self.name!r} has made no proposal {number}: "
                "give the number that its `proposed` notice has",
            )
        members = [owner_of(pick.taker) for pick in self.proposals[number].swap]
        if "agent" in event and event["agent"] not in members:
            raise Rejected(
                "unknown_agent",
                f"agent: {quoted(event['agent'])} is not in proposal {number}: give an `agent` "
                "from its `takes`, or leave it out to decline for all",
            )

    def _departure(self, event: Event) -> Applied:
        return None if event["agent"] in self.leaving else super()._departure(event)

    def _close(self, event: Event) -> Applied:
        if self.closed or not self._within_us:
            return super()._close(event)
        decisions = self._advance(event)
        for number in sorted(self.proposals):
            self._fall(self.proposals[number], "closed")
        for agent in sorted(self.present.values(), key=self._closing_order):
            self.clock_us = max(self.clock_us, agent.departs_at_us or 0)
            self._keep(self.offers.of_agent[agent.name], decisions)
        self.closed = True
        return decisions

    def _has_left_by(self, agent: Agent, at_us: int) -> bool:
        """Her deadline may find her held, so only firing it can tell."""
        return not self._within_us and super()._has_left_by(agent, at_us)

    def _check_may_rerank(self, event: Event) -> None:
        number = self.offers.holder(self.offers.of_agent[self._staying(event).name])
        if number is not None:
            raise Rejected(
                "held",
                f"agent: {quoted(event['agent'])} is held for proposal {number}: "
                "decline that first, or rerank once it has fallen",
            )

    def _on_rerank(self, old: Listing) -> None:
        self.vetoes.strikes.pop(old.age, None)

    def _deadline_of(
        self, event: Event, default_us: int | None, expires_at_us: int | None
    ) -> int | None:
        departs_at_us = super()._deadline_of(event, default_us, expires_at_us)
        needs_time = self._within_us and not self.settings.is_at_once
        if needs_time and expires_at_us is not None and departs_at_us == expires_at_us:
            raise Rejected(
                "deadline_required",
                f"departs_at: her swap is proposed as she departs, and must be confirmed by "
                f"expires_at, {format_time(expires_at_us)}: give a `departs_at` before that",
            )
        return departs_at_us

    def _before_withdrawal(self, node: Node) -> None:
        if (number := self.offers.holder(node)) is not None:
            self._fall(self.proposals[number], "withdrawn")

    def _withdraw(self, agent: Agent, event: Event) -> list[Decision]:
        return self._settle(None, super()._withdraw(agent, event))

    def _vacancy_filled(self, event: Event) -> list[Decision]:
        return self._settle(None, super()._vacancy_filled(event))

    def _still_holds(self, deadline: Deadline) -> bool:
        if deadline[2]:
            return deadline[2] not in self.leaving and super()._still_holds(deadline)
        # One that a rejection took back has left its lapse here, and its number is used again.
        proposal = self.proposals.get(deadline[1] - _LAPSE)
        return proposal is not None and proposal.respond_by_us == deadline[0]

    def _fire(self, deadline: Deadline, decisions: list[Decision]) -> None:
        if deadline[2]:
            return super()._fire(deadline, decisions)
        proposal = self.proposals[deadline[1] - _LAPSE]
        self._strike(proposal, None)
        self._fall(proposal, "lapsed")
        self._settle(None, decisions)
        return None

    def _depart(self, agent: Agent, decisions: list[Decision]) -> None:
        if agent.name not in self.leaving:
            self._undo.note(partial(self._admit, agent))  # her deadline may have been used up
            self._set_leaving(agent.name, True)
        self._ready.append(agent.name)
        self._settle(None, decisions)

    def _settle(self, changed: Listing | None, decisions: list[Decision]) -> list[Decision]:
        """It repeats the first of three steps that applies: vacancies, leavers, and other swaps."""
        rule = self.offers.rule
        self.offers.expire(self.clock_us)
        self._set_time(self.clock_us)
        while True:
            super()._settle(changed, decisions)
            changed = None
            if leaver := self._first_leaving():
                self._make(self._swap_from(leaver), decisions)
            elif swap := rule.unblocked_swap():
                self._make(swap, decisions)
            else:
                return decisions

    def _first_leaving(self) -> Listing | None:
        first, ready = None, []
        for name in self._ready:
            listing = self.offers.of_agent.get(name)
            if listing is not None and self.offers.holder(listing) is None:
                ready.append(name)
                if first is None or listing.place < first.place:
                    first = listing
        self._ready = ready
        return first

    def _make(self, swap: list[Pick], decisions: list[Decision]) -> None:
        if self._within_us and swap[0].taken is not swap[0].taker:
            self._propose(swap)
        else:
            super()._make(swap, decisions)

    def _propose(self, swap: list[Pick]) -> None:
        respond_by_us = min(self.clock_us + self._within_us, LAST_US)
        for listing in [each for pick in swap for each in (pick.taker, pick.taken)]:
            if listing.expires_at_us is not None:
                respond_by_us = min(respond_by_us, listing.expires_at_us)
        self.proposed += 1
        number, notice_id = self.proposed, self._next_notice_id()
        proposal = Proposal(number, notice_id, self.departures, self.clock_us, respond_by_us, swap)
        self.offers.hold(nodes_of(swap), number)
        self._open(proposal)
        self.notices.append(self._notice(proposal))

    def _fall(self, proposal: Proposal, cause: str) -> None:
        self._end(proposal, cause)
        self.offers.release(nodes_of(self._as_defined_now(proposal)), self.clock_us)
        names = [owner_of(pick.taker) for pick in proposal.swap]
        self._ready += [name for name in names if name in self.leaving]
        notice = Notice(self.name, self._next_notice_id(), "fell", self.clock_us, self.departures)
        notice.proposal, notice.cause, notice.takes = proposal.number, cause, _takes(proposal.swap)
        self.notices.append(notice)

    def _end(self, proposal: Proposal, ending: str) -> None:
        self._shut(proposal)
        self.past.proposals[str(proposal.number)] = ended(ENDINGS.index(ending), self.clock_us)
        self._undo.note(partial(self.past.proposals.pop, str(proposal.number)))

    def _open(self, proposal: Proposal) -> None:
        self.proposals[proposal.number] = proposal
        heappush(self._deadlines, (proposal.respond_by_us, _LAPSE + proposal.number, ""))
        self._undo.note(partial(self._shut, proposal))

    def _shut(self, proposal: Proposal) -> None:
        del self.proposals[proposal.number]
        self._undo.note(partial(self._open, proposal))

    def _as_defined_now(self, proposal: Proposal) -> list[Pick]:
        """Another listing of her person may have defined a held group again."""
        return [
            Pick(taker, taken, rank, tuple([self.offers.group(g.person, g.name) for g in through]))
            for taker, taken, rank, through in proposal.swap
        ]

    def _strike(self, proposal: Proposal, agent: str | None) -> None:
        for taker, taken, _, _ in proposal.swap:
            if agent is None or agent == owner_of(taker):
                self.vetoes.strikes.setdefault(taker.age, {})[strike := strike_on(taken)] = None
                self._undo.note(partial(self._unstrike, taker.age, strike))

    def _unstrike(self, age: int, strike: Strike) -> None:
        del self.vetoes.strikes[age][strike]
        if not self.vetoes.strikes[age]:
            del self.vetoes.strikes[age]

    def _set_leaving(self, agent: str, is_leaving: bool) -> None:
        if is_leaving:
            self.leaving[agent] = None
        else:
            del self.leaving[agent]
        self._undo.note(partial(self._set_leaving, agent, not is_leaving))

    def _decide(self, taker: Listing, taken: Listing, rank: int | None) -> Decision:
        decision = super()._decide(taker, taken, rank)
        if decision.agent in self.leaving:
            self._set_leaving(decision.agent, False)
        if (strikes := self.vetoes.strikes.pop(taker.age, None)) is not None:
            self._undo.note(partial(self.vetoes.strikes.setdefault, taker.age, strikes))
        return decision

    def _note_counters(self) -> None:
        super()._note_counters()
        self._undo.note(partial(self._reset_proposed, self.proposed, self.notices_made))

    def _reset_proposed(self, proposed: int, notices_made: int) -> None:
        self.proposed, self.notices_made, self.notices = proposed, notices_made, []

    def _next_notice_id(self) -> int:
        self.notices_made += 1
        return self.departures + self.notices_made

    def _notice(self, p: Proposal) -> Notice:
        notice = Notice(self.name, p.notice_id, "proposed", p.at_us, p.after_seq)
        notice.proposal, notice.respond_by_us = p.number, p.respond_by_us
        notice.takes = _takes(p.swap)
        return notice


def _takes(swap: Sequence[Pick]) -> list[Take]:
    takes = []
    for taker, taken, rank, _ in swap:
        assert taker.agent
        her, owner = taker.agent, taken.agent.name if taken.agent else None
        takes.append(
            Take(her.name, taker.given_person, her.item, taken.item, owner, rank, her.meta)
        )
    return takes
