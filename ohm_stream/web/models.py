"""The shapes of what the service sends. They feed the specifications, and tests hold it to them."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, RootModel

from ohm_stream.market.decision import Status
from ohm_stream.market.errors import CODES

Time = Annotated[str, Field(json_schema_extra={"format": "date-time"})]
Slot = str | Annotated[list[Time], Field(min_length=2, max_length=2)]
_CODES = " ".join(f"`{code}`: {text}." for code, text in CODES.items())


def _absent(description: str | None = None) -> Any:
    """A text that may be left out. A default would be published, and would have to be valid."""
    return Field(default_factory=str, description=description)


class Decision(BaseModel):
    """`agent`, who brought `offered`, leaves with `item`, which `owner` brought."""

    market: str
    mechanism: str
    binding: bool
    seq: int = Field(ge=1, description="Counts the market's departures, with no gaps.")
    at: Time
    agent: str
    offered: str
    item: str
    owner: str | None = Field(description="Null for a vacancy.")
    rank: int | None = Field(description="The position of the entry that matched.")
    person: str = _absent("Only if her arrival gave one.")
    swap: int = Field(0, description="Only in a swap: the `seq` of its first decision.")
    swap_size: int = Field(0, description="Only in a swap: how many decisions it has.")
    proposal: int = Field(0, description="Only in a swap that was proposed and then confirmed.")
    freed: bool = Field(False, description="Her own item has become a vacancy.")
    withdrawn: bool = Field(False, description="She withdrew, and keeps her item.")
    meta: Any = Field(None, description="The `meta` of her arrival, if it had any.")


class Reached(BaseModel):
    """What a round has reached of one aim."""

    value: int
    proved: bool = Field(description="No set of swaps as good by the earlier aims does better.")
    bound: int = Field(0, description="Only if it is not proved, and a bound is known.")


class Receipt(BaseModel):
    """What became of an event. `code` and `message` come with a rejection."""

    status: Status
    id: str = _absent()
    agent: str = _absent()
    code: str = _absent(_CODES)
    message: str = _absent()
    aims: dict[str, Reached] = Field({}, description="Only for an accepted round, by aim.")
    waiting: int = Field(0, description="Only if some of a round's takes wait, for its `until`.")


class Take(BaseModel):
    """What one member of a proposal would get. The fields are those of a decision."""

    agent: str
    person: str = _absent("Only if her arrival gave one.")
    offered: str
    item: str
    owner: str | None = Field(description="Null for a vacancy.")
    rank: int | None
    meta: Any = Field(None, description="The `meta` of her arrival, if it had any.")


class _Notice(BaseModel):
    market: str
    id: int = Field(ge=1, description="It rises within a market, with gaps, and never changes.")
    at: Time


class Proposed(_Notice):
    """A swap waits for a `confirm` or a `decline`, and its members are held."""

    type: Literal["proposed"]
    proposal: int = Field(ge=1)
    respond_by: Time
    takes: list[Take]


class Fell(_Notice):
    """A proposal has ended without a swap."""

    type: Literal["fell"]
    proposal: int = Field(ge=1)
    cause: Literal["declined", "lapsed", "withdrawn", "clash", "closed"]
    takes: list[Take]


class Decided(_Notice):
    """The binding decisions of one whole swap, or one decision alone."""

    type: Literal["decided"]
    decisions: list[Decision]


class Notice(RootModel[Proposed | Fell | Decided]):
    """One message for one thing that happened."""


class Answer(BaseModel):
    receipts: list[Receipt]
    decisions: list[Decision]
    notices: list[Notice] = Field([], description="Only in a market with `confirm_within`.")
    erased: int = Field(0, description="Only if some of those were erased before they were sent.")


class Decisions(BaseModel):
    decisions: list[Decision]


class Notices(BaseModel):
    notices: list[Notice]


class Feed(Notices):
    next: str


class Proposals(BaseModel):
    proposals: list[Proposed]


class Outcomes(BaseModel):
    traded: int
    first_choice: int
    unlisted: int = Field(description="Leavers who took an item that their ranking does not name.")
    swaps: int = Field(0, description="Only where the market settles together or at once.")
    withdrawn: int = 0
    proposed: int = Field(0, description="Only with `confirm_within`: the proposals made.")
    fell: int = Field(0, description="Those of them that fell.")


class Market(BaseModel):
    market: str
    status: Literal["open", "closed", "stopped"]
    cause: str = _absent("Only while it is stopped.")
    mechanism: str | dict[str, Any]
    shadows: list[str | dict[str, Any]]
    clock: Literal["wall", "event"]
    max_jump: str = _absent("Only where the market has one.")
    settle: Literal["alone", "together", "at-once"] = "alone"
    copies: bool = False
    vacancies: int = Field(0, description="Items with no owner. They count as nobody.")
    waitlist: bool = False
    confirm_within: str = _absent("Only where swaps are proposed.")
    proposals_open: int = Field(0, description="Only with `confirm_within`.")
    calendars: bool = False
    gap: str = _absent("Only with `calendars`.")
    keep: str = _absent("Only where the market forgets by itself.")
    forgotten_before: Time = _absent("Only once it has forgotten.")
    first_seq: int = Field(1, description="Only once it is cut: no decision before it is kept.")
    first_notice: int = Field(1, description="Only once it is cut: no lower `id` is kept.")
    time: Time
    present: int
    arrivals: int
    departures: int
    late_events: int
    outcomes: dict[str, Outcomes] = Field(description="By mechanism.")


class Markets(BaseModel):
    markets: list[Market]


class StoppedMarket(BaseModel):
    market: str
    cause: str


class StoppedMarkets(BaseModel):
    markets: list[StoppedMarket]


class Agent(BaseModel):
    agent: str
    item: str
    number: int = Field(description="Counts the market's arrivals from 1.")
    status: Literal["present", "departed"]
    arrived_at: Time
    departs_at: Time | None
    decision: Decision | None
    taken_by: str | None = Field(description="Who left with her item: she herself, if she kept it.")
    person: str = _absent("Only if her arrival gave one.")
    expires_at: Time = _absent("Only if her arrival gave one.")
    proposal: int = Field(0, description="Only while an open proposal holds her.")


class Agents(BaseModel):
    agents: list[Agent]


class Preview(BaseModel):
    item: str
    owner: str | None = Field(description="Null for a vacancy.")
    rank: int | None = Field(description="The position of the entry that would match.")
    can_withdraw: bool
    proposal: int = Field(0, description="Only while an open proposal holds her.")
    places: dict[str, int | None] = Field(
        {},
        description="Only on a waitlist: her place in line, from 1, for each item she names. "
        "Null where she could not take the item.",
    )


class Bundle(BaseModel):
    name: str
    size: int
    same: str = _absent("Only if the arrival gave one.")


class Item(BaseModel):
    item: str
    owner: str | None = Field(description="Who brought it, and may have left. Null for a vacancy.")
    tags: list[str]
    number: int = Field(description="Counts the market's listings from 1.")
    person: str = _absent("Only if the arrival gave one.")
    expires_at: Time = _absent("Only if it has one.")
    slots: list[Slot] = Field([], description="Only if it has any.")
    proposal: int = Field(0, description="Only while an open proposal holds it.")
    bundle: Bundle = Field(
        default_factory=Bundle.model_construct, description="Only if it has one."
    )


class Items(BaseModel):
    items: list[Item]


class Booking(BaseModel):
    item: str
    slots: list[Slot]


class Person(BaseModel):
    person: str
    listings: list[Agent] = Field(description="Those that are still on offer.")
    proposals: list[Proposed] = Field(description="The open ones that hold any of those.")
    bookings: list[Booking] = Field(description="Empty without `calendars`.")
    decisions: list[Decision]


class Health(BaseModel):
    status: Literal["ok"]


class Problem(BaseModel):
    type: str
    title: str
    status: int
    code: str
    detail: str
    receipts: list[Receipt] = []
    after: int | str = Field(0, description="Only with `cursor_cut`: the cursor to go on from.")
    first: int = Field(1, description="Only with a market's `cursor_cut`: the first that is kept.")
    markets: list[str] = Field(
        [], description="Only with the feed's `cursor_cut`: those that have lost unread notices."
    )
