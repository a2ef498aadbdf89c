"""Decisions on standard output: as JSON Lines, a table or CSV."""

import sys
from collections.abc import Callable, Sequence
from enum import StrEnum
from typing import Annotated

import typer

from ohm_stream.cli.terminal import harmless, say, write, write_lines
from ohm_stream.formats.decisions import as_csv, csv_header
from ohm_stream.market.decision import Decision, is_plain
from ohm_stream.market.times import format_time


class Format(StrEnum):
    JSONL = "jsonl"
    TABLE = "table"
    CSV = "csv"
    WIDE_CSV = "wide-csv"


FormatOption = Annotated[
    Format | None, typer.Option("--format", help="[default: table on a terminal, else jsonl]")
]


def decision_writer(
    chosen: Format | None, has_swaps: Callable[[], bool] = lambda: False
) -> Callable[[Sequence[Decision]], None]:
    """A CSV's header comes with the first call, so make one even for no decision."""
    if chosen in (Format.CSV, Format.WIDE_CSV):
        return _Csv(lambda: chosen is Format.WIDE_CSV or has_swaps()).write
    if chosen is Format.TABLE or (chosen is None and sys.stdout.isatty()):
        return _Table().write
    return lambda decisions: write("\n".join([*map(Decision.to_json, decisions), ""]))


class _Csv:
    def __init__(self, wants_wide: Callable[[], bool]) -> None:
        self._wants_wide = wants_wide
        self._is_wide: bool | None = None
        self._has_warned = False

    def write(self, decisions: Sequence[Decision]) -> None:
        needs_wide = not all(map(is_plain, decisions))
        if self._is_wide is None:
            self._is_wide = needs_wide or self._wants_wide()
            write(csv_header(self._is_wide))
        elif needs_wide and not self._is_wide and not self._has_warned:
            self._has_warned = True
            say("warning: these columns leave out swaps and withdrawals: use --format wide-csv")
        write(as_csv(decisions, self._is_wide))


class _Table:
    """Writes decisions as they come, in columns that widen when they must."""

    _HEADER = ("market", "seq", "at", "mechanism", "agent", "brought", "takes", "from", "rank", "")

    def __init__(self) -> None:
        self._widths: list[int] = []

    def write(self, decisions: Sequence[Decision]) -> None:
        from rich.cells import cell_len

        rows = [[harmless(cell) for cell in self._cells(each)] for each in decisions]
        if rows and not self._widths:
            rows.insert(0, list(self._HEADER))
            self._widths = [0] * len(self._HEADER)
        for row in rows:
            self._widths = list(map(max, self._widths, map(cell_len, row)))
        write_lines(
            "  ".join(
                cell + " " * (width - cell_len(cell))
                for cell, width in zip(row, self._widths, strict=True)
            ).rstrip()
            for row in rows
        )

    @staticmethod
    def _cells(d: Decision) -> tuple[str, ...]:
        mechanism = d.mechanism if d.binding else f"({d.mechanism})"
        trade = (d.agent, d.offered, d.item, d.owner or "(vacancy)", str(d.rank or "-"))
        return (d.market, str(d.seq), format_time(d._at_us), mechanism, *trade, _remark(d))


def _remark(d: Decision) -> str:
    """A bracket holds a swap's rows together."""
    if not (d.swap and d.swap_size):
        return "withdrew" * d.withdrawn
    if d.seq > d.swap:
        return "┘" if d.seq == d.swap + d.swap_size - 1 else "│"
    frees = f", which frees {d.offered}" * d.freed
    return f"{'┐' if d.swap_size > 1 else '─'} swap of {d.swap_size:,}{frees}"
