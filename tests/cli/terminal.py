"""A real terminal, for a command to write to."""

import os
import pty
import re
import subprocess
import termios
from contextlib import suppress

from rich.cells import cell_len

from tests.support.processes import ROOT


def on_terminal(*command, columns=80, stop_at=None, code=0, **variables):
    """All that it writes, to either stream. It is asked to end once it has written `stop_at`."""
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, columns))
    usual = {key: value for key, value in os.environ.items() if key not in ("COLUMNS", "NO_COLOR")}
    options = {"stdin": subprocess.DEVNULL, "stdout": theirs, "stderr": theirs, "cwd": ROOT}
    environment, shown = usual | {"TERM": "xterm"} | variables, b""
    with subprocess.Popen([*map(str, command)], env=environment, **options) as process:
        os.close(theirs)
        with suppress(OSError), os.fdopen(ours, "rb", buffering=0) as screen:  # its end is an error
            while chunk := screen.read(1 << 16):
                shown += chunk
                if stop_at and stop_at.encode() in shown:
                    stop_at = process.terminate()
    text = shown.decode().replace("\r\n", "\n")
    assert process.returncode == code, text
    return text


def unstyled(text):
    return re.sub(r"\x1b\[[\d;]*[mK]", "", text)


def too_wide(text, columns=80):
    return [line for line in unstyled(text).splitlines() if cell_len(line) > columns]
