"""One market's events as a log has them, to be decided again under any settings.

Where each settles alone, the market's rules also say who came and went in what order, whatever was
decided, so an audit can rest on that. The binding mechanism is asked one thing: whether a
withdrawal is accepted. Where swaps settle together the decisions say who is present, so there are
no visits.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple

from ohm_stream.formats.log_markets import OnRejected, located
from ohm_stream.formats.log_start import Start, start_of
from ohm_stream.market.decision import Decision
from ohm_stream.market.driver import Driver
from ohm_stream.market.errors import Rejected
from ohm_stream.market.events import Event
from ohm_stream.market.settings import MarketSettings, Spec
from ohm_stream.solver import solve

# For each agent who left, by number, the number of the agent whose item she took.
Allocation = dict[int, int]
_SHORT_RANKING = 100


@dataclass(slots=True, eq=False)
class Visit:
    number: int
    name: str
    item: str
    tags: tuple[str, ...]
    ranking: Sequence[str]  # her last
    arrived_us: int
    declared_us: int | None
    left_us: int = 0
    seq: int = 0
    arrivals_seen: int = 0  # she could take the items numbered below this
    forced: bool = False  # she was still there when the log ended
    withdrew: bool = False
    meta: str | None = None  # a plug-in may decide by it
    # For a long ranking: it, where each of her `choices` first stands, and how many there are.
    _places: tuple[Sequence[str], dict[str, int], int] | None = None

    def choices(self) -> Sequence[str]:
        """Her ranking with her own item in it. All other items follow, oldest first."""
        return self.ranking if self.item in self.ranking else [*self.ranking, self.item]

    def place_of(self, owner: "Visit") -> int:
        """Of the first of her `choices` that matches, from 0. Past the end if none does."""
        labels = (owner.item,) if owner is self else (owner.item, *owner.tags)
        if len(self.ranking) <= _SHORT_RANKING:
            choices = self.choices()
            return min((choices.index(x) for x in labels if x in choices), default=len(choices))
        if self._places is None or self._places[0] is not self.ranking:
            first = {entry: place for place, entry in reversed([*enumerate(self.choices())])}
            self._places = self.ranking, first, len(self.choices())
        _, places, end = self._places
        return min(places.get(label, end) for label in labels)

    def prefers(self, first: "Visit", second: "Visit") -> bool:
        return (self.place_of(first), first.number) < (self.place_of(second), second.number)

    def entries_above(self, taken: "Visit") -> Iterator[tuple[str, int]]:
        """Each with a number: she could have had its matches below that, and prefers them."""
        place = self.place_of(taken)
        for position, entry in enumerate(self.choices()[: place + 1]):
            yield entry, taken.number if position == place else self.arrivals_seen

    def took_unlisted(self, taken: "Visit") -> bool:
        return self.place_of(taken) == len(self.choices())

    def rank_of(self, owner: "Visit") -> int | None:
        place = self.place_of(owner)
        return place + 1 if place < len(self.ranking) else None


class Step(NamedTuple):
    kind: Literal["arrive", "rerank", "depart"]
    visit: Visit
    at_us: int
    ranking: Sequence[str] = ()
    declared_us: int | None = None


class Accepted(NamedTuple):
    event: Event
    decisions: list[Decision]


@dataclass
class MarketLog:
    market: str
    settings: MarketSettings
    place: str
    # With their numbers in the log, from the one that starts the market. Some may be refused.
    events: list[tuple[int, Event]] = field(default_factory=list)
    visits: list[Visit] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)
    by_name: dict[str, Visit] = field(default_factory=dict)

    @property
    def mechanisms(self) -> tuple[Spec, ...]:
        return self.settings.mechanisms

    def agents(self) -> list[str]:
        """Where there are no visits, some of their arrivals may be refused."""
        if self.settings.is_alone:
            return list(self.by_name)
        return [event["agent"] for event in self.all_events() if event["type"] == "arrival"]

    @cached_property
    def forgets(self) -> bool:
        """If so, it may begin with a state, and a name may stand for several visits."""
        kinds = (event["type"] for _, event in self.events)
        return not self.settings.is_alone and any(kind in ("forget", "state") for kind in kinds)

    @cached_property
    def start(self) -> Start | None:
        """If it has been cut."""
        driver = Driver.opened(self.market, self.settings)
        for event, _ in self.play(driver, lambda _: None) if self.forgets else ():
            if (start := start_of(driver.state, event)) or driver.state.arrivals:
                return start
        return None

    def all_events(self) -> Iterator[Event]:
        """With those that its state stands for."""
        yield from self.start.events if self.start else ()
        yield from (event for _, event in self.events)

    @cached_property
    def has_rounds(self) -> bool:
        return self.settings.has_rounds and any(e["type"] == "round" for _, e in self.events)

    @cached_property
    def has_bundles(self) -> bool:
        return self.settings.has_rounds and any("bundle" in event for event in self.all_events())

    def only(self, events: Iterable[Event]) -> "MarketLog":
        kept = set(map(id, events))
        return replace(self, events=[pair for pair in self.events if id(pair[1]) in kept])

    def play(self, driver: Driver, on_rejected: OnRejected) -> Iterator[Accepted]:
        """A round keeps the `takes` that it gains, so other settings need a copy without them."""
        for number, event in self.events:
            try:
                decisions = driver.decide(event, solver=solve)
            except Rejected as rejection:
                on_rejected(located(rejection, self.place, number))
            else:
                if decisions is not None:
                    yield Accepted(event, decisions)

    def decide(self, driver: Driver, on_rejected: OnRejected) -> list[Decision]:
        return [d for accepted in self.play(driver, on_rejected) for d in accepted.decisions]

    @cached_property
    def by_item(self) -> dict[str, Visit]:
        return {visit.item: visit for visit in self.visits}

    @cached_property
    def by_tag(self) -> dict[str, list[int]]:
        tagged: dict[str, list[int]] = {}
        for visit in self.visits:
            for tag in visit.tags:
                tagged.setdefault(tag, []).append(visit.number)
        return tagged

    @property
    def has_reranks(self) -> bool:
        return len(self.steps) > 2 * len(self.visits)

    @cached_property
    def has_second_thoughts(self) -> bool:
        """Reranks or withdrawals, which the paper's proofs do not cover."""
        return self.has_reranks or any(visit.withdrew for visit in self.visits)

    def leavers(self) -> Iterator[Visit]:
        return (step.visit for step in self.steps if step.kind == "depart")

    def matches(self, visit: Visit, entry: str) -> list[Visit]:
        """The items that an entry of her ranking stands for, oldest first."""
        if entry in self.by_item:
            return [self.by_item[entry]]
        return [self.visits[n] for n in self.by_tag.get(entry, ()) if n != visit.number]
