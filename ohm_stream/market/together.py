"""A market that settles together: when a leaver trades, everyone in her swap leaves with her."""

import json
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from mypy_extensions import mypyc_attr

from ohm_stream.market import limits
from ohm_stream.market.decision import Decision, Preview
from ohm_stream.market.errors import Rejected, quoted
from ohm_stream.market.events import Event
from ohm_stream.market.names import check_item
from ohm_stream.market.offers import Changes, Offers
from ohm_stream.market.settings import MarketSettings
from ohm_stream.market.state import Applied, MarketState, Offer, Saved, tags_of
from ohm_stream.market.times import format_time
from ohm_stream.market.wishes import read_wishes
from ohm_stream.mechanisms.agent import Agent
from ohm_stream.mechanisms.swaps.board import Board
from ohm_stream.mechanisms.swaps.nodes import NOTHING, Definitions, Group, Listing, Pick
from ohm_stream.mechanisms.swaps.rule import SwapRule

MakeRule = Callable[[Board], SwapRule]


@mypyc_attr(allow_interpreted_subclasses=True)
class SwapMarket(MarketState):
    def __init__(self, name: str, settings: MarketSettings, rule: MakeRule | None = None) -> None:
        super().__init__(name, settings)
        self.offers = Offers(settings.copies, rule or settings.swap_rule)
        self.listed = 0  # agents and vacancies so far, which gives each its age
        self._mechanism = settings.mechanisms[0].name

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
                owner = x.agent.name if x.agent else None
                yield Offer(x.age, x.item, x.tags, owner, x.given_person, x.expires_at_us)

    def _preview(self, agent: Agent, at_us: int) -> Preview:
        decisions = self._copy().apply(Event(type="departure", agent=agent.name, at=at_us)) or []
        hers = next(each for each in decisions if each.agent == agent.name)
        can_withdraw = True
        if (deadline_us := self.next_deadline_us()) is not None and deadline_us < at_us:
            try:  # that deadline may be hers, or its swap may take her along
                self._copy().apply(Event(type="withdraw", agent=agent.name, at=at_us))
            except Rejected:
                can_withdraw = False
        return Preview(hers.item, hers.owner, hers.rank, can_withdraw)

    def _copy(self) -> "SwapMarket":
        saved, twin = self.save(), SwapMarket(self.name, self.settings)
        assert saved, "it has no plug-in, so it can always be saved"
        twin.restore(saved)
        return twin

    def _save(self, header: dict[str, Any]) -> bytes:
        from pydantic_core import to_json  # a replay never needs it

        def owner(listing: Listing) -> object:
            a = listing.agent
            return (a.name, a.ranking, a.departs_at_us, a.meta, listing.given_person) if a else None

        listings = self.offers.listings()
        body: bytes = to_json(
            {
                "listed": self.listed,
                "listings": [(x.age, x.item, x.tags, x.expires_at_us, owner(x)) for x in listings],
                "groups": [(g.age, g.person, g.name, g.definition) for g in self.offers.groups()],
                "spent": list(self.offers.spent),
            }
        )
        return body

    def _restore(self, saved: Saved) -> None:
        body, listings = json.loads(saved.body), []
        self.listed, self.offers.spent = body["listed"], dict.fromkeys(body["spent"])
        for age, item, tags, expires_at_us, owner in body["listings"]:
            agent = person = None
            if owner:
                name, ranking, departs_at_us, meta, person = owner
                agent = Agent(age, name, item, ranking, (*tags,), departs_at_us, meta)
            listings.append(Listing(age, item, (*tags,), expires_at_us, agent, person))
        for node in [*[Group(*row) for row in body["groups"]], *listings]:
            self.offers.add(node)
        self._readmit(listings)

    def _readmit(self, listings: Sequence[Listing]) -> None:
        """They are on offer again, after a restart or a refused event."""
        for listing in listings:
            if listing.agent:
                self._admit(listing.agent)
        self.present = dict(sorted(self.present.items(), key=lambda pair: pair[1].number))
        self.offers.rule.at_rest()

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
        wishes = read_wishes(event)
        departs_at_us = self._deadline_of(event, expires_at_us, expires_at_us)
        self._check_room(1, len(wishes.ranking), wishes.groups)
        decisions = self._advance_to_list(event, item)
        ranking, item = self._shared(wishes.ranking), self.spellings.of_name(item)
        tags, meta = tags_of(event), event.get("meta")
        agent = Agent(self.listed, name, item, ranking, tags, departs_at_us, meta)
        listing = Listing(self.listed, item, tags, expires_at_us, agent, event.get("person"))
        self.listed += 1
        self._count_arrival(event)
        self._admit(agent)
        self.offers.put(listing, wishes.groups)
        return self._settle(listing, decisions)

    def _rerank(self, event: Event) -> Applied:
        was = self._staying(event)
        old = self.offers.of_agent[was.name]
        wishes = read_wishes(event)
        departs_at_us = self._deadline_of(event, was.departs_at_us, old.expires_at_us)
        self._check_room(0, len(wishes.ranking) - len(was.ranking), wishes.groups)
        decisions = self._advance_if(event, self._staying)
        ranking = self._shared(wishes.ranking)
        tags = tags_of(event) if "tags" in event else old.tags
        agent = Agent(was.number, was.name, was.item, ranking, tags, departs_at_us, was.meta)
        listing = Listing(old.age, old.item, tags, old.expires_at_us, agent, old.given_person)
        self._admit(agent)
        self.offers.put(listing, wishes.groups, instead_of=old)
        return self._settle(listing, decisions)

    def _vacancy(self, event: Event) -> Applied:
        item = event["item"]
        self._check_listing(event, item)
        if item == NOTHING:
            message = f"item: {NOTHING} is what a newcomer brings: name the item that is free"
            raise Rejected("invalid_event", message)
        self._check_room(1, 0, {})
        decisions = self._advance_to_list(event, item)
        self.offers.add(Listing(self.listed, item, tags_of(event), event.get("expires_at")))
        self.listed += 1
        return self._settle(None, decisions)

    def _vacancy_filled(self, event: Event) -> Applied:
        if self.closed:
            raise self._closed()
        check_item(event["item"])
        decisions = self._advance_if(event, self._check_vacant)
        self.offers.take([self.offers.oldest_vacancy(event["item"])])
        return decisions

    def _withdraw(self, agent: Agent, event: Event) -> list[Decision]:
        decisions = self._advance_if(event, self._staying)
        self._keep(agent, None, decisions)
        decisions[-1].withdrawn = True
        return decisions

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

    def _check_unlisted(self, event: Event) -> None:
        if self.offers.is_listed(item := event.get("item") or event["agent"]):
            raise Rejected(
                "item_reused",
                f"item: {quoted(item)} is on offer already: withdraw that listing first, or for "
                'identical items open a new market with "copies":true',
            )

    def _check_vacant(self, event: Event) -> None:
        if not self.offers.is_vacant(event["item"]):
            raise Rejected(
                "unknown_vacancy",
                f"item: no vacancy is named {quoted(event['item'])}: it may have been taken or "
                "have expired. To withdraw someone's listing, give `agent` instead",
            )

    def _advance_to_list(self, event: Event, item: str) -> list[Decision]:
        if self.settings.copies or item == NOTHING or not self.offers.is_listed(item):
            return self._advance(event)
        return self._advance_if(event, self._check_unlisted)

    def _advance_if(self, event: Event, check: Callable[[Event], object]) -> list[Decision]:
        """The deadlines on the way may decide the check. If it refuses, they are taken back."""
        counters = self.clock_us, self.departures, self.late_events
        changes = self.offers.changes = Changes()
        try:
            decisions = self._advance(event)
        finally:
            self.offers.changes = None
        try:
            check(event)
        except Rejected:
            self.clock_us, self.departures, self.late_events = counters
            if back := self.offers.undo(changes):
                self._readmit(back)
            raise
        return decisions

    def _advance(self, event: Event) -> list[Decision]:
        decisions = super()._advance(event)
        if self.offers.vacancies:
            self.offers.expire(self.clock_us)
        return decisions

    def _settle(self, changed: Listing | None, decisions: list[Decision]) -> list[Decision]:
        for swap in self.offers.rule.swaps_due(changed):
            self._carry_out(swap, decisions)
        return decisions

    def _depart(self, agent: Agent, decisions: list[Decision]) -> None:
        if self.offers.vacancies:
            self.offers.expire(self.clock_us)
        if swap := self.offers.rule.swap_from(self.offers.of_agent[agent.name]):
            self._carry_out(swap, decisions)
        else:
            self._keep(agent, agent.rank_of(agent), decisions)

    def _keep(self, agent: Agent, rank: int | None, decisions: list[Decision]) -> None:
        listing = self.offers.of_agent[agent.name]
        decisions.append(self._decide(listing, listing, rank))
        self.offers.take([listing])

    def _carry_out(self, swap: list[Pick], decisions: list[Decision]) -> None:
        first, leaver, last = len(decisions), swap[0].taker, swap[-1].taken
        number = self.departures + 1
        for taker, taken, rank, _ in swap:
            decisions.append(decision := self._decide(taker, taken, rank))
            decision.swap, decision.swap_size = number, len(swap)
        used = [node for pick in swap for node in (pick.taker, *pick.through)]
        self.offers.take(used if last is leaver else [*used, last])
        if last is not leaver and leaver.item != NOTHING:
            self.offers.add(Listing(leaver.age, leaver.item, leaver.tags, leaver.expires_at_us))
            decisions[first].freed = True

    def _decide(self, taker: Listing, taken: Listing, rank: int | None) -> Decision:
        agent = taker.agent
        assert agent, "a vacancy takes nothing"
        del self.present[agent.name]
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
