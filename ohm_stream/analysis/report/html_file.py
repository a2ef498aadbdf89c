"""A comparison as one HTML file that needs nothing else."""

from collections.abc import Iterable, Iterator, Sequence
from html import escape
from typing import Any

from ohm_stream.analysis.compare.by_mechanism import Drawable
from ohm_stream.analysis.compare.by_settling import RANKS_COUNTED
from ohm_stream.analysis.guarantees import PROMISES
from ohm_stream.analysis.market_log import Allocation, MarketLog
from ohm_stream.analysis.report import gains, tables, timeline
from ohm_stream.analysis.report.charts import draw_outcomes, draw_ranks
from ohm_stream.analysis.report.tables import Row
from ohm_stream.analysis.report.timeline import Stay, draw_timeline
from ohm_stream.mechanisms.catalog import BUILT_IN

_STAYS_DRAWN = 40
_STYLE = """
:root { color-scheme: light dark; background: Canvas; font: 15px/1.5 system-ui, sans-serif }
body { max-width: 1040px; margin: auto; padding: 8px 16px 48px; overflow-wrap: anywhere }
h1 { font-size: 20px }
h2 { margin: 1.6em 0 .3em; font-size: 18px }
ul { padding-left: 20px }
.verdict { padding: 12px 16px 2px; border-left: 4px solid #3f80d4; background: #3f80d41c }
.verdict h2 { margin: 0; font-size: 22px; line-height: 1.3 }
.verdict li { margin-bottom: 4px }
code { display: block; padding: 6px 8px; background: Canvas; user-select: all }
table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: 4px 8px; text-align: right; white-space: nowrap; vertical-align: top }
tr { border-bottom: 1px solid #8884 }
.words { text-align: left; white-space: normal; overflow-wrap: break-word }
.words:first-child { max-width: 22em }
.advised { background: #3f80d41c }
mark { padding: 0 6px; border: 1px solid #888; border-radius: 9px; font-size: 12px;
  font-weight: normal; white-space: nowrap; color: inherit; background: none }
.key { font-size: 13px }
.plot { display: grid; grid-template-columns: fit-content(45%) 1fr; gap: 5px 10px;
  align-items: center }
.many { display: grid; grid-template-columns: repeat(auto-fill, minmax(160px, 1fr)); gap: 16px;
  align-items: end }
.legend { font-size: 13px }
.legend span { white-space: nowrap }
.rules { padding: 0; list-style: none }
figure { margin: 0 }
summary { cursor: pointer; padding: 3px 0 }
.plot svg, figure svg { display: block }
@media (max-width: 999px) {
  thead, td:empty { display: none }
  table, tbody { display: block }
  tr { display: flex; flex-wrap: wrap; gap: 0 12px; padding: 6px }
  td { padding: 0 }
  td:not(:first-child)::before { content: attr(data-title) " "; font-size: 12px; opacity: .75 }
  td.words { min-width: 0; overflow-wrap: anywhere }
  td:first-child { font-weight: bold }
  td.words:first-child, td[data-title=guarantees] { flex-basis: 100%; max-width: none }
}
"""
_WORDS = ("mechanism", "settle", "guarantees", "with", "what if")


def as_html(title: str, summary: dict[str, Any], drawn: Drawable | None) -> str:
    rows = tables.best_first(summary["mechanisms"])
    labelled = [(tables.label(row, rows), row) for row in rows]
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<link rel="icon" href="data:,"><title>{escape(title)}</title>',
        f"<style>{_STYLE}{timeline.STYLE}</style><main><h1>{escape(title)}</h1>",
        _verdict(summary["verdict"]),
        *_tables(summary),
        "<h2>Better off, unchanged and worse off</h2>",
        draw_outcomes(labelled),
        f"<h2>Who got a first to {RANKS_COUNTED}th choice</h2>",
        draw_ranks([(name, row["ranks"]) for name, row in labelled]),
        *(_timelines(drawn, rows) if drawn else ()),
        "</main></html>\n",
    ]
    return "\n".join(parts)


def _verdict(verdict: Row) -> str:
    opening = tables.opening_to_paste(verdict)
    paste = f"<p>Open the market with: <code>{escape(opening)}</code></p>" if opening else ""
    return (
        f'<section class="verdict"><h2>{escape(verdict["headline"])}</h2>'
        f"<p>{escape(verdict['reason'])}</p>{_list(verdict['remarks'])}{paste}</section>"
    )


