"""Threads for work that may never end.

An executor will not do: it has only a few threads, and the process waits for them at its exit.
"""

import asyncio
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

T = TypeVar("T")

_IDLE_S = 2
# Most work ends within this. Standing by costs the loop less than being woken, and than competing
# with the thread for the interpreter.
_STAND_BY_S = 0.002
# A thread that has done I/O waits this long for each one that computes. The default is 5 ms.
_SHORT_SWITCH_S = 0.0002


class Threads:
    """As many as are busy at once. An idle one soon ends. `start` blocks for a moment."""

    now = staticmethod(time.monotonic)

    def __init__(self) -> None:
        self._idle: list[SimpleQueue[_Job]] = []

    def start(self, work: Callable[[], T]) -> "asyncio.Future[T]":
        job = _Job(work)
        try:
            jobs = self._idle.pop()
        except IndexError:
            jobs = SimpleQueue()
            threading.Thread(target=self._serve, args=[jobs], daemon=True).start()
        jobs.put(job)
        job.stand_by()
        return job.future

    def _serve(self, jobs: "SimpleQueue[_Job]") -> None:
        while True:
            try:
                job = jobs.get(timeout=_IDLE_S)
            except Empty:
                with suppress(ValueError):  # it has just been chosen for a job
                    return self._idle.remove(jobs)
            else:
                job.run()
                self._idle.append(jobs)
                job.report()
                del job


class _Job:
    def __init__(self, work: Callable[[], Any]) -> None:
        self._work = work
        self._loop = asyncio.get_running_loop()
        self._result: Any = None
        self._error: BaseException | None = None
        self._ended = threading.Lock()
        self._ended.acquire()
        self._is_standing_by = True
        self.future: asyncio.Future[Any] = self._loop.create_future()

    def run(self) -> None:
        try:
            self._result = self._work()
        except BaseException as error:
            self._error = error

    def stand_by(self) -> None:
        has_ended = self._ended.acquire(timeout=_STAND_BY_S)
        self._is_standing_by = False
        if has_ended or not self._ended.locked():  # it may have ended just now, and told no one
            self._settle()

    def report(self) -> None:
        self._ended.release()
        if not self._is_standing_by:
            with suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(self._settle)

    def _settle(self) -> None:
        if self.future.done():
            return
        if self._error:
            self.future.set_exception(self._error)
        else:
            self.future.set_result(self._result)


class _Switching:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._blocks = 0
        self._usual_s = sys.getswitchinterval()

    @contextmanager
    def often(self) -> Iterator[None]:
        """While any such block runs, the whole process's threads take short turns."""
        with self._lock:
            if not self._blocks:
                self._usual_s = sys.getswitchinterval()
                sys.setswitchinterval(min(self._usual_s, _SHORT_SWITCH_S))
            self._blocks += 1
        try:
            yield
        finally:
            with self._lock:
                self._blocks -= 1
                if not self._blocks:
                    sys.setswitchinterval(self._usual_s)


switching_often = _Switching().often
