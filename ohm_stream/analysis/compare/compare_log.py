"""`compare`: every mechanism on one log, with typed results."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from ohm_stream.analysis.compare.by_mechanism import Drawable, Progress
from ohm_stream.analysis.compare.by_mechanism import compare as compare_markets
from ohm_stream.analysis.compare.by_rounds import gains_of_rounds
from ohm_stream.analysis.compare.needs import parse_needs
from ohm_stream.analysis.compare.own_settings import OwnMarket, OwnSettings
from ohm_stream.analysis.compare.verdict import judged
from ohm_stream.analysis.compare.what_if import what_if as try_changes
from ohm_stream.analysis.log_reading import raise_rejection, read_markets
from ohm_stream.analysis.report.tables import verdict_lines
from ohm_stream.analysis.results import Result
from ohm_stream.formats.log_markets import Log, OnRejected
from ohm_stream.market.decoding.from_python import Mechanisms, one_or_many
from ohm_stream.market.settings import Spec, parse_spec
from ohm_stream.mechanisms.catalog import ALONE


@dataclass(frozen=True)
class Score:
    """How one mechanism did. `better`, `unchanged`, `worse` and the ranks are shares of agents."""

    mechanism: str
    spec: str
    better: float
    unchanged: float
    worse: float
    first_choice: float
    mean_rank: float
    ranks: tuple[float, ...]
    trades: int
    guarantees: tuple[str, ...]
    of_hindsight: float | None
    of_safe_hindsight: float | None
    settle: str = ALONE
    # Of these, all but the wait are measured only for the ways to settle.
    swaps: int | None = None
    largest_swap: int | None = None
    median_wait_s: float | None = None
    withdrawn: int | None = None
    refused: int | None = None
    as_in_log: bool | None = None
    # Where the log has proposals: whether its answers count, or every swap is taken as approved.
    as_answered: bool | None = None
    place: int | None = None  # in its table, where 1 is the best


@dataclass(frozen=True)
class WhatIf:
    """How many `more` would trade after a `change` to the market."""

    change: str
    settle: str
    spec: str
    trades_before: int
    trades: float
    more: float


@dataclass(frozen=True)
class RoundsGain(WhatIf):
    """How many `more` of a market's first `agents` would trade with rounds than with none.

    It counts on a `departs_at` from those who are `foreseen`, who gave none.
    """

    market: str
    agents: int
    agents_in_log: int
    foreseen: int
    every_s: int | None = None
    at: datetime | None = None  # of the one round, unless that is at the close


@dataclass(frozen=True)
class Advice:
    """The best mechanism with the guarantees in `need`, or None and the reason."""

    need: tuple[str, ...]
    recommended: str | None
    reason: str
    settle: str = ALONE


@dataclass(frozen=True)
class Verdict:
    """What to use, with the `open` event for it, and what the best truthful setup would cost.

    `recommended`, `own` and `truthful` are each the `spec` of a `Score`, or None.
    """

    need: tuple[str, ...]
    recommended: str | None
    settle: str | None
    opening: dict[str, Any] | None = field(hash=False)
    own: str | None
    own_settle: str | None
    ties: tuple[str, ...]
    truthful: str | None
    truthful_settle: str | None
    truthful_fewer_trades: float | None
    truthful_longer_wait_s: float | None
    headline: str
    reason: str
    remarks: tuple[str, ...]

    def __str__(self) -> str:
        return "\n".join(verdict_lines(vars(self)))


@dataclass(frozen=True)
class Comparison(Result):
    """A verdict, and a score for each mechanism, and for each way to settle."""

    markets: int
    agents: int
    hindsight_trades: int | None
    safe_hindsight_trades: int | None
    mechanisms: tuple[Score, ...]
    notes: tuple[str, ...]
    settling: tuple[Score, ...] = ()
    what_if: tuple[WhatIf, ...] = ()
    advice: Advice | None = None
    rounds: tuple[RoundsGain, ...] = ()
    verdict: Verdict | None = None  # None only in what an earlier release wrote


def compare(
    log: Log,
    *,
    mechanisms: Mechanisms = (),
    market: str | None = None,
    need: str | Sequence[str] = (),
    what_if: bool = False,
    on_rejected: OnRejected | None = None,
) -> Comparison:
    """Run every mechanism, or those given, on a log, which is a path or an iterable of events.

    `need` has the guarantees that the verdict must keep, as in "IR,WIC". A bad event raises
    `Rejected`, unless `on_rejected` takes it.
    """
    needs = parse_needs(need if isinstance(need, str) else ",".join(need))
    specs = distinct_specs(mechanisms)
    compared = compare_log(log, specs, market, what_if, on_rejected or raise_rejection, needs=needs)
    return Comparison.from_dict(compared.summary)


def distinct_specs(mechanisms: Mechanisms) -> list[Spec]:
    return list({str(spec): spec for spec in map(parse_spec, one_or_many(mechanisms))}.values())


def compare_log(
    log: Log,
    specs: Sequence[Spec],
    market: str | None,
    with_what_if: bool,
    on_rejected: OnRejected,
    progress: Progress | None = None,
    needs: Sequence[str] = (),
) -> Drawable:
    markets = read_markets(log, on_rejected, market=market, any_arrival=True)
    compared = compare_markets(markets, specs, on_rejected, progress, with_settling=True)
    if with_what_if:
        compared.summary["what_if"] = try_changes(markets, specs, progress)
    if tried := [each for each in markets if with_what_if or not each.settings.is_alone]:
        notes = compared.summary["notes"]
        if gains := gains_of_rounds(tried, specs, with_what_if, notes, progress):
            compared.summary["rounds"] = gains
    own = OwnSettings([*map(OwnMarket.of, markets)])
    compared.summary = judged(compared.summary, own, needs)
    return compared
