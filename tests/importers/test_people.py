"""Corrections, second listings, copies, vacancies and newcomers."""

import random

import pytest

from ohm_stream import Unusable, replay
from tests.support.importing import imported
from tests.support.seeds import share

BOTH_WAYS = pytest.mark.parametrize("settle", ["alone", "together"])
OTHERS = "9/14/2026 9:00,Ben,B7,A12\n9/14/2026 9:00,Cy,C3,A12\n"


@pytest.mark.parametrize(
    "rows",
    [
        "9/14/2026 9:00,Ana,A12,B7\n9/15/2026 8:00,ana ,a12,C3\n",
        "10/1/2026 8:00,Ana,A12,C3\n9/14/2026 9:00,Ana,A12,B7\n9/30/2026 9:00,Ana,A12,\n",
        "9/14/2026 9:00,Ana,A12,B7\n9/14/2026 9:00,Ana,A12,C3\n",
        "9/14/2026 9:00,Ana,A12,B7\n,Ana,A12,C3\n",
    ],
)
@pytest.mark.parametrize("title", ["Timestamp", "Submitted at"])
def test_the_latest_answer_counts(title, rows):
    done = imported(f"{title},Name,Room,Choice 1\n{rows}{OTHERS}")
    assert (done.trades()["Ana"], len(done.arrivals), done.failed) == ("C3", 3, False)
    assert "'Ana' answered again" in done.said


def test_answers_whose_order_depends_on_the_day_are_refused():
    text = "Submitted,Name,Room,Choice\n1/2/2026,Ana,A,B\n2/1/2026,Ana,A,C\n1/1/2026,Ben,B,\n"
    with pytest.raises(Unusable, match="--day-first"):
        imported(text)
    assert imported(text, day_first=True).rankings["A"] == ["B"]


def test_an_address_tells_who_is_who():
    done = imported(
        """Name,Email,Room,Wants
Ana,a@example.org,A,B
Ana Ruiz,A@example.org,A,C
Ana,other@example.org,B,A
Cy,desk@example.org,C,Ana
Di,desk@example.org,C,a@example.org
""",
        settle="together",
    )
    assert done.listed == {
        "Ana": ("A", ["C"]),
        "Ana (other@example.org)": ("B", ["A"]),
        "Cy": ("C", ["Ana"]),
        "Di": ("C", ["A"]),
    }
    assert "several people have that name" in done.said


@pytest.mark.parametrize(
    "text",
    [
        "Name,Email,Room,Wants\nAna,a@example.org,A,A\nAna,b@example.org,A,B\n",
        "Name,Email,Room,Wants\nDaniel,a@example.org,A,A\nDaniela,a@example.org,A,B\n",
        "Name,Room,Wants\nAna,A,A\nanonymous,A,B\n",
        "Name,Room,Wants\nAna,A,A\n,A,B\n",
        "Room,Wants\nA,A\nA,B\n",
    ],
)
def test_a_row_that_may_be_a_correction_or_a_copy_is_left_out(text):
    done = imported(text)
    assert (len(done.arrivals), "row 3: left out" in done.said) == (1, True)


@BOTH_WAYS
def test_a_second_item_is_a_second_listing(settle):
    text = (
        "Name,Game,Wants\nAna,Chess,Dice;Go\nAna,Dice,Chess;Cards\nBen,Go,Ana\nAna #2,Cards,Dice\n"
    )
    done = imported(text, settle=settle)
    assert done.trades() == {"Ana": "Go", "Ben": "Chess", "Ana #3": "Cards", "Ana #2": "Dice"}
    second = done.arrivals["Ana #3"]
    assert (second if settle == "together" else second["meta"])["person"] == "Ana"


@BOTH_WAYS
def test_a_choice_means_any_copy(settle):
    done = imported("Name,Shift,Wants\nA,Mon,Tue\nB,mon,Tue\nC,Tue,Mon\nD,Tue,Mon\n", settle=settle)
    assert [item[:3] for _, item in sorted(done.trades().items())] == ["Tue", "Tue", "Mon", "Mon"]
    assert not done.failed


def test_copies_take_no_name_that_has_another_meaning():
    text = """Name,Room,Type,Wants
A,Twin,,
B,Twin,,
C,Twin #1,twin,
D,Loft,,Twin;Twin #3;tag:twin
"""
    done = imported(text)
    assert done.rankings["Loft"] == ["tag:Twin #1", "tag:twin"]
    assert done.arrivals["A"]["item"] == "Twin #2"


