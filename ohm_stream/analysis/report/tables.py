"""A comparison as tables and sentences, for the terminal and for the HTML report."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

from ohm_stream.analysis.guarantees import HONESTY_NEEDS, PAD_PROOF, PROMISES
from ohm_stream.analysis.prose import listed
from ohm_stream.market.times import UNIT_S
from ohm_stream.mechanisms.catalog import ALONE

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
_SETTLING_COLUMNS = ("better", "trades", "first_choice", "mean_rank")
SETTLING_HEADER = ["settle", "mechanism", *(_COLUMNS[key][0] for key in _SETTLING_COLUMNS)]
SETTLING_HEADER += ["swaps", "largest", "wait", "refused"]
ORDER_KEY = "The best come first, and any that could not be recommended come last."
_MEANINGS = {
    "first": "is the share who got their first choice.",
    "rank": "is the mean place in their lists of what people got, so less is better.",
    "of most": "is the share of the safe trades that hindsight allows, if no risk was taken.",
    "largest": "is the most agents in one swap.",
    "wait": "is the median time from arrival to decision, among those who trade.",
    "refused": "counts events that no longer fit, such as a rerank after her swap.",
}
SETTLES_MEAN = {
    "alone": "Each is told as she leaves, and the other side of her trade may hear later",
    "together": "When a leaver trades, everyone in her swap leaves with her",
    "at-once": "Everyone in a swap leaves together, as soon as the swap is possible",
}


def way_of(row: Row) -> str | None:
    return f"{row['settle']} {_played(row)}" if "settle" in row else None


def _played(row: Row) -> str:
    return f"{row['spec']}, as answered" if row.get("as_answered") else str(row["spec"])


def label(row: Row, rows: Sequence[Row]) -> str:
    """With its settings only where two share a name."""
    is_shared = sum(other["mechanism"] == row["mechanism"] for other in rows) > 1
    return way_of(row) or str(row["spec" if is_shared else "mechanism"])


def best_first(rows: Sequence[Row]) -> list[Row]:
    return sorted(rows, key=lambda row: row["place"])


def marks(row: Row, verdict: Row) -> tuple[bool, bool]:
    """Whether it is the recommended one, and whether it is the log's own."""
    way = row.get("settle", ALONE), row["spec"]
    is_advised = way == (verdict["settle"], verdict["recommended"]) and not row.get("as_answered")
    return is_advised, way == (verdict["own_settle"], verdict["own"])


def opening_to_paste(verdict: Row) -> str | None:
    is_kept = (verdict["settle"], verdict["recommended"]) == (verdict["own_settle"], verdict["own"])
    if is_kept or not verdict["opening"]:
        return None
    return json.dumps(verdict["opening"], separators=(",", ":"))


def verdict_lines(verdict: Row) -> list[str]:
    lines = [verdict["headline"], verdict["reason"], *(f"- {x}" for x in verdict["remarks"])]
    if opening := opening_to_paste(verdict):
        lines += ["Open the market with:", opening]
    return lines


def header(rows: Sequence[Row]) -> list[str]:
    """Only a sweep has ways to settle in this table. They have a wait, and no hindsight."""
    titles = [title for title, _ in _COLUMNS.values()]
    if all("settle" in row for row in rows):
        titles[-1] = "wait"
    return ["mechanism", *titles, "guarantees"]


def table(rows: Sequence[Row]) -> Iterator[list[str]]:
    def cell(row: Row, key: str, form: str) -> str:
        margin = row.get("ci95", {}).get(key)
        text = "-" if row[key] is None else format(row[key], form)
        return text if margin is None else f"{text} ±{format(margin, form).rstrip('%')}"

    for row in rows:
        cells = [cell(row, key, form) for key, (_, form) in _COLUMNS.items()]
        if "wait" in header(rows):
            cells[-1] = rough(row["median_wait_s"])
        yield [label(row, rows), *cells, " ".join(row["guarantees"])]


def settling_table(rows: Sequence[Row]) -> Iterator[list[str]]:
    for row in rows:
        shared = [format(row[key], _COLUMNS[key][1]) for key in _SETTLING_COLUMNS]
        sizes = ["-" if row[key] is None else f"{row[key]:,}" for key in ("swaps", "largest_swap")]
        way = [row["settle"], _played(row)]
        yield [*way, *shared, *sizes, rough(row["median_wait_s"]), f"{row['refused']:,}"]


def columns_key(titles: Sequence[str], told: Sequence[str] = ()) -> list[str]:
    return [f'"{x}" {_MEANINGS[x]}' for x in titles if x in _MEANINGS and x not in told]


def guarantees_in(rows: Sequence[Row]) -> list[str]:
    return [name for name in PROMISES if any(name in row["guarantees"] for row in rows)]


def settling_guarantees(rows: Sequence[Row]) -> Iterator[str]:
    """They stand below the table, which a terminal has no room to widen."""
    together = [row for row in rows if row.get("settle", ALONE) != ALONE]
    for name in guarantees_in(together):
        ways = [f"{_played(x)} ({x['settle']})" for x in together if name in x["guarantees"]]
        which = "every way in which swaps settle together"
        which = which if len(ways) == len(together) else listed(ways)
        yield f"{PROMISES[name].meaning.capitalize()} ({name}): this holds for {which}."
    yield from conditions(rows)


def conditions(rows: Sequence[Row]) -> Iterator[str]:
    if {"WIC", PAD_PROOF} & {*guarantees_in([x for x in rows if x.get("settle", ALONE) != ALONE])}:
        yield f"Where swaps settle together, a promise about lists needs {HONESTY_NEEDS}."


def rough(seconds: float | None) -> str:
    if seconds is None:
        return "-"
    unit, length = next((pair for pair in UNIT_S.items() if seconds >= pair[1]), ("s", 1))
    return f"{seconds / length:,.1f}".removesuffix(".0") + unit


def has_only_settling(summary: dict[str, Any]) -> bool:
    return summary["mechanisms"] is summary.get("settling")


def remarks(summary: dict[str, Any]) -> list[str]:
    most, safe = summary.get("hindsight_trades"), summary.get("safe_hindsight_trades")
    bound = "" if safe is None else f"; with hindsight, at most {safe:,} could trade safely"
    if most != safe:
        bound += f", and {most:,} by risking that someone leaves worse off"
    agents = f"{summary['agents']:,} agent{'s' * (summary['agents'] != 1)}"
    return [agents + bound, *summary["notes"]]
