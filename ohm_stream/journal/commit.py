"""What one batch changes. A journal stores all of it or none of it."""

import json
from dataclasses import dataclass, field
from typing import Any, NamedTuple

# What this release writes, and the newest that it reads. docs/upgrading.md describes each.
FORMAT = 4
FIRST_FORMAT = 1
# It gave a cluster its present streams.
THIRD_FORMAT = 3

# In a packed commit, a departure's `meta` stands once, at this place, and its decisions lack it.
# They lack their closing brace too, which shows that they are not whole.
META_PLACE = -1
_REFERENCE = "@"
# With a market's name, the mark which says that a pruning or a cut has left rows to remove.
LEFTOVERS = "leftovers:"


def reference(seq: int, place: int) -> str:
    """Stands for a decision in the outbox. A notice's has its id, and the place 0."""
    return f"{_REFERENCE}{seq}:{place}"


class Reference(NamedTuple):
    seq: int
    place: int


def referred_to(text: str) -> Reference | None:
    if not text.startswith(_REFERENCE):
        return None
    seq, _, place = text.removeprefix(_REFERENCE).partition(":")
    return Reference(int(seq), int(place))


class Run(NamedTuple):
    """Accepted events that follow each other in one market, as JSON Lines."""

    market: str
    number: int  # of the market's events before these
    lines: str

    @property
    def end(self) -> int:
        return self.number + self.lines.count("\n")


class Proposals(NamedTuple):
    """How many a market has had."""

    made: int = 0
    fallen: int = 0
    confirmed: int = 0

    @classmethod
    def among(cls, outcomes: dict[str, dict[str, int]]) -> "Proposals":
        for counts in outcomes.values():
            if "fell" in counts:
                return cls(counts["proposed"], counts["fell"], counts["swaps"])
        return cls()

    @property
    def notices(self) -> int:
        return self.made + self.fallen

    @property
    def ended(self) -> int:
        return self.fallen + self.confirmed


class Cut(NamedTuple):
    """Where a market's journal begins, and how many of each thing it had before that time."""

    before_us: int = 0
    first_event: int = 0  # the number of the `open` that comes before its state
    departures: int = 0
    notices: int = 0  # proposals and falls
    ended: int = 0  # proposals

    @property
    def last_notice_id(self) -> int:
        return self.departures + self.notices


class NewBeginning(NamedTuple):
    """The `lines` that take the place of a market's first events, if any do."""

    market: str
    number: int = 0
    lines: str = ""
    instead_of_next: str | None = None

    @property
    def run(self) -> Run:
        return Run(self.market, self.number, self.lines)

    def rest_of(self, run: Run) -> Run:
        """What is kept of a run that ends after the cut."""
        if run.number > (kept_from := self.run.end):
            return run
        first, *others = run.lines.split("\n")[kept_from - run.number :]
        return Run(run.market, kept_from, "\n".join([self.instead_of_next or first, *others]))


class MarketRow(NamedTuple):
    name: str
    opening: str
    events: int
    clock_us: int
    arrivals: int
    departures: int
    late_events: int
    closed: bool
    # JSON: for each mechanism, its `Outcomes`. Those of a market that has forgotten say so too.
    outcomes: str

    @property
    def places(self) -> int:
        """How many decisions each departure has."""
        return str(self.outcomes).count("}") - 1  # an object a mechanism, within one more

    @property
    def proposals(self) -> "Proposals":
        return Proposals.among(json.loads(self.outcomes) if '"fell":' in str(self.outcomes) else {})

    @property
    def last_notice_id(self) -> int:
        return self.departures + self.proposals.notices

    @property
    def forgotten_us(self) -> int:
        """The `before` of its last `forget`."""
        before_us: int = self._noted("forgotten") or 0
        return before_us

    @property
    def cut(self) -> Cut:
        return Cut(*self._noted("cut") or ())

    @property
    def awaits_cut(self) -> bool:
        return self.forgotten_us > self.cut.before_us

    def with_cut(self, cut: Cut) -> "MarketRow":
        ((mechanism, counts),) = json.loads(self.outcomes).items()
        return self._replace(outcomes=json.dumps({mechanism: counts | {"cut": cut}}))

    def _noted(self, key: str) -> Any:
        if f'"{key}": ' not in str(self.outcomes):
            return None
        return next(iter(json.loads(self.outcomes).values())).get(key)


