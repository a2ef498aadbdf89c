"""A market that settles together: when a leaver trades, everyone in her swap leaves with her."""

import json
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from mypy_extensions import mypyc_attr

from ohm_stream.market import limits
from ohm_stream.market.decision import Decision, Preview
from ohm_stream.market.errors import OutdatedSnapshot, Rejected, quoted
from ohm_stream.market.events import Event
from ohm_stream.market.lines import Lines
from ohm_stream.market.names import check_item
from ohm_stream.market.settings import MarketSettings
from ohm_stream.market.slots import as_slots
from ohm_stream.market.state import Applied, MarketState, Offer, Saved, tags_of
from ohm_stream.market.swaps.lines import SwapLines, places_in_line
from ohm_stream.market.swaps.offers import MakeRule, Offers
from ohm_stream.market.swaps.undo import UndoLog
from ohm_stream.market.swaps.wishes import Wishes, read_wishes
from ohm_stream.market.times import format_time
from ohm_stream.mechanisms.agent import Agent
from ohm_stream.mechanisms.swaps.board import Board
from ohm_stream.mechanisms.swaps.calendar import Slots
from ohm_stream.mechanisms.swaps.line import place_in_chains, place_in_line
from ohm_stream.mechanisms.swaps.nodes import (
    NOTHING,
    Bundle,
    Definitions,
    Group,
    Listing,
    Node,
    Pick,
)
from ohm_stream.mechanisms.swaps.vetoes import Vetoes


