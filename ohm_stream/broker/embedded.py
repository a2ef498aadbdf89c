"""Wires a shard to the embedded broker."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from uuid import uuid4

from nats.aio.client import Client as Nats
from nats.js.api import AckPolicy
from nats.js.errors import NotFoundError

from ohm_stream.broker.backlogs import Backlogs
from ohm_stream.broker.gate import Gate
from ohm_stream.broker.logins import SERVICE, Logins
from ohm_stream.broker.nats_client import connect_to_nats
from ohm_stream.broker.nats_process import NatsProcess
from ohm_stream.broker.qos_0 import Qos0Line
from ohm_stream.broker.retained import erase_retained
from ohm_stream.broker.scraps import Scraps
from ohm_stream.broker.stream_intake import Source, StreamIntake
from ohm_stream.broker.subjects import MQTT_STREAM, MQTT_SUBJECTS
from ohm_stream.engine.loop.shard import Shard
from ohm_stream.journal.jetstream.streams import TROUBLE
from ohm_stream.journal.protocol import Records
from ohm_stream.market.errors import Unusable
from ohm_stream.mqtt.address import Address
from ohm_stream.mqtt.connection import CannotConnect, Dialect, Session, connect
from ohm_stream.mqtt.link import VERSION_3, Link
from ohm_stream.mqtt.presence import Presence
from ohm_stream.mqtt.probe import Probe
from ohm_stream.mqtt.run_shard import running_shard
from ohm_stream.mqtt.topics import PROBE, Topics
from ohm_stream.runtime.logs import log
from ohm_stream.runtime.sockets import HOST
from ohm_stream.runtime.tasks import running

_SET_UP_S = 30
_LAST_DELIVERIES_S = 0.25
_CLIENT_ID = "ohm-stream-service"


@asynccontextmanager
async def on_embedded_broker(
    shard: Shard, store: Path, mqtt_port: int, program: str | None, topics: Topics
) -> AsyncIterator[Presence]:
    """With an access file, a gate has `mqtt_port`, and the server is locked behind it."""
    if access := shard.context.access:
        gate, broker = Gate(access, topics, mqtt_port), _locked(store, program, topics)
    else:
        gate, broker = None, NatsProcess(store, mqtt_port, program)
    if not broker.has_consumer(MQTT_STREAM, topics.nats_name):
        await _prepare_in_private(broker.on_another_port(), topics)
    async with (
        broker.running(),
        _connected(broker) as nats,
        gate.serving(broker, _CLIENT_ID) if gate else nullcontext(broker.mqtt_port) as port,
    ):
        address = Address("mqtt", HOST, port)
        log.info("started the embedded broker", broker=str(address))
        presence = Presence(
            [address],
            _CLIENT_ID,
            topics,
            persistent=False,
            version=VERSION_3,
            connect=lambda _, *rest: connect(_own_address(broker), *rest),
        )
        listening = asyncio.Event()
        async with (
            presence.maintained(lambda *_: None, lambda _: listening.wait()),
            running_shard(shard, presence, topics),
            _hearing_qos_0(nats, shard, topics) as qos_0,
        ):
            probe = Probe(presence.link, topics.events(PROBE), can_be_denied=False)
            source = await _hold_events(nats, broker, topics, presence.link)
            scraps = Scraps(nats, broker)
            intake = StreamIntake(shard, source, probe, qos_0, scraps)
            context = shard.context
            backlogs = Backlogs(nats, topics, context.clock, context.subscriber_backlog_us)
            async with running(
                intake.read(),
                intake.release(),
                shard.keep_time(probe.catch_up),
                backlogs.drop_clean_sessions_queues(),
                backlogs.keep_bounded(),
                scraps.keep_erasable(intake.settle),
            ):
                listening.set()
                yield presence
        await intake.release_now()
        await asyncio.sleep(_LAST_DELIVERIES_S)  # subscribers hear the rest before the kill


async def drop_stored_events(
    store: Path, program: str | None, topics: Topics, records: Records
) -> None:
    """While no service runs: retained events, a killed service's last ones, and all scraps."""
    broker = _locked(store, program, topics)
    mark = records.tables.mark("position") or (None, 0)
    if broker.has_consumer(MQTT_STREAM, topics.nats_name):
        async with broker.running(), _connected(broker) as nats:
            source = await _hold_events(nats, broker, topics)
            await source.erase_retained(records)
            if source.identity == mark[0] and mark[1] <= (source.last_position or 0):
                await source.release(mark[1])
            await Scraps(nats, broker).erase(partial(asyncio.sleep, 0))
            await asyncio.sleep(_LAST_DELIVERIES_S)


async def _prepare_in_private(broker: NatsProcess, topics: Topics) -> None:
    """Until the consumer exists, the server would acknowledge an event and drop it."""
    async with broker.running(), _connected(broker) as nats:
        address, dialect = _own_address(broker), Dialect(version_5=False)
        try:  # with no `Link`, which would log this port as if it were the broker's
            async with connect(address, Session(_CLIENT_ID), lambda *_: None, dialect):
                await _hold_events(nats, broker, topics)
        except CannotConnect as error:
            raise _cannot_set_up(error) from None


def _locked(store: Path, program: str | None, topics: Topics) -> NatsProcess:
    return NatsProcess(store, 0, program, Logins(topics))


def _own_address(broker: NatsProcess) -> Address:
    """The service does not go through the gate."""
    if broker.logins is None:
        return Address("mqtt", HOST, broker.mqtt_port)
    return Address("mqtt", HOST, broker.mqtt_port, "", SERVICE, broker.logins.passwords[SERVICE])


@asynccontextmanager
async def _connected(broker: NatsProcess) -> AsyncIterator[Nats]:
    login = f"{SERVICE}:{broker.logins.passwords[SERVICE]}@" if broker.logins else ""
    nats = await connect_to_nats([f"nats://{login}{HOST}:{broker.nats_port}"])
    try:
        yield nats
    finally:
        with suppress(*TROUBLE):
            await nats.close()


async def _hold_events(
    nats: Nats, broker: NatsProcess, topics: Topics, link: Link | None = None
) -> Source:
    """The server keeps a message only while a consumer wants it. This one is never read."""
    jetstream, name = nats.jetstream(), topics.nats_name
    subject = f"{MQTT_SUBJECTS}.{topics.events_subject}"
    try:
        async with asyncio.timeout(_SET_UP_S):
            if link:  # the first MQTT client brings the stream about
                await link.connected()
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
        raise _cannot_set_up(error) from None
    return Source(
        nats,
        MQTT_STREAM,
        subject,
        str(holder.config.description),
        lambda position: jetstream.reset_consumer(MQTT_STREAM, name, position + 1),
        partial(erase_retained, nats, topics, blocks=broker.blocks),
        last_position,
    )


@asynccontextmanager
async def _hearing_qos_0(nats: Nats, shard: Shard, topics: Topics) -> AsyncIterator[Qos0Line]:
    line = Qos0Line(nats, shard)
    subscription = await nats.subscribe(topics.events_subject, cb=line.hear)
    await nats.flush()
    yield line
    with suppress(*TROUBLE):
        await subscription.unsubscribe()


def _cannot_set_up(error: Exception) -> Unusable:
    return Unusable(
        f"cannot set up the embedded broker ({error!r}): check the free space, "
        "and that any --nats-server is 2.15 or later"
    )
