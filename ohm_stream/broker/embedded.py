"""Wires a shard to the embedded broker."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from uuid import uuid4

from nats.aio.client import Client as Nats
from nats.aio.msg import Msg
from nats.js.api import AckPolicy
from nats.js.errors import NotFoundError

from ohm_stream.broker.nats_process import NatsProcess
from ohm_stream.broker.stream_intake import (
    MQTT_STREAM,
    MQTT_SUBJECTS,
    Source,
    StreamIntake,
    connect_to_nats,
    market_of,
)
from ohm_stream.engine.inbox import Delivery
from ohm_stream.engine.shard import Shard
from ohm_stream.journal.streams import TROUBLE
from ohm_stream.market.errors import Unusable
from ohm_stream.mqtt.address import Address
from ohm_stream.mqtt.committing import committing
from ohm_stream.mqtt.presence import Presence
from ohm_stream.mqtt.probe import Probe
from ohm_stream.mqtt.topics import PROBE, Topics
from ohm_stream.runtime.logs import log
from ohm_stream.runtime.sockets import HOST
from ohm_stream.runtime.tasks import running

_SET_UP_S = 30


@asynccontextmanager
async def on_embedded_broker(
    shard: Shard, broker: NatsProcess, topics: Topics
) -> AsyncIterator[Presence]:
    async with broker.running():
        address = Address("mqtt", HOST, broker.mqtt_port)
        log.info("started the embedded broker", broker=str(address))
        presence = Presence([address], "ohm-stream-service", topics, persistent=False)
        listening = asyncio.Event()
        nats = await connect_to_nats([f"nats://{HOST}:{broker.nats_port}"])
        try:
            async with (
                presence.maintained(lambda *_: None, lambda _: listening.wait()),
                committing(shard, presence, topics),
            ):
                probe = Probe(presence.link, topics.events(PROBE), can_be_denied=False)
                intake = StreamIntake(shard, await _hold_events(nats, presence, topics), probe)
                async with (
                    _taking_qos_0(nats, shard, topics),
                    running(intake.read(), intake.release(), shard.keep_time(probe.catch_up)),
                ):
                    listening.set()
                    yield presence
        finally:
            with suppress(*TROUBLE):
                await nats.close()


async def _hold_events(nats: Nats, presence: Presence, topics: Topics) -> Source:
    """The server keeps a message only while a consumer wants it. This one is never read."""
    jetstream, name = nats.jetstream(), topics.nats_name
    subject = f"{MQTT_SUBJECTS}.{topics.events_subject}"
    try:
        async with asyncio.timeout(_SET_UP_S):
            await presence.link.connected()  # the first MQTT client brings the stream about
            try:
                holder = await jetstream.consumer_info(MQTT_STREAM, name)
            except NotFoundError:
                holder = await jetstream.add_consumer(
                    MQTT_STREAM,
                    durable_name=name,
                    filter_subject=subject,
                    ack_policy=AckPolicy.ALL,
                    description=uuid4().hex,
                )
            last_position = (await jetstream.stream_info(MQTT_STREAM)).state.last_seq
    except TROUBLE as error:
        raise Unusable(
            f"cannot set up the embedded broker ({error!r}): check the free space, "
            "and that any --nats-server is 2.15 or later"
        ) from None
    return Source(
        nats,
        MQTT_STREAM,
        subject,
        str(holder.config.description),
        lambda position: jetstream.reset_consumer(MQTT_STREAM, name, position + 1),
        last_position,
    )


@asynccontextmanager
async def _taking_qos_0(nats: Nats, shard: Shard, topics: Topics) -> AsyncIterator[None]:
    """QoS 0, the default of most clients, passes the stream by."""

    async def take(message: Msg) -> None:
        if (message.headers or {}).get("Nmqtt-Pub") == "0":
            await shard.inbox.has_room.wait()
            market, now_us = market_of(message.subject), shard.context.now_us()
            shard.inbox.put(Delivery(market, message.data, now_us, from_broker=True))

    subscription = await nats.subscribe(topics.events_subject, cb=take)
    await nats.flush()
    yield
    with suppress(*TROUBLE):
        await subscription.unsubscribe()
