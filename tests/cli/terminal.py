"""A real terminal, for a command to write to."""

import os
import pty
import re
import signal
import subprocess
import termios
from contextlib import suppress
from pathlib import Path

from rich.cells import cell_len

from tests.support import servers
from tests.support.forks import Fork
from tests.support.processes import OHM, ROOT


def _start(command, screen, environment):
    """As a fork, unless Python itself is to be told something."""
    with Path(os.devnull).open() as nothing, os.fdopen(screen, "wb") as output:
        options = {"env": environment, "cwd": ROOT}
        if command[: len(OHM)] != OHM or "PYTHONPROFILEIMPORTTIME" in environment:
            return subprocess.Popen(command, stdin=nothing, stdout=output, stderr=output, **options)
        servers.check_call(command)
        return Fork(command[len(OHM) :], (nothing, output, output), **options)


def on_terminal(*command, columns=80, stop_at=None, code=0, **variables):
    """All that it writes, to either stream. It is asked to end once it has written `stop_at`."""
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, columns))
    usual = {key: value for key, value in os.environ.items() if key not in ("COLUMNS", "NO_COLOR")}
    environment, shown = usual | {"TERM": "xterm"} | variables, b""
    process = _start([*map(str, command)], theirs, environment)
    with suppress(OSError), os.fdopen(ours, "rb", buffering=0) as screen:  # its end is an error
        while chunk := screen.read(1 << 16):
            shown += chunk
            if stop_at and stop_at.encode() in shown:
                stop_at = process.send_signal(signal.SIGTERM)
    text = shown.decode().replace("\r\n", "\n")
    assert process.wait() == code, text
    return text


def unstyled(text):
    return re.sub(r"\x1b\[[\d;]*[mK]", "", text)


def too_wide(text, columns=80):
    return [line for line in unstyled(text).splitlines() if cell_len(line) > columns]
