"""Sign-up sheets with one header row, however they are saved."""

import json

import pytest

from ohm_stream import Unusable, replay
from tests.support.importing import imported
from tests.support.processes import ohm

SHEET = """name,item,tags,arrival,departure,choices
Zoë,room 1,double,2026-09-01 09:00,2026-09-13 12:00,room 2; tag:quiet
Ben,room 2,single; quiet,2026-09-02 14:30,2026-09-05 12:00,room 1
"""
NEW_YORK = {"timezone": "America/New_York"}
SAVED = {
    "semicolons": SHEET.replace(";", ">").replace(",", ";").encode(),
    "tabs in UTF-16": SHEET.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "Windows-1252": SHEET.encode("cp1252"),
    "a title and empty rows": ("Room swap, 2026\n,,\n\n" + SHEET + ",,,\n").encode("utf-8-sig"),
    "a form's titles": SHEET.replace(
        SHEET.split("\n")[0], "Your Name,Current room,TAGS,Arrival date,departs_at,Room choices"
    ).encode(),
    "letter case": SHEET.replace(",room 2;", ", ROOM  2 ;").replace("tag:quiet", "Quiet").encode(),
    "numbered columns": SHEET.replace("choices", "2nd choice,Choice 1")
    .replace("room 2; tag:quiet", "tag:quiet,room 2")
    .replace("12:00,room 1", "12:00,N/A,room 1")
    .encode(),
    "a person for her item": SHEET.replace("12:00,room 1", "12:00,Zoë").encode(),
    "unquoted commas": SHEET.replace("2; tag", "2, tag").encode(),
    "days first": SHEET.replace("2026-09-13", "13/09/2026")
    .replace("2026-09-01", "1.9.26")
    .encode(),
    "months in words": SHEET.replace("2026-09-02 14:30", '"Sep 2, 2026 2:30 PM"').encode(),
}


def test_a_sheet_becomes_a_log():
    events, said, _ = imported(SHEET)
    assert [event["type"] for event in events] == [
        *["open", "arrival", "arrival", "departure", "departure", "close"]
    ]
    assert events[1] == {
        **{"type": "arrival", "agent": "Zoë", "item": "room 1", "tags": ["double"]},
        "ranking": ["room 2", "tag:quiet"],
        **{"at": "2026-09-01T09:00:00Z", "departs_at": "2026-09-13T12:00:00Z"},
    }
    assert not said


@pytest.mark.parametrize("form", SAVED)
def test_a_sheet_as_people_save_it(form):
    assert imported(SAVED[form])[0] == imported(SHEET)[0]


@pytest.mark.parametrize(
    ("text", "hints", "time"),
    [
        ("01/02/2026", {"day_first": True}, "2026-02-01T00:00:00Z"),
        ("01/02/2026 9:15 pm", {"day_first": False}, "2026-01-02T21:15:00Z"),
        ("2026-07-01 12:00", {"timezone": "Europe/Paris"}, "2026-07-01T10:00:00Z"),
        ("2026/07/01 12:00:00 PM GMT+2", {}, "2026-07-01T10:00:00Z"),
        ("46204.5", {}, "2026-07-01T12:00:00Z"),
        ("14.09.2026 09.30", {}, "2026-09-14T09:30:00Z"),
        ("2026-09-14T9.30.15", {}, "2026-09-14T09:30:15Z"),
        ("2026.09.14 9.05 pm", {}, "2026-09-14T21:05:00Z"),
        ("2026-09-14 09:30:15.25", {}, "2026-09-14T09:30:15.250000Z"),
        ("9:30 14/09/2026", {}, "2026-09-14T09:30:00Z"),
        ("14/09/2026 9h30", {}, "2026-09-14T09:30:00Z"),
        ("14.09.2026 14 Uhr", {}, "2026-09-14T14:00:00Z"),
        ("2026/09/14 2:05:11 p. m. GMT-3", {}, "2026-09-14T17:05:11Z"),
        ("2026/09/14 2:05:11 da tarde GMT+1", {}, "2026-09-14T13:05:11Z"),
        ("2026/01/14 9:05:11 AM EST", NEW_YORK, "2026-01-14T14:05:11Z"),
        ("2026/09/14 9:05:11 AM EST", NEW_YORK, "2026-09-14T13:05:11Z"),
        ("2026-11-01 01:30 EDT", NEW_YORK, "2026-11-01T05:30:00Z"),
        ("2026-11-01 01:30 EST", NEW_YORK, "2026-11-01T06:30:00Z"),
        ("2026-09-14 09:00 CST", {"timezone": "Asia/Shanghai"}, "2026-09-14T01:00:00Z"),
        ("2026-09-14 09:00 EST", {"timezone": "-05:00"}, "2026-09-14T14:00:00Z"),
        ("2026/09/14 2:00:00 nachm. MESZ", {"timezone": "Europe/Berlin"}, "2026-09-14T12:00:00Z"),
    ],
)
def test_dates(text, hints, time):
    assert imported(f"name,from,choices\na,{text},", **hints)[0][1]["at"] == time


