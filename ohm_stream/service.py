"""`Service`: the live engine, in anyone's event loop."""

import asyncio
import ssl
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, Self

from ohm_stream.engine.shard import Context, Shard, Unavailable
from ohm_stream.market.codec import is_market_name
from ohm_stream.market.decision import Decision, Receipt
from ohm_stream.market.errors import Unusable
from ohm_stream.market.market import AnyEvent, event_json
from ohm_stream.market.settings import MarketSettings
from ohm_stream.mqtt.access import BrokerAccess
from ohm_stream.mqtt.topics import DEFAULT_PREFIX, Topics
from ohm_stream.runtime.tasks import first_of
from ohm_stream.single_machine import EMBEDDED, OFF, SingleMachine
from ohm_stream.topology import Engine

DEFAULT_DATA = "ohm-data"
_FIRST_CONNECTION_S = 10


class Answer(NamedTuple):
    """A receipt for each event, and the binding decisions that the events caused."""

    receipts: list[Receipt]
    decisions: list[Decision]


class Service:
    """`async with Service(folder) as service`. Entering recovers, and leaving drains.

    `broker` is "off", "embedded" or a URL. `mechanisms` and `clock` are the defaults for new
    markets. The other arguments are those of `ohm-stream serve`.
    """

    def __init__(
        self,
        data: str | PathLike[str] = DEFAULT_DATA,
        *,
        broker: str = OFF,
        mechanisms: Sequence[str | dict[str, Any]] = (),
        clock: str = "wall",
        prefix: str = DEFAULT_PREFIX,
        client_id: str | None = None,
        username: str | None = None,
        password: str | None = None,
        tls: ssl.SSLContext | None = None,
        mqtt_port: int = 1883,
        nats_server: str | None = None,
        cluster: str | None = None,
        shards: int | None = None,
    ) -> None:
        if clock not in ("wall", "event"):
            raise Unusable(f'clock: {clock!r} is unknown: use "wall" or "event"')
        listed = [mechanisms] if isinstance(mechanisms, str) else mechanisms
        self._context = Context(MarketSettings.of(listed, clock), has_broker=broker != OFF)
        for spec in self._context.defaults.mechanisms:
            spec.build()  # a plug-in that cannot be set up fails now, not at the first event
        access = BrokerAccess(broker, Topics(prefix), client_id, username, password, tls)
        if cluster:
            from ohm_stream.cluster.worker import Worker

            if broker in (OFF, EMBEDDED):
                raise Unusable("--cluster needs --broker: give that NATS cluster's MQTT listener")
            self._engine: Engine = Worker(cluster, shards, self._context, access)
        elif shards is not None:
            raise Unusable("--shards is for a cluster: add --cluster, or leave it out")
        else:
            self._engine = SingleMachine(Path(data), self._context, access, mqtt_port, nats_server)
        self._task: asyncio.Task[None] | None = None
        self._up = asyncio.Event()
        self._stopping = asyncio.Event()
        self._watch_gauges()

    async def __aenter__(self) -> Self:
        """Waits for a broker that answers, but goes on without one that does not."""
        if self._task:
            raise RuntimeError("a Service runs once: make a new one")
        task = self._task = asyncio.create_task(self._run())
        try:
            await first_of(self._settled(), asyncio.wait([task]))
        except BaseException:
            await self.__aexit__()
            raise
        if task.done():
            task.result()
        return self

    async def __aexit__(self, *exception: object) -> None:
        assert self._task
        self._stopping.set()
        if not self._up.is_set():
            self._task.cancel()
        await asyncio.wait([self._task])
        if not self._task.cancelled():
            self._task.result()

    @property
    def ready(self) -> bool:
        """Whether it is recovered, subscribed and able to write its journal."""
        return self._why_not_ready() is None

    @property
    def broker_url(self) -> str | None:
        """Without any password. The embedded broker's is known once the service has started."""
        presence = self._engine.presence
        return ",".join(map(str, presence.link.addresses)) if presence else None

    async def submit(self, market: str, events: AnyEvent | Sequence[AnyEvent]) -> Answer:
        """Apply one event or a list. Returns after the commit, or raises `Unavailable`."""
        if isinstance(events, Mapping | str | bytes):
            payload = event_json(events)
        else:
            payload = b"[" + b",".join(map(event_json, events)) + b"]"
        reply = await self._running_engine().submit(market, payload)
        return Answer(reply.receipts, [*map(Decision.from_json, reply.decisions)])

    async def decisions(
        self, market: str, *, after: int = 0, limit: int = 1000, shadows: bool = False
    ) -> list[Decision]:
        """The stored decisions of the next `limit` departures after the one with `seq` `after`."""
        if not is_market_name(market):
            return []
        texts = await self._running_engine().read("decisions", market, after, limit, shadows)
        return [*map(Decision.from_json, texts)]

    async def _run(self) -> None:
        try:
            async with self._engine.running():
                self._up.set()
                await self._stopping.wait()
        finally:
            self._stopping.set()

    async def _settled(self) -> None:
        await self._up.wait()
        presence = self._engine.presence
        for _ in range(100 * _FIRST_CONNECTION_S):
            if self.ready or (presence and presence.link.failure):
                return
            await asyncio.sleep(0.01)

    def _why_not_running(self) -> str | None:
        if self._stopping.is_set():
            return "the service has stopped"
        return None if self._up.is_set() else "the service is starting"

    def _why_not_ready(self) -> str | None:
        stalled = next((shard.stalled for shard in self._shards() if shard.stalled), None)
        return self._why_not_running() or stalled or self._engine.why_not_ready()

    def _running_engine(self) -> Engine:
        if cause := self._why_not_running():
            raise Unavailable(cause)
        return self._engine

    def _shards(self) -> list[Shard]:
        return [] if self._why_not_running() else list(self._engine.shards())

    def _watch_gauges(self) -> None:
        metrics, shards = self._context.metrics, self._shards

        def overdue_s() -> float:
            now_us = self._context.now_us()
            due = [s.decider.next_deadline_us for s in shards()]
            return (now_us - min([now_us, *(us for us in due if us is not None)])) / 1e6

        def connected() -> bool:
            return self._engine.presence is not None and self._engine.presence.link.is_up()

        for gauge, measure in {
            metrics.agents_present: lambda: sum(s.decider.agents_present for s in shards()),
            metrics.markets_open: lambda: sum(len(s.decider.markets) for s in shards()),
            metrics.markets_stopped: lambda: sum(len(s.decider.stopped) for s in shards()),
            metrics.unsent_decisions: lambda: sum(
                s.outbox.stored - s.outbox.sent for s in shards()
            ),
            metrics.journal_stalled: lambda: any(s.stalled for s in shards()),
            metrics.shards_owned: lambda: len(shards()),
            metrics.overdue_seconds: overdue_s,
            metrics.broker_connected: connected,
            metrics.ready: lambda: self.ready,
        }.items():
            gauge.set_function(measure)
