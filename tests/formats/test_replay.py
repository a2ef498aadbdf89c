"""`replay`, and logs as people save them."""

import csv
import gzip
import io
import json
import re
import subprocess
import sys

import pytest

from ohm_stream import Rejected, Unusable, replay
from ohm_stream.formats import files, replay_warnings
from ohm_stream.formats.log_markets import Replay
from ohm_stream.formats.replay_warnings import ReplayWarnings
from ohm_stream.testing import assert_replays
from tests.support import forks
from tests.support.markets import SWAP, arrival, departure, jsonl
from tests.support.processes import LOGS, OHM, ohm

DORMS, EXPECTED = LOGS / "dorms.jsonl", LOGS / "dorms.expected.jsonl"
TEXT = DORMS.read_text("utf-8")
EVENTS = [json.loads(line) for line in TEXT.splitlines()]
SAVED = {
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16": TEXT.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": TEXT.encode("utf-16-be"),
    "CR": TEXT.replace("\n", "\r").encode(),
    "blank lines": ("\n" + TEXT.replace("\n", "\r\n \r\n")).encode(),
    "no last newline": TEXT.rstrip().encode(),
    "array": json.dumps(EVENTS, indent=2).encode(),
    "array on one line": json.dumps(EVENTS).encode(),
    "pretty objects": "\n".join(json.dumps(event, indent=1) for event in EVENTS).encode(),
    "gzip": gzip.compress(TEXT[:500].encode()) + gzip.compress(TEXT[500:].encode()),
    "letter case": TEXT.replace('"arrival"', '"Arrival"').encode(),
    "stray spaces": TEXT.replace('"room-7"', '" room-7 "').replace("tag:", "tag: ").encode(),
    "a space for the T": TEXT.replace("T0", " 0").replace("T1", " 1").encode(),
    "decomposed accents": TEXT.replace("é", "e\u0301", 1).encode(),
}
BROKEN = {
    "line 16: the JSON is cut short": TEXT[:-9].encode(),
    "line 4: byte .* is not UTF-8": TEXT.encode("latin-1"),
    "the array is cut short": json.dumps(EVENTS)[:-1].encode(),
    "line 2: the JSON is broken": b'[{"type":"tick"},\n{"type" "tick"}]',
    "gzip that is cut short": gzip.compress(TEXT.encode())[:-20],
    "ohm-stream import": b"name,item\nana,room-1\n",
}
# The outcomes that the paper's text gives, as the number of each agent's item.
PAPER = {
    ("static", "sd-departure"): "312",
    ("static", "sd-arrival"): "213",
    ("dynamic", "sd-dynamic"): "4123",
    ("dynamic", "sd-arrival"): "3124",
    ("safe", "sd-safe"): "1324",
    ("ttc", "ttc-excluded"): "13245",
    ("ttc", "ttc-scheduled"): "12435",
    ("ttc", "ttc-threshold"): "12435",
}


@pytest.mark.parametrize(("example", "mechanism"), PAPER)
def test_the_papers_examples(example, mechanism):
    made = [d for d in replay(LOGS / f"paper-{example}.jsonl") if d.mechanism == mechanism]
    items = [decision.item[1:] for decision in sorted(made, key=lambda d: d.agent)]
    assert "".join(items) == PAPER[example, mechanism]


@pytest.mark.parametrize("expected", sorted(LOGS.glob("*.expected.jsonl")), ids=lambda p: p.name)
def test_each_example_gives_its_expected_bytes(expected):
    log = str(expected).replace(".expected", "")
    assert ohm("replay", log, "--expect", expected).stdout == expected.read_text("utf-8")


