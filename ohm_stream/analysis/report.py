"""A comparison as a table of text, and as one HTML file that needs nothing else."""

from collections.abc import Iterator, Sequence
from html import escape
from typing import Any

from ohm_stream.analysis.compare import Comparison
from ohm_stream.analysis.history import Allocation, History
from ohm_stream.analysis.settling import RANKS_COUNTED
from ohm_stream.analysis.timeline import Stay, draw_timeline
from ohm_stream.market.times import UNIT_S
from ohm_stream.mechanisms.catalog import DEFAULT, GUARANTEES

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
    "* as the log has it. largest: the most agents in one swap.",
    "wait: the median time from arrival to decision, of those who trade.",
    "refused: events that do not fit what has happened, such as a rerank after her swap.",
]
_SHARES = {"better": "#2e9e63", "unchanged": "#c3c9d3", "worse": "#d1453b"}
_STAYS_DRAWN = 40
_STYLE = """
:root { color-scheme: light dark; font: 15px/1.5 system-ui, sans-serif }
body { max-width: 940px; margin: auto; padding: 8px 16px 48px; overflow-wrap: anywhere }
h2 { margin: 1.6em 0 .3em; font-size: 18px }
.scrolls { overflow-x: auto }
table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: 4px 8px; border-bottom: 1px solid #8884; text-align: right; white-space: nowrap }
tr > :first-child, tr > :last-child { text-align: left }
.plot { display: grid; grid-template-columns: fit-content(45%) 1fr; gap: 5px 10px;
  align-items: center }
.many { display: grid; grid-template-columns: repeat(auto-fill, minmax(170px, 1fr)); gap: 16px }
.advice { padding: 8px 12px; border-left: 4px solid #4d8fe0; background: #4d8fe022 }
figure { margin: 0 } summary { cursor: pointer; padding: 3px 0 } svg { display: block }
"""


def way_of(row: Row) -> str | None:
    return f"{row['settle']} {row['spec']}" if "settle" in row else None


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
        way = [row["settle"] + "*" * row["as_in_log"], row["spec"]]
        yield [*way, *shared, *sizes, _rough(row["median_wait_s"]), f"{row['refused']:,}"]


def _rough(seconds: float | None) -> str:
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
    return [f"{summary['agents']:,} agents{bound}", *summary["notes"]]


def advice_in_words(advice: dict[str, Any]) -> str:
    verdict = f"use {advice['recommended']}: " if advice["recommended"] else ""
    return f"For {', '.join(advice['need'])}: {verdict}{advice['reason']}."


def as_html(title: str, summary: dict[str, Any], drawn: Comparison | None) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in cells)

    def grid(header: Sequence[str], body: Iterator[list[str]]) -> str:
        lines = "".join(f"<tr>{line('td', cells)}</tr>" for cells in body)
        return f'<div class="scrolls"><table><tr>{line("th", header)}</tr>{lines}</table></div>'

    rows, advice, settling = summary["mechanisms"], summary.get("advice"), []
    if "settling" in summary:
        ways = grid(SETTLING_HEADER, settling_table(summary["settling"]))
        settling = [
            "<h2>Ways to settle</h2>",
            ways,
            f"<p><small>{' '.join(SETTLING_KEY)}</small></p>",
        ]
    meanings = [f"{name}: {meaning}" for name, meaning in GUARANTEES.items()]
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<link rel="icon" href="data:,"><title>{escape(title)}</title><style>{_STYLE}</style>',
        f"<h1>{escape(title)}</h1><ul>{line('li', remarks(summary))}</ul>",
        f'<p class="advice">{escape(advice_in_words(advice))}</p>' if advice else "",
        *(settling if has_only_settling(summary) else [grid(HEADER, table(rows))]),
        "<p><small>first: got her first choice. rank: the mean position of what she got, with her "
        "own item next after her list. trades: got someone else's item that she wanted. of most: "
        "against the most trades that hindsight allows with nobody worse off.</small></p>",
        *(() if has_only_settling(summary) else settling),
        "<h2>Better off, unchanged and worse off</h2>",
        f'<div class="plot">{"".join(_shares(row, label(row, rows)) for row in rows)}</div>',
        f"<h2>Who got her first to {RANKS_COUNTED}th choice</h2>",
        f'<div class="many">{"".join(_ranks(row, rows) for row in rows)}</div>',
        *(_timelines(drawn, advice and advice["recommended"]) if drawn else ()),
        f"<h2>Guarantees</h2><ul>{line('li', meanings)}</ul></html>\n",
    ]
    return "\n".join(parts)


def _shares(row: Row, name: str) -> str:
    bars, start = [], 0.0
    for key, colour in _SHARES.items():
        bars.append(
            f'<rect x="{start:.2%}" width="{row[key]:.2%}" height="20" fill="{colour}">'
            f"<title>{key}: {row[key]:.1%}</title></rect>"
        )
        if row[key] > 0.07:
            centre = f'x="{start + row[key] / 2:.2%}" y="14" text-anchor="middle"'
            bars.append(f'<text {centre} font-size="12" fill="#111">{row[key]:.0%}</text>')
        start += row[key]
    return f'<span>{escape(name)}</span><svg width="100%" height="20">{"".join(bars)}</svg>'


def _ranks(row: Row, rows: Sequence[Row]) -> str:
    tallest = max(share for each in rows for share in each["ranks"]) or 1
    bars = []
    for place, share in enumerate(row["ranks"]):
        height, left = 64 * share / tallest, place / RANKS_COUNTED
        bars.append(
            f'<rect x="{left:.0%}" y="{66 - height:.1f}" width="8%" height="{height:.1f}" '
            f'fill="#4d8fe0"><title>choice {place + 1}: {share:.1%}</title></rect>'
            f'<text x="{left + 0.04:.0%}" y="78" text-anchor="middle">{place + 1}</text>'
        )
    return (
        f"<figure><figcaption>{escape(label(row, rows))}</figcaption>"
        f'<svg width="100%" height="80" font-size="10" fill="currentColor">{"".join(bars)}</svg>'
        "</figure>"
    )


def _timelines(comparison: Comparison, recommended: str | None) -> Iterator[str]:
    history, allocations = comparison.history, comparison.allocations
    if history is None:
        return
    is_whole = len(history.visits) <= _STAYS_DRAWN
    part = " Drawn: some leavers from the middle, and those whose items they took."
    yield (
        f"<h2>Stays and trades in {escape(history.market)}</h2><p>A bar is a stay, green if she "
        "traded. An arrow runs from the one who brought an item to the one who left with it. "
        "Events are evenly spaced, in order."
        f"{'' if is_whole else part}</p>"
    )
    shown = recommended or (DEFAULT if DEFAULT in allocations else next(iter(allocations)))
    for name, allocation in allocations.items():
        drawing = draw_timeline(_stays(history, allocation, is_whole), 0)
        yield (
            f"<details{' open' * (name == shown)}><summary>{escape(name)}</summary>"
            f"{drawing}</details>"
        )


def _stays(history: History, allocation: Allocation, is_whole: bool) -> list[Stay]:
    leavers = list(allocation)
    if not is_whole:
        leavers = leavers[len(leavers) // 2 :][: _STAYS_DRAWN // 2]
    stays = []
    for number in sorted({*leavers, *map(allocation.__getitem__, leavers)}):
        v, owner = history.visits[number], history.visits[allocation[number]]
        stays.append(Stay(v.name, v.item, v.arrived_us, v.left_us, owner.item, owner.name, v.seq))
    return stays
