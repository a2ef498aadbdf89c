"""Events from a subscription in a persistent MQTT session."""

import asyncio

from ohm_stream.engine.loop.inbox import NO_EVENTS, Delivery
from ohm_stream.engine.loop.shard import Shard
from ohm_stream.mqtt.connection import Connection, Outcome
from ohm_stream.mqtt.link import Link
from ohm_stream.mqtt.packets import Message
from ohm_stream.mqtt.probe import Probe
from ohm_stream.mqtt.redelivery import Judged, Redeliveries, key_of
from ohm_stream.mqtt.topics import PROBE, Topics, can_answer
from ohm_stream.runtime.logs import log
from ohm_stream.runtime.tasks import first_of

_DENIED_RETRY_S = 5
_HEARTBEAT_S = 5
_HOLD_S = 1
_GLANCE_S = 0.1
# A backlog comes as fast as it is read. So it is over after a silence, or where live events leave
# none, once the service has long had time to spare.
_SILENT_GLANCES = 20
_IDLE_GLANCES = 100


class MqttIntake:
    def __init__(self, shard: Shard, link: Link, topics: Topics) -> None:
        self._shard = shard
        self._topics = topics
        self._probe = Probe(link, topics.events(PROBE))
        self._redeliveries = Redeliveries(shard.journal.tables.deliveries())
        self._reading_from: Connection | None = None
        self._caught_up_on: Connection | None = None
        self._backlog_ended = asyncio.Event()
        self._delivering = asyncio.Event()
        self._subscribed: asyncio.Queue[Connection] = asyncio.Queue()
        self._paused: asyncio.Queue[Connection] = asyncio.Queue()
        self._end_of_hold: asyncio.TimerHandle | None = None
        self._messages = 0
        self._stopped = False

    def stop(self) -> None:
        """What comes from now on is not acknowledged, so the broker keeps it."""
        self._stopped = True

    def on_message(self, connection: Connection, message: Message) -> None:
        if self._end_of_hold:
            self._end_of_hold.cancel()
        redeliveries = self._redeliveries
        if connection is not self._reading_from:
            self._reading_from = connection
            redeliveries.begin(connection.session_present)
        self._delivering.set()
        self._probe.hear()
        self._shard.source.hear()
        market = self._topics.market_of(message.topic)
        is_probe = market.startswith(PROBE)
        self._messages += not is_probe
        key = key_of(message, market) if message.packet_id and not is_probe else None
        in_backlog = connection is not self._caught_up_on
        self._take_in(connection, redeliveries.sort(message, key, in_backlog=in_backlog))
        if redeliveries.is_holding:
            self._end_of_hold = asyncio.get_running_loop().call_later(
                _HOLD_S, self._end_hold, connection
            )

    def _end_hold(self, connection: Connection) -> None:
        if not connection.lost.is_set():  # or the run may have been cut short
            self._take_in(connection, self._redeliveries.release())

    def _take_in(self, connection: Connection, judged: list[Judged]) -> None:
        if self._stopped:
            return
        for each in judged:
            self._put(connection, *each)
        if not self._shard.inbox.has_room.is_set():
            connection.set_reading(False)
            self._probe.held_up = True
            self._paused.put_nowait(connection)

    def _put(
        self, connection: Connection, message: Message, key: int | None, is_repeat: bool
    ) -> None:
        """What holds no new events passes through the inbox too, to be acknowledged in its turn."""
        market, packet_id = self._topics.market_of(message.topic), message.packet_id
        is_probe = market.startswith(PROBE)
        has_events = not (is_probe or is_repeat)
        if has_events and message.topic != self._topics.events(market):  # an earlier prefix's
            log.warning("ignored a message outside the prefix", topic=message.topic[:256])
            has_events = False
        self._shard.inbox.put(
            Delivery(
                market,
                message.payload if has_events else NO_EVENTS,
                self._shard.context.clock.now_us(),
                lambda: connection.acknowledge(packet_id),
                publishes_receipts=can_answer(market),
                backlog=connection is not self._caught_up_on,
                retained=message.retained and has_events,
                key=None if is_repeat else key,
            )
        )
        if is_probe:
            self._probe.hear(message.payload)

    async def resume_reading(self) -> None:
        while True:
            connection = await self._paused.get()
            await self._shard.inbox.has_room.wait()
            self._probe.held_up = False
            self._shard.source.hear()
            connection.set_reading(True)

    async def catch_up(self) -> None:
        """Returns once all that the broker had before this call has come in."""
        while True:
            while (connection := self._caught_up_on) is None or connection.lost.is_set():
                self._backlog_ended.clear()
                await self._backlog_ended.wait()
            await self._probe.catch_up()
            if not connection.lost.is_set():
                return

    async def follow_connections(self) -> None:
        while True:
            connection = await self._subscribed.get()
            await first_of(self._follow(connection), connection.lost.wait())

    async def _follow(self, connection: Connection) -> None:
        """Find the end of the backlog, and from then on see that messages still come through."""
        await self._probe_source()
        self._delivering.set()
        if connection.session_present:
            await self._await_lull(connection)
        self._caught_up_on = connection
        self._backlog_ended.set()
        while not self._probe.seems_denied:
            await asyncio.sleep(_HEARTBEAT_S)
            await self._probe_source()
        await connection.lost.wait()

    async def _probe_source(self) -> None:
        source = self._shard.source
        source.still_behind()
        await self._probe.catch_up()
        source.caught_up()

    async def _await_lull(self, connection: Connection) -> None:
        """On some brokers a probe overtakes the backlog, so its return alone proves nothing."""
        silent = idle = 0
        while silent < _SILENT_GLANCES and idle < _IDLE_GLANCES:
            before = self._messages
            await asyncio.sleep(_GLANCE_S)
            # While the service is busy, the broker may be waiting for its acknowledgements.
            is_idle = self._shard.inbox.lag_s() < _GLANCE_S and not connection.has_unread()
            silent = silent + 1 if is_idle and self._messages == before else 0
            idle += is_idle

    async def subscribe(self, connection: Connection) -> None:
        """Returns once messages are seen to come through."""
        self._delivering.clear()
        if not connection.session_present and self._shard.journal.tables.deliveries():
            log.warning(
                "the broker has lost the service's session, and any events that it held: "
                "producers must resend those without a receipt"
            )
        if not connection.reports_denials:
            log.warning(
                "this broker speaks only MQTT 3.1.1, so a denied decision would pass unseen. "
                "If it is NATS, use --cluster: its MQTT sessions reorder events after a crash"
            )
        while await connection.subscribe(self._topics.events()) is Outcome.DENIED:
            log.error(
                "the subscription to the events topic is denied",
                reason=str(connection.denial),
                topic=self._topics.events(),
            )
            await asyncio.sleep(_DENIED_RETRY_S)
        self._subscribed.put_nowait(connection)
        await self._delivering.wait()
