"""Runs a batch's turns in a thread. If a market is slow, it keeps that thread, and another goes on.

Nothing can interrupt a mechanism, so it is the rest of the batch that moves.
"""

import asyncio
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress

from ohm_stream.engine.loop.apply_event import Turn
from ohm_stream.engine.loop.batch_plan import BatchPlan
from ohm_stream.engine.loop.inbox import Entry
from ohm_stream.engine.slow.lanes import MOST_LANES
from ohm_stream.engine.slow.solvers import CalledOff
from ohm_stream.runtime.threads import Threads, switching_often

PATIENCE_S = 0.2
# Once patience has run out, a market is slow if it has taken so long in one batch.
_SLOW_S = 0.005
# A lane starts no further turn after this, so that what it has decided gets stored.
_SLICE_S = 0.25


class _RecentLoad:
    """The time that mechanisms have lately taken, less the time that they have left free.

    It outlasts a batch, so that many batches that are each a little slow count too.
    """

    def __init__(self) -> None:
        self._seconds = self._as_of = 0.0

    def at(self, time: float) -> float:
        return max(0, self._seconds - (time - self._as_of))

    def add(self, began: float, ended: float) -> None:
        self._seconds = min(2 * PATIENCE_S, self.at(began) + ended - began)
        self._as_of = ended


class _ThreadShare:
    """What one thread does of a batch."""

    def __init__(self, plan: BatchPlan, load: _RecentLoad, now: Callable[[], float]) -> None:
        self._plan = plan
        self._load = load
        self._now = now
        self._lock = threading.Lock()
        self._applying: tuple[Turn, float] | None = None
        self._lane_ends_at = 0.0
        self._cleanup = ExitStack()
        self.lane_turns: list[Turn] = []

    def run(self) -> list[Turn]:
        """Returns the turns that it applied as a lane. With none, that lane stays busy for ever."""
        with self._cleanup, suppress(CalledOff):
            for turn in self._plan.turns:
                try:
                    self._apply(turn)
                except CalledOff:
                    if self.lane_turns:
                        raise
                    self._plan.detach(turn)
                if self.lane_turns:
                    return self._run_lane()
        return []

    def _apply(self, turn: Turn) -> None:
        self._applying = turn, (began := self._now())
        try:
            turn.applier.apply(turn)
        finally:
            with self._lock:
                self._applying = None
        if not self.lane_turns:
            self._load.add(began, ended := self._now())
            turn.applier.spent_s += ended - began

    def _run_lane(self) -> list[Turn]:
        for done, turn in enumerate(self.lane_turns[1:], 1):
            if self._now() > self._lane_ends_at:
                return self.lane_turns[:done]
            turn.applier.apply(turn)
        return self.lane_turns

    def detach_if_slow(self) -> bool:
        with self._lock:
            if self._applying is None:
                return False
            (turn, began), now = self._applying, self._now()
            is_slow = turn.applier.spent_s + now - began >= _SLOW_S
            if not is_slow or self._load.at(began) + now - began < PATIENCE_S:
                return False
            self._cleanup.enter_context(switching_often())
            self._load.add(began, now)
            self._lane_ends_at = now + _SLICE_S
            self.lane_turns = self._plan.detach(turn)
            return True


class BatchThreads:
    def __init__(self, threads: Threads, on_lane_done: Callable[[], object]) -> None:
        self._threads = threads
        self._on_lane_done = on_lane_done
        self._load = _RecentLoad()
        # Each lane's thread, with the turns that it may be applying.
        self._lanes: dict[asyncio.Future[list[Turn]], list[Turn]] = {}

    async def run(self, plan: BatchPlan, *, may_detach: bool) -> None:
        while await self._run_share(plan, may_detach):
            pass

    async def _run_share(self, plan: BatchPlan, may_detach: bool) -> bool:
        """Whether it has become a lane."""
        share = _ThreadShare(plan, self._load, self._threads.now)
        thread = self._threads.start(share.run)
        look_in_s = max(_SLOW_S, PATIENCE_S - self._load.at(self._threads.now()))
        try:
            while not thread.done():
                if may_detach and len(self._lanes) < MOST_LANES and share.detach_if_slow():
                    self._lanes[thread] = share.lane_turns
                    thread.add_done_callback(lambda _: self._on_lane_done())
                    return True
                await asyncio.wait([thread], timeout=look_in_s)
                look_in_s = _SLOW_S
        except asyncio.CancelledError:
            thread.cancel()
            raise
        thread.result()
        return False

    def take_applied(self) -> list[Turn]:
        """The turns of one lane whose thread has ended, if there is any."""
        for thread in self._lanes:
            if thread.done() and thread.result():
                del self._lanes[thread]
                return thread.result()
        return []

    def in_lanes(self) -> Iterator[Entry]:
        """What threads are applying, or have applied, outside any batch."""
        return (turn.entry for turns in self._lanes.values() for turn in turns if turn.entry)
