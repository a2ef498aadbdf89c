"""Runs the command line in forks of a process that has imported its libraries, and none of ours.

Importing them takes most of a short command's time, and the tests run hundreds.
"""

import gc
import json
import os
import runpy
import signal
import subprocess
import sys
import tempfile
import threading
from importlib import import_module
from pathlib import Path

LIBRARIES = "aiomqtt", "nats", "networkx", "pydantic_core", "scipy.sparse", "structlog", "typer"
STREAMS = "stdin", "stdout", "stderr"
_of_thread = threading.local()


def run(arguments, stdin, timeout_s):
    if not hasattr(_of_thread, "parent"):  # it ends with its input
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
        _of_thread.parent = subprocess.Popen([sys.executable, "-P", __file__], **pipes)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "stdin").write_text(stdin or "", "utf-8")
        request = [arguments, folder, str(Path.cwd()), dict(os.environ), timeout_s]
        print(json.dumps(request), file=_of_thread.parent.stdin)
        code = int(_of_thread.parent.stdout.readline())
        output = (Path(folder, name).read_text("utf-8") for name in STREAMS[1:])
        return subprocess.CompletedProcess(arguments, code, *output)


def _become(arguments, folder, directory, environment, timeout_s):
    for number, name in enumerate(STREAMS):
        os.dup2(os.open(Path(folder, name), os.O_RDWR | os.O_CREAT), number)
        mode = "w" if number else "r"
        setattr(sys, name, open(number, mode, encoding="utf-8", closefd=False))  # noqa: SIM115
    os.chdir(directory)
    os.environ.clear()
    os.environ.update(environment)
    signal.alarm(timeout_s)
    sys.argv[1:] = arguments
    runpy.run_module("ohm_stream", run_name="__main__", alter_sys=True)
    sys.exit()


if __name__ == "__main__":
    for library in LIBRARIES:
        import_module(library)
    gc.freeze()  # or each fork would copy every page as it ends
    for line in sys.stdin:
        if not (child := os.fork()):
            _become(*json.loads(line))
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
