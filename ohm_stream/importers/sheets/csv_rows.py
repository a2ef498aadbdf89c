"""The rows of a CSV file."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from ohm_stream.importers.listings import Hints
from ohm_stream.importers.remarks import Remarks
from ohm_stream.importers.sheets.cells import Row, tidy
from ohm_stream.importers.sheets.columns.header import HEADER_WITHIN, header_strength

_SEPARATORS = ",;\t|"
_CELL_CHARS = 1 << 22


def previews(text: str) -> dict[str, list[Row]]:
    """The first rows, under each separator."""
    found: dict[str, list[Row]] = {}
    for separator in _SEPARATORS:
        found[separator] = []
        with suppress(csv.Error):
            found[separator] += islice(_split(text[: 1 << 17], separator), HEADER_WITHIN)
    return found


def read(text: str, hints: Hints, remarks: Remarks) -> list[Row]:
    """The separator is the one under which the header makes most sense."""
    csv.field_size_limit(_CELL_CHARS)
    heads = previews(text)
    separator = max(heads, key=lambda separator: header_strength(heads[separator], hints))
    rows: list[Row] = []
    try:
        for row in _split(text, separator):
            rows.append(row)
        # The lenient reader lets an open quote swallow the rest of the file.
        if rows and "\x00" in list(_split(text + "\n\x00", separator))[-1].cells[-1][1:]:
            rows.pop()
            raise csv.Error
    except csv.Error:
        place = f"row {rows[-1].number + 1 if rows else 1}"
        raise remarks.refusal(place, 'a quote (") is never closed: close it') from None
    return rows


def _split(text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    for number, cells in enumerate(reader, 1):
        # Excel's way of keeping 007 from becoming 7.
        texts = [cell and re.sub(r'^="(.*)"$', r"\1", tidy(cell)) for cell in cells]
        if any(texts):
            yield Row(number, texts)
