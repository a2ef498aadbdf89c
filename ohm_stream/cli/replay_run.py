"""The work of `replay`, apart from its options, so that it can run without typer."""

from collections.abc import Callable, Iterator, Sequence
from enum import StrEnum
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn, TypeVar

from ohm_stream.cli.output.decisions import Format, check_json, decision_writer, is_table
from ohm_stream.cli.output.output_file import check_output, output_to
from ohm_stream.cli.output.terminal import Rejections, say, write
from ohm_stream.formats.handovers import Handovers
from ohm_stream.formats.labels import Labels
from ohm_stream.formats.log_markets import Replay
from ohm_stream.formats.replay_warnings import ReplayWarnings
from ohm_stream.market.decision import Decision
from ohm_stream.market.errors import Unusable
from ohm_stream.market.events import Event

if TYPE_CHECKING:
    from ohm_stream.formats.result_rows import ResultRows

_T = TypeVar("_T")
_NOTES_SHOWN = 20
_WRITTEN_AT_ONCE = 1000  # the text of a large `close` need not fit in memory


class FileFormat(StrEnum):
    """A workbook is whole only at the end of a log, so `watch` has none."""

    JSONL = Format.JSONL
    TABLE = Format.TABLE
    CSV = Format.CSV
    WIDE_CSV = Format.WIDE_CSV
    XLSX = "xlsx"


_BY_SUFFIX = {".xlsx": FileFormat.XLSX, ".csv": FileFormat.CSV}


def format_meant(
    chosen: FileFormat | None, output: Path | None, as_json: bool
) -> FileFormat | None:
    if as_json:
        check_json(chosen)
        return FileFormat.JSONL
    return chosen or _BY_SUFFIX.get(output.suffix.lower() if output else "")


def run_replay(
    log: str,
    mechanisms: Sequence[str],
    close: bool,
    expect: str | None = None,
    output_format: FileFormat | None = None,
    output: Path | None = None,
    as_json: bool = False,
    notices: bool = False,
) -> NoReturn:
    output_format = format_meant(output_format, output, as_json)
    if notices and output_format not in (None, FileFormat.JSONL):
        cure = "leave out --format, and give -o a name that ends in .jsonl"
        raise Unusable(f"--notices are written as JSON Lines, not as {output_format}: {cure}")
    check_output(output, log, expect)
    output_format, handovers = FileFormat.JSONL if notices else output_format, Handovers()
    is_for_people = output_format is FileFormat.XLSX or is_table(
        Format(output_format) if output_format else None
    )
    markets = Replay(mechanisms, handovers.new_market if is_for_people else None)
    if notices:
        markets.keep_notices()
    expectation = None
    if expect:
        from ohm_stream.formats.expectation import Expectation  # which needs pydantic

        expectation = Expectation(expect, markets.markets)
    rejections, warnings = Rejections(), ReplayWarnings(markets.markets)
    with output_to(output):
        writer = ResultsWriter(output_format, output, markets, handovers)

        def note_both(event: Event, decisions: list[Decision]) -> None:
            writer.note(event, decisions)
            warnings.note(event, decisions)

        def emit(decisions: list[Decision]) -> None:
            if notices:
                for some in _in_parts(markets.take_notices()):
                    write("".join(f"{notice.to_json()}\n" for notice in some))
            for part in _in_parts(decisions):
                if not notices:
                    writer.write(part)
                if expectation:
                    expectation.check(part)

        for decisions in markets.run(
            log, rejections, note_both if is_for_people else warnings.note
        ):
            emit(decisions)
        for name in markets.markets if close else ():
            if (made := markets.apply(closing := Event(type="close", market=name))) is not None:
                writer.note(closing, made)
                emit(made)
        writer.finish()
    notes = warnings.report()
    for note in islice(notes, _NOTES_SHOWN):
        say(f"note: {note}")
    if more := sum(1 for _ in notes):
        say(f"note: {more:,} more notes like these")
    difference = expectation.difference() if expectation else None
    if expectation:
        say(difference or f"all {expectation.count:,} decisions are as expected")
    rejections.exit(failed=difference is not None)


def _in_parts(whole: list[_T]) -> Iterator[list[_T]]:
    for start in range(0, len(whole), _WRITTEN_AT_ONCE):
        yield whole[start : start + _WRITTEN_AT_ONCE]


class ResultsWriter:
    """Formats for people need `handovers` from the markets, and each event for `note`."""

    def __init__(
        self,
        chosen: FileFormat | None,
        output: Path | None,
        markets: Replay,
        handovers: Handovers,
        csv_is_for_people: bool = False,
    ) -> None:
        self._chosen = chosen
        self._labels: Labels | None = None
        self._rows: ResultRows | None = None
        self.write: Callable[[Sequence[Decision]], None] = lambda decisions: None
        if chosen is FileFormat.XLSX and output is None:
            raise Unusable("--format xlsx writes a workbook: name it, as -o results.xlsx")
        if chosen is FileFormat.XLSX or (chosen is FileFormat.CSV and csv_is_for_people):
            from ohm_stream.formats import result_rows

            self._rows = result_rows.ResultRows(markets.markets, handovers)
            return
        streamed = Format(chosen) if chosen else None
        self._labels = Labels(handovers) if is_table(streamed) else None
        opened = markets.markets.values()
        self.write = decision_writer(
            streamed, lambda: not all(each.settings.is_alone for each in opened), self._labels
        )

    def note(self, event: Event, decisions: list[Decision]) -> None:
        if self._labels:
            self._labels.note(event)
        elif self._rows:
            self._rows.note(event, decisions)

    def finish(self) -> None:
        self.write([])
        if self._rows and self._chosen is FileFormat.CSV:
            write(self._rows.tables()["People"].as_csv())
        elif self._rows:
            from ohm_stream.formats.results_workbook import as_workbook

            write(as_workbook(self._rows.tables()))
