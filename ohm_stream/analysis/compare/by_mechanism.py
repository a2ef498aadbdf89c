"""Every mechanism on the same markets, side by side."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from statistics import median_low
from typing import Any

from ohm_stream.analysis.compare.by_settling import RANKS_COUNTED, compare_ways
from ohm_stream.analysis.compare.ways import ways_to_settle
from ohm_stream.analysis.market_log import Allocation, MarketLog, Step
from ohm_stream.analysis.rerun import allocate
from ohm_stream.formats.log_markets import OnRejected
from ohm_stream.market.settings import Spec, parse_spec
from ohm_stream.market.times import ROUND_S, SECOND_US, UNIT_S, format_duration, format_time
from ohm_stream.mechanisms import catalog

# Its work grows as departures times those present. Above this it must be asked for by name.
_SAFE_ARRIVAL_WORK = 3_000_000
# The ways to settle double the time. Above this, a log that settles alone must ask for them.
_SETTLING_AGENTS = 10_000
_DAY_S = UNIT_S["d"]

Progress = Callable[[str, int, int], object]


@dataclass
class Drawable:
    """A comparison's JSON, with what its report draws."""

    summary: dict[str, Any]
    # Of the largest market, by mechanism, for drawing. There is none where swaps settle together.
    largest: MarketLog | None
    allocations: dict[str, Allocation]


def compare(
    markets: Sequence[MarketLog],
    specs: Sequence[Spec],
    on_rejected: OnRejected,
    progress: Progress | None = None,
    *,
    with_settling: bool = False,
) -> Drawable:
    """Where only ways to settle can be compared, they stand for the mechanisms too."""
    are_alone = [each.settings.is_alone for each in markets]
    if all(are_alone) and not any(spec.bounds_swaps for spec in specs):
        comparison = _of_mechanisms(markets, specs, progress)
        summary = comparison.summary
        if with_settling and not specs and summary["agents"] <= _SETTLING_AGENTS:
            summary["settling"] = _of_settling(markets, (), on_rejected, progress, summary["notes"])
        elif with_settling and not specs:
            cure = "ask for them with -m sd-safe -m sd-safe:longest=3"
            summary["notes"].append(f"the ways to settle are left out, as too slow here: {cure}")
        return comparison
    notes: list[str] = []
    rows = _of_settling(markets, specs, on_rejected, progress, notes)
    agents = next((row for row in rows if row["as_in_log"]), rows[0])["agents"]
    if any(are_alone) and not all(are_alone):
        notes.append("for all the paper's mechanisms, choose a market that settles alone: --market")
    sizes = {"markets": len(markets), "agents": agents, "hindsight_trades": None}
    sizes["safe_hindsight_trades"] = None
    return Drawable(sizes | {"mechanisms": rows, "settling": rows, "notes": notes}, None, {})


def _of_settling(
    logs: Sequence[MarketLog],
    specs: Sequence[Spec],
    on_rejected: OnRejected,
    progress: Progress | None,
    notes: list[str],
) -> list[dict[str, Any]]:
    (ways, left_out), steps = ways_to_settle(logs, specs), count(1)
    total = len(ways) * sum(len(each.events) for each in logs)

    def step(label: str) -> None:
        if progress and (done := next(steps)) % 64 == 0:
            progress(label, done, total)

    rows = list(compare_ways(logs, ways, on_rejected, step))
    notes += left_out
    if any(each.settings.has_proposals for each in logs):
        notes += _on_proposals(rows)
    return rows


def _on_proposals(rows: Sequence[dict[str, Any]]) -> Iterator[str]:
    yield "each swap is taken as approved at once, since the log answers only its own proposals"
    if any(row["as_in_log"] for row in rows):
        yield 'the row "as answered" is the exception: there only confirmed swaps are trades'
    if others := dict.fromkeys(row["spec"] for row in rows if row["mechanism"] != "sd-safe"):
        yield f"a market with {' or '.join(others)} cannot have confirm_within"


def _of_mechanisms(
    logs: Sequence[MarketLog], specs: Sequence[Spec], progress: Progress | None
) -> Drawable:
    largest = max(logs, key=lambda log: len(log.visits))
    visits = [visit for log in logs for visit in log.visits]
    notes = []
    if undeclared := sum(visit.declared_us is None for visit in visits):
        notes.append(f"departs_at was filled in from the log for {undeclared:,} agents")
    if forced := sum(visit.forced for visit in visits):
        notes.append(f"{forced:,} agents were present at the end, and left as at a close")
    specs = specs or _every_mechanism(logs, largest, notes)
    total, done = (len(specs) + 1) * sum(len(log.steps) for log in logs), 0

    def steps_of(log: MarketLog, label: str) -> Iterator[Step]:
        nonlocal done
        for step in log.steps:
            if progress and (done := done + 1) % 64 == 0:
                progress(label, done, total)
            is_missing = step.kind == "arrive" and step.declared_us is None
            yield step._replace(declared_us=step.visit.left_us) if is_missing else step

    tallies, drawn = [], {}
    for spec in specs:
        tally = _Tally(spec)
        for log in logs:
            tally.add(log, allocation := allocate(spec.build(), steps_of(log, spec.name)))
            if log is largest:
                drawn[str(spec)] = allocation
        tallies.append(tally)
    if progress:
        progress("hindsight", done, total)
    most, safe = _most_trades(logs, notes)
    rows = [tally.row(len(visits), most, safe) for tally in tallies]
    sizes = {"markets": len(logs), "agents": len(visits), "hindsight_trades": most}
    sizes["safe_hindsight_trades"] = safe
    return Drawable(sizes | {"mechanisms": rows, "notes": notes}, largest, drawn)


