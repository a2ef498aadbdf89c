"""Runs the command line in forks of a process that has already imported all that it needs.

Importing takes most of the time of a command or of a service's start, and the tests run
hundreds. A fork is a process like any other, with its own signals, limits and exit code. Only its
imports go untested, so the examples in the help and each service in the manual start from nothing.
"""

import atexit
import gc
import json
import os
import pkgutil
import runpy
import select
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from contextlib import ExitStack, suppress
from functools import cache
from importlib import import_module
from pathlib import Path

# Those that the package imports only inside a function.
LIBRARIES = "networkx", "scipy.sparse.csgraph", "uvloop"
STREAMS = "stdin", "stdout", "stderr"
# Signals must reach those that do not end by themselves, so they are the real thing.
_SCRIPT = """#!/bin/sh
case "$1" in serve | watch | demo) exec {real} "$@" ;; esac
exec {python} -IS {forks} --ask {parent} "$@"
"""


class Fork:
    """With the part of `Popen` that the tests use. `streams` are three open files.

    `constants` maps dotted names in the package to the values that they have in this fork.
    """

    def __init__(self, arguments, streams, env=None, cwd=".", constants=None, parent=None):
        self._parent = parent or _start_parent()
        self.args, self.returncode, self._reaping = arguments, None, threading.Lock()
        self._end, held = os.pipe()  # the fork holds it open for as long as it lives
        call = [arguments, str(Path(cwd).resolve()), dict(env or os.environ), constants or {}]
        self.pid = _ask(self._parent, call, [*(stream.fileno() for stream in streams), held])
        os.close(held)

    def poll(self):
        with suppress(subprocess.TimeoutExpired):
            return self.wait(0)

    def wait(self, timeout=240):
        with self._reaping:
            if self.returncode is None:
                ending = select.poll()
                ending.register(self._end)
                if not ending.poll(1000 * timeout):
                    raise subprocess.TimeoutExpired(self.args, timeout)
                self.returncode = _ask(self._parent, self.pid)
                os.close(self._end)
        return self.returncode

    def send_signal(self, number):
        if self.returncode is None:  # until it is reaped, no other process can have its id
            os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def run(arguments, stdin, timeout_s):
    with ExitStack() as stack:
        files = [
            stack.enter_context(tempfile.TemporaryFile("w+", encoding="utf-8")) for _ in STREAMS
        ]
        files[0].write(stdin or "")
        files[0].seek(0)
        fork = Fork(arguments, files)
        try:
            fork.wait(timeout_s)
        finally:
            fork.kill()
        for file in files:
            file.seek(0)
        output = [file.read() for file in files[1:]]
    return subprocess.CompletedProcess(arguments, fork.returncode, *output)


def path_with_forks():
    """A PATH on which a shell finds an `ohm-stream` that forks, and this environment's programs."""
    return f"{Path(_start_parent()).parent}:{Path(sys.executable).parent}:{os.environ['PATH']}"


@cache
def _start_parent():
    """Returns the path of its socket. It ends with this process, which holds its input open."""
    folder = Path(tempfile.mkdtemp(prefix="forks-"))
    parent, real = str(folder / "socket"), Path(sys.executable).with_name("ohm-stream")
    words = {"real": real, "python": sys.executable, "forks": __file__, "parent": parent}
    script = _SCRIPT.format_map({name: shlex.quote(str(word)) for name, word in words.items()})
    (folder / "ohm-stream").write_text(script)
    (folder / "ohm-stream").chmod(0o700)
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as listener:
        listener.bind(parent)
        listener.listen()
        call = [sys.executable, "-P", __file__, str(listener.fileno())]
        process = subprocess.Popen(call, stdin=subprocess.PIPE, pass_fds=[listener.fileno()])
    atexit.register(shutil.rmtree, folder)
    atexit.register(process.communicate)
    return parent


def _ask(parent, request, descriptors=()):
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as line:
        line.connect(parent)
        socket.send_fds(line, [json.dumps(request).encode()], descriptors)
        return int(line.recv(100))


def _import_everything():
    package = import_module("ohm_stream")
    for module in pkgutil.walk_packages(package.__path__, "ohm_stream."):
        if not module.name.endswith("__main__"):
            import_module(module.name)
    for library in LIBRARIES:
        import_module(library)
    gc.freeze()  # or each fork would copy every page at its first collection


def _answer_requests(listener):
    """To fork, or to reap. Returns only in a fork, with what that is to become."""
    with listener:
        while sys.stdin not in select.select([sys.stdin, listener], [], [])[0]:
            with listener.accept()[0] as line, suppress(ConnectionError, json.JSONDecodeError):
                text, descriptors, *_ = socket.recv_fds(line, 1 << 20, 4)
                request = json.loads(text)
                if not descriptors:
                    answer = os.waitstatus_to_exitcode(os.waitpid(request, 0)[1])
                elif not (answer := os.fork()):
                    return descriptors, *request
                for descriptor in descriptors:
                    os.close(descriptor)
                line.send(b"%d" % answer)
    os._exit(0)


def _become(descriptors, arguments, directory, environment, constants):
    os.set_inheritable(descriptors[-1], False)
    for number, name in enumerate(STREAMS):
        os.dup2(descriptors[number], number)
        os.close(descriptors[number])
        mode, buffering = ("r", -1) if name == "stdin" else ("w", 1 if name == "stderr" else -1)
        setattr(sys, name, open(number, mode, buffering, "utf-8", closefd=False))  # noqa: SIM115
    os.chdir(directory)
    os.environ.clear()
    os.environ.update(environment)
    sys.path += map(os.path.abspath, filter(None, os.getenv("PYTHONPATH", "").split(os.pathsep)))
    for name, value in constants.items():
        module, _, constant = name.rpartition(".")
        assert hasattr(sys.modules[module], constant), name
        setattr(sys.modules[module], constant, value)
    sys.argv[1:] = arguments
    try:
        runpy.run_module("ohm_stream", run_name="__main__", alter_sys=True)
    except SystemExit as ending:
        return ending.code or 0
    return 0


def _exit(code):
    """As Python does, but without freeing each module, which takes longer than most commands."""
    threading._shutdown()
    atexit._run_exitfuncs()
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(code)


if __name__ == "__main__":
    if sys.argv[1] == "--ask":
        own = sys.stdin, sys.stdout, sys.stderr
        sys.exit(Fork(sys.argv[3:], own, parent=sys.argv[2]).wait())
    _import_everything()
    _exit(_become(*_answer_requests(socket.socket(fileno=int(sys.argv[1])))))
