"""Each shell loads its script, and is asked to complete a line."""

import os
import pty
import select
import shutil
import subprocess

import pytest

from tests.support.forks import path_with_forks
from tests.support.processes import until

SET_UP = {
    "bash": (["bash", "--norc"], 'eval "$(ohm-stream completion bash)"'),
    "zsh": (
        ["zsh", "-f"],
        'autoload -Uz compinit; compinit -u; eval "$(ohm-stream completion zsh)"',
    ),
}
# What is typed before Tab, and what the line then is.
LINES = {
    "rep": "replay",
    "send --as": "send --as-new",
    "replay rooms.jsonl -m max": "replay rooms.jsonl -m max-trades",
    "compare --mechanism ttc-th": "compare --mechanism ttc-threshold",
    "serve --settle to": "serve --settle together",
    "solve wants.txt --format tr": "solve wants.txt --format trade-loops",
    "replay roo": "replay rooms.jsonl",
}


@pytest.fixture
def options(tmp_path):
    (tmp_path / "rooms.jsonl").touch()
    home = {"HOME": str(tmp_path), "XDG_CONFIG_HOME": str(tmp_path), "TERM": "dumb"}
    return {"cwd": tmp_path, "env": os.environ | home | {"PATH": path_with_forks()}}


def needs(shell):
    if not shutil.which(shell):
        pytest.skip(f"{shell} is not installed")


@pytest.mark.parametrize("shell", SET_UP)
def test_tab_completes_commands_flags_values_and_files(shell, options, tmp_path):
    needs(shell)
    (command, set_up), (ours, theirs) = SET_UP[shell], pty.openpty()
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    (completed := tmp_path / "completed").touch()

    def has_completed_all():
        while select.select([ours], [], [], 0)[0]:  # or the shell would wait for room to write
            os.read(ours, 1 << 16)
        return completed.read_text().count("\n") == len(LINES)

    # Ctrl-A goes to the start of the line, so that it is written down instead of run.
    keys = "".join(f"ohm-stream {typed}\t\x01echo >> completed \n" for typed in LINES)
    with subprocess.Popen(
        [*command, "-i"], start_new_session=True, **streams, **options
    ) as process:
        try:
            os.write(ours, f"set -o emacs; {set_up}\n{keys}".encode())
            until(has_completed_all, why=completed.read_text)
        finally:
            process.kill()
            os.close(ours)
            os.close(theirs)
    assert completed.read_text().splitlines() == [f"ohm-stream {line}" for line in LINES.values()]


def test_fish(options):
    needs("fish")
    asking = "".join(f"complete -C 'ohm-stream {typed}'\n" for typed in LINES)
    script = f"ohm-stream completion fish | source\n{asking}"
    offered = subprocess.check_output(["fish", "-c", script], text=True, **options).splitlines()
    assert [line.split()[0] for line in offered] == [line.split()[-1] for line in LINES.values()]
