"""Sign-up sheets, want lists and PrefLib data."""

import json
from datetime import datetime

import pytest
from openpyxl import Workbook

from ohm_stream import Unusable, replay
from ohm_stream.formats.imports.listings import Remarks, as_events
from ohm_stream.formats.imports.reading import Hints, read_listings
from ohm_stream.market.codec import encode
from tests.support.processes import ohm, outside_data

SHEET = """name,item,tags,arrival,departure,choices
Zoë,room 1,double,2026-09-01 09:00,2026-09-13 12:00,room 2; tag:quiet
Ben,room 2,single; quiet,2026-09-02 14:30,2026-09-05 12:00,room 1
"""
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


def imported(tmp_path, content, name="file", **hints):
    """The log, and what was said."""
    path, said = tmp_path / name, []
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    remarks = Remarks(name, said.append)
    listings = read_listings(str(path), Hints(**hints), remarks)
    events = [json.loads(encode(e)) for e in as_events(listings, None, False, 0, remarks)]
    return events, "\n".join(said)


def rankings(events):
    return {event["item"]: event["ranking"] for event in events if "ranking" in event}


def test_a_sheet_becomes_a_log(tmp_path):
    events, said = imported(tmp_path, SHEET)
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
def test_a_sheet_as_people_save_it(form, tmp_path):
    assert imported(tmp_path, SAVED[form])[0] == imported(tmp_path, SHEET)[0]


def test_xlsx(tmp_path):
    book = Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Answers")
    for row in SHEET.replace("room ", "").splitlines():
        cells = [int(cell) if cell.isdigit() else cell for cell in row.split(",")]
        sheet.append([datetime.fromisoformat(c) if str(c)[:4] == "2026" else c for c in cells])
    book.save(tmp_path / "book.xlsx")
    expected = imported(tmp_path, SHEET.replace("room ", ""))
    assert imported(tmp_path, (tmp_path / "book.xlsx").read_bytes()) == expected


@pytest.mark.parametrize(
    ("text", "hints", "time"),
    [
        ("01/02/2026", {"day_first": True}, "2026-02-01T00:00:00Z"),
        ("01/02/2026 9:15 pm", {"day_first": False}, "2026-01-02T21:15:00Z"),
        ("2026-07-01 12:00", {"timezone": "Europe/Paris"}, "2026-07-01T10:00:00Z"),
        ("2026/07/01 12:00:00 PM GMT+2", {}, "2026-07-01T10:00:00Z"),
        ("46204.5", {}, "2026-07-01T12:00:00Z"),
    ],
)
def test_dates(text, hints, time, tmp_path):
    assert imported(tmp_path, f"name,from,choices\na,{text},", **hints)[0][1]["at"] == time


@pytest.mark.parametrize(
    ("content", "hints", "complaint"),
    [
        ("name,from,choices\na,01/02/2026,", {}, "row 2, arrival: .* ambiguous: give --day-first"),
        ("name,from,choices\na,2026-10-25 02:30,", {"timezone": "Europe/Paris"}, "of the clocks"),
        ("name,from,to,choices\na,2026-01-01T09:00+02:00,2026-01-02,", {}, "give --timezone"),
        ("name,from,choices\na,1 July 2026 9:00 CST,", {}, "any zone as"),
        ("name,from,choices\na,July 2026,", {}, "a whole date"),
        ('name,choices\na,"b\nb,a\n', {}, "row 2: a quote"),
        ("Wer,Wünsche\na,b\n", {}, "--column"),
        ("name,name,choices\na,b,c\n", {}, "could each be the agent"),
        ("name,choices\n" + "x" * 300 + ",\n", {}, "row 2: .* over 256"),
        (b"PK\x03\x04 cut short", {}, "no readable xlsx"),
        ('{"type":"tick"}', {}, "needs no import"),
        ("", {}, "it is empty"),
        ("Dear all\nthanks", {}, "none wants another's item"),
        ("name,choices\nZoë,\n".encode() + b"Ren\xe9,", {}, "line 3: it is not UTF-8"),
    ],
)
def test_what_could_be_misread_is_refused(content, hints, complaint, tmp_path):
    with pytest.raises(Unusable, match=complaint):
        imported(tmp_path, content, **hints)


def test_columns_and_encodings_can_be_named(tmp_path):
    content = "Imię;Życzenia\nPaweł;Łucja\nŁucja;\n".encode("cp1250")
    events, _ = imported(
        tmp_path, content, encoding="cp1250", columns=["agent=Imię", "choices=Życzenia"]
    )
    assert rankings(events) == {"Paweł": ["Łucja"], "Łucja": []}


