"""Grids: a column for each item, and a rank in each cell."""

import re
from collections import defaultdict
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from ohm_stream.formats.imports.remarks import Remarks
from ohm_stream.formats.imports.sheets.cells import Row, loosely, value_of
from ohm_stream.formats.imports.sheets.ranks import is_unranked, rank_in
from ohm_stream.formats.imports.sheets.table import Column, option, option_for
from ohm_stream.formats.imports.sheets.titles import AFTER_ALL_NUMBERS, title_of
from ohm_stream.formats.imports.sheets.vocabulary import WORDS, Sense
from ohm_stream.market.errors import quoted

_SAMPLED_ROWS = 300
_DELIMITERS = ("[", "(", "- ", "– ", ": ", "? ", ".")
_NOUNS = [word for word, (sense, _) in WORDS.items() if sense in (Sense.THING, Sense.SHIFT)]
_MOST_COUNTED = 20  # a higher number in a title is a name
_MEANS = r"\s*(?:[=(:–-]|is\b|being\b|for\b|means\b|ist\b|es\b|é\b)\s*(?:the |am |la |el |le )?"
_LOW = "least|worst|lowest|wenig|schlecht|moins|pire|menos|peor|pior"
_HIGH = "most|best|highest|favou?rite|top|liebst|meilleur|plus|más|mejor|mais|melhor"
_HIGHEST_FIRST = re.compile(rf"(?i)\b[01]{_MEANS}(?:{_LOW})|\b(?:[2-9]|10){_MEANS}(?:{_HIGH})")
_LOWEST_FIRST = re.compile(rf"(?i)\b1{_MEANS}(?:{_HIGH})")


@dataclass(frozen=True)
class Grid:
    question: str  # what its titles start with
    labels: dict[Column, str]  # the name in each title
    known: int  # how many of those are the file's items
    highest_first: bool = False

    @property
    def columns(self) -> list[Column]:
        return list(self.labels)

    @cached_property
    def _sample(self) -> list[list[int | None]]:
        columns = (column.cells[:_SAMPLED_ROWS] for column in self.labels)
        rows = ([rank_in(value_of(cell)) for cell in row] for row in zip(*columns, strict=True))
        return [row for row in rows if any(row)]

    @property
    def has_ranks(self) -> bool:
        return bool(self._sample)

    @property
    def is_asked_for(self) -> bool:
        """Whether its question or its cells speak of wishes."""
        texts = [self.question, *(text for c in self.labels for text in (c.text, *c.filled[:1]))]
        return any(title_of(text).is_wish or title_of(text).has(Sense.ORDER) for text in texts)

    @property
    def could_be_scores(self) -> bool:
        """Whether more may be better."""
        cells = {cell for column in self.labels for cell in column.filled[:_SAMPLED_ROWS]}
        texts = [self.question, *sorted(cells)]
        if any(map(_HIGHEST_FIRST.search, texts)):
            return True
        if any(map(_LOWEST_FIRST.search, texts)) or any(map(_is_an_ordinal, cells)):
            return False
        rows = [[rank for rank in row if rank] for row in self._sample]
        odd = sum(max(row) > len(self.labels) for row in rows)
        if not self.is_asked_for:
            odd = sum(sorted(row) != [*range(1, len(row) + 1)] for row in rows)
        return title_of(self.question).has(Sense.RATING) or 3 * odd > len(rows)

    def could_be_a_list(self, items: Container[str]) -> bool:
        """Where items are numbered, its titles could count choices, and its cells name items."""
        cells = [loosely(cell) for column in self.labels for cell in column.filled[:_SAMPLED_ROWS]]
        numbers = [column.title.number for column in self.labels]
        if numbers != [*range(1, len(numbers) + 1)] or 2 * sum(c in items for c in cells) < len(
            cells
        ):
            return False
        labels = [column.text[len(self.question) :].strip(" ])") for column in self.labels]
        if self.question.endswith(_DELIMITERS) and not any(map(str.isdecimal, labels)):
            return False
        has_gaps = any(row[: sum(map(bool, row))] != [*filter(None, row)] for row in self._sample)
        return not has_gaps

    @property
    def exceeds_its_width(self) -> bool:
        ranks = (rank for row in self._sample for rank in row if rank)
        return any(len(self.labels) < rank < AFTER_ALL_NUMBERS for rank in ranks)

    def as_scores(self) -> "Grid":
        return replace(self, highest_first=True)

    def option(self) -> str:
        role = "scores" if self.highest_first else "grid"
        question = " ".join(self.question.split()).removesuffix(" -").rstrip(" [(:.")
        if question and self.question.endswith(("[", "- ", ": ", ".", " (")):
            return option_for(role, question)
        return option(role, self.labels)

    def ranked(self, row: Row, own_item: str, remarks: Remarks) -> list[str]:
        """Her own item comes first in its tie, so that she never trades for one only as good."""
        ranks = []
        for column, label in self.labels.items():
            if not (cell := row.at(column.index)):
                continue
            if rank := rank_in(value_of(cell)):
                ranks.append((-rank if self.highest_first else rank, label))
            elif rank == 0:
                remarks.warn(row.place, "a 0 is read as not wanted")
            elif not is_unranked(cell):
                text = f"{quoted(cell)} is no rank, so that item is not ranked: write 1, 2 or 2nd"
                remarks.warn(row.place, text, "cells that are no ranks")
        if len({rank for rank, _ in ranks}) < len(ranks):
            remarks.warn(row.place, "items of one rank are taken in the order of their columns")
        ranks.sort(key=lambda pair: (pair[0], loosely(pair[1]) != loosely(own_item)))
        return [label for _, label in ranks]


