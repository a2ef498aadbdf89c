"""What a user's editor and type checker see of the package."""

import dataclasses
import inspect
import os
import re
import subprocess
import sys
import typing
from importlib.metadata import version

import ohm_stream
from tests.support.processes import ROOT

PROGRAM = """
import numpy as np
import ohm_stream
from ohm_stream import Market, Outcome, audit, compare, explain
from ohm_stream import Markte  # wrong

market = Market(shadows="ttc-excluded")
market.arrive(np.int64(1), ranking=np.arange(3))
outcome: Outcome = market.apply({"type": "tick", "at": 1})
can: bool = market.preview(1).can_withdraw
share: float = compare("log").mechanisms[0].better
verdict: str = audit("log").audits[0].checks[0].verdict
rank: str = explain("log", "ana").rank  # wrong
ohm_stream.replya("log")  # wrong
"""


def classes_in(hint):
    yield from [hint] if inspect.isclass(hint) else []
    for argument in typing.get_args(hint):
        yield from classes_in(argument)


def hints_returned_by(public):
    if inspect.isfunction(public):
        yield typing.get_type_hints(public).get("return")
        return
    if dataclasses.is_dataclass(public) or issubclass(public, tuple):
        yield from typing.get_type_hints(public).values()
    for name, member in vars(public).items():
        member = getattr(member, "fget", member)
        if inspect.isfunction(member) and not name.startswith("_"):
            yield from hints_returned_by(member)


def test_whatever_a_public_name_returns_is_public():
    public = [getattr(ohm_stream, name) for name in ohm_stream.__all__]
    returned = {c for each in public for hint in hints_returned_by(each) for c in classes_in(hint)}
    ours = {each for each in returned if each.__module__.startswith("ohm_stream")}
    assert {ohm_stream.Outcome, ohm_stream.Answer, ohm_stream.Score} <= ours <= set(public)


def test_the_version_is_the_installed_one():
    assert ohm_stream.__version__ == version("ohm-stream")


def test_a_type_check_finds_each_mistake_and_nothing_else(tmp_path):
    (program := tmp_path / "program.py").write_text(PROGRAM)
    # The lint's cache is for other settings, so each would undo the other's.
    options = ["--follow-imports=silent", "--cache-dir=.mypy_cache/as-a-user"]
    command = [sys.executable, "-m", "mypy", *options, program]
    checked = subprocess.run(
        command, cwd=ROOT, env=os.environ | {"MYPYPATH": str(ROOT)}, capture_output=True, text=True
    )
    wrong = [str(n) for n, line in enumerate(PROGRAM.split("\n"), 1) if line.endswith("# wrong")]
    assert re.findall(r"program.py:(\d+): error", checked.stdout) == wrong, checked.stdout
