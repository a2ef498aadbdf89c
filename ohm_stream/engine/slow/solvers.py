"""Child processes that solve rounds: scipy may keep the interpreter's lock, or crash.

`multiprocessing` will not do. It would fork a process that has threads, sockets and a folder's
lock, or else run the main module of a host program again.
"""

import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from queue import Empty, SimpleQueue

from ohm_stream.engine.slow.solver_child import STOP_SIGNALS, main
from ohm_stream.market.rounds.problem import Answer, Problem
from ohm_stream.runtime.logs import where

MOST_AT_ONCE = 4
_IDLE_S = 60
_LOOK_S = 0.05
_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {main.__module__} import main; main()"


class CalledOff(BaseException):
    """It is no `Exception`, so that nothing takes it for the round's rejection."""


class Solvers:
    """Any thread may use it. A child is kept for the next round, since scipy is slow to import."""

    def __init__(self) -> None:
        self._room = threading.Semaphore(MOST_AT_ONCE)
        self._idle: list[_Child] = []

    def solve(self, problem: Problem, called_off: threading.Event) -> Answer | str:
        """The answer, or why there is none. Raises `CalledOff`."""
        while not called_off.is_set():
            if self._room.acquire(timeout=_LOOK_S):
                try:
                    if (outcome := self._ask(problem, called_off)) is not None:
                        return outcome
                finally:
                    self._room.release()
        raise CalledOff

    def _ask(self, problem: Problem, called_off: threading.Event) -> Answer | str | None:
        try:
            child = self._idle.pop()
        except IndexError:
            child = _Child(self._idle)
        child.problems.put(problem)
        while not called_off.is_set():
            with suppress(Empty):
                return child.outcomes.get(timeout=_LOOK_S)
        child.end()
        return None

    def close(self) -> None:
        for child in self._idle.copy():
            child.end()


class _Child:
    """A process, and the thread that talks to it. On Linux it dies with that thread."""

    def __init__(self, idle: "list[_Child]") -> None:
        self.problems: SimpleQueue[Problem | None] = SimpleQueue()
        # None says that the problem was not tried, and is for another child.
        self.outcomes: SimpleQueue[Answer | str | None] = SimpleQueue()
        self._idle = idle
        self._process: subprocess.Popen[bytes] | None = None
        self._is_ended = False
        threading.Thread(target=self._attend, daemon=True).start()

    def end(self) -> None:
        self._is_ended = True
        self.problems.put(None)
        if self._process:
            self._process.kill()

    def _attend(self) -> None:
        failure = None
        try:
            with _start() as self._process:
                try:
                    failure = self._converse(self._process)
                finally:
                    self._process.kill()
        except (BrokenPipeError, EOFError, pickle.UnpicklingError):
            code = self._process.wait() if self._process else 0
            if -code not in STOP_SIGNALS:  # which it would have ignored a moment later
                how = f"by signal {-code}" if code < 0 else f"with the exit code {code}"
                failure = f"its process ended {how}"
        except Exception as fault:
            failure = where(fault)
        self.outcomes.put(failure)

    def _converse(self, process: "subprocess.Popen[bytes]") -> str | None:
        assert process.stdin and process.stdout
        problem = self.problems.get()
        while problem and not self._is_ended:
            pickle.dump(problem, process.stdin)
            process.stdin.flush()
            outcome: Answer | str = pickle.load(process.stdout)
            if isinstance(outcome, str):  # after a fault, nothing in it can be trusted
                return outcome
            self._idle.append(self)
            self.outcomes.put(outcome)
            if (problem := self._next_problem()) and process.poll() is not None:
                break
        return None

    def _next_problem(self) -> Problem | None:
        while True:
            try:
                return self.problems.get(timeout=_IDLE_S)
            except Empty:
                with suppress(ValueError):  # it has just been chosen for a problem
                    self._idle.remove(self)
                    return None


def _start() -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        [sys.executable, "-c", _PROGRAM, *map(str, sys.path)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env={"OPENBLAS_NUM_THREADS": "1", **os.environ},  # its spare threads would only spin
        # Each keeps the terminal's signals away from it, the second on Windows.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )
