"""What each listing of one market asked for, when it was there, and what became of it."""

import json
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from heapq import heappop, heappush
from typing import Any

from ohm_stream.formats.handovers import Handovers
from ohm_stream.formats.labels import Label, label_of
from ohm_stream.formats.log_start import Start, start_of
from ohm_stream.formats.one_round import is_closing
from ohm_stream.market.decision import Decision
from ohm_stream.market.events import Event
from ohm_stream.market.slots import as_slots
from ohm_stream.market.state import MarketState, tags_of
from ohm_stream.market.swaps.together import SwapMarket
from ohm_stream.market.swaps.wishes import read_wishes
from ohm_stream.mechanisms.agent import Agent
from ohm_stream.mechanisms.swaps.calendar import Calendar, Slots
from ohm_stream.mechanisms.swaps.nodes import NOT, Group, Listing, Node, group_label

NEVER = sys.maxsize


@dataclass(slots=True, eq=False)
class Listed:
    """As it last was. She is there from the step `came` to `left`, and her item until `gone`."""

    age: int
    agent: str | None  # None for a vacancy
    person: str  # as the market knows her
    item: str
    tags: tuple[str, ...]
    label: Label
    facts: dict[str, Any]  # her `meta`
    came: int
    left: int = NEVER
    gone: int = NEVER
    slots: Slots = ()
    other_tags: frozenset[str] | None = None  # if they have changed, all that it had before
    ranking: Sequence[str] = ()
    priority: int | float | None = None
    is_bundled: bool = False
    was_proposed: bool = False
    predates_log: bool = False  # it was there at the cut
    decision: Decision | None = None
    got: "Listed | None" = None  # herself, if she keeps her item
    taker: "Listed | None" = None
    # If she keeps it, her groups and what she holds at that time.
    groups: Sequence[Node] = ()
    calendar: Calendar | None = None

    @property
    def name(self) -> str:
        return self.label.person or self.agent or ""

    def labels(self) -> set[str]:
        """Every entry that has ever matched it."""
        return {self.item, *self.tags, *(self.other_tags or ())}

    def wanted(self) -> Sequence[str]:
        return Agent(0, "", self.item, self.ranking).wanted()

    def as_wisher(self) -> Listing:
        agent = Agent(0, self.person, self.item, self.ranking)
        return Listing(0, self.item, self.tags, None, agent)

    def as_offer(self, step: int) -> Listing:
        """It is a vacancy once its owner has left."""
        agent = Agent(0, self.person, self.item, ()) if self.agent else None
        is_freed = self.left < step and self.decision and self.decision.freed
        return Listing(0, self.item, self.tags, None, None if is_freed else agent)


