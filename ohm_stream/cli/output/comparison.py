"""A comparison on a terminal: the verdict, and then the tables that it rests on."""

from collections.abc import Iterable, Sequence
from typing import Any

from ohm_stream.analysis.guarantees import PROMISES
from ohm_stream.analysis.report import gains, tables
from ohm_stream.analysis.report.tables import Row
from ohm_stream.cli.output.terminal import write_lines, write_table

_MARKS_KEY = "> marks the recommended one, and * the log's own."


def write_comparison(summary: dict[str, Any]) -> None:
    verdict, header, key = summary["verdict"], [], [tables.ORDER_KEY, _MARKS_KEY]
    write_lines(tables.verdict_lines(verdict))
    if not tables.has_only_settling(summary):
        rows = tables.best_first(summary["mechanisms"])
        header = tables.header(rows)
        codes = [f"{name}: {PROMISES[name].meaning}." for name in tables.guarantees_in(rows)]
        below = [*codes, *tables.conditions(rows), *key, *tables.columns_key(header)]
        _section(header, _marked(rows, tables.table(rows), verdict), below)
        key = []
    if rows := tables.best_first(summary.get("settling", ())):
        key += tables.columns_key(tables.SETTLING_HEADER, told=header)
        cells = _marked(rows, tables.settling_table(rows), verdict)
        _section(tables.SETTLING_HEADER, cells, [*key, *tables.settling_guarantees(rows)])
    write_lines(["", *tables.remarks(summary)])
    if rounds := summary.get("rounds"):
        _section(gains.ROUNDS_HEADER, gains.rounds_table(rounds), gains.rounds_remarks(rounds))
    if rows := summary.get("what_if", []):
        _section(gains.WHAT_IF_HEADER, gains.what_if_table(rows), gains.what_if_remarks(rows))


def _section(header: Sequence[str], cells: Iterable[list[str]], below: Iterable[str]) -> None:
    write_lines([""])
    write_table(header, cells)
    write_lines(["", *below])


def _marked(rows: Sequence[Row], cells: Iterable[list[str]], verdict: Row) -> Iterable[list[str]]:
    for row, (first, *rest) in zip(rows, cells, strict=True):
        is_advised, is_own = tables.marks(row, verdict)
        yield [">" * is_advised + first + "*" * is_own, *rest]
