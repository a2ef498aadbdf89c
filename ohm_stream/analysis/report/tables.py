"""A comparison as tables and sentences, for the terminal and for the HTML report."""

from collections.abc import Iterator, Sequence
from typing import Any

from ohm_stream.analysis.guarantees import CONDITIONS, PAD_PROOF, PAD_PROOF_MEANS
from ohm_stream.market.times import SECOND_US, UNIT_S, format_duration
from ohm_stream.mechanisms.catalog import ALONE, GUARANTEES

Row = dict[str, Any]
_COLUMNS = {
    "better": ("better", ".1%"),
    "unchanged": ("same", ".1%"),
    "worse": ("worse", ".1%"),
    "first_choice": ("first", ".1%"),
    "mean_rank": ("rank", ".2f"),
    "trades": ("trades", ",.0f"),
    "of_safe_hindsight": ("of most", ".0%"),
}
HEADER = ["mechanism", *(title for title, _ in _COLUMNS.values()), "guarantees"]
_SETTLING_COLUMNS = ("better", "trades", "first_choice", "mean_rank")
SETTLING_HEADER = ["settle", "mechanism", *(_COLUMNS[key][0] for key in _SETTLING_COLUMNS)]
SETTLING_HEADER += ["swaps", "largest", "wait", "refused"]
SETTLING_KEY = [
    "* marks the way in which the log itself settles.",
    '"largest" is the most agents in one swap.',
    '"wait" is the median time from arrival to decision, among those who trade.',
    '"refused" counts events that no longer fit, such as a rerank after her swap.',
]
WHAT_IF_HEADER = ["what if", "settle", "mechanism", "trades", "would trade", "more"]
ROUNDS_HEADER = ["with", "mechanism", "agents", "trades", "would trade", "more"]
# A smaller gain may be no more than luck in who picks what.
_REAL_GAIN, _REAL_SHARE = 2, 0.03


def way_of(row: Row) -> str | None:
    return f"{row['settle']} {_played(row)}" if "settle" in row else None


def _played(row: Row) -> str:
    return f"{row['spec']}, as answered" if row.get("as_answered") else str(row["spec"])


def label(row: Row, rows: Sequence[Row]) -> str:
    """With its settings only where two share a name."""
    is_shared = sum(other["mechanism"] == row["mechanism"] for other in rows) > 1
    return way_of(row) or str(row["spec" if is_shared else "mechanism"])


def table(rows: Sequence[Row]) -> Iterator[list[str]]:
    def cell(row: Row, key: str, form: str) -> str:
        margin = row.get("ci95", {}).get(key)
        text = "-" if row[key] is None else format(row[key], form)
        return text if margin is None else f"{text} ±{format(margin, form).rstrip('%')}"

    for row in rows:
        cells = [cell(row, key, form) for key, (_, form) in _COLUMNS.items()]
        yield [label(row, rows), *cells, " ".join(row["guarantees"])]


def settling_table(rows: Sequence[Row]) -> Iterator[list[str]]:
    for row in rows:
        shared = [format(row[key], _COLUMNS[key][1]) for key in _SETTLING_COLUMNS]
        sizes = ["-" if row[key] is None else f"{row[key]:,}" for key in ("swaps", "largest_swap")]
        way = [row["settle"] + "*" * row["as_in_log"], _played(row)]
        yield [*way, *shared, *sizes, _rough(row["median_wait_s"]), f"{row['refused']:,}"]


def settling_guarantees(rows: Sequence[Row]) -> Iterator[str]:
    """They stand below the table, which a terminal has no room to widen."""
    together = [row for row in rows if row.get("settle", ALONE) != ALONE]
    meanings = {"WIC": GUARANTEES["WIC"], PAD_PROOF: PAD_PROOF_MEANS}
    if together:
        yield "IR holds for every way in which swaps settle together."
    for name, meaning in meanings.items():
        if ways := [str(way_of(row)) for row in together if name in row["guarantees"]]:
            which = "each of them" if len(ways) == len(together) > 1 else "; ".join(ways)
            yield f"{name} ({meaning}) holds for: {which}."
    if any(len(row["guarantees"]) > 1 for row in together):
        yield CONDITIONS


def _rough(seconds: float | None) -> str:
    if seconds is None:
        return "-"
    unit, length = next((pair for pair in UNIT_S.items() if seconds >= pair[1]), ("s", 1))
    return f"{seconds / length:,.1f}".removesuffix(".0") + unit


def what_if_table(rows: Sequence[Row]) -> Iterator[list[str]]:
    for row in rows:
        more = "+" * (row["more"] > 0) + _count(row["more"])
        if (margin := row.get("ci95", {}).get("more")) is not None:
            more += f" ±{_count(margin)}"
        elif len(set(draws := row.get("draws", ()))) > 1:
            least, most = (end(draws) - row["trades_before"] for end in (min, max))
            more += f" ({least:,} to {most:,})"
        counts = [_count(row["trades_before"]), _count(row["trades"]), more]
        yield [_change(row), row["settle"], row["spec"], *counts]


