"""The Windows builds of Python and of every dependency give what Linux gives."""

import csv
import io
import os
import pty
import shutil
import sqlite3
import subprocess
import termios
from contextlib import closing, suppress

import pytest
from openpyxl import Workbook, load_workbook

from tests.support.processes import LOGS, OHM, Serve, binding, free_port
from tests.support.released import lay_out
from tests.windows.wine import (
    A_MISER,
    A_VIEWER,
    EXCEL,
    EXCEL_ON_ONEDRIVE,
    as_on_windows,
    new_machine,
)

pytestmark = pytest.mark.windows

FORM = """\
Name,Current room,First choice,Second choice
Zoë,Süd 1,北 2,Łódź 3
山田,北 2,Łódź 3,Süd 1
Łucja,Łódź 3,Süd 1,
"""


@pytest.fixture(scope="module")
def wine(tmp_path_factory):
    with new_machine(tmp_path_factory.mktemp("wine")) as machine:
        yield machine


@pytest.fixture
def folder(tmp_path):
    shutil.copytree(LOGS, folder := tmp_path / "Zoë's 部屋 [1] #2 100%")
    (folder / "form.csv").write_text(FORM, "utf-8")
    book = Workbook()
    for row in csv.reader(io.StringIO(FORM)):
        book.active.append(row)
    book.save(folder / "form é.xlsx")
    (folder / "form.jsonl").write_bytes(on_linux(folder, "import", "form.csv"))
    return folder


def on_linux(folder, *arguments):
    return subprocess.run([*OHM, *arguments], cwd=folder, capture_output=True, check=True).stdout


def cells_of(workbook):
    return [[*sheet.values] for sheet in load_workbook(workbook)]


@pytest.mark.parametrize(
    "call",
    [
        "mechanisms",
        "completion powershell",
        "import room-form.csv --timezone America/New_York",
        "simulate --agents 50 --preferences mallows",
        "solve math-trade.txt --format trade-loops",
        "solve form.csv --longest 2 --format csv",
        "replay form.jsonl --format table",
        "replay shift-board.jsonl --notices",
        "compare dorms.jsonl --what-if",
        "compare --seeds 2 --agents 20 --jobs 64 -m sd-safe",
        "audit dorms.jsonl --decisions dorms.expected.jsonl",
        "explain form.jsonl --agent 山田",
    ],
)
def test_the_same_bytes_as_on_linux(call, wine, folder):
    assert wine.ohm(*call.split(), cwd=folder)[0] == on_linux(folder, *call.split())


def test_from_a_form_that_excel_has_open_to_the_results(wine, folder):
    on_linux(folder, "solve", "form é.xlsx", "-o", "linux.xlsx", "--log", "linux.jsonl")
    (results := wine.drive_c / "the résults.xlsx").write_text("last year's")
    call = ["solve", as_on_windows(folder / "form é.xlsx"), "-o", f"C:\\{results.name}"]
    with wine.holding(folder / "form é.xlsx"):
        said = wine.ohm(*call, "--log", r"~\log.jsonl")[1]
    assert "山田" in said
    assert cells_of(results) == cells_of(folder / "linux.xlsx")
    (log,) = wine.drive_c.glob("users/*/log.jsonl")
    assert log.read_bytes() == (folder / "linux.jsonl").read_bytes()


def test_reading_what_another_program_holds(wine, folder):
    call, log = ["replay", "dorms.jsonl"], folder / "dorms.jsonl"
    with wine.holding(log, EXCEL_ON_ONEDRIVE):
        assert wine.ohm(*call, cwd=folder)[0] == on_linux(folder, *call)
    with wine.holding(log, A_MISER):
        assert "close it in Excel" in wine.ohm(*call, cwd=folder, code=2)[1]


@pytest.mark.parametrize(("flag", "how"), [("-o", EXCEL), ("--log", EXCEL), ("-o", A_VIEWER)])
def test_an_output_that_is_open_is_refused_before_anything_is_read(flag, how, wine, folder):
    (held := folder / "held.xlsx").write_text("hers")
    before = sorted(folder.iterdir())
    with wine.holding(held, how):
        (line,) = wine.ohm("solve", "form.csv", flag, held.name, cwd=folder, code=2)[1].splitlines()
    assert line.startswith(f"error: {flag}: held.xlsx is open")
    assert line.endswith("close it in Excel, or name another file")
    assert (held.read_text(), sorted(folder.iterdir())) == ("hers", before)


def test_an_output_that_is_opened_during_the_work_is_saved_beside_it(wine, folder):
    (held := folder / "held.csv").write_text("hers")
    with wine.start("-m", "ohm_stream", "replay", "-", "-o", held.name, cwd=folder) as replay:
        replay.stdin.write(b'{"type":"wrong"}\n')
        replay.stdin.flush()
        assert b"line 1" in replay.stderr.readline()
        with wine.holding(held):
            said = replay.communicate((folder / "form.jsonl").read_bytes())[1]
    assert (replay.returncode, held.read_text()) == (2, "hers")
    assert b"so this is in held-2.csv" in said
    expected = on_linux(folder, "replay", "form.jsonl", "--format", "csv")
    assert (folder / "held-2.csv").read_bytes() == expected