@pytest.mark.parametrize(
    ("content", "hints", "complaint"),
    [
        ("name,from,choices\na,01/02/2026,", {}, "row 2, arrival: .* ambiguous: give --day-first"),
        ("name,from,choices\na,2026-10-25 02:30,", {"timezone": "Europe/Paris"}, "of the clocks"),
        ("name,from,to,choices\na,2026-01-01T09:00+02:00,2026-01-02,", {}, "give --timezone"),
        ("name,from,choices\na,1 July 2026 9:00 CST,", {}, "ambiguous: give --timezone"),
        ("name,from,choices\na,1 July 2026 9:00 PST,", NEW_YORK, "PST is no time of America/New"),
        ("name,from,choices\na,2026-07-01 9.5,", {}, "a whole date"),
        ("name,from,choices\na,July 2026,", {}, "a whole date"),
        ('name,choices\na,"b\nb,a\n', {}, "row 2: a quote"),
        ("Kto,Co\na,b\n", {}, "--column"),
        ("name,name,choices\na,b,c\n", {}, "could each be the agent"),
        ("name,choices\n" + "x" * 300 + ",\n", {}, "row 2: .* over 256"),
        (b"PK\x03\x04 cut short", {}, "no readable xlsx"),
        ('{"type":"tick"}', {}, "needs no import"),
        ("", {}, "it is empty"),
        ("Dear all\nthanks", {}, "none wants another's item"),
        ("name,choices\nZoë,\n".encode() + b"Ren\xe9,", {}, "line 3: it is not UTF-8"),
    ],
)
def test_what_could_be_misread_is_refused(content, hints, complaint):
    with pytest.raises(Unusable, match=complaint):
        imported(content, **hints)


def test_columns_and_encodings_can_be_named():
    content = "Imię;Życzenia\nPaweł;Łucja\nŁucja;\n".encode("cp1250")
    done = imported(content, encoding="cp1250", columns=["agent=Imię", "choices=Życzenia"])
    assert done.rankings == {"Paweł": ["Łucja"], "Łucja": []}


def test_unknown_and_repeated_names_are_reported_with_their_row():
    sheet = "name,item,choices,depature\nana,attic,gardn;attic;Attic\nben,garden,\ncy,,attic\n"
    done = ohm("import", "-", stdin=sheet, code=1)
    assert "row 1: not read: 'depature'" in done.stderr
    assert "row 2: nobody brings 'gardn': did you mean 'garden'?" in done.stderr
    assert "row 2: 'Attic' is chosen twice" in done.stderr
    assert "row 4: left out: it names no item" in done.stderr
    assert len(list(replay(done.stdout.splitlines()))) == 2


def test_with_no_times_all_are_present_at_once_unless_staggered():
    def times(*options):
        log = ohm("import", "-", *options, stdin="A B\nB C\nC A\n").stdout
        return [event["at"] for event in map(json.loads, log.splitlines()) if "ranking" in event]

    assert len(set(times())) == 1
    assert times("--stagger") == times("--stagger") != times("--stagger", "--seed", 1)
    assert len(set(times("--stagger"))) == 3
