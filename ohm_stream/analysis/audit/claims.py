"""Decisions that someone claims for a log, and whether they make an allocation at all."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from ohm_stream.analysis.market_log import Allocation, MarketLog, Visit
from ohm_stream.formats.saved_decisions import Claim
from ohm_stream.market.decision import Decision
from ohm_stream.market.errors import quoted


class ClaimError(Exception):
    def __init__(self, check: str, claim: Claim, text: str) -> None:
        self.check = check
        self.claim = claim
        self.cause = text
        self.text = f"{claim.place}: {text}"


class Reading(NamedTuple):
    allocation: Allocation
    item_faults: list[str]
    field_faults: list[str]


def read_allocation(log: MarketLog, claims: list[Claim], binds: bool) -> Reading:
    """A decision may be repeated, since each is sent at least once."""
    reading = Reading({}, [], [])
    taker: dict[int, Visit] = {}
    for place, fields, _ in claims:
        visit, owner = log.by_name.get(fields["agent"]), log.by_item.get(fields["item"])
        if visit is None or owner is None:
            unknown = fields["item"] if visit else fields["agent"]
            reading.item_faults.append(f"{place}: {quoted(unknown)} never arrived")
        elif reading.allocation.setdefault(visit.number, owner.number) != owner.number:
            reading.item_faults.append(f"{place}: {quoted(visit.name)} has two different decisions")
        elif (first := taker.setdefault(owner.number, visit)) is not visit:
            both = f"{quoted(first.name)} and {quoted(visit.name)}"
            reading.item_faults.append(f"{place}: {quoted(owner.item)} leaves twice, with {both}")
        elif binds and visit.withdrew and owner is not visit:
            reading.item_faults.append(f"{place}: {quoted(visit.name)} had withdrawn, but trades")
        elif owner.number >= visit.arrivals_seen:
            fault = f"{quoted(owner.item)} had not arrived when {quoted(visit.name)} left"
            reading.item_faults.append(f"{place}: {fault}")
        else:
            reading.field_faults.extend(
                f"{place}: {f}" for f in _wrong_fields(fields, visit, owner)
            )
    decided = {claim.fields["agent"] for claim in claims}
    was_closed = any(visit.forced and visit.name in decided for visit in log.visits)
    reading.item_faults.extend(
        f"{quoted(visit.name)} left with no decision"
        for visit in log.leavers()
        if visit.name not in decided and (was_closed or not visit.forced)
    )
    return reading


def distinct(log: MarketLog, claims: Iterable[Claim]) -> list[Claim]:
    """Without repeats. With no `seq` or time, two visits of one name may have the same decision."""
    visits = Counter(log.agents() if log.forgets else ())
    seen: dict[object, list[dict[str, Any]]] = {}
    kept = []
    for claim in claims:
        key = claim.fields["agent" if claim.is_decision else "id"]
        earlier, is_dated = seen.setdefault(key, []), claim.fields.keys() & {"seq", "at"}
        if claim.fields not in earlier or (not is_dated and len(earlier) < visits[key]):
            earlier.append(claim.fields)
            kept.append(claim)
    return kept


def need_a_close(claims: Iterable[Claim], made: Iterable[Decision], present: Iterable[str]) -> bool:
    """Whether these distinct claims have a decision for a visit that has not ended."""
    left = Counter(claim.fields["agent"] for claim in claims if claim.is_decision)
    left.subtract(decision.agent for decision in made)
    return any(left[agent] > 0 for agent in present)


def _wrong_fields(fields: dict[str, Any], visit: Visit, owner: Visit) -> Iterator[str]:
    true: dict[str, object] = {"seq": visit.seq, "offered": visit.item, "owner": owner.name}
    has_withdrawn = visit.withdrew and owner is visit and fields.get("withdrawn")
    true |= {"rank": None if has_withdrawn else visit.rank_of(owner)}
    for key, value in true.items():
        is_left_out = key not in fields or (key == "owner" and fields[key] is None)
        if not is_left_out and fields[key] not in (value, str(value)):
            yield mismatch(key, fields[key], value)


def mismatch(key: str, claimed: object, true: object) -> str:
    return f"`{key}` is {json.dumps(claimed)[:80]}, but by the log {json.dumps(true)}"
