"""The wheel with its core compiled is what `make compiled` tests. These are the other cases."""

import os
import shutil
import subprocess
import sys
import zipfile

import pytest

from tests.support.processes import ROOT, ohm


def build(folder, **settings):
    command = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder]
    environment = {key: value for key, value in os.environ.items() if key != "OHM_COMPILE"}
    return subprocess.run(
        command, cwd=ROOT, capture_output=True, text=True, env=environment | settings
    )


@pytest.mark.server
@pytest.mark.parametrize(
    "compiler",
    ["no-such-cc", pytest.param("false", marks=pytest.mark.long)],
    ids=["none", "broken"],
)
def test_without_a_compiler_the_wheel_is_whole_and_runs_outside_the_checkout(compiler, tmp_path):
    assert build(tmp_path, CC=compiler).returncode == 0
    (wheel,) = tmp_path.glob("*-py3-none-any.whl")
    shutil.unpack_archive(wheel, tmp_path, "zip")
    with zipfile.ZipFile(wheel) as archive:
        assert {"ohm_stream/py.typed", "ohm_stream/web/static/page.js"} <= set(archive.namelist())
        assert all(name.startswith("ohm_stream") for name in archive.namelist())
    assert "TAKES" in ohm("demo", cwd=tmp_path).stdout  # `-m` prefers the unpacked one
    assert "interpreted" in ohm("--version", cwd=tmp_path).stdout


@pytest.mark.long
def test_a_build_that_must_compile_fails_without_a_compiler(tmp_path):
    result = build(tmp_path, CC="no-such-cc", OHM_COMPILE="yes")
    assert "the core did not compile" in result.stderr
    assert (result.returncode, list(tmp_path.glob("*.whl"))) == (1, [])
