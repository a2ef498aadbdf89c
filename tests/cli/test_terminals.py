"""On a terminal no word is broken or lost, and colour can be turned off."""

import json
import re
from collections import Counter

import pytest

from tests.cli.terminal import on_terminal, too_wide, unstyled
from tests.support.markets import arrival, jsonl
from tests.support.processes import LOGS, OHM, ohm

DORMS = LOGS / "dorms.jsonl"
LONG_NAME = "ttc-threshold:after=2026-09-06T12:00:00Z"


def words(text):
    return Counter(re.sub("[─┐│┘]", "", unstyled(text)).split())


@pytest.mark.parametrize(
    ("call", "code"),
    [
        (["mechanisms"], 0),
        (["compare", DORMS, "--what-if"], 0),
        (["compare", "--seeds", 2, "--agents", 20], 0),
        (["audit", DORMS], 0),
        (["explain", LOGS / "groups.jsonl", "--agent", "offer-6"], 0),
        (["import", "replay_logs/room-form.csv", "-o", "/dev/null"], 0),
        (["replay", DORMS, "--format", "yaml"], 2),
        (["replay", DORMS, "-m", "nothing"], 2),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_80_columns_have_every_word_that_a_pipe_gets(call, code):
    shown, piped = on_terminal(*OHM, *call, code=code), ohm(*call, code=code)
    assert not too_wide(shown)
    progress = re.compile(r"\r\x1b\[K[^\r\n]*(?=\r\x1b\[K)|(?m:^ *\d+% .*\n)")
    assert words(progress.sub("", shown)) == words(piped.stdout + progress.sub("", piped.stderr))


def test_a_table_whose_words_do_not_fit_side_by_side_becomes_records():
    call = ["compare", DORMS, "-m", LONG_NAME, "-m", LONG_NAME.replace("06", "07")]
    shown = on_terminal(*OHM, *call)
    (to_paste,) = too_wide(shown)
    assert to_paste.startswith('{"type":"open"')
    assert f"mechanism: {LONG_NAME}  better: 30.0%" in shown


@pytest.mark.parametrize(
    "name", ["ana", "山田太郎さんの部屋", "0b8f6a3e-5c1d-4e7a-9f20-6d4c8b1a7e55"]
)
def test_a_table_of_decisions_keeps_names_and_titles_whole(name, tmp_path):
    title = "A sunny corner-room on the twenty-first floor, with a view of the harbour"
    events = [
        {"type": "open", "settle": "at-once"},
        arrival(f"{name}-1", [f"{name}-2"], meta={"title": title}),
        arrival(f"{name}-2", [f"{name}-1"]),
    ]
    (log := tmp_path / "log").write_text(jsonl(events))
    shown = on_terminal(*OHM, "replay", log)
    assert not too_wide(shown)
    assert "default at 1970-01-01T00:00:00Z: swap of 2\n" in shown
    assert words(shown)[f"{name}-1"] == words(shown)[f"{name}-2"] == 4
    assert words(shown.replace("(", " ").replace(")", " ")) >= words(title) + words(title)


def test_a_wide_terminal_has_the_table_that_a_pipe_gets():
    call = ["replay", LOGS / "groups.jsonl"]
    assert on_terminal(*OHM, *call, columns=130) == ohm(*call, "--format", "table").stdout


@pytest.mark.server
def test_the_demo_fits():
    assert not too_wide(on_terminal(*OHM, "demo"))


def test_json_is_the_same_on_a_terminal_and_agrees_with_format(tmp_path):
    expected = (LOGS / "dorms.expected.jsonl").read_text("utf-8")
    assert on_terminal(*OHM, "replay", DORMS, "--json") == expected
    ohm("replay", DORMS, "--json", "--format", "jsonl", "-o", output := tmp_path / "out.csv")
    assert output.read_text("utf-8") == expected
    for call in (["replay", DORMS], ["watch"]):
        assert "drop one" in ohm(*call, "--json", "--format", "csv", code=2).stderr


def test_replay_with_json_does_not_load_typer():
    shown = on_terminal(*OHM, "replay", DORMS, "--json", PYTHONPROFILEIMPORTTIME="1")
    imported = {line.split()[-1] for line in shown.splitlines() if line.startswith("import time")}
    assert "msgspec" in imported
    assert not {"typer", "rich"} & imported
    assert json.loads(shown[shown.index("{") :].partition("\n")[0])["seq"] == 1


@pytest.mark.server
@pytest.mark.parametrize(
    ("variables", "has_colour"),
    [({"NO_COLOR": ""}, True), ({"NO_COLOR": "1"}, False), ({"TERM": "dumb"}, False)],
)
def test_colour_in_the_services_log_and_in_tables(variables, has_colour, tmp_path):
    serve = ["serve", "--data", tmp_path, "--broker", "off", "--http", "off"]
    log = on_terminal(*OHM, *serve, stop_at="recovered", **variables)
    assert all(len(line.split()) == 1 for line in too_wide(log)), "only a long path sticks out"
    for shown in (log, on_terminal(*OHM, "mechanisms", **variables)):
        assert ("\x1b" in shown) == has_colour
