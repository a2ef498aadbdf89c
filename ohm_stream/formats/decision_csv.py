"""Decisions as CSV, written and read back."""

import csv
import io
import re
from collections.abc import Iterable, Iterator

from ohm_stream.formats.files import UnusableFile
from ohm_stream.market import limits
from ohm_stream.market.decision import SETTLEMENT_FIELDS, Decision
from ohm_stream.market.times import format_time

_COLUMNS = "market,mechanism,binding,seq,at,agent,offered,item,owner,rank,meta"
_WIDE_COLUMNS = ",".join((_COLUMNS, *SETTLEMENT_FIELDS))
# One that has apostrophes already gets another, so that reading can take one away.
_FORMULA = re.compile("'*[=+\\-@\t\r\uff1d\uff0b\uff0d\uff20]")
_HEADER_WITHIN = 50


def csv_header(wide: bool) -> str:
    return f"\ufeff{_WIDE_COLUMNS if wide else _COLUMNS}\r\n"  # Excel needs the mark to read UTF-8


def as_csv(decisions: Iterable[Decision], wide: bool) -> str:
    def row(d: Decision) -> list[object]:
        cells: list[object] = [
            *map(_as_text, (d.market, d.mechanism)),
            str(d.binding).lower(),
            d.seq,
            format_time(d.at_us),
            *map(_as_text, (d.agent, d.offered, d.item, d.owner or "")),
            d.rank,
            _as_text(d.meta_json or ""),
        ]
        flags = (str(flag).lower() for flag in (d.freed, d.withdrawn))
        return [*cells, _as_text(d.person or ""), d.swap, d.swap_size, *flags] if wide else cells

    text = io.StringIO()
    csv.writer(text).writerows(map(row, decisions))
    return text.getvalue()


def _as_text(cell: str) -> str:
    """A leading apostrophe stops a spreadsheet from running the cell as a formula."""
    return f"'{cell}" if _FORMULA.match(cell) else cell


def read_rows(text: str, name: str) -> Iterator[tuple[int, dict[str, str]]]:
    """Each row's number and its cells by title, also after a spreadsheet has saved them again."""
    csv.field_size_limit(limits.LOG_EVENT_BYTES)
    separator = _separator(text, name)
    titles: list[str] = []
    number = 0
    try:
        for number, cells in enumerate(_reader(text, separator), 1):
            if _is_header(cells):
                titles = _titles(cells)
            elif titles and any(map(str.strip, cells)):
                if len(cells) < titles.index("item") + 1 or any(cells[len(titles) :]):
                    cause = f"it has {len(cells):,} cells, but the header has {len(titles):,}"
                    raise UnusableFile(f"{name}, row {number}: {cause}: mend it")
                cells += [""] * (len(titles) - len(cells))
                yield number, dict(zip(titles, map(_from_text, cells), strict=False))
    except csv.Error:
        cause = 'a quote (") is never closed, or is out of place'
        raise UnusableFile(f"{name}, row {number + 1}: {cause}: mend it") from None


def _reader(text: str, separator: str) -> Iterator[list[str]]:
    lines = io.StringIO(text, newline="")
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)


def _separator(text: str, name: str) -> str:
    for line in text[: 1 << 17].splitlines()[:_HEADER_WITHIN]:
        for separator in ",;\t|":
            if _is_header(line.split(separator)):
                return separator
    raise UnusableFile(
        f"{name} holds no decisions: give JSON Lines, or CSV with the columns agent and item, as "
        "`replay` and `watch` write them"
    )


def _titles(cells: list[str]) -> list[str]:
    return [cell.strip().strip('\ufeff"').strip().lower() for cell in cells]


def _is_header(cells: list[str]) -> bool:
    """Someone may be named "agent", but no row of decisions is without a number."""
    return {"agent", "item"} <= {*_titles(cells)} and not any(map(str.isdecimal, cells))


def _from_text(cell: str) -> str:
    return cell[1:] if cell[:1] == "'" and _FORMULA.match(cell) else cell
