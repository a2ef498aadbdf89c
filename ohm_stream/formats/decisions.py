"""Files of decisions: reading them, comparing with them, and writing them as CSV."""

import csv
import io
from collections.abc import Iterable, Iterator

from ohm_stream.formats.files import FilePath, UnusableFile, display_name
from ohm_stream.formats.logs import read_batches
from ohm_stream.market.decision import Decision
from ohm_stream.market.names import clean_name
from ohm_stream.market.times import format_time

_COLUMNS = "market,mechanism,binding,seq,at,agent,offered,item,owner,rank,meta"
_WIDE_COLUMNS = f"{_COLUMNS},person,swap,swap_size,freed,withdrawn"
NAME_FIELDS = ("market", "mechanism", "agent", "offered", "item", "owner", "person")


def as_name(value: object) -> str:
    """A saved decision's name, as a market spells it."""
    return str(clean_name(value))


def read_decisions(path: FilePath) -> Iterator[Decision]:
    for batch in read_batches(path):
        for number, raw in batch:
            try:
                decision = Decision.from_json(raw)
            except ValueError as error:
                raise UnusableFile(
                    f"{display_name(path)}, line {number}: not a decision ({error}): "
                    "use what `replay` or `watch` wrote"
                ) from None
            for field in NAME_FIELDS:
                if (name := getattr(decision, field)) is not None:
                    setattr(decision, field, as_name(name))
            yield decision


class Expectation:
    """Compares decisions with a file's, in order, and keeps the first difference."""

    def __init__(self, path: FilePath) -> None:
        self._name = display_name(path)
        self._expected = read_decisions(path)
        self._difference: str | None = None
        self.count = 0

    def check(self, decisions: Iterable[Decision]) -> None:
        for decision in decisions:
            self._compare(decision)

    def difference(self) -> str | None:
        """Call this last: a decision that is still expected then is missing."""
        self._compare(None)
        return self._difference

    def _compare(self, made: Decision | None) -> None:
        if self._difference:
            return
        expected = next(self._expected, None)
        self.count += made is not None or expected is not None
        if made != expected:
            shown = [each.to_json() if each else "nothing more" for each in (expected, made)]
            self._difference = (
                f"decision {self.count} differs from {self._name}\n"
                f"  expected {shown[0]}\n  but made {shown[1]}"
            )


def csv_header(wide: bool) -> str:
    return f"\ufeff{_WIDE_COLUMNS if wide else _COLUMNS}\r\n"  # Excel needs the mark to read UTF-8


def as_csv(decisions: Iterable[Decision], wide: bool) -> str:
    def row(d: Decision) -> list[object]:
        cells: list[object] = [
            *map(_as_text, (d.market, d.mechanism)),
            str(d.binding).lower(),
            d.seq,
            format_time(d._at_us),
            *map(_as_text, (d.agent, d.offered, d.item, d.owner or "")),
            d.rank,
            _as_text(d._meta or ""),
        ]
        flags = (str(flag).lower() for flag in (d.freed, d.withdrawn))
        return [*cells, _as_text(d.person or ""), d.swap, d.swap_size, *flags] if wide else cells

    text = io.StringIO()
    csv.writer(text).writerows(map(row, decisions))
    return text.getvalue()


def _as_text(cell: str) -> str:
    """A leading apostrophe stops a spreadsheet from running the cell as a formula."""
    formula_starts = "=+-@\t\r\uff1d\uff0b\uff0d\uff20"
    return f"'{cell}" if cell and cell[0] in formula_starts else cell