def test_unknown_and_repeated_names_are_reported_with_their_row():
    sheet = "name,item,choices,depature\nana,attic,gardn;attic;Attic\nben,garden,\nAna,cellar,\n"
    done = ohm("import", "-", stdin=sheet, code=1)
    assert "row 1: not read: 'depature'" in done.stderr
    assert "row 2: nobody brings 'gardn': did you mean 'garden'?" in done.stderr
    assert "row 2: 'Attic' is chosen twice" in done.stderr
    assert "row 4: left out: the agent 'Ana' is in row 2 too" in done.stderr
    assert len(list(replay(done.stdout.splitlines()))) == 2


def test_with_no_times_all_are_present_at_once_unless_staggered():
    def times(*options):
        log = ohm("import", "-", *options, stdin="A B\nB C\nC A\n").stdout
        return [event["at"] for event in map(json.loads, log.splitlines()) if "ranking" in event]

    assert len(set(times())) == 1
    assert times("--stagger") == times("--stagger") != times("--stagger", "--seed", 1)
    assert len(set(times("--stagger"))) == 3


WANTS = """#! ALLOW-DUMMIES EXPLICIT-PRIORITIES SOMETHING-ELSE
!BEGIN-OFFICIAL-NAMES
a1: Chess
a2 ==> Go
$50
c
!END-OFFICIAL-NAMES
(ann lee) A1 : %any a2 nothing
(ann lee) %ANY : %inner ; $50 %any
(ann lee) %inner : c
(ann lee) a2 : c=20 $50=3 c
(bob)\t$50 a1
(bob) $50 : a2
(cy) c : %any a2
(cy) forged : a1
"""


def test_want_lists(tmp_path):
    events, said = imported(tmp_path, WANTS)
    assert rankings(events) == {"A1": ["c", "$50"], "a2": ["$50", "c"], "$50": ["A1"], "c": ["a2"]}
    assert events[1]["meta"] == {"user": "ann lee", "title": "Chess"}
    for remark in (
        "line 8: the want 'a2' has the same owner",
        "line 8: the want 'nothing' is unknown",
        "line 11: the want 'c' is repeated",
        "line 13: '$50' has a list on line 12",
        "line 14: the want '%any' is unknown",
        "line 15: 'forged' is no official name",
        '"at most one of these" is not enforced',
    ):
        assert remark in said


@pytest.mark.parametrize(
    ("name", "items", "most", "by_ttc"),
    [("wants-ask.txt", 597, 197, 102), ("wants-brazil.txt", 874, 196, 107)],
)
def test_real_trades_give_the_known_answers(name, items, most, by_ttc):
    log = ohm("import", outside_data(name)).stdout.splitlines()
    for mechanism, trades in (("max-trades", most), ("ttc-scheduled:every=1d", by_ttc)):
        made = list(replay(log, mechanisms=[mechanism]))
        assert (len(made), sum(d.owner != d.agent for d in made)) == (items, trades)


VOTES = """# DATA TYPE: toc
# NUMBER ALTERNATIVES: 3
# NUMBER VOTERS: {voters}
# ALTERNATIVE NAME 1: x
# ALTERNATIVE NAME 2: y
# ALTERNATIVE NAME 3: z
{voters}: 1, {{2, 3}}
"""


def test_preflib_owners_and_ties(tmp_path):
    for seed in range(5):
        own = rankings(imported(tmp_path, VOTES.format(voters=3), seed=seed)[0])
        assert (own["y"], own["z"], own["x"][0]) == (["x", "y", "z"], ["x", "z", "y"], "x")
    copies = rankings(imported(tmp_path, VOTES.format(voters=6))[0])
    assert copies["y #2"] == ["tag:x", "y #2", "tag:z"]
    with pytest.raises(Unusable, match="get the whole file"):
        imported(tmp_path, VOTES.format(voters=3).replace("3: 1", "2: 1"))


@pytest.mark.parametrize(
    ("name", "voters"),
    [("00038-00000001.soi", 35), ("00038-00000001.toc", 35), ("00009-00000001.soc", 146)],
)
def test_real_preflib_files(name, voters):
    first, again, other = (ohm("import", outside_data(name), "--seed", n).stdout for n in (1, 1, 2))
    assert first == again != other
    assert len(list(replay(first.splitlines()))) == voters