def _is_an_ordinal(cell: str) -> bool:
    return bool(rank_in(cell)) and not re.match(r"\d+([.,]0*)?\s*([(=:–-]|$)", cell)


def find_grids(columns: Sequence[Column], items: Container[str]) -> Iterator[Grid]:
    left = [column for column in columns if column.text and _holds_ranks(column)]
    series = {column.title.stem for column in columns if column.title.number == 1}
    while len(left) > 1 and (grid := _largest(left, items, series)):
        left = [column for column in left if column not in grid.labels]
        if grid.has_ranks and (grid.known or not grid.exceeds_its_width):
            yield grid


def grid_of(columns: Sequence[Column], names: Container[str]) -> Grid:
    """Of columns that are said to be one, though they may belong to several questions."""
    found = {c: label for grid in find_grids(columns, names) for c, label in grid.labels.items()}
    labels = {
        column: found.get(column) or re.sub(r"(?s).*\[(.*)\]", r"\1", column.text).strip()
        for column in columns
    }
    return Grid("", labels, sum(loosely(label) in names for label in labels.values()))


def titled_by_items(columns: Sequence[Column], items: Container[str]) -> list[Column]:
    """Whatever their cells hold."""
    return [
        c
        for c in columns
        if any(not rank_in(label) and _item_in(label, items) for _, label in _cuts(c.text))
    ]


def _holds_ranks(column: Column) -> bool:
    cells = column.filled[:_SAMPLED_ROWS]
    readable = sum(rank_in(value_of(cell)) is not None or is_unranked(cell) for cell in cells)
    return 2 * readable >= len(cells)


def _largest(
    columns: Sequence[Column], items: Container[str], series: Container[object]
) -> Grid | None:
    """The grid of the question after which most titles name an item."""
    by_question: defaultdict[str, dict[Column, tuple[str, bool]]] = defaultdict(dict)
    for column in sorted(columns, key=lambda column: column.index):
        for question, label in _cuts(column.text):
            name = _item_in(label, items)
            by_question[question][column] = (name or label, name is not None)
    grids = []
    for question, found in by_question.items():
        known = sum(is_known for _, is_known in found.values())
        is_delimited = question.endswith(_DELIMITERS)
        # "Room 4" belongs beside "Room 3", even if nobody brings it.
        stems = {c.title.stem for c, (_, is_known) in found.items() if is_known and c.title.number}
        labels = {
            c: name
            for c, (name, is_known) in found.items()
            if is_known
            or is_delimited
            or (c.title.number and c.title.stem and c.title.stem in stems)
        }
        # Unless they count choices, as [1st] does, labels in square brackets are always a grid's.
        is_bracketed = question.endswith("[") and not any(map(rank_in, labels.values()))
        is_a_list = all(c.title.stem in series for c in labels) and _counts_choices(
            question, labels
        )
        if len(labels) > 1 and (known or is_bracketed) and not is_a_list:
            grids.append(Grid(question, labels, known))
    return max(
        grids,
        key=lambda g: (g.known, g.question.endswith(_DELIMITERS), -len(g.question)),
        default=None,
    )


def _cuts(title: str) -> Iterator[tuple[str, str]]:
    """Each way to read it as a question and a label."""
    if (opening := title.find(" [")) >= 0 and title.endswith("]"):
        yield title[: opening + 2], title[opening + 2 : -1].strip()
        return
    yield "", title
    for cut in [*re.finditer(r"\s+[\[(]?|[\[(._]", title)][-12:]:
        closing = {"[": "]", "(": ")"}.get(cut[0][-1], "")
        if label := title[cut.end() :].removesuffix(closing).strip():
            yield title[: cut.end()], label


def _item_in(label: str, items: Container[str]) -> str | None:
    """Also in "Room 12", "A12 rank" and "A12 (single)", and as "101" for "Room 101"."""
    if loosely(label) in items or loosely(value_of(label)) in items:
        return label
    head, _, rest = label.partition(" ")
    start, _, tail = label.rpartition(" ")
    names = [rest.lstrip("#")] * _is_just(head, Sense.THING, Sense.SHIFT)
    names += [start] * _is_just(tail, Sense.ORDER, Sense.WISH, Sense.WISHES)
    if described := re.fullmatch(r"(.*?\d\w*)(?: \(| [-–] |[,:] ).*", label):
        names.append(_item_in(described[1], items) or "")
    if re.fullmatch(r"\w*\d\w*", label) and not (
        label.isdecimal() and int(label[:9]) <= _MOST_COUNTED
    ):
        names += (f"{noun} {label}" for noun in _NOUNS)
    return next((name for name in names if name and loosely(name) in items), None)


def _is_just(word: str, *senses: Sense) -> bool:
    return title_of(word).has(*senses) and title_of(word).has_only(*senses)


def _counts_choices(question: str, labels: dict[Column, str]) -> bool:
    """As "Choice 1" and "1 choice" do, even where items are numbered."""
    if question.endswith("[") or not any(map(str.isdecimal, labels.values())):
        return False
    counting = (Sense.WISH, Sense.WISHES, Sense.ORDER)
    last_terms = ([t for t in column.title.terms if not t.isdecimal()][-1:] for column in labels)
    return all(any(_is_just(term, *counting) for term in terms) for terms in last_terms)
