"""The rows of a CSV or xlsx file, as text."""

import csv
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date, time
from itertools import islice
from unicodedata import normalize

from ohm_stream.formats.files import missing_extra
from ohm_stream.formats.imports.columns import HEADER_WITHIN, Row, has_header, header_strength
from ohm_stream.formats.imports.listings import Remarks

_SEPARATORS = ",;\t|"
_INVISIBLE = str.maketrans({"\u200b": "", "\u2060": "", "\xa0": " ", "\u202f": " "})
_CELL_CHARS = 1 << 22


def previews(text: str) -> dict[str, list[Row]]:
    """The first rows, under each separator."""
    found: dict[str, list[Row]] = {}
    for separator in _SEPARATORS:
        found[separator] = []
        with suppress(csv.Error):
            found[separator] += islice(_split(text[: 1 << 17], separator), HEADER_WITHIN)
    return found


def of_csv(text: str, named: Sequence[str], remarks: Remarks) -> list[Row]:
    """The separator is the one under which the header makes most sense."""
    csv.field_size_limit(_CELL_CHARS)
    heads = previews(text)
    separator = max(heads, key=lambda separator: header_strength(heads[separator], named))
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
        texts = [re.sub(r'^="(.*)"$', r"\1", _text(cell)) for cell in cells]
        if any(texts):
            yield Row(number, texts)


def of_xlsx(data: bytes, named: Sequence[str], remarks: Remarks) -> list[Row]:
    """Of the first sheet that has a header."""
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise missing_extra(remarks.name, "xlsx") from None
    sheets: dict[str, list[Row]] = {}
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            for sheet in load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # some writers misstate them
                numbered = enumerate(sheet.iter_rows(values_only=True), 1)
                rows = (Row(number, [*map(_text, cells)]) for number, cells in numbered)
                sheets[sheet.title] = [row for row in rows if any(row.cells)]
    except Exception:  # openpyxl passes on whatever its parsers raise
        raise remarks.refusal("", "it is no readable xlsx file: save it again, or as CSV") from None
    usable = [title for title, rows in sheets.items() if has_header(rows, named)]
    if usable[1:]:
        remarks.warn(
            "", f"read the sheet {usable[0]!r}, and not {', '.join(map(repr, usable[1:]))}"
        )
    return sheets[usable[0]] if usable else next(iter(sheets.values()), [])


def _text(value: object) -> str:
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else normalize("NFC", str(value)).translate(_INVISIBLE).strip()