def what_if_remarks(rows: Sequence[Row]) -> Iterator[str]:
    yield _largest_gain(rows)
    if any(row["more"] < 0 for row in rows):
        yield "A change can cost trades, because it also changes who gets to pick what."
    yield "A spare is a vacant copy of a listed item. Its row is the mean of random choices."
    if any(row["settle"] == ALONE for row in rows):
        yield "A market that settles alone has no vacancies, so that row settles together."
    if expiring := max(row.get("expiring", 0) for row in rows):
        yield f"Agents whose item expires before the one deadline: {_count(expiring)}."
    if left_out := max(row["left_out"] for row in rows):
        reason = "since their item would still be on offer from an earlier listing"
        yield f"Listings left out of a row, {reason}: up to {_count(left_out)}."


def rounds_table(rows: Sequence[Row]) -> Iterator[list[str]]:
    several = len({row["market"] for row in rows}) > 1
    for row in rows:
        what = _timetable(row) + f", in {row['market']}" * several
        agents = "first " * (row["agents"] < row["agents_in_log"]) + f"{row['agents']:,}"
        counts = [f"{row['trades_before']:,}", f"{row['trades']:,}", f"{row['more']:+,}"]
        yield [what, row["spec"], agents, *counts]


def rounds_remarks(rows: Sequence[Row]) -> Iterator[str]:
    yield '"trades" counts those who trade where swaps settle together, with no round.'
    if foreseen := max(row["foreseen"] for row in rows):
        yield f"Regular rounds count on a departs_at from {foreseen:,} agents who gave none."
    real = [x for x in rows if x["more"] >= max(_REAL_GAIN, _REAL_SHARE * x["trades_before"])]
    if not real:
        yield "Rounds would gain little or nothing here."
        return
    best = max(real, key=lambda row: row["more"] / row["agents"])
    gain = f"{best['more']:,} more would trade under {best['spec']}"
    yield f"{gain} with {_timetable(best)} than with none."
    if "every_s" in best:
        yield "Set each round's `until` to the time of the next."
    yield "But a round is not truthful: a false ranking may pay."


def _timetable(row: Row) -> str:
    if "every_s" in row:
        return f"a round every {format_duration(row['every_s'] * SECOND_US)}"
    return f"one round at {row['at'] or 'the close'}"


def _largest_gain(rows: Sequence[Row]) -> str:
    alone = {row["spec"]: row["trades_before"] for row in rows if row["settle"] == ALONE}

    def gain(row: Row) -> float:
        """Spare items are no help if settling together costs more than they add."""
        is_switched = row["change"] == "spare_items" and row["spec"] in alone
        switch = row["trades_before"] - alone[row["spec"]] if is_switched else 0
        return float(row["more"] + min(0, switch))

    best = max(rows, key=gain)
    if gain(best) <= 0:
        return "None of these changes would let more people trade."
    people = "person" if _count(gain(best)) == "1" else "people"
    net = ", after what settling together costs" * (gain(best) < best["more"])
    outcome = f"{_count(gain(best))} more {people} would trade under {best['spec']}{net}"
    return f"The largest gain: if {_change(best)}, {outcome}."


def _change(row: Row) -> str:
    if row["change"] == "spare_items":
        spares = _count(row["spares"])
        return "there was 1 spare item" if spares == "1" else f"there were {spares} spare items"
    is_longer = row["change"] == "longer_stays"
    return "stays were twice as long" if is_longer else "all had one deadline"


def _count(mean: float) -> str:
    return f"{mean:z,.1f}".removesuffix(".0")


def has_only_settling(summary: dict[str, Any]) -> bool:
    return summary["mechanisms"] is summary.get("settling")


def remarks(summary: dict[str, Any]) -> list[str]:
    most, safe = summary.get("hindsight_trades"), summary.get("safe_hindsight_trades")
    bound = "" if safe is None else f"; with hindsight, at most {safe:,} could trade safely"
    if most != safe:
        bound += f", and {most:,} by risking that someone leaves worse off"
    # A sweep has its ways to settle among the mechanisms, and no table of them.
    promises = [] if "settling" in summary else settling_guarantees(summary["mechanisms"])
    return [f"{summary['agents']:,} agents{bound}", *summary["notes"], *promises]


def advice_in_words(advice: dict[str, Any]) -> str:
    verdict = f"use {advice['recommended']}: " if advice["recommended"] else ""
    return f"For {', '.join(advice['need'])}: {verdict}{advice['reason']}."