class ListingHistory:
    def __init__(self, market: MarketState, handovers: Handovers) -> None:
        self.listings: dict[int, Listed] = {}  # by age
        self.is_cut = False
        self.lists: list[tuple[str, Sequence[str]]] = []  # all that each person has ever asked for
        self.is_alone: bool = market.settings.is_alone
        self._market, self._handovers = market, handovers
        self._of_agent: dict[str, Listed] = {}
        self._groups: dict[str, Group] = {}
        self._vacant: dict[str, set[int]] = {}  # the ages of vacancies, by name
        self._expiries: list[tuple[int, int]] = []  # each with an age
        self._step = self._next_age = 0

    def note(self, event: Event, decisions: Sequence[Decision]) -> None:
        """Call it as soon as the market has accepted the event."""
        if start := start_of(self._market, event):
            self._begin_with(start)
        binding = [d for d in decisions if d.binding]
        first = self._first_caused(event, binding)
        for d in binding[:first]:
            self._decided(d)
        while self._expiries and self._expiries[0][0] < self._market.clock_us:
            self._ended(heappop(self._expiries)[1])
        if event["type"] in ("arrival", "vacancy"):
            self._listed(event, self._next_age)
            self._next_age += 1
        if "ranking" in event and not is_closing(event):
            self._ranked(self._of_agent[event["agent"]], event)
        for notice in self._market.notices:
            for take in notice.takes:
                self._of_agent[take.agent].was_proposed = True
        for d in binding[first:]:
            self._decided(d)
        if event["type"] == "withdraw" and "item" in event:
            assert isinstance(self._market, SwapMarket)
            for age in self._vacant[event["item"]].difference(self._market.offers.vacancies):
                self._ended(age)

    def choice_of(self, her: Listed) -> int | None:
        """The number of the choice that she got, as she gave them."""
        if not (her.decision and (rank := her.decision.rank)):
            return None
        numbers = her.facts.get("choices")
        if isinstance(numbers, list) and len(numbers) == len(her.ranking):
            return numbers[rank - 1] if type(numbers[rank - 1]) is int else None
        return rank - sum(not self.is_alone and x.startswith(NOT) for x in her.ranking[:rank])

    def _begin_with(self, start: Start) -> None:
        self.is_cut, self._next_age = True, start.listed
        for age, event in start.listings.items():
            self._listed(event, age)
            if (her := self.listings[age]).agent:
                self._ranked(her, event)
                her.predates_log, her.was_proposed = True, her.agent in start.proposed_to

    def _first_caused(self, event: Event, decisions: Sequence[Decision]) -> int:
        """Deadlines on the way to an event come before the swap that has its agent or vacancy."""
        for n, d in enumerate(decisions):
            if d.agent == event.get("agent") or self._handovers.age_taken(d) == self._next_age:
                return n - (d.seq - d.swap if d.swap else 0)
        return len(decisions)

    def _listed(self, event: Event, age: int) -> None:
        self._step += 1
        if "expires_at" in event:
            heappush(self._expiries, (event["expires_at"], age))
        agent, meta = event.get("agent"), json.loads(event.get("meta", "null"))
        person, item = event.get("person") or agent or "", event.get("item") or event["agent"]
        label, facts = label_of(event.get("person"), meta), meta if isinstance(meta, dict) else {}
        new = Listed(age, agent, person, item, tags_of(event), label, facts, self._step)
        self.listings[age] = new
        new.is_bundled, new.slots = "bundle" in event, as_slots(event.get("slots", ()))
        if agent:
            self._of_agent[agent] = new
            new.slots = new.slots or self._market.bookings_of(person).get(item, ())
        else:
            self._vacant.setdefault(item, set()).add(new.age)

    def _ended(self, age: int) -> None:
        self._step += 1
        listed = self.listings[age]
        listed.gone = min(listed.gone, self._step)
        self._vacant.get(listed.item, set()).discard(age)

    def _ranked(self, her: Listed, event: Event) -> None:
        wishes = None if self.is_alone else read_wishes(event)
        ranking = wishes.ranking if wishes else event["ranking"]
        if event["type"] == "rerank" and ranking != her.ranking:
            her.facts.pop("choices", None)  # which numbers the list that she came with
        her.ranking, her.priority = ranking, event.get("priority", her.priority)
        if "tags" in event and (tags := tags_of(event)) != her.tags:
            her.tags, her.other_tags = tags, frozenset(her.tags).union(her.other_tags or ())
        self.lists.append((her.person, her.wanted()))
        for name, entries in wishes.groups.items() if wishes else ():
            old = self._groups.get(label := group_label(her.person, name))
            if old is None or old.definition != entries:
                self._groups[label] = Group(0, her.person, name, entries)
                self.lists.append((her.person, entries))

    def _decided(self, d: Decision) -> None:
        self._step += 1
        her, age = self._of_agent[d.agent], self._handovers.age_taken(d)
        got = self._of_agent[d.owner or ""] if age is None else self.listings[age]
        her.decision, her.got, got.taker = d, got, her
        her.left, got.gone = self._step, min(got.gone, self._step)
        if d.freed:
            self._vacant.setdefault(her.item, set()).add(her.age)
        if got is her and self._groups:
            her.groups = self._groups_of(her)
        if got is her and self._market.settings.calendars:
            her.calendar = Calendar(self._market.settings.gap_us)
            for item, slots in self._market.bookings_of(her.person).items():
                her.calendar.add(item, slots)

    def _groups_of(self, her: Listed) -> list[Node]:
        labels = list(dict.fromkeys(her.as_wisher().groups))
        seen = set(labels)
        for label in labels:
            labels += (new := [each for each in self._groups[label].groups if each not in seen])
            seen.update(new)
        return [self._groups[label] for label in labels]
