"""The suite's own promises: the marker `server` is true, and a skip for outside data is told."""

import os
import shutil
import signal
import subprocess
import sys

import pytest

from tests.support.processes import ROOT

TESTS = """
import os, signal, subprocess, sys
import pytest
from ohm_stream import Service
from tests.support.processes import OHM, Process, ohm, outside_data

@pytest.mark.parametrize("name", "ab")
def test_lacks_data(name):
    outside_data(name)

def test_has_data():
    outside_data("present")

def test_skips_for_another_reason():
    pytest.skip("it rains")

def test_unmarked_process():
    Process("true").start()

def test_unmarked_command():
    ohm("serve", "--wrong", code=2)

def test_unmarked_subprocess():
    subprocess.run([*OHM, "serve", "--wrong"])

async def test_unmarked_embedded_broker(tmp_path):
    with pytest.raises(BaseException) as failure:
        async with Service(tmp_path, broker="embedded", mqtt_port=0):
            pass
    pytest.fail(repr(failure.value))

@pytest.fixture
def process(starts_a_server):
    return Process("true").start()

def test_marked_by_its_fixture(process):
    assert process.wait() == 0

def test_a_child_heeds_sigint():
    assert subprocess.run(["sh", "-c", "kill -INT $$"]).returncode == -signal.SIGINT
"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Of those tests, under xdist and as a script's background job. Its folder, and its lines."""
    folder = tmp_path_factory.mktemp("run")
    tests = folder / "checkout/tests"
    shutil.copytree(ROOT / "tests/support", tests / "support")
    for name in ("__init__.py", "conftest.py", "../pyproject.toml"):
        shutil.copy(ROOT / "tests" / name, tests / name)
    (tests / "test_it.py").write_text(TESTS)
    (folder / "shared/data/present").mkdir(parents=True)
    call = [sys.executable, "-m", "pytest", "-n1", "-rA", "--tb=no", f"--basetemp={folder}/tmp"]
    done = subprocess.run(
        ["sh", "-c", f'trap "" {signal.SIGINT:d}; exec "$@"', "sh", *call],
        cwd=tests.parent,
        env=os.environ | {"COLUMNS": "1000"},
        capture_output=True,
        text=True,
    )
    return folder, done.stdout.splitlines()


def outcomes(run, name):
    return [line for line in run[1] if f"test_it.py::{name}" in line]


def test_the_summary_counts_the_skips_for_outside_data_and_says_where_it_looked(run):
    folder, lines = run
    said = "2 tests were skipped for want of outside data, which is looked for in"
    assert f"{said} {folder}/shared/data." in lines
    assert "3 skipped" in lines[-1]


def test_a_test_without_the_marker_cannot_start_a_server(run):
    unmarked = outcomes(run, "test_unmarked")
    assert [line.startswith("FAILED") and "mark.server" in line for line in unmarked] == [True] * 4


@pytest.mark.parametrize("name", ["test_marked_by_its_fixture", "test_a_child_heeds_sigint"])
def test_what_must_pass_there(name, run):
    assert [line.split()[0] for line in outcomes(run, name)] == ["PASSED"]
