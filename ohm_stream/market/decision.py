"""What a market answers: decisions, receipts and previews."""

import json
from copy import copy
from datetime import datetime
from json.encoder import encode_basestring as _quote
from typing import Any, Literal, NamedTuple

from ohm_stream.market.rounds.problem import Reached, RoundReport
from ohm_stream.market.times import format_time, parse_time, to_datetime

Status = Literal["accepted", "duplicate", "rejected"]
# Those beyond the paper's market, which its JSON leaves out unless they are set.
SETTLEMENT_FIELDS = ("person", "swap", "swap_size", "freed", "withdrawn")


class Decision:
    """`agent`, who brought `offered`, leaves with `item`, which `owner` brought.

    `owner` is None for a vacancy. A swap's decisions share `swap`, the `seq` of the first, and
    `swap_size`. `freed` says that her own item has become a vacancy. If the swap was
    confirmed, `proposal` is its number.
    """

    __slots__ = (
        "_at_us", "_meta", "agent", "binding", "freed", "item", "market", "mechanism", "offered",
        "owner", "person", "proposal", "rank", "seq", "swap", "swap_size", "withdrawn",
    )  # fmt: skip

    def __init__(
        self,
        market: str,
        mechanism: str,
        binding: bool,
        seq: int,
        at_us: int,
        agent: str,
        offered: str,
        item: str,
        owner: str | None,
        rank: int | None,
        meta_json: str | None,
    ) -> None:
        self.market = market
        self.mechanism = mechanism
        self.binding = binding
        self.seq = seq
        self._at_us = at_us
        self.agent = agent
        self.offered = offered
        self.item = item
        self.owner = owner
        self.rank = rank
        self._meta = meta_json
        self.person: str | None = None
        self.swap: int | None = None
        self.swap_size: int | None = None
        self.proposal: int | None = None
        self.withdrawn = self.freed = False

    @property
    def at(self) -> datetime:
        return to_datetime(self._at_us)

    @property
    def meta(self) -> Any:
        """The `meta` of her arrival, or None."""
        return None if self._meta is None else json.loads(self._meta)

    @property
    def at_us(self) -> int:
        """`at`, in microseconds since 1970."""
        return self._at_us

    @property
    def meta_json(self) -> str | None:
        return self._meta

    def to_dict(self) -> dict[str, Any]:
        """The fields of its JSON."""
        fields: dict[str, Any] = json.loads(self.to_json())
        return fields

    def to_json(self) -> str:
        """The text that is stored and published. It must never change for a given decision."""
        tail = "" if self._meta is None else f',"meta":{self._meta}'
        if self.swap or self.withdrawn or self.person:
            tail = self._settlement() + tail
        owner = "null" if self.owner is None else _quote(self.owner)
        return (
            f'{{"market":"{self.market}","mechanism":"{self.mechanism}",'
            f'"binding":{"true" if self.binding else "false"},"seq":{self.seq},'
            f'"at":"{format_time(self._at_us)}","agent":{_quote(self.agent)},'
            f'"offered":{_quote(self.offered)},"item":{_quote(self.item)},'
            f'"owner":{owner},"rank":{self.rank or "null"}{tail}}}'
        )

    def _settlement(self) -> str:
        text = f',"person":{_quote(self.person)}' if self.person else ""
        if self.swap:
            text += f',"swap":{self.swap},"swap_size":{self.swap_size}'
        if self.proposal:
            text += f',"proposal":{self.proposal}'
        return text + ',"freed":true' * self.freed + ',"withdrawn":true' * self.withdrawn

    @classmethod
    def from_json(cls, text: str | bytes) -> "Decision":
        """Raises ValueError if `text` is not a decision."""
        try:
            return of_fields(json.loads(text), cls)
        except KeyError as error:
            raise ValueError(f"it has no {error}") from None
        except (AttributeError, TypeError, OverflowError, RecursionError):
            raise ValueError("it is not a JSON object with a decision's fields") from None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Decision) and self.to_json() == other.to_json()

    def __hash__(self) -> int:
        return hash(self.to_json())

    def __repr__(self) -> str:
        return f"Decision({self.to_json()})"