@pytest.mark.parametrize("chunk_bytes", [7, 1 << 18])
@pytest.mark.parametrize("form", SAVED)
def test_a_log_as_people_save_it(form, chunk_bytes, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_CHUNK_BYTES", chunk_bytes)
    (tmp_path / "log").write_bytes(SAVED[form])
    assert_replays(tmp_path / "log", EXPECTED)


@pytest.mark.parametrize("cause", BROKEN)
def test_a_broken_log_names_the_cause(cause, tmp_path):
    (tmp_path / "log").write_bytes(BROKEN[cause])
    with pytest.raises((Rejected, Unusable), match=cause):
        list(replay(tmp_path / "log"))


@pytest.mark.parametrize("events", [EVENTS[:-1], [*EVENTS[:2], *EVENTS[3:]]])
def test_a_difference_from_the_expected_fails(events):
    with pytest.raises(AssertionError, match="differs from"):
        assert_replays(events, EXPECTED)
    assert "differs" in ohm("replay", "-", "--expect", EXPECTED, stdin=jsonl(events), code=1).stderr


def test_a_rejection_names_its_line_and_the_rest_goes_on():
    done = ohm("replay", "-", stdin=jsonl([SWAP[0], departure("\x1b[2J"), *SWAP[1:]]), code=1)
    assert "standard input, line 2: agent: '\\x1b[2J' has not arrived" in done.stderr
    assert done.stdout.count("\n") == 2


def test_loose_ends_are_reported_and_close_decides_the_rest():
    log = jsonl([arrival("ana", ["rom-7", "tag:singel"]), SWAP[1]])
    notes = ohm("replay", "-", stdin=log).stderr
    assert "never arrived: 'rom-7', 'room-12', 'tag:singel'" in notes
    assert "still present (--close decides them): 'ana', 'ben'" in notes
    assert ohm("replay", "-", "--close", stdin=log).stdout.count("\n") == 2


def test_mechanisms_override_the_logs():
    lines = ohm("replay", DORMS, "-m", "max-trades", "-m", "sd-arrival").stdout.splitlines()
    roles = {(d["mechanism"], d["binding"]) for d in map(json.loads, lines)}
    assert roles == {("max-trades", True), ("sd-arrival", False)}


def test_it_decides_before_its_input_ends():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([*OHM, "replay", "-"], **pipes) as process:
        process.stdin.write(jsonl(SWAP[:3]).encode())
        process.stdin.flush()
        assert b'"item":"room-7"' in process.stdout.readline()


def test_names_stay_text_in_spreadsheets_and_terminals():
    log = jsonl([arrival("=1+1", item='\x1b[31m,"x"'), {"type": "close"}])
    sheet = ohm("replay", "-", "--format", "csv", stdin=log).stdout
    (row,) = csv.DictReader(io.StringIO(sheet))
    assert (row["agent"], row["item"]) == ("'=1+1", '\x1b[31m,"x"')
    assert "\\x1b[31m" in ohm("replay", "-", "--format", "table", stdin=log).stdout


@pytest.mark.parametrize("call", [["no-such-file"], [DORMS, "-m", "ttc"], [LOGS], []])
def test_an_unusable_call_exits_2(call):
    assert ohm("replay", *call, code=2).stderr


@pytest.mark.parametrize(
    "call",
    [
        "LOG",
        "--close LOG -m sd-arrival --mechanism ttc-chain",
        "- --close",
        "LOG -m nonsense",
        "LOG -m",
        "LOG -m --close",
        "LOG LOG",
        "missing.jsonl",
        "",
    ],
)
def test_a_plain_call_means_what_it_does_to_typer(call):
    """Any other option takes the call to typer."""
    log = LOGS / "dorms.jsonl"
    words = [str(log) if word == "LOG" else word for word in call.split()]
    plain, full = (
        forks.run(["replay", *more, *words], log.read_text(), timeout_s=60)
        for more in ([], ["--format", "jsonl"])
    )
    assert (plain.returncode, plain.stdout, plain.stderr) == (
        full.returncode,
        full.stdout,
        full.stderr,
    )


def test_a_plain_replay_of_usual_events_loads_neither_typer_nor_pydantic():
    command = [sys.executable, "-X", "importtime", "-m", "ohm_stream", "replay", "-", "--close"]
    done = subprocess.run(command, input=json.dumps(arrival("ana")), text=True, capture_output=True)
    assert json.loads(done.stdout)["agent"] == "ana"
    assert re.findall(r"\| +(msgspec|typer|pydantic\w*)$", done.stderr, re.M) == ["msgspec"]


def test_only_so_many_names_that_never_arrive_are_followed(monkeypatch):
    def note(names):
        markets = Replay()
        ends = ReplayWarnings(markets.markets)
        for k in range(names // 100):
            log = [arrival(k, ranking=[f"{k:03}-{n:02}" for n in range(100)]), departure(k)]
            list(markets.run(log, None, ends.note))
        return next(ends.report())

    monkeypatch.setattr(replay_warnings, "FOLLOWED", 5000)
    assert note(5000).endswith("'000-07' and 4,992 more")
    at_least = re.search(r"'000-07' and at least ([\d,]+) more", note(50_000))[1]
    assert 4992 <= int(at_least.replace(",", "")) < 15_000
