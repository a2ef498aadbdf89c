"""A sheet's cells, and how their texts are compared."""

import re
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple, Self

from ohm_stream.market.names import normalized
from ohm_stream.mechanisms.agent import TAG

BLANKS = {"", "-", "–", "—", "n/a", "na", "#n/a", "none", "null", "nan"}
_EXPONENT = re.compile(r"[0-9](\.[0-9]+)?e\+[0-9]{2}")
_INVISIBLE = str.maketrans({"\u200b": "", "\u2060": "", "\xa0": " ", "\u202f": " "})


class Row(NamedTuple):
    number: int
    cells: list[str]

    @property
    def place(self) -> str:
        return f"row {self.number}"

    def at(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


class Formatted(str):
    """A number or date as a workbook shows it. `spellings` are other texts for the same value."""

    value: str
    spellings: tuple[str, ...]

    def __new__(cls, shown: str, value: str, spellings: tuple[str, ...] = ()) -> Self:
        cell = super().__new__(cls, shown)
        cell.value, cell.spellings = value, spellings
        return cell


def value_of(cell: str) -> str:
    """Without its format, which may hide a year or a fraction."""
    return cell.value if isinstance(cell, Formatted) else cell


def other_spellings(cell: str) -> tuple[str, ...]:
    return (cell.value, *cell.spellings) if isinstance(cell, Formatted) else ()


def tidy(text: str) -> str:
    return normalized(text).translate(_INVISIBLE).strip()


@lru_cache(maxsize=1 << 16)
def loosely(name: str) -> str:
    """Letter case, spacing and a spreadsheet's `.0` or `E+01` make no other name."""
    name = " ".join(normalized(name, "NFKC").casefold().split())
    if _EXPONENT.fullmatch(name):
        name = f"{Decimal(name):f}"
    name = re.sub(r"^(\d+)\.0+$", r"\1", name)
    return re.sub(r"^tag ?: ?", TAG, name)


def is_blank(cell: str) -> bool:
    return loosely(cell) in BLANKS
