"""Events from a subscription in a persistent MQTT session."""

import asyncio
from zlib import crc32

from ohm_stream.engine.inbox import Delivery
from ohm_stream.engine.shard import Shard
from ohm_stream.market import limits
from ohm_stream.mqtt.connection import Connection, Message, Outcome
from ohm_stream.mqtt.link import Link
from ohm_stream.mqtt.probe import Probe
from ohm_stream.mqtt.topics import PROBE, Topics
from ohm_stream.runtime.logs import log

_DENIED_RETRY_S = 5


class MqttIntake:
    def __init__(self, shard: Shard, link: Link, topics: Topics) -> None:
        self._shard = shard
        self._topics = topics
        self.probe = Probe(link, topics.events(PROBE))
        self._caught_up_on: Connection | None = None
        self._delivering = asyncio.Event()
        self._subscribed: asyncio.Queue[Connection] = asyncio.Queue()
        self._paused: asyncio.Queue[Connection] = asyncio.Queue()
        self._stopped = False

    def stop(self) -> None:
        """What comes from now on is not acknowledged, so the broker keeps it."""
        self._stopped = True

    def on_message(self, connection: Connection, message: Message) -> None:
        if self._stopped:
            return
        self._delivering.set()
        inbox, market = self._shard.inbox, self._topics.market_of(message.topic)
        payload = message.payload[: limits.MESSAGE_BYTES + 1]
        if is_probe := market.startswith(PROBE):
            payload = b"[]"  # it passes through the inbox, to be acknowledged in its turn
        elif message.topic != self._topics.events(market):  # a subscription of an earlier prefix
            log.warning("ignored a message outside the prefix", topic=message.topic[:256])
            payload = b"[]"
        has_key = message.packet_id and not is_probe
        inbox.put(
            Delivery(
                market,
                payload,
                self._shard.context.now_us(),
                lambda _: connection.acknowledge(message.packet_id),
                from_broker=True,
                backlog=connection is not self._caught_up_on,
                retained=message.retained,
                redelivered=message.redelivered,
                key=_key(message.packet_id, market, payload) if has_key else None,
            )
        )
        self.probe.hear(message.payload if is_probe else None)
        if not inbox.has_room.is_set():
            connection.set_reading(False)
            self.probe.held_up = True
            self._paused.put_nowait(connection)

    async def resume_reading(self) -> None:
        while True:
            connection = await self._paused.get()
            await self._shard.inbox.has_room.wait()
            self.probe.held_up = False
            connection.set_reading(True)

    async def find_ends_of_backlogs(self) -> None:
        while True:
            connection = await self._subscribed.get()
            await self.probe.catch_up()
            self._caught_up_on = connection
            self._delivering.set()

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
                "the subscription to the events topic is denied: "
                "let the service read it in the broker's access rules",
                topic=self._topics.events(),
            )
            await asyncio.sleep(_DENIED_RETRY_S)
        self._subscribed.put_nowait(connection)
        await self._delivering.wait()


def _key(packet_id: int, market: str, payload: bytes) -> int:
    """A redelivery has the same packet id. The broker reuses ids, so the content counts too."""
    return packet_id << 32 | crc32(payload, crc32(market.encode()))
