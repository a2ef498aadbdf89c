"""Runs a topology in a task of its own, and says how it is doing."""

import asyncio

from ohm_stream.engine.context import Context
from ohm_stream.engine.loop.shard import Shard
from ohm_stream.engine.reads.queries import MarketQuery, T
from ohm_stream.market.effect import Counts
from ohm_stream.market.errors import Unavailable
from ohm_stream.runtime.tasks import first_of, running
from ohm_stream.topology import Topology

_FIRST_CONNECTION_S = 10


class Runner:
    def __init__(self, topology: Topology, context: Context) -> None:
        self.topology = topology
        self.context = context
        self._task: asyncio.Task[None] | None = None
        self._up = asyncio.Event()
        self._stopping = asyncio.Event()
        # Set once it is about to stop. It is then not ready, but may still answer.
        self.leaving = asyncio.Event()
        self._watch_gauges()

    async def start(self) -> None:
        if self._task:
            raise RuntimeError("a Service runs once: make a new one")
        task = self._task = asyncio.create_task(self._run())
        try:
            await first_of(self._settled(), asyncio.wait([task]))
        except BaseException:
            await self.stop()
            raise
        if task.done():
            task.result()

    async def stop(self) -> None:
        assert self._task
        self._stopping.set()
        if not self._up.is_set():
            self._task.cancel()
        await asyncio.wait([self._task])
        if not self._task.cancelled():
            self._task.result()

    async def hand_over(self) -> bool:
        """Returns whether others now decide its markets, so that it can answer until its stop."""
        assert self._task
        self.leaving.set()
        handing = asyncio.create_task(self.topology.hand_over())
        await first_of(handing, asyncio.wait([self._task]))
        return handing.done() and handing.result()

    async def ended(self) -> None:
        """Returns if it ends by itself. `stop` then raises the cause."""
        assert self._task
        await asyncio.wait([self._task])

    async def _run(self) -> None:
        try:
            follow = [self.context.access.follow()] if self.context.access else []
            async with running(*follow), self.topology.running():
                self._up.set()
                await self._stopping.wait()
        finally:
            self._stopping.set()
            self.context.solvers.close()

    async def _settled(self) -> None:
        await self._up.wait()
        presence = self.topology.presence
        for _ in range(100 * _FIRST_CONNECTION_S):
            if self.why_not_ready() is None or (presence and presence.link.failure):
                return
            await asyncio.sleep(0.01)

    def _why_not_running(self) -> str | None:
        if self._stopping.is_set():
            return "the service has stopped"
        return None if self._up.is_set() else "the service is starting"

    def why_not_ready(self) -> str | None:
        if self.leaving.is_set():
            return self._why_not_running() or "the service is stopping"
        stalled = next(filter(None, (shard.why_not_deciding() for shard in self.shards())), None)
        silent = next(filter(None, (shard.why_not_publishing() for shard in self.shards())), None)
        return self._why_not_running() or stalled or self.topology.why_not_ready() or silent

    @property
    def is_starting(self) -> bool:
        return not (self._up.is_set() or self._stopping.is_set())

    async def past_its_start(self) -> None:
        await first_of(self._up.wait(), self._stopping.wait())

    def running(self) -> Topology:
        if cause := self._why_not_running():
            raise Unavailable(cause)
        return self.topology

    async def read(self, query: MarketQuery[T]) -> T:
        return await self.running().read(query)

    def shards(self) -> list[Shard]:
        return [] if self._why_not_running() else list(self.topology.shards())

    def _watch_gauges(self) -> None:
        metrics, shards = self.context.metrics, self.shards

        def overdue_s() -> float:
            now_us = self.context.clock.now_us()
            due = [s.open_markets.next_deadline_us for s in shards()]
            return (now_us - min([now_us, *(us for us in due if us is not None)])) / 1e6

        def input_lag_s() -> float:
            if self._why_not_running():
                return 0
            return max([self.topology.input_lag_s(), *(s.input_lag_s() for s in shards())])

        def counts() -> list[Counts]:
            return [each for shard in shards() for each in shard.open_markets.counts()]

        def connected() -> bool:
            return self.topology.presence is not None and self.topology.presence.link.is_up()

        access = self.context.access
        for gauge, measure in {
            metrics.vacancies: lambda: sum(each.vacancies for each in counts()),
            metrics.proposals_open: lambda: sum(each.proposals_open for each in counts()),
            metrics.agents_present: lambda: sum(each.present for each in counts()),
            metrics.markets_open: lambda: sum(len(s.open_markets.running) for s in shards()),
            metrics.markets_stopped: lambda: sum(len(s.open_markets.stopped) for s in shards()),
            metrics.markets_slow: lambda: sum(len(s.slow_markets.names()) for s in shards()),
            metrics.unsent_decisions: lambda: sum(s.outbox.unsent() for s in shards()),
            metrics.markets_withheld: lambda: sum(s.outbox.markets_withheld() for s in shards()),
            metrics.cuts_waiting: lambda: sum(len(s.awaited_cuts.held_up) for s in shards()),
            metrics.input_waiting: lambda: sum(len(s.inbox) + s.lanes.waiting() for s in shards()),
            metrics.input_lag_seconds: input_lag_s,
            metrics.clock_jump_seconds: lambda: self.context.clock.jump_us() / 1e6,
            metrics.journal_stalled: lambda: any(s.stalled for s in shards()),
            metrics.deadlines_held: lambda: any(s.open_markets.is_holding for s in shards()),
            metrics.shards_owned: lambda: len(shards()),
            metrics.overdue_seconds: overdue_s,
            metrics.access_file_broken: lambda: bool(access and access.fault),
            metrics.broker_connected: connected,
            metrics.ready: lambda: self.why_not_ready() is None,
        }.items():
            gauge.set_function(measure)
