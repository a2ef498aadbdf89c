"""Binding decisions as a workbook: what each person gives, to whom, and what she gets."""

import io
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from ohm_stream.formats.files import UnusableFile, missing_extra
from ohm_stream.formats.labels import Labels, titled
from ohm_stream.market.decision import Decision
from ohm_stream.mechanisms.swaps.nodes import NOTHING

_MOST_ROWS, _CELL_CHARS, _WIDEST = 1_048_575, 32_767, 100
_LINE_POINTS, _MOST_POINTS = 15, 409
_UNWRITABLE = re.compile("[\x00-\x1f\x7f\ufffe\uffff]")
_VACANCY, _UNDECIDED = "(vacancy)", "(not yet decided)"


class _Line(NamedTuple):
    person: str
    gives: str
    to: str
    gets: str
    giver: str
    keeps: str
    market: str


_TITLES = ("Person", "Gives", "To", "Gets", "From", "Keeps", "Market")


class ResultsWorkbook:
    def __init__(self, labels: Labels) -> None:
        try:
            from openpyxl import Workbook
        except ImportError:
            raise missing_extra("--format xlsx", "xlsx") from None
        self._book = Workbook(write_only=True)
        self._labels = labels
        self._decisions: list[Decision] = []

    def add(self, decisions: Iterable[Decision]) -> None:
        self._decisions += (decision for decision in decisions if decision.binding)
        if len(self._decisions) > _MOST_ROWS:
            raise UnusableFile(f"a sheet holds {_MOST_ROWS:,} decisions at most: use --format csv")

    def as_bytes(self) -> bytes:
        lines = sorted(self._lines(), key=lambda line: (line.market, line.person.casefold()))
        by_person: dict[tuple[str, str], list[_Line]] = {}
        for line in lines:
            by_person.setdefault((line.market, line.person), []).append(line)
        width = len(_TITLES) - (len({line.market for line in lines}) < 2)
        self._add_sheet("People", [_as_one(hers)[:width] for hers in by_person.values()], width)
        if len(by_person) < len(lines):
            self._add_sheet("Items", [line[:width] for line in lines], width)
        self._book.save(data := io.BytesIO())
        return data.getvalue()

    def _lines(self) -> Iterator[_Line]:
        labels = self._labels
        persons = [labels.of_agent(d).person or d.agent for d in self._decisions]
        takers = {(d.market, d.owner): p for d, p in zip(self._decisions, persons, strict=True)}
        for d, person in zip(self._decisions, persons, strict=True):
            own, owner = titled(d.offered, labels.of_agent(d).title), labels.of_owner(d)
            if d.owner == d.agent:
                cells = ("", "", "", "", own)
            else:
                taker = _VACANCY if d.freed else takers.get((d.market, d.agent), _UNDECIDED)
                giver = owner.person or d.owner or _VACANCY
                gives = (own, "-" if d.offered == NOTHING else taker)
                cells = (
                    *gives,
                    titled(d.item, owner.title),
                    "-" if d.item == NOTHING else giver,
                    "",
                )
            yield _Line(*map(_writable, (person, *cells, d.market)))

    def _add_sheet(self, name: str, rows: Sequence[Sequence[str]], width: int) -> None:
        from openpyxl.cell import WriteOnlyCell
        from openpyxl.styles import Alignment, Font
        from openpyxl.utils import get_column_letter

        sheet, at_top = self._book.create_sheet(name), Alignment(vertical="top", wrap_text=True)
        sheet.freeze_panes, sheet.print_title_rows = "B2", "1:1"
        sheet.sheet_properties.pageSetUpPr.fitToPage = True
        sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
        for number, row in enumerate(rows, 2):  # not every program fits a row to its lines
            if (lines := 1 + max(text.count("\n") for text in row)) > 1:
                sheet.row_dimensions[number].height = min(lines * _LINE_POINTS, _MOST_POINTS)
        for number, texts in enumerate(zip(_TITLES[:width], *rows, strict=True), 1):
            longest = max(len(line) for text in texts for line in text.split("\n"))
            sheet.column_dimensions[get_column_letter(number)].width = min(longest + 3, _WIDEST)

        def cell(text: str, is_title: bool = False) -> Any:
            made = WriteOnlyCell(sheet, text[:_CELL_CHARS] or None)
            made.alignment = at_top
            if text:  # which stays text, even if it starts with = and someone edits it
                made.data_type, made.number_format = "s", "@"
            if is_title:
                made.font = Font(name="Calibri", size=11, bold=True)
            return made

        sheet.append([cell(title, is_title=True) for title in _TITLES[:width]])
        for row in rows:
            sheet.append([*map(cell, row)])


def _as_one(lines: Sequence[_Line]) -> _Line:
    """Each of her trades has the same line in every cell."""
    trades = [line for line in lines if not line.keeps]
    gives, to, gets, giver = ("\n".join(line[n] for line in trades) for n in range(1, 5))
    keeps = "\n".join(line.keeps for line in lines if line.keeps)
    if max(map(len, (gives, gets, keeps, to, giver))) > _CELL_CHARS:
        gives, to, gets, giver, keeps = ["(too many for a cell: see the sheet Items)"] * 5
    return _Line(lines[0].person, gives, to, gets, giver, keeps, lines[0].market)


def _writable(text: str) -> str:
    return _UNWRITABLE.sub(lambda match: repr(match[0])[1:-1], text)
