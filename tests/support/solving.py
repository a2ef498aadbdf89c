"""Rounds for a live service, and a solver's process that a test can watch, hold up and break."""

import os
from pathlib import Path

from ohm_stream.engine.slow import solvers
from tests.support.markets import arrival
from tests.support.processes import until
from tests.support.swap_markets import opening

# The real child. It notes its id, and then does what the name of an agent asks, until a file says
# that it is mended.
_TROUBLED = """
import ctypes, os, sys, time
sys.path[:] = sys.argv[1:]
from ohm_stream import solver
from ohm_stream.engine.slow.solver_child import main

def troubled(problem, solve=solver.solve):
    print("chatter", flush=True)
    with open({folder!r} + "/solves", "a") as solves:
        print(os.getpid(), file=solves)
    def asks(word):
        return word in problem.agents and not os.path.exists({folder!r} + "/mended")
    while asks("slow"):
        time.sleep(0.02)
    if asks("locked"):  # it keeps the interpreter's lock
        ctypes.PyDLL(None).sleep(600)
    if asks("broken"):
        raise MemoryError("a secret")
    return solve(problem)

solver.solve = troubled
main()
"""


class TroubledSolver:
    def __init__(self, folder):
        self._folder, self.program = folder, _TROUBLED.format(folder=str(folder))
        self.constants = {f"{solvers.__name__}._PROGRAM": self.program}
        (folder / "solves").touch()

    @property
    def solves(self):
        """The id of the process of each."""
        return [*map(int, (self._folder / "solves").read_text().split())]

    def wait_for(self, solves):
        return until(lambda: self.solves[solves - 1 :])[0]

    def mend(self):
        (self._folder / "mended").touch()


def has_ended(pid):
    """With all its threads, though it may not have been reaped."""
    try:
        status = Path(f"/proc/{pid}/status").read_text()
        return "State:\tZ" in status and "Threads:\t1\n" in status
    except OSError:
        return True


def without_scipy(folder):
    """The environment of a fresh process in which, as in its children, no solver can run."""
    (folder / "scipy").mkdir()
    (folder / "scipy/__init__.py").write_text("raise ImportError")
    return os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), os.getenv("PYTHONPATH", "")])}


def a_round(name="r", **fields):
    return {"type": "round", "id": name, **fields}


def ring(*names, **fields):
    """Each wants the next one's item."""
    wishes = zip(names, [*names[1:], names[0]], strict=True)
    return [arrival(name, [wish], **fields) for name, wish in wishes]


def long_named_pairs(pairs=1000, **settings):
    """A market whose round has 1.5 kB of takes for each pair."""
    names = [(f"{n}a".ljust(250, "x"), f"{n}b".ljust(250, "x")) for n in range(pairs)]
    return [opening(at=0, **settings), *(event for two in names for event in ring(*two))]


def with_rounds(events, rng):
    """The same log, with two rounds before its last event."""
    for name in ("round-1", "round-2"):
        events.insert(rng.randrange(len(events) // 2, len(events)), a_round(name))
    return events
