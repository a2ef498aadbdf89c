"""Columns whose cells name her choices: one for them all, or a numbered series."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ohm_stream.importers.sheets.columns.table import Column, option
from ohm_stream.importers.sheets.columns.titles import AFTER_ALL_NUMBERS
from ohm_stream.importers.sheets.columns.vocabulary import Sense


@dataclass(frozen=True)
class ChoiceList:
    columns: list[Column]  # best first

    @property
    def answers(self) -> int:
        return sum(len(column.mentions) for column in self.columns)

    @property
    def is_asked_for(self) -> bool:
        return any(column.title.is_wish for column in self.columns)

    @property
    def is_pure(self) -> bool:
        return any(column.title.is_pure for column in self.columns)

    @property
    def has_only_small_numbers(self) -> bool:
        """Floors, years and counts would name numbered rooms by chance."""
        cells = (cell for column in self.columns for cell in column.filled)
        return all(re.fullmatch(r"\d\d?(\.0)?", cell) for cell in cells)

    def has(self, sense: Sense) -> bool:
        return any(column.title.has(sense) for column in self.columns)

    def naming(self, other: Column) -> int:
        return sum(column.naming(other) for column in self.columns)

    def mentioning(self, names: set[str]) -> int:
        cells = (each for column in self.columns for each in column.mentions.values())
        return sum(not names.isdisjoint(each) for each in cells)

    def option(self) -> str:
        return option("choices", self.columns)


def holds_one(column: Column) -> bool:
    """Whether it is for a single choice, as "Choice 2" is."""
    number = column.title.number
    return number is not None and number < AFTER_ALL_NUMBERS and not column.title.has(Sense.WISHES)


def _place(column: Column) -> int:
    return 1 if column.title.number is None else column.title.number


def series_of(columns: Sequence[Column]) -> Iterator[ChoiceList]:
    """Those whose titles differ only in their numbers."""
    by_stem: dict[object, list[Column]] = {}
    for column in columns:
        by_stem.setdefault((column.title.stem, column.title.number is None), []).append(column)
    return (ChoiceList(sorted(same, key=_place)) for same in by_stem.values())


def joined(lists: Sequence[ChoiceList], spare: Sequence[ChoiceList]) -> list[ChoiceList]:
    """Lists whose numbers do not clash are one, as "Top choice", "2nd pick" and "Backup" are.

    Those that are `spare` may complete another, but stand for nothing alone.
    """
    wholes: list[list[Column]] = []
    for each in (*lists, *spare):
        places = set(map(_place, each.columns))
        fitting = [whole for whole in wholes if places.isdisjoint(map(_place, whole))]
        for whole in fitting:
            whole += each.columns
        if not fitting and each in lists:
            wholes.append(list(each.columns))
    return [ChoiceList(sorted(whole, key=_place)) for whole in wholes]
