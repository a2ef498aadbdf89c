"""Lays rows of text out in columns, and breaks no word to make them fit."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple

from ohm_stream.runtime.terminals import width_of, wrapped

Row = Sequence[str]
_GAPS = (2, 1)


class Layout(NamedTuple):
    widths: list[int]
    gap: int = _GAPS[0]

    @property
    def width(self) -> int:
        return sum(self.widths) + self.gap * (len(self.widths) - 1)

    def lines(self, row: Row) -> Iterator[str]:
        cells = map(wrapped, row, self.widths)
        for pieces in zip_longest(*cells, fillvalue=""):
            sized = zip(pieces, self.widths, strict=True)
            padded = (piece + " " * (width - width_of(piece)) for piece, width in sized)
            yield (" " * self.gap).join(padded).rstrip()


class Columns:
    """The room that the rows so far need."""

    def __init__(self, header: Row) -> None:
        self.header = header
        self._cells = self._words = [0] * len(header)
        self.measure([header])

    def measure(self, rows: Iterable[Row]) -> None:
        for row in rows:
            widths = list(map(width_of, row))
            self._cells = list(map(max, self._cells, widths))
            self._words = [
                most if width <= most else max(most, *map(width_of, cell.split(" ")))
                for cell, width, most in zip(row, widths, self._words, strict=True)
            ]

    def unwrapped(self) -> Layout:
        return Layout(self._cells)

    def within(self, columns: int) -> Layout | None:
        """None if even the longest words do not fit side by side."""
        gap = next((gap for gap in _GAPS if Layout(self._words, gap).width <= columns), None)
        if gap is None:
            return None
        layout = Layout([min(width, columns) for width in self._cells], gap)
        widths = layout.widths
        while layout.width > columns:
            loose = (number for number, width in enumerate(widths) if width > self._words[number])
            widths[max(loose, key=widths.__getitem__)] -= 1
        return layout


def as_record(header: Row, row: Row, columns: int) -> list[str]:
    """A row that no columns can hold, with each cell after its title."""
    fields = [f"{title}: {cell}" for title, cell in zip(header, row, strict=True) if cell]
    lines = [fields[0]]
    for field in fields[1:]:
        if width_of(joined := f"{lines[-1]}  {field}") <= columns:
            lines[-1] = joined
        else:
            lines.append(f"  {field}")
    return [piece for line in lines for piece in wrapped(line, columns, indent=4)]
