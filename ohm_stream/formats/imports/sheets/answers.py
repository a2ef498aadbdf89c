"""A sheet's rows as people's answers."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher

from ohm_stream.formats.imports.hints import Hints
from ohm_stream.formats.imports.remarks import Remarks
from ohm_stream.formats.imports.sheets.cells import BLANKS, Row, is_blank, loosely
from ohm_stream.formats.imports.sheets.columns.choice_lists import ChoiceList
from ohm_stream.formats.imports.sheets.columns.layout import Layout
from ohm_stream.formats.imports.sheets.columns.names import account_in
from ohm_stream.formats.imports.sheets.columns.table import Column, Table, ignoring
from ohm_stream.formats.imports.sheets.columns.times import time_text
from ohm_stream.market.errors import quoted
from ohm_stream.mechanisms.agent import TAG
from ohm_stream.mechanisms.swaps.nodes import NOT, NOTHING, ONE

_NO_ITEM = {*BLANKS, "nothing", NOTHING}
# Na and Nan are names.
_NO_PERSON = {"", "n/a", "vacant", "(vacant)", "vacancy", "(vacancy)", "unassigned", "empty"}
_ERROR = re.compile(r"#(N/A|N/D|NV|[A-Z/0¡¿]{3,7}[!?])")
_ALIKE = 0.8


@dataclass
class Answer:
    row: Row
    position: int  # among the table's rows
    person: str | None  # None for a vacancy
    item: str
    account: str
    spilt: list[str]  # choices past the last column
    is_nameless: bool = False
    namesake: str | None = None  # the name that she shares with someone else


def cell_text(columns: Sequence[Column], position: int) -> str:
    cells = [column.cells[position] for column in columns if column.cells[position]]
    return cells[0] if len(cells) == 1 else " ".join(cells)


def _is_one_of(text: str, words: set[str]) -> bool:
    return loosely(text).strip("-–— ") in words


def read_answers(table: Table, layout: Layout, hints: Hints, remarks: Remarks) -> list[Answer]:
    """Those that can be used, each with the one name that its person goes by."""
    unsent = {
        position: f"it {cause}: delete it, or to use it give {ignoring([column])}"
        for position, column, cause in layout.form.unsent()
    }
    answers = []
    for position, row in enumerate(table.rows):
        answer = unsent.get(position) or _answer(row, position, len(table.columns), layout, hints)
        if isinstance(answer, str):
            remarks.leave_out(row.place, answer)
        else:
            answers.append(answer)
    _name_people(answers)
    return list(_without_doubles(answers, layout, remarks))


def _answer(row: Row, position: int, width: int, layout: Layout, hints: Hints) -> Answer | str:
    """Or why it is left out."""
    spilt = [cell for cell in row.cells[width:] if cell]
    if spilt and not _runs_on(layout, width):
        cure = "put quotes around a cell that holds the separator"
        return f"it has more cells than the header: {cure}"
    choices = [*spilt, *(column.cells[position] for column in layout.choices.columns)]
    has_choices = not all(map(is_blank, choices))
    name, account = cell_text(layout.agent, position), account_in(layout.account, position)
    item = cell_text(layout.item, position) if layout.item else name or account
    is_together = hints.settles_together and bool(layout.agent and layout.item)
    if error := next(filter(_ERROR.fullmatch, (name, item)), None):
        return f"{quoted(error)} is a formula's error: type the name there"
    if item.startswith((TAG, NOT, ONE) if hints.settles_together else TAG):
        return f"in a ranking, {quoted(item)} would mean no item: name it otherwise"
    is_nobodys = _is_one_of(name, _NO_PERSON) and not account
    if _is_one_of(item, _NO_ITEM if layout.item else {""}):
        if is_nobodys or not is_together:
            is_newcomer = has_choices and not is_nobodys
            cure = "give --settle together if she brings none" if is_newcomer else "delete the row"
            return f"it names no item: fill it in, or {cure}"
        item = NOTHING
    if is_together and is_nobodys and not has_choices:
        return Answer(row, position, None, item, "", [])
    times = (time_text(columns, position) for columns in (layout.arrival, layout.departure))
    if layout.arrival and not (any(choices) or any(times)):
        return "it has no times and no choices: fill it in, or delete it"
    person = name or account
    return Answer(row, position, person or item, item, account, spilt, is_nameless=not person)


def _runs_on(layout: Layout, width: int) -> bool:
    """Choices that were typed without quotes run on past the last column."""
    return isinstance(layout.choices, ChoiceList) and layout.choices.columns[-1].index == width - 1


def _name_people(answers: Sequence[Answer]) -> None:
    """One account with like names is one person, and one name with two accounts is two."""
    by_account: dict[str, list[str]] = {}
    first_of: dict[str, Answer] = {}
    for answer in answers:
        if answer.person is None:
            continue
        account, name = loosely(answer.account), answer.person
        known = by_account.setdefault(account, []) if account else []
        if same := next((other for other in known[-20:] if _are_alike(other, name)), None):
            answer.person = same
            continue
        first = first_of.setdefault(loosely(name), answer)
        is_another = account and first.account and account != loosely(first.account)
        is_another = is_another and loosely(first.item) != loosely(answer.item)
        answer.person = f"{name} ({answer.account})" if is_another else first.person or name
        answer.namesake = name if is_another else None
        known.append(answer.person)


def _are_alike(one: str, other: str) -> bool:
    """As Ana and Ana Ruiz are. A manager may answer for many from one address."""
    first, second = loosely(one), loosely(other)
    fewer, more = sorted((set(first.split()), set(second.split())), key=len)
    has_same_digits = [*filter(str.isdigit, first)] == [*filter(str.isdigit, second)]
    return fewer <= more or (
        has_same_digits and SequenceMatcher(None, first, second).ratio() > _ALIKE
    )


def _without_doubles(
    answers: Sequence[Answer], layout: Layout, remarks: Remarks
) -> Iterator[Answer]:
    """A row that could as well be someone's second answer as a second copy is neither."""
    named = {loosely(a.item): a for a in reversed(answers) if not a.is_nameless}
    firsts: dict[tuple[str, str], Answer] = {}
    for answer in answers:
        item = loosely(answer.item)
        first = firsts.setdefault((loosely(answer.person or ""), item), answer)
        if answer.is_nameless and (other := named.get(item, first)) is not answer:
            cause = f"it has no name, and {quoted(answer.item)} is in {other.row.place} too"
            cure = "name each person, or delete one row"
            remarks.leave_out(answer.row.place, f"{cause}: {cure}", "rows with no name")
        elif first.account and answer.account and loosely(first.account) != loosely(answer.account):
            cause = f"its name and item are in {first.row.place} too, with {quoted(first.account)}"
            cure = "delete one row, or for two people give each her own name"
            remarks.leave_out(answer.row.place, f"{cause}: {cure}", "rows with another address")
        else:
            if answer.is_nameless and layout.agent:
                remarks.warn(answer.row.place, "no name, so she is named as her item is")
            yield answer
