import gc
import os
import signal
import sys

import pytest
from hypothesis import HealthCheck, settings

from tests.support import servers
from tests.support.processes import NO_OUTSIDE_DATA, SHARED
from tests.support.seeds import share

# Hundreds of processes are started, and each would compile the package anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
# Each of numpy's spare threads spins for a while as it starts.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A script's background job ignores SIGINT, and so would each server that a test sends it to.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, lambda *_: None)

settings.register_profile(
    "seeded",
    max_examples=share(100),
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def starts_a_server():
    """A fixture that asks for this one gives its tests the marker `server`."""


def pytest_itemcollected(item):
    if "starts_a_server" in item.fixturenames:
        item.add_marker("server")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """What is imported stays to the end, so the garbage collector need never look at it."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.set_threshold(20_000)
        gc.enable()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    with servers.watching(item):
        return (yield)


def pytest_terminal_summary(terminalreporter):
    skipped = terminalreporter.stats.get("skipped", [])
    if count := sum(NO_OUTSIDE_DATA in str(report.longrepr) for report in skipped):
        tests = "1 test was" if count == 1 else f"{count} tests were"
        terminalreporter.write_line(
            f"{tests} skipped for want of outside data, which is looked for in {SHARED / 'data'}.",
            yellow=True,
        )
