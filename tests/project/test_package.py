import shutil
import subprocess
import sys
import zipfile

from tests.support.processes import ROOT, ohm


def test_the_wheel_is_whole_and_runs_the_demo_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    (wheel,) = tmp_path.glob("*.whl")
    shutil.unpack_archive(wheel, tmp_path, "zip")
    with zipfile.ZipFile(wheel) as archive:
        assert {"ohm_stream/py.typed", "ohm_stream/web/static/page.js"} <= set(archive.namelist())
    assert "TAKES" in ohm("demo", cwd=tmp_path).stdout  # `-m` prefers the unpacked one
