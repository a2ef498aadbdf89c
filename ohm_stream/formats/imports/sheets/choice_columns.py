"""Which columns hold her choices: those whose cells, or a grid's titles, name the file's items."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ohm_stream.formats.imports.sheets.cells import loosely, value_of
from ohm_stream.formats.imports.sheets.choice_lists import ChoiceList, joined, series_of
from ohm_stream.formats.imports.sheets.grids import Grid, find_grids
from ohm_stream.formats.imports.sheets.ranks import rank_in
from ohm_stream.formats.imports.sheets.splitting import split_names
from ohm_stream.formats.imports.sheets.table import Column, Unclear, titles_of
from ohm_stream.formats.imports.sheets.titles import title_of
from ohm_stream.formats.imports.sheets.vocabulary import Sense

Source = ChoiceList | Grid


class Nameable(NamedTuple):
    """What a choice could name."""

    items: Column
    tags: set[str]
    persons: Column | None  # if they are not the items


def strength(source: Source, items: Column) -> int:
    """How many of its answers are about `items`."""
    if isinstance(source, ChoiceList):
        return source.naming(items)
    return sum(len(c.mentions) for c, label in source.labels.items() if _is_in(label, items))


def _is_in(label: str, items: Column) -> bool:
    return loosely(label) in items.names or loosely(value_of(label)) in items.names


class Candidates:
    """The ways in which `columns` could be choices among `nameable`."""

    def __init__(self, columns: Sequence[Column], nameable: Nameable) -> None:
        self._nameable, items = nameable, nameable.items
        self.grids: list[Grid] = []
        columns = [column for column in columns if column.text and column is not items]
        for grid in list(find_grids(columns, items.names)):
            could_be_a_list = grid.could_be_a_list(items.names)
            if could_be_a_list and grid.exceeds_its_width:
                continue
            if not could_be_a_list or _has_a_column_for_each(grid, items):
                columns = [column for column in columns if column not in grid.labels]
            if not title_of(grid.question).is_about_something_else:
                self.grids.append(grid)
        columns = [c for c in columns if not (c.title.is_about_something_else or c.title.is_tags)]
        self.titled = list(series_of([column for column in columns if column.title.is_wish]))
        self.untitled = list(series_of([column for column in columns if not column.title.is_wish]))

    def of_titles(self) -> list[Source]:
        """Those whose titles ask for wishes, and whose answers name items."""
        lists = [each for each in self.titled if self._names_items(each, each.is_pure)]
        if any(each.is_pure for each in lists):
            lists = [each for each in lists if each.is_pure or not each.has_only_small_numbers]
        grids = [grid for grid in self.grids if grid.known and grid.is_asked_for]
        if not (lists or grids):
            return []
        rivals = [each for each in self._naming_others() if each.is_pure and each not in lists]
        return [*grids, *self._completed(lists + rivals)]

    def of_cells(self) -> list[Source]:
        """Those whose answers name items, though their titles say nothing."""
        grids = [grid for grid in self.grids if grid.known and not grid.is_asked_for]
        return [*grids, *(each for each in self.untitled if self._names_items(each, False))]

    def choose(self) -> Source | None:
        """Raises `Unclear` if several are plausible and differ."""
        if titled := self.of_titles():
            shared = {column for source in titled for column in source.columns}
            twins = [each for each in self.of_cells() if not shared.isdisjoint(each.columns)]
            return self._only_one([*titled, *twins])
        untitled = self.of_cells()
        weak = [each for each in self.titled if each.naming(self._nameable.items)]
        weak += [each for each in self._naming_others() if each not in weak]
        weak = [each for each in weak if each.is_pure] or weak
        if weak:
            names_tags = any(each.mentioning(self._nameable.tags) for each in weak)
            return self._only_one([*self._completed(weak), *([] if names_tags else untitled)])
        if untitled:
            chosen = self._only_one(untitled)
            if isinstance(chosen, ChoiceList) and chosen.has_only_small_numbers:
                cause = f"no title asks for choices, and the numbers in {titles_of(chosen.columns)}"
                raise Unclear(f"{cause} may be something else", [chosen.option()])
            return chosen
        kinds = [each for each in self.titled if each.mentioning(self._nameable.tags)]
        return self._only_one([*self._completed(kinds)]) if kinds else None

    def by_title_alone(self) -> Source | None:
        """For a sheet in which no choice names anything, so that the warnings can say so."""
        persons = [self._nameable.persons] if self._nameable.persons else []
        lists = [each for each in self.titled if not each.naming(*persons)]
        lists.sort(key=lambda each: (not each.is_pure, each.has(Sense.KIND), -each.answers))
        grids = [grid for grid in self.grids if grid.is_asked_for]
        sources: list[Source] = [*grids, *self._completed(lists[:1])]
        return sources[0] if sources else None

    def _names_items(self, each: ChoiceList, is_titled_surely: bool) -> bool:
        count = each.naming(self._nameable.items)
        return count > 0 and (is_titled_surely or 2 * count >= each.answers)

    def _naming_others(self) -> Iterator[ChoiceList]:
        """Tags or persons. "Neighbour preference" names persons too, and asks for no swap."""
        persons = self._nameable.persons
        for each in self.titled:
            is_for_a_swap = each.is_pure or each.has(Sense.IN_RETURN)
            if not each.has(Sense.KIND) and (
                each.mentioning(self._nameable.tags)
                or (persons and is_for_a_swap and each.naming(persons))
            ):
                yield each

    def _completed(self, lists: Sequence[ChoiceList]) -> list[ChoiceList]:
        """With the later choices that name nothing known, which may be typing mistakes."""
        others = list(self._naming_others())
        spare = [
            each
            for each in self.titled
            if each not in lists
            and (
                (each.is_pure and not each.has(Sense.BACKUP))
                or each in others
                or each.naming(self._nameable.items)
            )
            and not each.has(Sense.KIND)
            and (each.columns[0].title.number is not None or not each.answers)
        ]
        return joined(lists, spare)

    def _only_one(self, sources: Sequence[Source]) -> Source:
        readings = list(sources)
        for source in sources:
            if isinstance(source, Grid) and source.could_be_scores:
                readings.insert(readings.index(source) + 1, source.as_scores())
        first = self._rankings(readings[0]) if readings[1:] else []
        if all(self._rankings(other) == first for other in readings[1:]):
            return readings[0]
        options = [reading.option() for reading in readings]
        if len({id(source.columns[0]) for source in sources}) == 1:
            cause = f"the numbers in {titles_of(sources[0].columns, 3)} can be read in several ways"
            meanings = "grid has ranks with 1 best, scores has the highest best, choices has items"
            raise Unclear(f"{cause} ({meanings})", options)
        if len({type(source) for source in sources}) == 1:
            options.append(" ".join(source.option() for source in sources))
        firsts = titles_of([source.columns[0] for source in sources])
        raise Unclear(f"{firsts} could each be the choices", options)

    def _rankings(self, source: Source) -> list[list[str]]:
        rows = zip(*(column.cells for column in source.columns), strict=True)
        if isinstance(source, ChoiceList):
            known = self._nameable.items.names
            return [
                [
                    loosely(name)
                    for cell in row
                    for name in split_names(cell, lambda text: loosely(text) in known, False)
                ]
                for row in rows
            ]
        labels, sign = list(map(loosely, source.labels.values())), -1 if source.highest_first else 1
        ranks = ([sign * (rank_in(value_of(cell)) or 0) for cell in row] for row in rows)
        return [[label for r, label in sorted(zip(row, labels, strict=True)) if r] for row in ranks]


def _has_a_column_for_each(grid: Grid, items: Column) -> bool:
    """As "Room 1", "Room 2" and "Room 3" are, where there are no other rooms."""
    is_named = not grid.question and not any(c.text.isdecimal() for c in grid.labels)
    return is_named and {*map(loosely, items.filled)} <= {*map(loosely, grid.labels.values())}
