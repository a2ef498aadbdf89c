"""A market's log with hindsight: who came and went in what order, and what each preferred.

Only the market's rules run here. No mechanism does, so an audit can rest on this.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

from ohm_stream.formats.loose_ends import examples
from ohm_stream.formats.replay import Log, OnRejected, Replay
from ohm_stream.market.alone import PaperMarket
from ohm_stream.market.decision import Decision
from ohm_stream.market.errors import Rejected, Unusable, quoted
from ohm_stream.market.events import DEFAULT_MARKET, Event
from ohm_stream.market.settings import MarketSettings, Spec
from ohm_stream.market.state import Applied, MarketState
from ohm_stream.mechanisms.agent import Agent

# For each agent who left, by number, the number of the agent whose item she took.
Allocation = dict[int, int]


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

    def choices(self) -> Sequence[str]:
        """Her ranking with her own item in it. All other items follow, oldest first."""
        return self.ranking if self.item in self.ranking else [*self.ranking, self.item]

    def place_of(self, owner: "Visit") -> int:
        """Of the first of her `choices` that matches, from 0. Past the end if none does."""
        choices = self.choices()
        labels = (owner.item,) if owner is self else (owner.item, *owner.tags)
        return min((choices.index(x) for x in labels if x in choices), default=len(choices))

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


@dataclass
class History:
    market: str
    mechanisms: tuple[Spec, ...]
    visits: list[Visit] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)
    by_name: dict[str, Visit] = field(default_factory=dict)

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

    def leavers(self) -> Iterator[Visit]:
        return (step.visit for step in self.steps if step.kind == "depart")

    def matches(self, visit: Visit, entry: str) -> list[Visit]:
        """The items that an entry of her ranking stands for, oldest first."""
        if entry in self.by_item:
            return [self.by_item[entry]]
        return [self.visits[n] for n in self.by_tag.get(entry, ()) if n != visit.number]


class _KeepsOwn:
    def arrive(self, agent: Agent) -> None: ...

    def rerank(self, agent: Agent) -> None: ...

    def depart(self, agent: Agent, now_us: int) -> Agent:
        return agent


class _Reader(Replay):
    def __init__(self, mechanisms: Sequence[str], any_mechanism: bool, any_arrival: bool) -> None:
        super().__init__(mechanisms)
        self._any_mechanism = any_mechanism
        self._any_arrival = any_arrival
        self.histories: dict[str, History] = {}

    def apply(self, event: Event) -> Applied:
        if self._any_mechanism and event["type"] == "open":
            try:
                MarketSettings().updated_by(event)
            except Rejected:
                event.pop("mechanism", None)
                event.pop("shadows", None)
        return super().apply(event)

    def _new_market(self, name: str, first: Event) -> MarketState:
        settings = self._defaults.for_market(first)
        self.histories[name] = History(name, settings.mechanisms)
        state = PaperMarket(name, settings, [_KeepsOwn()] * len(settings.mechanisms))
        state.needs_deadlines &= not self._any_arrival
        return state

    def note(self, event: Event, decisions: list[Decision]) -> None:
        self.note_departures(decisions, forced=False)
        if "ranking" not in event:
            return
        state = self.markets[event.get("market", DEFAULT_MARKET)]
        history, a, now_us = (
            self.histories[state.name],
            state.present[event["agent"]],
            state.clock_us,
        )
        if event["type"] == "arrival":
            visit = Visit(a.number, a.name, a.item, a.tags, a.ranking, now_us, a.departs_at_us)
            history.by_name[a.name] = visit
            history.visits.append(visit)
            history.steps.append(Step("arrive", visit, now_us, a.ranking, a.departs_at_us))
        else:
            history.by_name[a.name].ranking = a.ranking
            history.steps.append(Step("rerank", history.by_name[a.name], now_us, a.ranking))

    def note_departures(self, decisions: list[Decision], forced: bool) -> None:
        for decision in decisions:
            if decision.binding:
                history = self.histories[decision.market]
                visit = history.by_name[decision.agent]
                visit.left_us, visit.seq, visit.forced = decision._at_us, decision.seq, forced
                visit.arrivals_seen = len(history.visits)
                history.steps.append(Step("depart", visit, visit.left_us))


def read_histories(
    log: Log,
    on_rejected: OnRejected | None = None,
    *,
    mechanisms: Sequence[str] = (),
    market: str | None = None,
    any_mechanism: bool = False,
    any_arrival: bool = False,
) -> list[History]:
    """Those of the markets that anyone came to. Whoever is there at the end leaves as at `close`.

    With `any_mechanism`, an `open` may name one that is not installed. With `any_arrival`, none
    needs `departs_at`.
    """
    reader = _Reader(mechanisms, any_mechanism, any_arrival)
    for _ in reader.run(log, on_rejected, reader.note):
        pass
    reader.note_departures(reader.close(), forced=True)
    found = {name: history for name, history in reader.histories.items() if history.visits}
    if not found:
        raise Unusable("nobody arrives in this log: check the file, or make one with `import`")
    if market is not None and market not in found:
        raise Unusable(f"--market: the log has no {quoted(market)}: use {examples(found)}")
    return [found[market]] if market else list(found.values())