class Arrival(NamedTuple):
    market: str
    agent: str
    known: int  # as in `Past.agents`
    item: str | None  # None where items' names come again: then she has a `listings` row
    at_us: int
    departs_at_us: int | None


class NoticeRow(NamedTuple):
    """A proposal or a fall. The other notices follow from the decisions."""

    market: str
    id: int
    after_seq: int
    json: str

    @property
    def number(self) -> int:
        """Among its market's rows, from 1."""
        return self.id - self.after_seq


class Stretch(NamedTuple):
    """The notices that one commit gives a market, by their ids."""

    market: str
    after_id: int
    last_id: int


class FeedRow(NamedTuple):
    """A `Stretch`, as it is stored. Numbers rise within a shard."""

    number: int
    market: str
    after_id: int
    last_id: int


class Parked(NamedTuple):
    """A broker's message that is acknowledged, and waits for its slow market."""

    number: int
    market: str
    latin_1: str
    received_us: int
    publishes_receipts: bool
    backlog: bool
    retained: bool


@dataclass(slots=True)
class Commit:
    runs: list[Run] = field(default_factory=list)
    markets: list[MarketRow] = field(default_factory=list)
    arrivals: list[Arrival] = field(default_factory=list)
    # (market, agent, item, person, expires_at_us), in a market that settles together
    listings: list[tuple[str, str, str, str | None, int | None]] = field(default_factory=list)
    # (market, agent, departs_at_us), as a rerank has moved it
    deadlines: list[tuple[str, str, int]] = field(default_factory=list)
    # (market, agent, seq)
    departures: list[tuple[str, str, int]] = field(default_factory=list)
    # (market, id, the market's time), which earlier releases did not store
    ids: list[tuple[str, str, int | None]] = field(default_factory=list)
    # (market, id) of those without a time that a cut is about to erase
    old_ids: list[tuple[str, str]] = field(default_factory=list)
    # (market, seq, the mechanism's place with 0 for the binding one, JSON)
    decisions: list[tuple[str, int, int, str]] = field(default_factory=list)
    notices: list[NoticeRow] = field(default_factory=list)
    feed: list[Stretch] = field(default_factory=list)
    # (market, proposal, its value in `Past.proposals`)
    endings: list[tuple[str, int, int]] = field(default_factory=list)
    # (number, topic below the prefix, JSON) of each decision, notice and receipt to publish
    outbox: list[tuple[int, str, str]] = field(default_factory=list)
    # (market, the number of its events that the snapshot covers, snapshot)
    snapshots: list[tuple[str, int, bytes]] = field(default_factory=list)
    # A key for each MQTT message, by which its redelivery is recognised.
    deliveries: list[int] = field(default_factory=list)
    parked: list[Parked] = field(default_factory=list)
    # The numbers of parked messages that this commit decides.
    unparked: list[int] = field(default_factory=list)
    # (market, the service's time) of each that this commit closes
    closings: list[tuple[str, int]] = field(default_factory=list)
    # Markets that have forgotten something, which their snapshots may hold.
    forgetful: list[str] = field(default_factory=list)
    # Each comes with its market's row, which has the `Cut`.
    cuts: list[NewBeginning] = field(default_factory=list)
    # Closed markets of which only the name is to stay.
    pruned: list[str] = field(default_factory=list)
    # Small JSON values by name, such as the input's `position`. None removes one.
    marks: dict[str, Any] = field(default_factory=dict)
