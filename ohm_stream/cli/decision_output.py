"""Decisions on standard output: as JSON Lines, a table or CSV."""

import sys
from collections.abc import Callable, Sequence
from enum import StrEnum

from ohm_stream.cli.terminal import harmless, say, write, write_lines
from ohm_stream.formats.decision_csv import as_csv, csv_header
from ohm_stream.formats.labels import Labels, titled
from ohm_stream.market.decision import Decision, is_plain
from ohm_stream.market.times import format_time

_BEFORE_WHO = ("market", "seq", "at", "mechanism")
_AFTER_WHO = ("brought", "takes", "from", "rank", "")
_TITLE_CHARS = 40


class Format(StrEnum):
    JSONL = "jsonl"
    TABLE = "table"
    CSV = "csv"
    WIDE_CSV = "wide-csv"


def is_table(chosen: Format | None) -> bool:
    return chosen is Format.TABLE or (chosen is None and sys.stdout.isatty())


def decision_writer(
    chosen: Format | None,
    has_swaps: Callable[[], bool] = lambda: False,
    labels: Labels | None = None,
) -> Callable[[Sequence[Decision]], None]:
    """A CSV's header comes with the first call, so make one even for no decision."""
    if chosen in (Format.CSV, Format.WIDE_CSV):
        return _Csv(lambda: chosen is Format.WIDE_CSV or has_swaps()).write
    if is_table(chosen):
        return _Table(labels or Labels()).write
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

    def __init__(self, labels: Labels) -> None:
        self._labels = labels
        self._widths: list[int] = []
        self._has_persons = False

    def write(self, decisions: Sequence[Decision]) -> None:
        from rich.cells import cell_len

        self._has_persons = (
            self._has_persons
            or self._labels.has_persons
            or any(self._labels.of_agent(each).person for each in decisions)
        )
        rows = [[harmless(cell) for cell in self._cells(each)] for each in decisions]
        if rows and len(rows[0]) != len(self._widths):  # at first, and once a person is named
            who = ("agent", "person") if self._has_persons else ("agent",)
            rows.insert(0, [*_BEFORE_WHO, *who, *_AFTER_WHO])
            self._widths = [0] * len(rows[0])
        for row in rows:
            self._widths = list(map(max, self._widths, map(cell_len, row)))
        write_lines(
            "  ".join(
                cell + " " * (width - cell_len(cell))
                for cell, width in zip(row, self._widths, strict=True)
            ).rstrip()
            for row in rows
        )

    def _cells(self, d: Decision) -> tuple[str, ...]:
        own, owner = self._labels.of_agent(d), self._labels.of_owner(d)
        return (
            d.market,
            str(d.seq),
            format_time(d.at_us),
            d.mechanism if d.binding else f"({d.mechanism})",
            *((d.agent, own.person or "") if self._has_persons else (d.agent,)),
            titled(d.offered, _shortened(own.title)),
            titled(d.item, _shortened(owner.title)),
            titled(d.owner, owner.person) if d.owner else "(vacancy)",
            str(d.rank or "-"),
            _remark(d),
        )


def _shortened(title: str | None) -> str | None:
    return title if not title or len(title) <= _TITLE_CHARS else title[: _TITLE_CHARS - 1] + "…"


def _remark(d: Decision) -> str:
    """A bracket holds a swap's rows together."""
    if not (d.swap and d.swap_size):
        return "withdrew" * d.withdrawn
    if d.seq > d.swap:
        return "┘" if d.seq == d.swap + d.swap_size - 1 else "│"
    frees = f", which frees {d.offered}" * d.freed
    return f"{'┐' if d.swap_size > 1 else '─'} swap of {d.swap_size:,}{frees}"
