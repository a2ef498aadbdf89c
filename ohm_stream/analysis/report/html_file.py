"""A comparison as one HTML file that needs nothing else."""

from collections.abc import Iterable, Iterator, Sequence
from html import escape
from typing import Any

from ohm_stream.analysis.compare.by_mechanism import Drawable
from ohm_stream.analysis.compare.by_settling import RANKS_COUNTED
from ohm_stream.analysis.market_log import Allocation, MarketLog
from ohm_stream.analysis.report import tables, timeline
from ohm_stream.analysis.report.charts import draw_outcomes, draw_ranks
from ohm_stream.analysis.report.tables import Row
from ohm_stream.analysis.report.timeline import Stay, draw_timeline
from ohm_stream.mechanisms.catalog import BUILT_IN, DEFAULT, GUARANTEES

_COLUMNS_KEY = (
    "first: got her first choice. rank: the mean position of what she got, with her own item next "
    "after her list. trades: got someone else's item that she wanted."
)
_BOUND_KEY = (
    "of most: against a bound on the trades that hindsight allows, if nobody may be at risk of "
    "leaving worse off. It is blank for a mechanism that took such a risk."
)
_SETTLES = {
    "alone": "Each is told as she leaves, and the other side of her trade may hear later",
    "together": "When a leaver trades, everyone in her swap leaves with her",
    "at-once": "Everyone in a swap leaves together, as soon as the swap is possible",
}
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
.many { display: grid; grid-template-columns: repeat(auto-fill, minmax(200px, 1fr)); gap: 16px;
  align-items: end }
.advice { padding: 8px 12px; border-left: 4px solid #4d8fe0; background: #4d8fe022 }
.legend span { margin-right: 14px; white-space: nowrap }
.legend i { display: inline-block; width: 11px; height: 11px; margin-right: 5px }
.rules { padding: 0; list-style: none }
figure { margin: 0 } summary { cursor: pointer; padding: 3px 0 }
.plot svg, figure svg { display: block }
"""


def as_html(title: str, summary: dict[str, Any], drawn: Drawable | None) -> str:
    rows, advice = summary["mechanisms"], summary.get("advice")
    labelled = [(tables.label(row, rows), row) for row in rows]
    meanings = [f"{name}: {meaning}" for name, meaning in GUARANTEES.items()]
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<link rel="icon" href="data:,"><title>{escape(title)}</title><style>',
        f"{_STYLE}{timeline.STYLE}</style>",
        f"<h1>{escape(title)}</h1><ul>{_each('li', tables.remarks(summary))}</ul>",
        f'<p class="advice">{escape(tables.advice_in_words(advice))}</p>' if advice else "",
        *_tables(summary),
        "<h2>Better off, unchanged and worse off</h2>",
        draw_outcomes(labelled),
        f"<h2>Who got her first to {RANKS_COUNTED}th choice</h2>",
        draw_ranks([(name, row["ranks"]) for name, row in labelled]),
        *(_timelines(drawn, advice and advice["recommended"]) if drawn else ()),
        f"<h2>Guarantees</h2><ul>{_each('li', meanings)}</ul></html>\n",
    ]
    return "\n".join(parts)


def _tables(summary: dict[str, Any]) -> Iterator[str]:
    has_mechanisms = not tables.has_only_settling(summary)
    if has_mechanisms:
        yield _grid(tables.HEADER, tables.table(summary["mechanisms"]))
        yield _key(_COLUMNS_KEY, _BOUND_KEY)
        yield "<h2>What each mechanism does</h2>"
        yield _rules(summary["mechanisms"])
    if ways := summary.get("settling"):
        yield "<h2>Ways to settle</h2>"
        yield _grid(tables.SETTLING_HEADER, tables.settling_table(ways))
        yield _key(*tables.SETTLING_KEY, *[_COLUMNS_KEY] * (not has_mechanisms))
        yield f"<ul>{_each('li', tables.settling_guarantees(ways))}</ul>"
        yield _rules(ways)
    if gains := summary.get("rounds"):
        yield "<h2>What rounds would gain</h2>"
        yield _grid(tables.ROUNDS_HEADER, tables.rounds_table(gains))
        yield f"<ul>{_each('li', tables.rounds_remarks(gains))}</ul>"
    if changes := summary.get("what_if"):
        yield "<h2>What would help</h2>"
        yield _grid(tables.WHAT_IF_HEADER, tables.what_if_table(changes))
        yield f"<ul>{_each('li', tables.what_if_remarks(changes))}</ul>"


def _rules(rows: Sequence[Row]) -> str:
    rules = {row["settle"]: _SETTLES[row["settle"]] for row in rows if "settle" in row}
    for name in (row["mechanism"] for row in rows):
        rules[name] = BUILT_IN[name].summary if name in BUILT_IN else "It is a plug-in"
    if any("settle" in row and "longest" in row["spec"] for row in rows):
        rules["longest=N"] = "No swap has more than N agents"
    lines = (f"<li><b>{escape(name)}</b>: {escape(rule)}.</li>" for name, rule in rules.items())
    return f'<ul class="rules">{"".join(lines)}</ul>'


def _each(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)


def _grid(header: Sequence[str], body: Iterable[list[str]]) -> str:
    lines = "".join(f"<tr>{_each('td', cells)}</tr>" for cells in body)
    return f'<div class="scrolls"><table><tr>{_each("th", header)}</tr>{lines}</table></div>'


def _key(*sentences: str) -> str:
    return f"<p><small>{escape(' '.join(sentences))}</small></p>"


def _timelines(comparison: Drawable, recommended: str | None) -> Iterator[str]:
    log, allocations = comparison.largest, comparison.allocations
    if log is None:
        return
    is_whole = len(log.visits) <= _STAYS_DRAWN
    part = " Drawn: some leavers from the middle, and those whose items they took."
    yield (
        f"<h2>Stays and trades in {escape(log.market)}</h2><p>A bar is a stay. An arrow runs "
        "from the one who brought an item to the one who left with it."
        f"{'' if is_whole else part}</p>"
    )
    shown = recommended or (DEFAULT if DEFAULT in allocations else next(iter(allocations)))
    for name, allocation in allocations.items():
        drawing = draw_timeline(_stays(log, allocation, is_whole), 0)
        yield (
            f"<details{' open' * (name == shown)}><summary>{escape(name)}</summary>"
            f"{drawing}</details>"
        )


def _stays(log: MarketLog, allocation: Allocation, is_whole: bool) -> list[Stay]:
    leavers = list(allocation)
    if not is_whole:
        leavers = leavers[len(leavers) // 2 :][: _STAYS_DRAWN // 2]
    stays = []
    for number in sorted({*leavers, *map(allocation.__getitem__, leavers)}):
        v, owner = log.visits[number], log.visits[allocation[number]]
        stays.append(Stay(v.name, v.item, v.arrived_us, v.left_us, owner.item, owner.name))
    return stays
