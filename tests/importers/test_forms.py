"""What Google Forms, Microsoft Forms, Qualtrics and SurveyMonkey add to a sheet."""

import re

import pytest

from tests.support.importing import imported, offered_readings

PLAIN = "Name,Room,Choices\nAna Ruiz,A12,B7;C3\nBen Olsen,B7,A12\nCy Wu,C3,\n"
IDS = ",".join('"{""ImportId"":""x""}"' for _ in range(12))
QUALTRICS = f"""\
StartDate,EndDate,Status,Finished,RecordedDate,RecipientLastName,RecipientEmail,Q1,Q2,Q3_1,Q3_2,Q3_3
Start Date,End Date,Response Type,Finished,Recorded Date,Recipient Last Name,Recipient Email,\
What is your name?,Your room,Rank the rooms - A12,Rank the rooms - B7,Rank the rooms - C3
{IDS}
9/1/26 9:00,9/1/26 9:02,IP Address,True,9/1/26 9:02,,,Ana Ruiz,A12,,1,2
9/1/26 9:30,9/3/26 9:02,IP Address,True,9/3/26 9:02,,,Ben Olsen,B7,1,,
9/2/26 9:00,9/2/26 9:02,IP Address,True,9/2/26 9:02,,,Cy Wu,C3,,,
"""
MICROSOFT = """\
{},Room,Ranking
1,9/1/26 9:00,9/1/26 9:02,anonymous,,,Ana Ruiz,A12,B7;C3;
2,9/2/26 9:00,9/2/26 9:02,bo@example.org,"Olsen, B",,Ben Olsen,B7,A12;
3,9/3/26 9:00,9/3/26 9:02,anonymous,,,Cy Wu,C3,
"""
TIMED = """\
{},Name,Room,Choices
2026-09-14 09:00:01,2026-09-14 09:02:10,Ana Ruiz,A12,B7;C3
2026-09-14 09:01:07,2026-09-14 09:03:40,Ben Olsen,B7,A12
2026-09-15 10:00:01,2026-09-15 10:02:10,Cy Wu,C3,
"""
EXPORTS = {
    "Qualtrics": QUALTRICS,
    "Qualtrics with two rows": QUALTRICS.replace(f"{IDS}\n", ""),
    "Qualtrics with its own codes": QUALTRICS.replace("Q1,Q2", "Name,Room").replace(
        "What is your name?,Your room", "Tell us,And where"
    ),
    "two exports in one file": QUALTRICS.replace(
        "9/2/26 9:00", QUALTRICS.split("9/1")[0] + "9/2/26 9:00"
    ),
    "Microsoft": MICROSOFT.format(
        "ID,Start time,Completion time,Email,Name,Last modified time,Name2"
    ),
    "Microsoft in German": MICROSOFT.format(
        "ID,Startzeit,Fertigstellungszeit,E-Mail,Name,X,Dein Name"
    ),
    "Microsoft in French": MICROSOFT.format(
        "ID,Heure de début,Heure de fin,Adresse de messagerie,Nom,X,Votre nom"
    ),
    "Microsoft in Spanish": MICROSOFT.format(
        "Id,Hora de inicio,Hora de finalización,Correo electrónico,Nombre,X,Tu nombre"
    ),
    "Microsoft in Portuguese": MICROSOFT.format(
        "ID,Hora de início,Hora de conclusão,Email,Nome,X,Seu nome"
    ),
    "minutes on a form": TIMED.format("Start,End"),
    "minutes, saved without seconds": re.sub(r"(:\d\d):\d\d", r"\1", TIMED)
    .replace("09:01", "09:02")
    .format("Start Date,End Date"),
    "SurveyMonkey": """\
Respondent ID,Start Date,End Date,First Name,Last Name,About you,,Your room,Rank the rooms,,
,,,,,First name,Last name,Response,A12,B7,C3
11,09/01/2026 09:00 AM,09/01/2026 09:02 AM,,,Ana,Ruiz,A12,,1,2
12,09/02/2026 09:00 AM,09/02/2026 09:02 AM,,,Ben,Olsen,B7,1,,
13,09/03/2026 09:00 AM,09/03/2026 09:02 AM,,,Cy,Wu,C3,,,
""",
    "a heading above": ",,Roommate,,Rooms wanted,\nName,Room,1st,2nd,1st,2nd\n"
    "Ana Ruiz,A12,Cy Wu,,B7,C3\nBen Olsen,B7,,,A12,\nCy Wu,C3,Ana Ruiz,,,\n",
    "labels below": "Name,Room,Preferences,\n,,First,Second\n"
    "Ana Ruiz,A12,B7,C3\nBen Olsen,B7,A12,\nCy Wu,C3,,\n",
    "two languages": PLAIN.replace("Choices\n", "Choices\nNom,Chambre,Choix\n"),
}


@pytest.mark.parametrize("form", EXPORTS)
def test_an_export_gives_the_log_of_a_plain_sheet(form):
    done = imported(EXPORTS[form])
    assert (done.events, done.failed) == (imported(PLAIN).events, False)


def test_a_question_can_be_named_by_its_code_or_its_text():
    done = imported(QUALTRICS, columns=["agent=Q1", "choices=Rank the rooms"])
    assert done.events == imported(PLAIN).events


