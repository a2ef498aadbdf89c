"""A notice: one message for one thing that happened, so that nobody has to piece a swap together.

Only `proposed` and `fell` are kept as such. A `decided` notice follows from its decisions.
"""

import json
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import Any, Final, NamedTuple

from ohm_stream.market.decision import Decision, compact_json, join_meta, of_fields
from ohm_stream.market.times import format_time, parse_time, to_datetime

CONFIRMED: Final = "confirmed"
# How a proposal can end. Journals store a position in this, so it may only grow.
ENDINGS: Final = (CONFIRMED, "declined", "lapsed", "withdrawn", "clash", "closed")


class Take(NamedTuple):
    """What one member of a proposal would get. The fields are those of a decision."""

    agent: str
    person: str | None
    offered: str
    item: str
    owner: str | None
    rank: int | None
    meta_json: str | None

    @property
    def meta(self) -> Any:
        return None if self.meta_json is None else json.loads(self.meta_json)

    def to_json(self) -> str:
        fields: dict[str, object] = dict(zip(self._fields[:-1], self, strict=False))
        if self.person is None:
            del fields["person"]
        return join_meta(compact_json(fields), self.meta_json)


class Notice:
    """`type` is `proposed`, `fell` or `decided`. In a market, a later notice has a higher `id`."""

    __slots__ = (
        "after_seq", "at_us", "cause", "decisions", "id", "market", "proposal", "respond_by_us",
        "takes", "type",
    )  # fmt: skip

    def __init__(self, market: str, id: int, type: str, at_us: int, after_seq: int = 0) -> None:
        self.market = market
        # It counts the market's binding decisions, proposals and falls, up to and with this one.
        self.id = id
        self.type = type
        self.at_us = at_us
        self.after_seq = after_seq  # the last decision before it, which its JSON does not give
        self.proposal: int | None = None
        self.respond_by_us: int | None = None
        self.cause: str | None = None
        self.takes: list[Take] = []
        self.decisions: list[Decision] = []

    @property
    def at(self) -> datetime:
        return to_datetime(self.at_us)

    @property
    def respond_by(self) -> datetime | None:
        return None if self.respond_by_us is None else to_datetime(self.respond_by_us)

    def to_dict(self) -> dict[str, Any]:
        """The fields of its JSON."""
        fields: dict[str, Any] = json.loads(self.to_json())
        return fields

    def to_json(self) -> str:
        """The text that is stored and published. It must never change for a given notice."""
        at = format_time(self.at_us)
        if self.type == "decided":
            return decided_json(self.market, self.id, at, [d.to_json() for d in self.decisions])
        if self.respond_by_us is None:
            more = f'"cause":"{self.cause}"'
        else:
            more = f'"respond_by":"{format_time(self.respond_by_us)}"'
        takes = ",".join(take.to_json() for take in self.takes)
        head = _head(self.market, self.id, self.type, at)
        return f'{head},"proposal":{self.proposal},{more},"takes":[{takes}]}}'

    @classmethod
    def from_json(cls, text: str | bytes) -> "Notice":
        """Raises ValueError if `text` is not a notice."""
        try:
            fields = json.loads(text)
            notice = cls(fields["market"], fields["id"], fields["type"], parse_time(fields["at"]))
            if notice.type == "decided":
                notice.decisions = [of_fields(each) for each in fields["decisions"]]
                notice.proposal = notice.decisions[0].proposal
                return notice
            notice.proposal, notice.takes = fields["proposal"], [*map(_take, fields["takes"])]
            if notice.type == "proposed":
                notice.respond_by_us = parse_time(fields["respond_by"])
            else:
                notice.cause = fields["cause"]
        except (AttributeError, LookupError, TypeError, OverflowError, RecursionError):
            raise ValueError("it is not a JSON object with a notice's fields") from None
        return notice

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Notice) and self.to_json() == other.to_json()

    def __hash__(self) -> int:
        return hash(self.to_json())

    def __repr__(self) -> str:
        return f"Notice({self.to_json()})"


def decided_json(market: str, notice_id: int, at: str, decisions: Iterable[str]) -> str:
    return f'{_head(market, notice_id, "decided", at)},"decisions":[{",".join(decisions)}]}}'


def id_of(text: str) -> int:
    """From a notice's JSON, in which nobody's text comes before `id`."""
    start = text.index(',"id":') + len(',"id":')
    return int(text[start : text.index(",", start)])


def all_notices(
    decisions: Iterable[Decision], of_proposals: Sequence[Notice], earlier: int
) -> Iterator[Notice]:
    """Those of some whole events, in order. The market had `earlier` proposals and falls before."""
    swap: list[Decision] = []
    given = 0
    for decision in decisions:
        if not decision.binding:
            continue
        while given < len(of_proposals) and of_proposals[given].after_seq < decision.seq:
            yield of_proposals[given]
            given += 1
        swap.append(decision)
        if len(swap) == (decision.swap_size or 1):
            notice_id, after_seq = decision.seq + earlier + given, decision.seq - len(swap)
            notice = Notice(decision.market, notice_id, "decided", decision.at_us, after_seq)
            notice.proposal, notice.decisions, swap = decision.proposal, swap, []
            yield notice
    yield from of_proposals[given:]


def _head(market: str, notice_id: int, kind: str, at: str) -> str:
    return f'{{"market":"{market}","id":{notice_id},"type":"{kind}","at":"{at}"'


def _take(fields: dict[str, Any]) -> Take:
    meta = None if fields.get("meta") is None else compact_json(fields["meta"])
    agent, offered, item = fields["agent"], fields["offered"], fields["item"]
    return Take(agent, fields.get("person"), offered, item, fields["owner"], fields["rank"], meta)
