"""Decisions on standard output: as JSON Lines, a table or CSV."""

import sys
from collections.abc import Callable, Sequence
from enum import StrEnum

from ohm_stream.cli.output.decision_table import DecisionTable
from ohm_stream.cli.output.terminal import say, write
from ohm_stream.formats.decision_csv import as_csv, csv_header
from ohm_stream.formats.labels import Labels
from ohm_stream.market.decision import Decision, is_plain
from ohm_stream.market.errors import Unusable


class Format(StrEnum):
    JSONL = "jsonl"
    TABLE = "table"
    CSV = "csv"
    WIDE_CSV = "wide-csv"


def check_json(chosen: str | None) -> None:
    """For a call with `--json`."""
    if chosen not in (None, Format.JSONL):
        raise Unusable(f"--json means --format jsonl, but --format says {chosen}: drop one")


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
        return DecisionTable(labels or Labels()).write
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
