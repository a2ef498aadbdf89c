"""xlsx files."""

import io
from datetime import date, datetime, time

import pytest
from openpyxl import Workbook

from ohm_stream import Unusable
from tests.support.importing import imported

MOMENT = datetime(2026, 9, 4, 14, 5)


def workbook(*rows, merged=()):
    """A cell may be a value and its format."""
    book = Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Answers")
    for number, row in enumerate(rows, 1):
        for column, cell in enumerate(row, 1):
            value, shown = cell if isinstance(cell, tuple) else (cell, None)
            made = sheet.cell(number, column, value)
            made.number_format = shown or made.number_format
    for cells in merged:
        sheet.merge_cells(cells)
    book.save(data := io.BytesIO())
    return data.getvalue()


def test_a_workbook_gives_the_log_of_its_csv():
    text = (
        "name,item,arrival date,arrival time,choices\na,1,2026-09-04,14:05,2\nb,2,2026-09-05,,1\n"
    )
    rows = [
        ("a", 1, (date(2026, 9, 4), "d-mmm"), time(14, 5), 2),
        ("b", 2.0, (date(2026, 9, 5), "d-mmm"), None, 1),
    ]
    assert imported(workbook(text.split("\n")[0].split(","), *rows)) == imported(text)


@pytest.mark.parametrize(
    ("value", "number_format", "shown"),
    [
        (MOMENT, "dd/mm/yyyy", "04/09/2026"),
        (MOMENT, "m/d/yy", "9/4/26"),
        (MOMENT, "yyyy\\-mm\\-dd\\ hh:mm:ss", "2026-09-04 14:05:00"),
        (MOMENT, "DD.MM.YYYY HH:MM", "04.09.2026 14:05"),
        (MOMENT, "ddd d mmm h:mm AM/PM", "Fri 4 Sep 2:05 PM"),
        (MOMENT, '[$-409]dddd", "mmmm\\ d", "yyyy;@', "Friday, September 4, 2026"),
        (MOMENT, "mm-dd-yy", "9/4/2026"),
        (time(6, 0), "h:mm", "6:00"),
        (7, "000", "007"),
        (1.1, "0.00", "1.10"),
        (1.005, "0.00", "1.01"),
        (0.5, "0.0#", "0.5"),
        (1204, "0-000", "1-204"),
        (1204, "#,##0", "1,204"),
        (12, '"Room "0', "Room 12"),
        (12, '"A"General', "A12"),
        (0.25, "0%", "25%"),
        (20, "[$€-407] 0_);[Red]-0", "€ 20"),
        (12, "@", "12"),
        (12, "0.00E+00", "12"),
    ],
)
def test_an_item_is_named_as_the_sheet_shows_it(value, number_format, shown):
    item = (value, number_format)
    rows = [("Ana", item, "B"), ("Ben", "B", f"{shown}; Z"), ("Cy", "C", value)]
    done = imported(workbook(("Name", "Item", "Wants"), *rows))
    assert done.rankings == {shown: ["B"], "B": [shown, "Z"], "C": [shown]}


def shifts(typed, number_format, days=((9, 4), (9, 15))):
    rows = [(f"P{day}", (date(2026, month, day), number_format), "X") for month, day in days]
    return workbook(("Name", "Shift", "Wants"), ("Ana", "X", typed), *rows)


@pytest.mark.parametrize(
    ("typed", "number_format", "ranking"),
    [
        ("4/9/26, 2026-09-15", "dd/mm/yyyy", ["04/09/2026", "15/09/2026"]),
        ("09/04/2026", "dd/mm/yyyy", ["09/04/2026"]),
        ("04/09/2026, 15/09/2026", "mm-dd-yy", ["04/09/2026", "15/09/2026"]),
        ("4.9.2026", "mm-dd-yy", ["04/09/2026"]),
        ("09/04/2026", "mm-dd-yy", ["9/4/2026"]),
    ],
)
def test_dates_typed_as_text_name_date_cells(typed, number_format, ranking):
    assert imported(shifts(typed, number_format)).rankings["X"] == ranking


def test_a_typed_date_that_could_name_either_of_two_is_refused():
    book = shifts("4/9/2026", "mm-dd-yy", days=((9, 4), (4, 9)))
    with pytest.raises(Unusable, match="give --day-first"):
        imported(book)
    assert imported(book, day_first=True).trades().keys() == {"Ana", "P4"}


def test_a_grid_of_dates():
    days = [(date(2026, 9, day), "d mmm") for day in (14, 15)]
    rows = [("Ana", (days[0][0], "dd/mm"), None, 1), ("Ben", (days[1][0], "dd/mm"), 1, None)]
    assert imported(workbook(("Name", "Shift", *days), *rows)).trades()["Ana"] == "15/09"


def test_merged_cells():
    book = workbook(
        ("Name", "Game", "Choices"),
        (None, None, "1st", "2nd"),
        ("Ana", "Chess", "Go", "Cards"),
        (None, "Dice"),
        ("Ben", "Go", "Dice"),
        merged=("A1:A2", "B1:B2", "C1:D1", "A3:A4"),
    )
    assert imported(book, settle="together").listed == {
        "Ana": ("Chess", ["Go", "Cards"]),
        "Ana #2": ("Dice", []),
        "Ben": ("Go", ["Dice"]),
    }
