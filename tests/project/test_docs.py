"""The examples in the README and the manual run, and their tables match the code."""

import json
import os
import re
import subprocess
import sys
from itertools import product
from pathlib import Path

import pytest
from openpyxl import load_workbook
from prometheus_client import generate_latest

from ohm_stream import replay
from ohm_stream.engine.metrics import Metrics
from ohm_stream.market import limits
from ohm_stream.market.errors import CODES
from ohm_stream.mechanisms.catalog import BUILT_IN
from tests.support.markets import SWAP
from tests.support.processes import LOGS, OHM, ROOT, Process, Serve, free_port, ohm, program

PAGES = {p.name: p.read_text("utf-8") for p in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}


OTHER_TOOLS_FLAGS = {"--build", "--strict", "--tool"}


def blocks(language, *pages):
    pattern = rf"^```{language}\n(.*?)^```"
    return [b for p in pages or sorted(PAGES) for b in re.findall(pattern, PAGES[p], re.M | re.S)]


@pytest.fixture
def shell(tmp_path):
    (tmp_path / "replay_logs").symlink_to(LOGS)

    def run(script, **variables):
        path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
        done = subprocess.run(
            ["bash", "-eo", "pipefail", "-c", script],
            cwd=tmp_path,
            env=os.environ | {"PATH": path, "no_proxy": "127.0.0.1"} | variables,
            capture_output=True,
            encoding="utf-8",
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


@pytest.mark.parametrize("code", blocks("python"), ids=range(len(blocks("python"))))
def test_python_examples(code, shell, tmp_path):
    (tmp_path / "example.py").write_text(code, "utf-8")
    shell("pytest example.py" if "def test_" in code else "python example.py")


def test_console_examples_show_their_real_output(shell):
    for block in blocks("console"):
        command, _, output = block.partition("\n")
        assert shell(command.removeprefix("$ ")) == output


def test_the_readmes_live_market(shell, tmp_path):
    program("curl")
    port = free_port()
    with Serve(tmp_path / "ohm-data", "--mqtt-port", port, http="127.0.0.1:0") as service:
        script = blocks("sh", "README.md")[1].replace("http://127.0.0.1:8383", service.online().url)
        assert '"status":"departed"' in shell(script, OHM_BROKER=f"mqtt://127.0.0.1:{port}")


@pytest.mark.parametrize("guide", ["shift-board", "add-drop", "room-swap"])
def test_a_guide_gives_the_answers_that_it_shows_and_the_log_that_it_names(guide, shell, tmp_path):
    program("curl")
    with Serve(tmp_path / "data", "--broker", "off", http="127.0.0.1:0") as service:
        service.wait_for("recovered")
        script = "".join(blocks("sh", f"{guide}.md"))
        answers = shell(script.replace("http://127.0.0.1:8383", service.url))
        assert service.replayed() == (LOGS / f"{guide}.expected.jsonl").read_text().splitlines()
    posted = [json.loads(text) for text in re.findall(r"^post '(.*)'$", script, re.M)]
    logged = map(json.loads, (LOGS / f"{guide}.jsonl").read_text().splitlines())
    assert [event | {"market": guide} for event in posted] == list(logged)
    assert answers.count('"status":"accepted"') == len(posted)
    for shown in blocks("json", f"{guide}.md"):
        assert f'"decisions":[{",".join(shown.splitlines())}]' in answers


def test_the_examples_of_upkeep(shell, tmp_path):
    routine, restoring, stopped = blocks("sh", "upkeep.md")
    with Serve(tmp_path / "ohm-data", "--mqtt-port", port := free_port()) as service:
        service.online()
        shell(
            f"head -5 replay_logs/dorms.jsonl | ohm-stream send - --broker mqtt://127.0.0.1:{port}"
        )
        shell(routine + stopped)
    shell("tail -n +6 replay_logs/dorms.jsonl > missing.jsonl")
    first, _, rest = restoring.replace("1884", str(port)).partition(" &\n")
    with Process(*OHM, *first.split()[1:], "--http", "off", cwd=tmp_path) as restored:
        restored.wait_for('"event": "online"')
        shell(rest)
    expected = "replay_logs/dorms.expected.jsonl"
    shell(f"ohm-stream export --data monday | ohm-stream replay - --expect {expected}")


def test_the_other_examples(shell):
    assert "use ttc-" in shell("".join(blocks("sh", "analysis.md")))
    assert len(list(replay(blocks("jsonl", "events.md")[0].splitlines()))) == 2
    made = replay(blocks("jsonl", "swaps.md")[0].splitlines())
    assert [d.to_json() for d in made] == blocks("json", "swaps.md")[0].splitlines()
    assert blocks("csv") == [(LOGS / "room-form.csv").read_text()]


def test_the_math_trade(shell, tmp_path):
    (tmp_path / "wants.txt").write_text(blocks("text", "importing.md")[0])
    shell(blocks("sh", "importing.md")[0])
    rows = load_workbook(tmp_path / "results.xlsx")["People"].iter_rows(min_row=2, values_only=True)
    assert [row[3] for row in rows] == ["GO-1", "CHESS", None]


def test_each_set_of_answers_leads_to_one_open_event_that_suits_it():
    rows = re.findall(r"^\| (Yes|No) \| (Yes|No) \| (.+?) \| `(.+?)`", PAGES["choosing.md"], re.M)
    for told, lies, aim in product(["Yes", "No"], ["Yes", "No"], ["Trades", "Good choices"]):
        (text,) = (row[3] for row in rows if row[:3] in [(told, lies, aim), (told, lies, "Either")])
        opening, arrivals = json.loads(text), [event | {"departs_at": 9} for event in SWAP[:2]]
        assert BUILT_IN[opening["mechanism"]].promises("WIC" if lies == "Yes" else "IR")
        first_out = {"type": "tick", "at": 9} if (told, lies) == ("Yes", "Yes") else SWAP[2]
        made = [decision.item for decision in replay([opening, *arrivals, first_out])]
        assert made == ["room-7", "room-12"][: 1 + (told == "Yes")]


def test_every_flag_and_link_exists():
    commands = re.findall(r"^  ([a-z]+)  ", ohm("--help").stdout, re.M)
    usage = "".join(ohm(command, "--help").stdout for command in commands)
    usage += ohm("--help").stdout
    for name, text in PAGES.items():
        for flag in set(re.findall(r"(?<![\w-])--[a-z][a-z-]+", text)) - OTHER_TOOLS_FLAGS:
            assert flag in usage, name
        for link, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)", text):
            assert (ROOT / ("." if name == "README.md" else "docs") / link).exists(), name
            if anchor:
                titles = re.findall(r"^#+ (.*)", PAGES[Path(link).name or name].lower(), re.M)
                assert anchor in [re.sub(r"[^\w -]", "", t).replace(" ", "-") for t in titles], name


def test_the_tables_match_the_code():
    for entry in BUILT_IN.values():
        row = f"| `{entry.usage}` | {', '.join(entry.guarantees)} | {entry.summary} |"
        assert row in PAGES["README.md"]
    for code, meaning in CODES.items():
        assert f"| `{code}` | {meaning} |" in PAGES["events.md"]
    for limit in (value for name, value in vars(limits).items() if name.isupper()):
        assert f" {limit:,} " in PAGES["events.md"].partition("## Limits")[2]
    for name in re.findall(r"TYPE (ohm_\w+)", generate_latest(Metrics().registry).decode()):
        assert name.endswith("_created") or f"`{name}" in PAGES["operations.md"]
