"""The shapes of what the service sends. They feed the specifications, and tests hold it to them."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field

from ohm_stream.market.decision import Status
from ohm_stream.market.errors import CODES

Time = Annotated[str, Field(json_schema_extra={"format": "date-time"})]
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
    freed: bool = Field(False, description="Her own item has become a vacancy.")
    withdrawn: bool = Field(False, description="She withdrew, and keeps her item.")
    meta: Any = Field(None, description="The `meta` of her arrival, if it had any.")


class Receipt(BaseModel):
    """What became of an event. `code` and `message` come with a rejection."""

    status: Status
    id: str = _absent()
    agent: str = _absent()
    code: str = _absent(_CODES)
    message: str = _absent()


class Answer(BaseModel):
    receipts: list[Receipt]
    decisions: list[Decision]


class Decisions(BaseModel):
    decisions: list[Decision]


class Outcomes(BaseModel):
    traded: int
    first_choice: int
    unlisted: int = Field(description="Leavers who took an item that their ranking does not name.")
    swaps: int = Field(0, description="Only where the market settles together or at once.")
    withdrawn: int = 0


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


class Agents(BaseModel):
    agents: list[Agent]


class Preview(BaseModel):
    item: str
    owner: str | None = Field(description="Null for a vacancy.")
    rank: int | None = Field(description="The position of the entry that would match.")
    can_withdraw: bool


class Item(BaseModel):
    item: str
    owner: str | None = Field(description="Who brought it, and may have left. Null for a vacancy.")
    tags: list[str]
    number: int = Field(description="Counts the market's listings from 1.")
    person: str = _absent("Only if the arrival gave one.")
    expires_at: Time = _absent("Only if it has one.")


class Items(BaseModel):
    items: list[Item]


class Health(BaseModel):
    status: Literal["ok"]


class Problem(BaseModel):
    type: str
    title: str
    status: int
    code: str
    detail: str
    receipts: list[Receipt] = []