@mypyc_attr(allow_interpreted_subclasses=True)
class SwapMarket(MarketState):
    def __init__(self, name: str, settings: MarketSettings, rule: MakeRule | None = None) -> None:
        super().__init__(name, settings)
        has_vetoes = settings.calendars or settings.has_proposals
        board = Board(settings.copies, Vetoes(settings.calendars) if has_vetoes else None)
        self._undo = UndoLog()
        self.offers = Offers(board, rule or settings.swap_rule, self._undo)
        self.listed = 0  # agents and vacancies so far, which gives each its age
        self._mechanism = settings.mechanisms[0].name
        self._asks_everyone = settings.asks_everyone

    @property
    def vacancies(self) -> int:
        return 0 if self.closed else len(self.offers.vacancies)

    @property
    def items_may_come_again(self) -> bool:
        return True

    @property
    def size(self) -> int:
        return len(self.present) + self.vacancies + len(self.offers.spent) // 10

    def next_deadline_us(self) -> int | None:
        """A vacancy's end counts too, so that a quiet live market drops it."""
        deadline_us, expiry_us = super().next_deadline_us(), self.offers.next_expiry_us()
        if expiry_us is None or self.closed:
            return deadline_us
        return expiry_us + 1 if deadline_us is None else min(deadline_us, expiry_us + 1)

    def on_offer(self) -> Iterator[Offer]:
        for x in [] if self.closed else self.offers.listings():
            if x.item != NOTHING:
                owner, held = x.agent.name if x.agent else None, self.offers.holder(x)
                person, until_us = x.given_person, x.expires_at_us
                yield Offer(x.age, x.item, x.tags, owner, person, until_us, x.slots, held, x.bundle)

    def lines(self) -> Lines:
        return SwapLines(self.offers)

    def _preview(self, agent: Agent, at_us: int) -> Preview:
        twin, name = self._copy(), agent.name
        decisions = twin._advance(Event(type="departure", at=at_us))
        # A deadline on the way may be hers, or its swap may take her along.
        if can_withdraw := name in twin.present:
            twin._depart(twin.present[name], decisions)
        preview = twin._as_preview(name, decisions, can_withdraw)
        if (number := self.offers.holder(her := self.offers.of_agent[name])) is not None:
            preview.proposal = number
        if self.settings.waitlist:
            preview.places = places_in_line(self.offers, her)
            if preview.proposal and preview.item in preview.places:
                preview.places[preview.item] = 1  # it is held for her
        return preview

    def _as_preview(self, agent: str, decisions: list[Decision], can_withdraw: bool) -> Preview:
        hers = next(each for each in decisions if each.agent == agent)
        return Preview(hers.item, hers.owner, hers.rank, can_withdraw)

    def _new(self) -> "SwapMarket":
        return type(self)(self.name, self.settings)

    def _copy(self) -> "SwapMarket":
        saved, twin = self.save(), self._new()
        assert saved, "it has no plug-in, so it can always be saved"
        twin.restore(saved)
        return twin

    def _save(self, header: dict[str, Any]) -> bytes:
        from pydantic_core import to_json  # a replay never needs it

        body: bytes = to_json(self._body())
        return body

    def _body(self) -> dict[str, Any]:
        def row(x: Listing) -> object:
            a = x.agent
            owner = (a.name, a.ranking, a.departs_at_us, a.meta, x.given_person) if a else None
            more: list[object] = []
            if x.slots or x.priority is not None or x.bundle:
                more = [x.priority, x.slots, *(x.bundle or ())]
            return x.age, x.item, x.tags, x.expires_at_us, owner, *more

        return {
            "listed": self.listed,
            "listings": [row(listing) for listing in self.offers.listings()],
            "groups": [(g.place, g.person, g.name, g.definition) for g in self.offers.groups()],
            "spent": self.offers.spent,
        } | ({"forgotten": self.forgotten_us} if self.forgotten_us else {})

    def _restore(self, saved: Saved) -> None:
        self._restore_body(json.loads(saved.body))
        self.offers.rule.at_rest()

    def _restore_body(self, body: dict[str, Any]) -> None:
        if body["spent"] and isinstance(body["spent"], list):
            raise OutdatedSnapshot("it does not say when its spent groups were last named")
        self.listed, self.offers.spent = body["listed"], dict(body["spent"])
        self.forgotten_us = body.get("forgotten", 0)
        for row in body["groups"]:
            self.offers.add(Group(*row))
        for age, item, tags, expires_at_us, owner, *more in body["listings"]:
            agent = person = None
            priority, slots, *bundle = more or (None, ())
            if owner:
                name, ranking, departs_at_us, meta, person = owner
                agent = Agent(age, name, item, ranking, (*tags,), departs_at_us, meta)
            listing = Listing(age, item, (*tags,), expires_at_us, agent, person, as_slots(slots))
            listing.bundle = Bundle(*bundle) if bundle else None
            self.offers.add(self._in_line(listing, priority) if agent else listing)
            if agent:
                self._admit(agent)

    def _in_line(self, listing: Listing, priority: Any) -> Listing:
        if priority is not None:
            listing.priority, listing.place = priority, place_in_line(listing.age, priority)
        if self._asks_everyone and listing.agent:
            listing.place = place_in_chains(listing.place, listing.agent.departs_at_us)
        return listing

    def _place_of(self, agent: Agent) -> int:
        return self.offers.of_agent[agent.name].place

    def _handle(self, event: Event) -> Applied:
        if event["type"] == "vacancy":
            return self._vacancy(event)
        if event["type"] == "withdraw" and "agent" not in event:
            return self._vacancy_filled(event)
        return super()._handle(event)

    def _arrival(self, event: Event) -> Applied:
        name = event["agent"]
        if name in self.past.agents:
            return self._repeated_arrival(event)
        item, expires_at_us = event.get("item", name), event.get("expires_at")
        self._check_listing(event, item)
        wishes = self._wishes_of(event)
        departs_at_us = self._deadline_of(event, expires_at_us, expires_at_us)
        self._check_room(1, len(wishes.ranking), wishes.groups)
        decisions = self._advance_to_list(event, item)
        ranking, item = self._shared(wishes.ranking), self.spellings.of_name(item)
        tags, meta = tags_of(event), event.get("meta")
        agent = Agent(self.listed, name, item, ranking, tags, departs_at_us, meta)
        person, slots = event.get("person"), self._slots_of(event, item)
        listing = Listing(self.listed, item, tags, expires_at_us, agent, person, slots)
        if "bundle" in event:
            listing.bundle = Bundle(**event["bundle"])
        self.listed += 1
        self._count_arrival(event)
        self.offers.put(self._in_line(listing, event.get("priority")), wishes.groups, self.clock_us)
        self._admit(agent)
        return self._settle(listing, decisions)

    def _rerank(self, event: Event) -> Applied:
        was = self._staying(event)
        old = self.offers.of_agent[was.name]
        wishes = self._wishes_of(event)
        departs_at_us = self._deadline_of(event, was.departs_at_us, old.expires_at_us)
        self._check_room(0, len(wishes.ranking) - len(was.ranking), wishes.groups)
        decisions = self._advance_if(event, self._check_may_rerank)
        ranking = self._shared(wishes.ranking)
        tags = tags_of(event) if "tags" in event else old.tags
        agent = Agent(was.number, was.name, was.item, ranking, tags, departs_at_us, was.meta)
        new = Listing(
            old.age, old.item, tags, old.expires_at_us, agent, old.given_person, old.slots
        )
        new.bundle = old.bundle
        self._on_rerank(old)
        self._in_line(new, event.get("priority", old.priority))
        self.offers.put(new, wishes.groups, self.clock_us, old)
        self._admit(agent)
        return self._settle(new, decisions)

    def _check_may_rerank(self, event: Event) -> None:
        self._staying(event)

    def _on_rerank(self, old: Listing) -> None:
        pass

    def _wishes_of(self, event: Event) -> Wishes:
        if self._asks_everyone and event.get("groups"):
            raise Rejected(
                "unknown_field",
                f"groups: market {self.name!r} runs ttc-chain, which has none: "
                "rank the items themselves, or open a new market with sd-safe",
            )
        return read_wishes(event)

    def _slots_of(self, event: Event, item: str) -> Slots:
        return ()

    def _vacancy(self, event: Event) -> Applied:
        item = event["item"]
        self._check_listing(event, item)
        if item == NOTHING:
            message = f"item: {NOTHING} is what a newcomer brings: name the item that is free"
            raise Rejected("invalid_event", message)
        self._check_room(1, 0, {})
        decisions = self._advance_to_list(event, item)
        tags, slots = tags_of(event), self._slots_of(event, item)
        self.offers.add(Listing(self.listed, item, tags, event.get("expires_at"), slots=slots))
        self.listed += 1
        return self._settle(None, decisions)

    def _vacancy_filled(self, event: Event) -> list[Decision]:
        if self.closed:
            raise self._closed()
        check_item(event["item"])
        decisions = self._advance_if(event, self._check_vacant)
        vacancy = self.offers.vacancy_named(event["item"])
        assert vacancy
        self._before_withdrawal(vacancy)
        self.offers.take([vacancy], self.clock_us)
        return decisions

    def _withdraw(self, agent: Agent, event: Event) -> list[Decision]:
        decisions = self._advance_if(event, self._staying)
        self._before_withdrawal(listing := self.offers.of_agent[agent.name])
        self._keep(listing, decisions)
        decisions[-1].rank, decisions[-1].withdrawn = None, True
        return decisions

    def _before_withdrawal(self, node: Node) -> None:
        pass

    def _check_listing(self, event: Event, item: str) -> None:
        if self.closed:
            raise self._closed()
        check_item(item)
        # Against the clock as well, since a late event applies at the clock's time.
        if "expires_at" in event and event["expires_at"] < (now_us := self._time_of(event)):
            raise Rejected(
                "deadline_passed",
                f"expires_at: {format_time(event['expires_at'])} is before the market's time, "
                f"{format_time(now_us)}: list only what can still be handed over",
            )

    def _deadline_of(
        self, event: Event, default_us: int | None, expires_at_us: int | None
    ) -> int | None:
        if "departs_at" not in event:
            return default_us
        departs_at_us = event["departs_at"]
        self._check_deadline(event, departs_at_us)
        if expires_at_us is not None and departs_at_us > expires_at_us:
            raise Rejected(
                "invalid_event",
                f"departs_at: {format_time(departs_at_us)} is after her item's expires_at, "
                f"{format_time(expires_at_us)}: give an earlier time, or leave it out",
            )
        return departs_at_us

    def _check_room(self, listings: int, entries: int, groups: Definitions) -> None:
        offers = self.offers
        if groups:
            entries += len(groups) + sum(map(len, groups.values()))
        if (
            len(self.present) + len(offers.vacancies) + listings > limits.AGENTS_PRESENT
            or offers.entries + entries > limits.ENTRIES_PRESENT
        ):
            raise self._full()

    def _is_name_taken(self, item: str) -> bool:
        return not self.settings.copies and item != NOTHING and self.offers.is_listed(item)

    def _check_may_list(self, event: Event) -> None:
        if self._is_name_taken(item := event.get("item") or event["agent"]):
            raise Rejected(
                "item_reused",
                f"item: {quoted(item)} is on offer already: withdraw that listing first, or for "
                'identical items open a new market with "copies":true',
            )

    def _check_vacant(self, event: Event) -> None:
        if self.offers.vacancy_named(event["item"]) is None:
            raise Rejected(
                "unknown_vacancy",
                f"item: no vacancy is named {quoted(event['item'])}: it may have been taken or "
                "have expired. To withdraw someone's listing, give `agent` instead",
            )

    def _advance_to_list(self, event: Event, item: str) -> list[Decision]:
        if "bundle" in event or self._is_name_taken(item):
            return self._advance_if(event, self._check_may_list)
        return self._advance(event)

    def _advance_if(self, event: Event, check: Callable[[Event], object]) -> list[Decision]:
        """The deadlines on the way may decide the check. If it refuses, they are taken back."""
        self._undo.begin()
        self._note_counters()
        try:
            decisions = self._advance(event)
        finally:
            steps = self._undo.end()
        try:
            check(event)
        except BaseException:  # a round's solver may be interrupted too
            for step in steps:
                step()
            if decisions:
                self.present = dict(sorted(self.present.items(), key=lambda pair: pair[1].number))
            self.offers.rule.at_rest()
            raise
        return decisions

    def _note_counters(self) -> None:
        counters = self.clock_us, self.departures, self.late_events
        self._undo.note(partial(self._reset_counters, *counters))

    def _reset_counters(self, clock_us: int, departures: int, late_events: int) -> None:
        self.clock_us, self.departures, self.late_events = clock_us, departures, late_events

    def _advance(self, event: Event) -> list[Decision]:
        decisions = super()._advance(event)
        if self.offers.vacancies:
            self.offers.expire(self.clock_us)
        return decisions

    def _settle(self, changed: Listing | None, decisions: list[Decision]) -> list[Decision]:
        for swap in self.offers.rule.swaps_due(changed):
            self._make(swap, decisions)
        return decisions

    def _depart(self, agent: Agent, decisions: list[Decision]) -> None:
        if self.offers.vacancies:
            self.offers.expire(self.clock_us)
        leaver = self.offers.of_agent[agent.name]
        while agent.name in self.present:
            self._make(self._swap_from(leaver), decisions)

    def _swap_from(self, leaver: Listing) -> list[Pick]:
        """If she keeps her item, she takes her own listing."""
        swap = [] if leaver.bundle else self.offers.rule.swap_from(leaver)
        return swap or [Pick(leaver, leaver, None)]

    def _make(self, swap: list[Pick], decisions: list[Decision]) -> None:
        if swap[0].taken is swap[0].taker:
            self._keep(swap[0].taker, decisions)
        else:
            self._carry_out(swap, decisions)

    def _keep(self, listing: Listing, decisions: list[Decision]) -> None:
        assert listing.agent
        decisions.append(self._decide(listing, listing, listing.agent.rank_of(listing.agent)))
        self.offers.take([listing], self.clock_us)

    def _carry_out(self, swap: list[Pick], decisions: list[Decision]) -> None:
        first, number = len(decisions), self.departures + 1
        for taker, taken, rank, _ in swap:
            decisions.append(decision := self._decide(taker, taken, rank))
            decision.swap, decision.swap_size = number, len(swap)
        self.offers.take(nodes_of(swap), self.clock_us)
        passed_on = {pick.taken.age for pick in swap}
        for position, (her, _, _, _) in enumerate(swap, first):
            if her.age not in passed_on and her.item != NOTHING:
                self.offers.add(
                    Listing(her.age, her.item, her.tags, her.expires_at_us, slots=her.slots)
                )
                decisions[position].freed = True

    def _decide(self, taker: Listing, taken: Listing, rank: int | None) -> Decision:
        agent = taker.agent
        assert agent, "a vacancy takes nothing"
        del self.present[agent.name]
        self.past.left[agent.name] = self.clock_us
        if self._undo.is_on:
            self._undo.note(partial(self.past.left.pop, agent.name))
            self._undo.note(partial(self._admit, agent))
        self.departures += 1
        decision = Decision(
            self.name,
            self._mechanism,
            True,
            self.departures,
            self.clock_us,
            agent.name,
            agent.item,
            taken.item,
            taken.agent.name if taken.agent else None,
            rank,
            agent.meta,
        )
        decision.person = taker.given_person
        return decision


def nodes_of(swap: list[Pick]) -> list[Node]:
    """Its listings and groups, and any vacancies."""
    used = [node for pick in swap for node in (pick.taker, *pick.through)]
    return used + [pick.taken for pick in swap if pick.taken.is_vacancy]


def owner_of(listing: Listing) -> str:
    assert listing.agent, "a vacancy takes nothing"
    return listing.agent.name