def _tables(summary: dict[str, Any]) -> Iterator[str]:
    verdict, header = summary["verdict"], []
    if not tables.has_only_settling(summary):
        rows = tables.best_first(summary["mechanisms"])
        header = tables.header(rows)
        cells = [
            [*each[:-1], ", ".join(PROMISES[name].in_short for name in row["guarantees"])]
            for row, each in zip(rows, tables.table(rows), strict=True)
        ]
        meanings = [
            f'"{PROMISES[name].in_short}" (--need {name}): {PROMISES[name].meaning}.'
            for name in tables.guarantees_in(rows)
        ]
        yield f"<h2>The mechanisms</h2><p>{tables.ORDER_KEY}</p>"
        yield _grid(header, cells, [tables.marks(row, verdict) for row in rows])
        yield _list([*meanings, *tables.conditions(rows), *tables.columns_key(header)], "key")
        yield f"<h2>What each mechanism does</h2>{_rules(rows)}"
    if ways := tables.best_first(summary.get("settling", ())):
        marks = [tables.marks(row, verdict) for row in ways]
        key = tables.columns_key(tables.SETTLING_HEADER, told=header)
        yield "<h2>Ways to settle, best first</h2>"
        yield _grid(tables.SETTLING_HEADER, tables.settling_table(ways), marks)
        yield _list([*key, *tables.settling_guarantees(ways)], "key")
        yield _rules(ways)
    yield f"<h2>What was compared</h2>{_list(tables.remarks(summary))}"
    if rounds := summary.get("rounds"):
        yield "<h2>What rounds would gain</h2>"
        yield _grid(gains.ROUNDS_HEADER, gains.rounds_table(rounds))
        yield _list(gains.rounds_remarks(rounds))
    if changes := summary.get("what_if"):
        yield "<h2>What would help</h2>"
        yield _grid(gains.WHAT_IF_HEADER, gains.what_if_table(changes))
        yield _list(gains.what_if_remarks(changes))


def _rules(rows: Sequence[Row]) -> str:
    rules = {row["settle"]: tables.SETTLES_MEAN[row["settle"]] for row in rows if "settle" in row}
    for name in (row["mechanism"] for row in rows):
        rules[name] = BUILT_IN[name].summary if name in BUILT_IN else "It is a plug-in"
    if any("settle" in row and "longest" in row["spec"] for row in rows):
        rules["longest"] = "The most agents that one swap may have"
    lines = (f"<li><b>{escape(name)}</b>: {escape(rule)}.</li>" for name, rule in rules.items())
    return f'<ul class="rules">{"".join(lines)}</ul>'


def _list(texts: Iterable[str], kind: str = "remarks") -> str:
    items = "".join(f"<li>{escape(text).replace('`', '&quot;')}</li>" for text in texts)
    return f'<ul class="{kind}">{items}</ul>' if items else ""


def _grid(
    header: Sequence[str], body: Iterable[list[str]], marks: Sequence[tuple[bool, bool]] = ()
) -> str:
    """On a narrow screen a row becomes a card, so each cell carries its column's title."""
    kinds = [' class="words"' * (title in _WORDS) for title in header]
    titles = "".join(f"<th{kind}>{title}</th>" for title, kind in zip(header, kinds, strict=True))
    lines = []
    for place, row in enumerate(body):
        is_advised, is_own = marks[place] if marks else (False, False)
        texts = [*map(escape, row)]
        texts[0] += " <mark>recommended</mark>" * is_advised + " <mark>log's own</mark>" * is_own
        cells = "".join(map('<td{} data-title="{}">{}</td>'.format, kinds, header, texts))
        lines.append(f'<tr class="advised">{cells}</tr>' if is_advised else f"<tr>{cells}</tr>")
    return f"<table><thead><tr>{titles}</tr></thead><tbody>{''.join(lines)}</tbody></table>"


def _timelines(comparison: Drawable, rows: Sequence[Row]) -> Iterator[str]:
    if (log := comparison.largest) is None:
        return
    is_whole = len(log.visits) <= _STAYS_DRAWN
    part = " Drawn: some leavers from the middle, and those whose items they took."
    yield (
        f"<h2>Stays and trades in {escape(log.market)}</h2><p>A bar is a stay. An arrow runs "
        "from the one who brought an item to the one who left with it."
        f"{'' if is_whole else part}</p>"
    )
    for row in rows:
        drawing = draw_timeline(_stays(log, comparison.allocations[row["spec"]], is_whole), 0)
        yield (
            f"<details{' open' * (row is rows[0])}><summary>{escape(row['spec'])}</summary>"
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
