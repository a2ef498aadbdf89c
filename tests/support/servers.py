"""Keeps the marker `server` true: a test that lacks it fails as it starts one."""

import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

# A browser is started by Playwright's `node`.
PROGRAMS = {"mosquitto", "nats-server", "node", "rabbitmq-server"}
COMMANDS = {"serve", "demo"}
_tests = []


@contextmanager
def watching(test):
    """Also sees what the package or a library starts in this process."""
    start = subprocess.Popen.__init__

    def checked_start(popen, args, *others, **options):
        words = [*map(str, args)] if isinstance(args, list | tuple) else [str(args)]
        if Path(words[0]).name in PROGRAMS:
            check_marker()
        check_call(words)
        start(popen, args, *others, **options)

    _tests.append(test)
    subprocess.Popen.__init__ = checked_start
    try:
        yield
    finally:
        subprocess.Popen.__init__ = start
        _tests.pop()


def is_in_a_test():
    return bool(_tests)


def check_call(words):
    if COMMANDS.intersection(words) and "--help" not in words:
        check_marker()


def check_marker():
    if _tests and not _tests[-1].get_closest_marker("server"):
        pytest.fail("this test starts a server, so mark it with `@pytest.mark.server`")