@BOTH_WAYS
def test_nobody_gets_what_she_did_not_ask_for(settle):
    """Nor her own other item, nor a copy of the one that she gives."""
    count = 0
    for rng in map(random.Random, range(share(150))):
        tags = {item: rng.choice("xy") for item in "PQRST"}
        rows = [
            (rng.choice("abcde"), rng.choice("PQRST"), rng.sample([*tags, "x", "y"], 2))
            for _ in range(9)
        ]
        lines = (f"{name},{item},{tags[item]},{';'.join(wants)}\n" for name, item, wants in rows)
        done = imported("Name,Item,Tags,Wants\n" + "".join(lines), settle=settle)
        latest = {(name, item): wants for name, item, wants in rows}
        made = list(replay(done.events))
        assert sorted((d.agent[0], d.offered[0]) for d in made) == sorted(latest)
        for d in (d for d in made if d.owner != d.agent):
            wants = latest[d.agent[0], d.offered[0]]
            above = wants[: wants.index(d.offered[0])] if d.offered[0] in wants else wants
            assert {d.item[0], tags[d.item[0]]} & {*above}
            assert d.owner[0] != d.agent[0]
            assert d.item[0] != d.offered[0]
            count += 1
    assert count > share(300)


SEATS = "Name,Seat,Wants\n,Lab,\nVacant,Lab,\nAna,Art,Lab\nBen,,Art\nCy,none,Lab\nDi,,Lab\n"


@pytest.mark.parametrize("settle", ["together", "at-once"])
def test_vacancies_and_newcomers(settle):
    done = imported(SEATS, settle=settle)
    assert (done.trades(), done.failed) == ({"Ana": "Lab", "Ben": "Art", "Cy": "Lab"}, False)
    assert done.arrivals["Di"]["item"] == "(nothing)"
    assert "row 3: 'Lab' has no person, so it is a vacancy" in done.said


def test_without_the_flag_a_newcomer_is_left_out_and_told_of_it():
    assert "row 5: left out: it names no item: fill it in, or give --settle" in imported(SEATS).said


def test_a_row_with_choices_is_someones_even_with_no_name():
    done = imported("Name,Room,Wants\n,A,C\nBen,B,A\nCy,C,\n", settle="together")
    assert (done.listed["A"], done.trades()) == (("A", ["C"]), {})


def test_a_vacancy_ends_with_its_row():
    text = "Name,Room,From,Until,Wants\n,A,,2026-09-02,\nBen,B,2026-09-01,{},A\n"
    assert imported(text.format("2026-09-02"), settle="together").trades() == {"Ben": "A"}
    assert imported(text.format("2026-09-03"), settle="together").trades() == {}


def test_cells_may_hold_the_entries_of_swaps_but_no_groups():
    text = "Name,Room,Tags,Wants\nAna,A,,not:b;x;one:g;(nothing)\nBen,B,x,A\nCy,,,A\n"
    done = imported(text, settle="together")
    assert done.rankings["A"] == ["not:B", "tag:x", "(nothing)"]
    assert done.trades() == {"Ana": "(nothing)", "Cy": "A"}


def test_a_row_for_each_choice_is_not_taken_for_corrections():
    text = "Name,Room,Choice,Rank\nAna,A,B,1\nAna,A,C,2\nBen,B,A,1\nCy,C,A,1\n"
    with pytest.raises(Unusable, match=r"row 3: 'Ana' has a row for each 'Rank'"):
        imported(text)
    assert imported(text, ignored=["Rank"]).rankings["A"] == ["C"]


@pytest.mark.parametrize("first", ["Student A,Room A", "User,House", "Student 1,Room 1"])
def test_a_row_that_looks_like_titles_is_someones(first):
    text = f"Name,Room,Wants\n{first},Room B\nBen,Room B,{first.partition(',')[2]}\n"
    assert len(imported(text).trades()) == 2


@pytest.mark.parametrize("row", ["#N/A,A,", "Ana,#REF!,B"])
def test_a_formulas_error_makes_no_vacancy_and_no_newcomer(row):
    done = imported(f"Name,Room,Wants\n{row}\nBen,B,A;B;(nothing)\n", settle="together")
    assert (len(done.events), "is a formula's error" in done.said) == (4, True)


def test_one_address_makes_no_one_person_of_two_like_names():
    text = "Name,Email,Room,Wants\nDaniel,desk@example.org,A,B\nDaniela,desk@example.org,B,A\n"
    assert imported(text).trades() == {"Daniel": "B", "Daniela": "A"}


def test_someone_anonymous_leaves_no_vacancy():
    assert not imported("Name,Room,Wants\nanonymous,A,\nBen,B,A\n", settle="together").trades()
