"""Real processes on loopback: the command line, the service and Mosquitto."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support import forks, servers

ROOT = Path(__file__).parents[2]
LOGS = ROOT / "replay_logs"
SHARED = ROOT.parent / "shared"
NO_OUTSIDE_DATA = "the outside data is absent"
OHM = [sys.executable, "-m", "ohm_stream"]
_given_ports = set()
# Tests that run side by side draw their ports from ranges of their own.
_WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw21")[2:]) % 22


def program(name):
    return needed(shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin:/usr/local/sbin"), name)


def needed(found, name):
    """Without it a test skips, except in CI."""
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return found


def outside_data(name):
    path = SHARED / "data" / name
    if not path.exists():
        pytest.skip(f"{NO_OUTSIDE_DATA}: {name}")
    return path


def free_port():
    """Below the range of outgoing connections, so that none takes it while its server is down."""
    while True:
        port = 10_000 + 1000 * _WORKER + int.from_bytes(os.urandom(2)) % 1000
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            if port not in _given_ports:
                _given_ports.add(port)
                return port


def is_listening(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port), timeout=1):
        return True
    return False


def until(condition, timeout_s=60, why=lambda: ""):
    deadline = time.monotonic() + timeout_s
    while True:
        began = time.monotonic()
        if result := condition():
            return result
        assert began < deadline, f"gave up waiting: {why()}"
        time.sleep(0.02 + min(1, 3 * (time.monotonic() - began)))  # leave the cores to the work


def ohm(*arguments, stdin=None, code=0, **options):
    """It runs in a fork, unless there are `options` for a process that starts from nothing."""
    arguments = [*map(str, arguments)]
    servers.check_call(arguments)
    if options:
        options |= {"input": stdin, "capture_output": True, "encoding": "utf-8", "timeout": 240}
        done = subprocess.run([*OHM, *arguments], **options)
    else:
        done = forks.run(arguments, stdin, timeout_s=240)
    assert done.returncode == code, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


class Process:
    """It can be started again. `lines` has the output of every run."""

    def __init__(self, *command, **options):
        self.command, self._options = [*map(str, command)], options
        self.lines = []
        self.popen = None

    def start(self):
        servers.check_marker()
        self._run_starts_at = len(self.lines)
        ours, theirs = os.pipe()
        with Path(os.devnull).open() as nothing, os.fdopen(theirs, "w") as output:
            self.popen = self._launch(nothing, output)
        self._reader = threading.Thread(target=self._read, args=[ours], daemon=True)
        self._reader.start()
        return self

    def _launch(self, nothing, output):
        streams = {"stdin": nothing, "stdout": output, "stderr": output}
        return subprocess.Popen(self.command, **streams, **self._options)

    def _read(self, descriptor):
        with os.fdopen(descriptor, encoding="utf-8", errors="replace") as output:
            for line in output:
                self.lines.append(line)

    @property
    def log(self):
        return "".join(self.lines)

    def wait_for(self, text, timeout_s=60):
        """The first line of this run that has `text`."""

        def find():
            return next((line for line in self.lines[self._run_starts_at :] if text in line), None)

        return until(find, timeout_s, lambda: f"{text!r} in\n{self.log[-3000:]}")

    def wait(self):
        code = self.popen.wait(60)
        self._reader.join(5)
        return code

    def end(self, number):
        self.popen.send_signal(number)
        return self.wait()

    def stop(self):
        return self.end(signal.SIGTERM)

    def kill(self):
        return self.end(signal.SIGKILL)

    def __enter__(self):
        return self.start()

    def __exit__(self, *exception):
        self.kill()


class Mosquitto(Process):
    """Anonymous, unless `settings` say otherwise."""

    def __init__(self, folder, settings="allow_anonymous true", *, port=None, whole=None):
        self.port = port or free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        usual = (
            f"max_queued_messages 1000000\nset_tcp_nodelay true\npersistence true\n"
            f"persistence_location {folder}/\nlistener {self.port} 127.0.0.1\n{settings}\n"
        )
        path = folder / "mosquitto.conf"
        path.write_text("user root\n" * (os.geteuid() == 0) + (whole or usual))
        super().__init__(program("mosquitto"), "-c", path)

    def start(self):
        super().start()
        until(lambda: is_listening(self.port), why=lambda: self.log)
        return self


def password_file(path, **passwords):
    path.write_text("".join(f"{user}:{word}\n" for user, word in passwords.items()))
    subprocess.run([program("mosquitto_passwd"), "-U", path], check=True, capture_output=True)
    return path


class Serve(Process):
    """In a test it is a fork, unless it is `fresh`. Only a fork takes `constants`.

    In a benchmark or a drill it always starts from nothing, as its time and memory are measured.
    """

    def __init__(self, data, *arguments, http="off", fresh=False, constants=None, **options):
        self.data, self._constants = data, constants
        self._is_fork = servers.is_in_a_test() and not fresh
        assert self._is_fork or not constants
        super().__init__(*OHM, "serve", "--data", data, "--http", http, *arguments, **options)

    def _launch(self, nothing, output):
        if not self._is_fork:
            return super()._launch(nothing, output)
        arguments, streams = self.command[len(OHM) :], (nothing, output, output)
        return forks.Fork(arguments, streams, constants=self._constants, **self._options)

    def online(self):
        self.wait_for('"event": "online"')
        return self

    def errors_once_online(self):
        """Before that, it may rightly log that a broker which is still starting hung up on it."""
        start = next(n for n, line in enumerate(self.lines) if '"event": "online"' in line)
        return [line for line in self.lines[start:] if '"level": "error"' in line]

    @property
    def url(self):
        return json.loads(self.wait_for("serving HTTP"))["url"]

    def replayed(self):
        """The binding decisions of a replay of its export."""
        return binding(ohm("replay", "-", stdin=ohm("export", "--data", self.data).stdout).stdout)


def binding(text):
    return [line for line in text.splitlines() if '"binding":true' in line]
