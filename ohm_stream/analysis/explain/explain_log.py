"""`explain`: finds an agent in a log, and says why she got what she got."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, tzinfo
from difflib import get_close_matches
from typing import Any

from ohm_stream.analysis.explain.together import explain_swap
from ohm_stream.analysis.log_reading import raise_rejection, read_markets
from ohm_stream.analysis.market_log import MarketLog
from ohm_stream.analysis.results import Result
from ohm_stream.formats.log_markets import Log, OnRejected
from ohm_stream.formats.replay_warnings import examples
from ohm_stream.importers.sheets.times.zones import zone_of
from ohm_stream.market.decoding.from_python import Name, name_of
from ohm_stream.market.driver import Driver
from ohm_stream.market.errors import Rejected, Unusable, quoted
from ohm_stream.market.times import format_time
from ohm_stream.mechanisms.catalog import ALONE


@dataclass(frozen=True)
class MissedItem:
    """One of the items that a tag or a group matches, and why she did not get it."""

    item: str
    reason: str
    text: str


@dataclass(frozen=True)
class MissedChoice:
    """An entry of her ranking that she did not get. `reason` is a stable code.

    People know it by its `label`, and as her `choice` of that number, which counts no `not:`.
    `text` is complete without those of `matches`.
    """

    position: int
    entry: str
    reason: str
    text: str
    matches: tuple[MissedItem, ...] = ()
    label: str = ""
    choice: int = 0


@dataclass(frozen=True)
class SwapPart:
    """`agent` takes `item`, which `owner` brought. A vacancy has no owner."""

    agent: str
    item: str
    owner: str | None


@dataclass(frozen=True)
class RoundOutcome:
    """What a round that was held during her stay did for her. `outcome` is a stable code."""

    id: str
    at: datetime
    aims: tuple[str, ...]
    outcome: str
    text: str


@dataclass(frozen=True)
class Explanation(Result):
    """Her decision, and a reason for each higher entry. `str` gives all its sentences.

    If she is `still_present`, it is the decision that she would get if the market closed now,
    or if the `proposal` that holds her until `respond_by` were confirmed now. The reasons for a
    proposal's swap are those that held at `proposed_at`. If it names a `round`, they are those
    that held in that round. If she came before the log was cut, `forgotten_before` has that time.
    """

    market: str
    mechanism: str
    agent: str
    offered: str
    item: str
    owner: str | None
    rank: int | None
    at: datetime
    still_present: bool
    entries: tuple[MissedChoice, ...]
    withdrawn: bool = False
    settle: str = ALONE
    swap: tuple[SwapPart, ...] = ()
    freed: str | None = None
    proposal: int | None = None
    proposed_at: datetime | None = None
    respond_by: datetime | None = None
    bundle: str | None = None
    round: str | None = None
    rounds: tuple[RoundOutcome, ...] = ()
    forgotten_before: datetime | None = None
    summary: tuple[str, ...] = ()

    def __str__(self) -> str:
        return "\n".join(in_words(self))


def in_words(found: Explanation) -> Iterator[str]:
    yield from found.summary
    for entry in found.entries:
        yield f"Choice {entry.choice}: {entry.label}"
        yield f"  {entry.text}"


def explain(
    log: Log,
    agent: Name,
    *,
    market: str | None = None,
    mechanism: str | dict[str, Any] | None = None,
    zone: str | tzinfo | None = None,
    on_rejected: OnRejected | None = None,
) -> Explanation:
    """Why an agent of a log, which is a path or an iterable of events, missed her higher choices.

    `mechanism` overrides the log's. The sentences give times in `zone`, or else in UTC. A bad event
    raises `Rejected`, unless `on_rejected` takes it.
    """
    zone = zone_of(zone) if isinstance(zone, str) else zone
    name, on_rejected = name_of(agent), on_rejected or raise_rejection
    markets = read_markets(log, on_rejected, mechanisms=mechanism or (), market=market)
    names = [each.agents() for each in markets]
    hers = [each for each, agents in zip(markets, names, strict=True) if name in agents]
    if not hers:
        for each in markets:
            _check_state(each)
        close = get_close_matches(name, [each for agents in names for each in agents], n=1)
        cure = f"did you mean {quoted(close[0])}?" if close else "check the spelling"
        if cuts := [each.start.before_us for each in markets if each.start]:
            cause = f"never arrived, or left before {format_time(max(cuts))} and is forgotten"
            raise Unusable(f"--agent: {quoted(name)} {cause}: {cure}")
        raise Unusable(f"--agent: {quoted(name)} never arrives in this log: {cure}")
    if len(hers) > 1:
        several = examples(each.market for each in hers)
        raise Unusable(f"--agent: {quoted(name)} is in {several}: choose one with --market")
    if not (found := hers[0]).settings.is_alone:
        return Explanation.from_dict(explain_swap(found, name, on_rejected, zone))
    from ohm_stream.analysis.explain.alone import explain as explain_visit  # it imports networkx

    visit = found.by_name[name]
    return Explanation.from_dict(explain_visit(found, found.mechanisms[0], visit, zone))


def _check_state(log: MarketLog) -> None:
    """If that is rejected, it is why she is missing."""

    def refuse(rejection: Rejected) -> None:
        raise Unusable(rejection.message)

    if log.forgets and not log.start:
        parts = log.only(event for _, event in log.events if event["type"] == "state")
        parts.decide(Driver.opened(log.market, log.settings), refuse)
