"""What an event has changed, in terms that a journal can store without knowing the event.

Each live event makes these, and a `Struct` is built several times as fast as a dataclass.
"""

from msgspec import Struct

from ohm_stream.market.decision import Decision
from ohm_stream.market.events import Event
from ohm_stream.market.notice import Notice
from ohm_stream.market.rounds.problem import RoundReport


class Counts(Struct):
    clock_us: int
    arrivals: int
    departures: int
    late_events: int
    closed: bool
    present: int
    vacancies: int
    proposals_open: int = 0
    notices_made: int = 0  # proposals and falls
    forgotten_us: int = 0


class Listed(Struct):
    """An agent has come with an item. She may have left again at once."""

    agent: str
    known: int  # as in `Past.agents`
    item: str
    # If not, it is among the names that the market must recognise for ever.
    item_may_come_again: bool
    departs_at_us: int | None
    person: str | None
    expires_at_us: int | None


class MovedDeadline(Struct):
    agent: str
    departs_at_us: int


class Loaded(Struct):
    """The market has begun from its state at a cut."""

    before_us: int
    outcomes: object  # for `Outcomes.begin_with`
    proposals_ended: int
    present: list[tuple[Listed, int]]  # each with the time of her arrival


class Effect(Struct):
    """It is a copy, so it stays true while the market moves on."""

    # What the market's history gains. It begins with every setting spelt out, so that no later
    # default can change them.
    events: list[Event]
    decisions: list[Decision]
    counts: Counts
    # The next that a service must fire by its own clock.
    next_deadline_us: int | None
    listed: Listed | None
    moved_deadline: MovedDeadline | None
    # Its proposals and falls. `all_notices` adds those that follow from its decisions.
    notices: list[Notice]
    # The proposals that it has ended, with the values that `Past.proposals` has for them.
    ended: list[tuple[int, int]]
    # What it reached, if it was a round.
    round: RoundReport | None
    loaded: Loaded | None = None


class Repeat(Struct):
    """The event has changed nothing."""

    # Whoever sent it is waiting for this agent's decision.
    leaver: str | None