@pytest.mark.parametrize(
    ("cells", "column"),
    [("IP Address,False", "Finished"), ("Survey Preview,True", "Response Type")],
)
def test_answers_that_were_never_sent_are_left_out(cells, column):
    text = QUALTRICS + f"9/4/26 9:00,9/4/26 9:02,{cells},9/4/26 9:02,,,Ana Ruiz,A12,,,1\n"
    done = imported(text)
    assert (done.rankings["A12"], done.failed) == (["B7", "C3"], True)
    assert imported(text, ignored=[column]).rankings["A12"] == ["C3"]


@pytest.mark.parametrize(
    ("titles", "cells"),
    [
        ("First name,Last name", "Ana,Ruiz"),
        ("Surname,Given name", "Ruiz,Ana"),
        ("Name (First),Name (Last)", "Ana,Ruiz"),
        ("What is your first name?,What is your last name?", "Ana,Ruiz"),
        ("Name,Surname", "Ana,Ruiz"),
        ("Name,First name", "Ana Ruiz,Ana"),
        ("First and last name", "Ana Ruiz"),
        ("Name,Vorname", "Ruiz,Ana"),
        ("Vorname,Nachname", "Ana,Ruiz"),
        ("Nom de famille,Prénom", "Ruiz,Ana"),
        ("Nombre,Apellidos", "Ana,Ruiz"),
        ("Nombre,Primer apellido,Segundo apellido", "Ana,Ruiz,"),
        ("Nome,Sobrenome", "Ana,Ruiz"),
        ("Name,Preferred name", "Ana Ruiz,Annie"),
        ("Student ID,Student name", "17,Ana Ruiz"),
        ("Timestamp,Username,Your name", "2026-09-01,a@example.org,Ana Ruiz"),
        ("Marca temporal,Email,Nombre,Apellido", "2026-09-01,a@example.org,Ana,Ruiz"),
    ],
)
def test_names(titles, cells):
    assert [*imported(f"{titles},Room,Choices\n{cells},A12,A12\n").arrivals] == ["Ana Ruiz"]


SHIFTS = """\
Name,{}
Ana,Mon early,{a} 06:00,{a} 14:00,Tue late
Ben,Tue late,{b} 14:00,{b} 22:00,Mon early
"""
DAYS = {"a": "2026-09-14", "b": "2026-09-15"}


@pytest.mark.parametrize(
    "text",
    [
        SHIFTS.format("Shift,Shift start,Shift end,Wants", **DAYS),
        SHIFTS.format("Shift,Start time,End time,Wants", **DAYS),
        SHIFTS.format("Item,Start,End,Wants", **DAYS),
        SHIFTS.replace("{a} 14", "14")
        .replace("{b} 22", "22")
        .format("Shift,Start,End,Wants", **DAYS),
        SHIFTS.format("Your slot,From,To,Wants", **DAYS),
        SHIFTS.format("Schicht,Schichtbeginn,Schichtende,Wunsch", **DAYS),
        SHIFTS.format("Turno,Inicio del turno,Fin del turno,Preferencias", **DAYS),
        "Name,Shift,Date,Start,End,Wants\nAna,Mon early,2026-09-14,06:00,14:00,Tue late\n"
        "Ben,Tue late,2026-09-15,14:00,22:00,Mon early\n",
    ],
)
def test_a_shifts_hours_are_its_expiry_and_not_her_stay(text):
    alone, together = imported(text), imported(text, settle="together")
    assert alone.trades() == together.trades() == {"Ana": "Tue late", "Ben": "Mon early"}
    assert together.arrivals["Ana"]["expires_at"] == "2026-09-14T06:00:00Z"
    assert "give --settle together" in alone.said


@pytest.mark.parametrize("stagger", [False, True])
def test_shifts_that_are_past_still_swap(stagger):
    text = SHIFTS.format("Shift,Shift start,Shift end,Wants", a="2025-03-14", b="2025-03-15")
    done = imported(text, settle="together", stagger=stagger, seed=3)
    assert all(e["at"] < e["departs_at"] <= e["expires_at"] for e in done.arrivals.values())
    assert stagger or len(done.trades()) == 2


def test_hours_in_which_nobody_meets_are_refused():
    text = SHIFTS.format("Item,Start,End,Wants", **DAYS)
    readings = offered_readings(text.replace("Mon early", "A").replace("Tue late", "B"))
    assert [len(each.trades()) for each in readings] == [0, 2]


@pytest.mark.parametrize("titles", ["Start,End", "Arrival,Departure", "Start date,Available until"])
def test_stays_are_still_stays(titles):
    text = (
        f"Name,Shift,{titles},Wants\nAna,A,2026-09-01,2026-09-08,B\nBen,B,2026-09-09,2026-09-12,A\n"
    )
    ana = imported(text).arrivals["Ana"]
    assert (ana["at"][:10], ana["departs_at"][:10]) == ("2026-09-01", "2026-09-08")


def test_a_date_and_its_time_are_one():
    text = "Name,Arrival time,Arrival date,Wants\nAna,9:30,2026-09-01,Ana\n"
    assert imported(text).arrivals["Ana"]["at"] == "2026-09-01T09:30:00Z"
