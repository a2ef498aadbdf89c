"""Runs `solve` without a process."""

import io
import json
import tempfile
from contextlib import redirect_stderr
from pathlib import Path
from typing import NamedTuple

import pytest

from ohm_stream.cli.app import run_command


class Solved(NamedTuple):
    text: str
    said: str
    log: str
    code: int

    @property
    def decisions(self):
        return [json.loads(line) for line in self.text.splitlines()]

    @property
    def trades(self):
        return {d["agent"]: d["item"] for d in self.decisions if "swap" in d}


def solved(content, *options):
    """Raises `Unusable` if the file or the call is refused."""
    with tempfile.TemporaryDirectory() as folder:
        path, output, log = (Path(folder, name) for name in ("file", "output", "log"))
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        with redirect_stderr(said := io.StringIO()), pytest.raises(SystemExit) as ending:
            run_command(["solve", str(path), "-o", str(output), "--log", str(log), *options])
        text, logged = output.read_text("utf-8"), log.read_text("utf-8")
    return Solved(text, said.getvalue(), logged, ending.value.code or 0)
