"""A market's log with hindsight: who came and went in what order, and what each preferred.

Only the market's rules make it, so an audit can rest on it. The binding mechanism is asked one
thing: whether a withdrawal is accepted.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

from ohm_stream.analysis.recording import Recording
from ohm_stream.market.settings import Spec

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


@dataclass
class History:
    market: str
    mechanisms: tuple[Spec, ...]
    recording: Recording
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


def recording_of(market: History | Recording) -> Recording:
    return market.recording if isinstance(market, History) else market