class _Receipt(NamedTuple):
    status: Status
    id: str | None = None
    agent: str | None = None
    code: str | None = None
    message: str | None = None


class Receipt(_Receipt):
    """What became of an event. `code` and `message` come with a rejection.

    An accepted round has `aims`, each with its `value`, whether that is `proved` best, and any
    `bound`. `waiting` counts its takes that wait. Neither is part of the tuple, which programs
    unpack.
    """

    aims: dict[str, Reached] | None = None
    waiting: int = 0

    def to_json(self) -> str:
        pairs = zip(self._fields, self, strict=True)
        fields = [f'"{key}":{_quote(value)}' for key, value in pairs if value is not None]
        if self.aims is not None:
            aims = {aim: reached.to_dict() for aim, reached in self.aims.items()}
            fields.append(f'"aims":{compact_json(aims)}')
            if self.waiting:
                fields.append(f'"waiting":{self.waiting}')
        return f"{{{','.join(fields)}}}"


def note_round(receipt: Receipt, report: RoundReport) -> None:
    receipt.aims, receipt.waiting = report.aims, report.waiting


def read_receipt(fields: dict[str, Any]) -> Receipt:
    """From its JSON, once that is parsed."""
    receipt = Receipt(fields["status"], *map(fields.get, Receipt._fields[1:]))
    if "aims" in fields:
        receipt.aims = {
            aim: Reached(each["value"], each["value"] if each["proved"] else each.get("bound"))
            for aim, each in fields["aims"].items()
        }
        receipt.waiting = fields.get("waiting", 0)
    return receipt


class _Preview(NamedTuple):
    item: str
    owner: str | None
    rank: int | None
    can_withdraw: bool


class Preview(_Preview):
    """The fields that her decision would have, and whether a withdrawal would be accepted.

    `proposal` is the open one that holds her. On a waitlist, `places` has her place in line, from
    1, for each item that she names. Neither is part of the tuple, which programs unpack.
    """

    proposal: int | None = None
    places: dict[str, int | None] | None = None


def of_fields(fields: dict[str, Any], cls: type[Decision] = Decision) -> Decision:
    """From its JSON, once that is parsed."""
    meta = fields.get("meta")
    decision = cls(
        fields["market"],
        fields["mechanism"],
        bool(fields["binding"]),
        int(fields["seq"]),
        parse_time(fields["at"]),
        str(fields["agent"]),
        str(fields["offered"]),
        str(fields["item"]),
        None if fields["owner"] is None else str(fields["owner"]),
        fields["rank"],
        None if meta is None else compact_json(meta),
    )
    if fields.get("swap") is not None:
        decision.swap, decision.swap_size = int(fields["swap"]), int(fields["swap_size"])
    if fields.get("person") is not None:
        decision.person = str(fields["person"])
    if fields.get("proposal") is not None:
        decision.proposal = int(fields["proposal"])
    decision.freed = bool(fields.get("freed"))
    decision.withdrawn = bool(fields.get("withdrawn"))
    return decision


def compact_json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, allow_nan=False, separators=(",", ":"))


def without_meta(d: Decision) -> str:
    """Its JSON. `meta`, which may be large, is not copied."""
    bare = copy(d)
    bare._meta = None
    return bare.to_json()


def join_meta(bare: str, meta: str | None) -> str:
    """`bare` may lack its closing brace, if there is a `meta`."""
    return bare if meta is None else f'{bare.removesuffix("}")},"meta":{meta}}}'


def seq_of(text: str) -> int:
    """From a decision's JSON, in which nobody's text comes before `seq`."""
    start = text.index(',"seq":') + len(',"seq":')
    return int(text[start : text.index(",", start)])


def is_plain(d: Decision) -> bool:
    """Whether it has only the fields of the paper's market."""
    return not (d.swap or d.withdrawn or d.person)
