"""`replay`."""

import gc
from itertools import islice
from typing import Annotated

import typer

from ohm_stream.cli.decision_output import FormatOption, decision_writer
from ohm_stream.cli.terminal import (
    LogArgument,
    MechanismsOption,
    Rejections,
    say,
)
from ohm_stream.formats.decisions import Expectation
from ohm_stream.formats.loose_ends import LooseEnds
from ohm_stream.formats.replay import Replay
from ohm_stream.market.decision import Decision

_NOTES_SHOWN = 20
_WRITTEN_AT_ONCE = 1000  # the text of a large `close` need not fit in memory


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
    write_decisions = decision_writer(
        output_format, lambda: not all(m.settings.is_alone for m in markets.markets.values())
    )

    def emit(decisions: list[Decision]) -> None:
        for start in range(0, len(decisions), _WRITTEN_AT_ONCE):
            write_decisions(part := decisions[start : start + _WRITTEN_AT_ONCE])
            if expectation:
                expectation.check(part)

    for decisions in markets.run(log, rejections, loose_ends.note):
        emit(decisions)
    if close:
        emit(markets.close())
    write_decisions([])
    notes = loose_ends.report()
    for note in islice(notes, _NOTES_SHOWN):
        say(f"note: {note}")
    if more := sum(1 for _ in notes):
        say(f"note: {more:,} more notes like these")
    difference = expectation.difference() if expectation else None
    if expectation:
        say(difference or f"all {expectation.count:,} decisions are as expected")
    rejections.exit(failed=difference is not None)