def test_standard_input_is_bytes_and_may_be_what_powershell_5_writes(wine, folder):
    log = (folder / "form.jsonl").read_text("utf-8").replace("\n", "\r\n").replace("Zoë", "Ț")
    assert b"\x1a" in (wide := log.encode("utf-16"))  # which ends a text on Windows
    expected = on_linux(folder, "replay", "form.jsonl").replace("Zoë".encode(), "Ț".encode())
    assert wine.ohm("replay", "-", stdin=wide)[0] == expected


def test_wildcards_nul_and_names_that_windows_forbids(wine, folder):
    call = ["compare", "-m", "sd-safe"]
    found = wine.ohm(*call, f"..\\{folder.name}\\paper-*ic.jsonl", cwd=folder)[0]
    assert found == on_linux(folder, *call, "paper-dynamic.jsonl", "paper-static.jsonl")
    assert wine.ohm("replay", "form.jsonl", "-o", "NUL", cwd=folder)[0] == b""
    to_nul = (
        "import os, sys; sys.exit(os.system(f'{sys.executable} -m ohm_stream mechanisms >NUL'))"
    )
    wine.run("-c", to_nul)
    said = wine.ohm("replay", "form.jsonl", "-o", "at 10:30.csv", cwd=folder, code=2)[1]
    assert "allows no :" in said


def test_a_japanese_code_page(wine, folder):
    form = (folder / "form.csv").read_bytes()
    japanese = {"stdin": form, "variables": {"LC_ALL": "ja_JP.UTF-8"}}
    assert (
        "cp932"
        in wine.run("-c", "import sys; sys.exit(sys.stdout.encoding)", code=1, **japanese)[1]
    )
    output, said = wine.ohm("import", "-", **japanese)
    assert (output, "Łucja" in said) == ((folder / "form.jsonl").read_bytes(), True)
    assert "AIM,…" in wine.ohm("solve", "--help", **japanese)[0].decode()


@pytest.mark.parametrize("call", ["simulate", "--help"])
def test_nobody_reads_the_output(call, wine):
    closing_it = f"""
import os, subprocess, sys
reading, writing = os.pipe()
os.close(reading)
sys.exit(subprocess.call([sys.executable, "-m", "ohm_stream", "{call}"], stdout=writing))
"""
    assert wine.run("-c", closing_it, code=141)[1] == ""


def on_console(wine, *arguments, interrupt_at=None):
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    streams, shown = dict.fromkeys(("stdin", "stdout", "stderr"), theirs), b""
    call = ["setsid", "--ctty", *wine.python, "-m", "ohm_stream", *arguments]
    with subprocess.Popen(call, env=wine.environment, **streams) as process:
        os.close(theirs)
        with suppress(OSError), os.fdopen(ours, "r+b", buffering=0) as screen:
            while chunk := screen.read(1 << 16):
                shown += chunk
                if interrupt_at and interrupt_at in shown:
                    interrupt_at = not screen.write(b"\x03")
    return process.returncode, shown.decode()


def test_a_console_gets_a_table_and_heeds_ctrl_c(wine, folder):
    code, shown = on_console(wine, "replay", folder / "form.jsonl")
    assert (code, "Łucja" in shown, "{" in shown) == (0, True, False)
    code, shown = on_console(wine, "mechanisms")
    assert (code, "\x1b[1mmechanism" in shown, "─" * 60 in shown) == (0, True, True)
    code, shown = on_console(wine, "simulate", "--agents", "100000", interrupt_at=b"arrival")
    assert (code, "Traceback" in shown) == (130, False)


def test_a_data_folder_that_was_copied_with_commits_still_in_its_log(wine, folder):
    lay_out("format-4", served := folder / "served")
    with closing(sqlite3.connect(served / "journal.sqlite")) as journal:
        journal.executescript("PRAGMA journal_mode = WAL; CREATE TABLE latest (a)")
        copied = shutil.copytree(served, folder / "ohm-data")
    before = {file: file.read_bytes() for file in copied.iterdir()}
    assert wine.ohm("export", cwd=folder)[0] == on_linux(folder, "export", "--data", served)
    assert "no difference" in wine.ohm("verify", cwd=folder)[1]
    assert "no market is stopped" in wine.ohm("stopped", cwd=folder)[1]
    wine.ohm("backup", "monday", cwd=folder)
    on_linux(folder, "verify", "--data", "monday")
    with closing(sqlite3.connect(folder / "monday/journal.sqlite")) as backup:
        backup.execute("SELECT * FROM latest")
    assert {file: file.read_bytes() for file in copied.iterdir()} == before


@pytest.mark.server
def test_sending_to_and_watching_a_service_on_linux(wine, folder):
    with Serve(folder / "data", "--broker", "off", http=f"127.0.0.1:{free_port()}") as service:
        wine.ohm("send", "dorms.jsonl", "--http", service.url, cwd=folder)
        assert service.replayed() == binding((LOGS / "dorms.expected.jsonl").read_text("utf-8"))
        call = "watch", "--http", service.url, "--after", "start", "--cursor-file", "place"
        seen = [wine.ohm(*call, "--count", 2, cwd=folder)[0].decode() for _ in range(2)]
        assert "".join(seen).splitlines() == service.replayed()[:4]


def test_the_help_the_library_and_what_needs_posix(wine, folder):
    lay_out("format-4", folder / "ohm-data")
    wine.run("-m", "tests.windows.without_posix", cwd=folder)
