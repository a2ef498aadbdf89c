"""`replay`."""

import gc
import sys
from collections.abc import Callable
from enum import StrEnum
from itertools import islice
from typing import Annotated

import typer

from ohm_stream.cli.terminal import (
    DecisionTable,
    LogArgument,
    MechanismsOption,
    Rejections,
    say,
    write,
)
from ohm_stream.formats.decisions import CSV_HEADER, Expectation, as_csv
from ohm_stream.formats.loose_ends import LooseEnds
from ohm_stream.formats.replay import Replay
from ohm_stream.market.decision import Decision

_NOTES_SHOWN = 20
_WRITTEN_AT_ONCE = 1000  # the text of a large `close` need not fit in memory


class Format(StrEnum):
    JSONL = "jsonl"
    TABLE = "table"
    CSV = "csv"


FormatOption = Annotated[
    Format | None, typer.Option("--format", help="[default: table on a terminal, else jsonl]")
]


def decision_writer(chosen: Format | None) -> Callable[[list[Decision]], None]:
    if chosen is Format.CSV:
        write("\ufeff" + CSV_HEADER)  # Excel needs the mark to read UTF-8
        return lambda decisions: write(as_csv(decisions))
    if chosen is Format.TABLE or (chosen is None and sys.stdout.isatty()):
        return DecisionTable().write
    return lambda decisions: write("\n".join([*map(Decision.to_json, decisions), ""]))


def replay_command(
    log: LogArgument,
    mechanism: MechanismsOption = None,
    close: Annotated[bool, typer.Option("--close", help="Make everyone leave at the end.")] = False,
    expect: Annotated[
        str | None, typer.Option(metavar="FILE", help="Fail unless these are the decisions.")
    ] = None,
    output_format: FormatOption = None,
) -> None:
    """Decide a recorded log."""
    gc.set_threshold(100_000)  # the default rescans everyone present every few hundred events
    markets = Replay(mechanism or ())
    expectation = Expectation(expect) if expect else None
    rejections, loose_ends = Rejections(), LooseEnds(markets.markets)
    write_decisions = decision_writer(output_format)

    def emit(decisions: list[Decision]) -> None:
        for start in range(0, len(decisions), _WRITTEN_AT_ONCE):
            write_decisions(part := decisions[start : start + _WRITTEN_AT_ONCE])
            if expectation:
                expectation.check(part)

    for decisions in markets.run(log, rejections, loose_ends.note):
        emit(decisions)
    if close:
        emit(markets.close())
    notes = loose_ends.report()
    for note in islice(notes, _NOTES_SHOWN):
        say(f"note: {note}")
    if more := sum(1 for _ in notes):
        say(f"note: {more:,} more notes like these")
    difference = expectation.difference() if expectation else None
    if expectation:
        say(difference or f"all {expectation.count:,} decisions are as expected")
    rejections.exit(failed=difference is not None)