class _Tally:
    def __init__(self, spec: Spec) -> None:
        entry = catalog.find(spec.name)
        self._spec, self._guarantees = spec, list(entry.guarantees if entry else ())
        self._counts: Counter[str] = Counter()
        self._ranks = [0] * RANKS_COUNTED
        self._waits_us: list[int] = []
        self._was_safe = True

    def add(self, log: MarketLog, allocation: Allocation) -> None:
        for number, taken in allocation.items():
            visit = log.visits[number]
            place, own = visit.place_of(log.visits[taken]), visit.place_of(visit)
            self._counts["better" if place < own else "unchanged" if place == own else "worse"] += 1
            self._counts["places"] += place
            if taken != number:
                self._waits_us.append(visit.left_us - visit.arrived_us)
            if place < min(RANKS_COUNTED, len(visit.ranking)):
                self._ranks[place] += 1
        if self._was_safe and "IR" not in self._guarantees:
            self._was_safe = not self._counts["worse"] and _is_safe(log, allocation)

    def row(self, agents: int, most: int | None, most_safe: int | None) -> dict[str, Any]:
        counts, trades = self._counts, self._counts["better"]
        return {
            "mechanism": self._spec.name,
            "spec": str(self._spec),
            **{key: counts[key] / agents for key in ("better", "unchanged", "worse")},
            "first_choice": self._ranks[0] / agents,
            "mean_rank": 1 + counts["places"] / agents,
            "ranks": [number / agents for number in self._ranks],
            "trades": trades,
            "guarantees": self._guarantees,
            # One bound holds only where nobody is worse off, and the other where nobody might be.
            "of_hindsight": trades / most if most and not counts["worse"] else None,
            "of_safe_hindsight": trades / most_safe if most_safe and self._was_safe else None,
            "median_wait_s": median_low(self._waits_us) / SECOND_US if self._waits_us else None,
        }


def _is_safe(log: MarketLog, allocation: Allocation) -> bool:
    from ohm_stream.analysis.safety import first_unsafe  # it imports networkx

    return first_unsafe(log, allocation) is None


def _most_trades(logs: Sequence[MarketLog], notes: list[str]) -> tuple[int | None, int | None]:
    """At any risk, and safely."""
    from ohm_stream.analysis.compare.hindsight import MOST_PAIRS, most_trades

    most = safe = 0
    for log in logs:
        if (bounds := most_trades(log)) is None:
            notes.append(f"hindsight is left out: a market has over {MOST_PAIRS:,} possible trades")
            return None, None
        most, safe = most + bounds.at_any_risk, safe + bounds.safe
    return most, safe


def rounded_us(seconds: int) -> int:
    """Down, to a length that people would choose."""
    rounded_s = seconds - seconds % _DAY_S or max(s for s in ROUND_S if s <= max(1, seconds))
    return min(rounded_s, 3650 * _DAY_S) * SECOND_US


def _every_mechanism(logs: Sequence[MarketLog], largest: MarketLog, notes: list[str]) -> list[Spec]:
    """A setting that the log's `open` gives is kept."""
    stay_s = median_low(v.left_us - v.arrived_us for v in largest.visits) // SECOND_US
    every = format_duration(rounded_us(stay_s))
    fullest = max(largest.leavers(), key=lambda visit: visit.arrivals_seen - visit.seq)
    picked = {
        "ttc-scheduled": (f"every={every}", "about the median stay"),
        "ttc-threshold": (f"after={format_time(fullest.left_us)}", "when most are present"),
    }
    given = {spec.name: spec for spec in largest.mechanisms}
    specs = []
    for name in catalog.BUILT_IN:
        if name in picked and name not in given:
            given[name] = parse_spec(f"{name}:{picked[name][0]}")
            notes.append(f"{name} runs with {', '.join(picked[name])}")
        elif name in picked:
            notes.append(f"{given[name]} is as the log opens it")
        work = (v.arrivals_seen - v.seq for log in logs for v in log.visits)
        if name == "sd-safe-arrival" and sum(work) > _SAFE_ARRIVAL_WORK:
            notes.append(f"{name} is left out, as too slow here: ask for it with --mechanism")
        else:
            specs.append(given.get(name) or Spec(name, {}))
    return specs + [spec for name, spec in given.items() if name not in catalog.BUILT_IN]
