"""Events that came over MQTT to a NATS server, read from its stream by position.

NATS redelivers an MQTT session's unacknowledged messages after newer ones, so a subscription would
reorder events after a crash. Here each commit stores the position, and reading resumes there.
"""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import aclosing, suppress
from functools import partial
from typing import NamedTuple

import nats
from nats.aio.client import Client as Nats

from ohm_stream.engine.inbox import Delivery, Reply
from ohm_stream.engine.shard import Shard
from ohm_stream.journal.streams import TROUBLE, follow
from ohm_stream.market import limits
from ohm_stream.mqtt.probe import Probe
from ohm_stream.mqtt.topics import PROBE
from ohm_stream.runtime.logs import log

# Where NATS keeps MQTT's QoS 1 and 2 messages. Both names are internal to the server.
MQTT_STREAM = "$MQTT_msgs"
MQTT_SUBJECTS = "$MQTT.msgs"
_RELEASE_S = 2


class Source(NamedTuple):
    nats: Nats
    stream: str
    subject: str
    # A stream that is made anew counts from 1 again, so a position holds only with this.
    identity: str
    # Lets the server drop the messages up to this position.
    release: Callable[[int], Awaitable[object]]
    # Where it is known for sure. A store from an older backup would use positions again.
    last_position: int | None = None


class StreamIntake:
    def __init__(self, shard: Shard, source: Source, probe: Probe) -> None:
        self._shard = shard
        self._source = source
        self._probe = probe
        identity, position = shard.journal.tables.mark("position") or (None, 0)
        self._committed: int = position if identity == source.identity else 0
        if source.last_position is not None and source.last_position < self._committed:
            log.warning("the broker's store is older than the journal: reading on from its end")
            self._committed = source.last_position

    async def read(self) -> None:
        source, inbox = self._source, self._shard.inbox
        batches = follow(source.nats, source.stream, source.subject, self._committed)
        async with aclosing(batches):
            async for batch in batches:
                for position, message in batch:
                    market = market_of(message.subject)
                    is_probe = market.startswith(PROBE)
                    delivery = Delivery(
                        market,
                        b"[]" if is_probe else message.data[: limits.MESSAGE_BYTES + 1],
                        round(message.metadata.timestamp.timestamp() * 1e6),
                        partial(self._note_commit, position),
                        from_broker=True,
                        position=(source.identity, position),
                    )
                    inbox.put(delivery)
                    self._probe.hear(message.data if is_probe else None)
                self._probe.held_up = True
                await inbox.has_room.wait()
                self._probe.held_up = False

    def _note_commit(self, position: int, reply: Reply) -> None:
        self._committed = position

    async def release(self) -> None:
        released = 0
        while True:
            await asyncio.sleep(_RELEASE_S)
            if (committed := self._committed) > released:
                with suppress(*TROUBLE):
                    await self._source.release(committed)
                    released = committed


def market_of(subject: str) -> str:
    """From a subject that ends in `.<market>.events`. NATS spells a topic's `.` as `//`."""
    return subject.rsplit(".", 2)[-2].replace("//", ".")


async def connect_to_nats(urls: list[str], **options: object) -> Nats:
    """Tries without end, now and after every loss."""
    complaints: set[str] = set()

    async def complain(error: Exception) -> None:
        cause = str(error) or type(error).__name__
        if cause not in complaints and len(complaints) < 100:
            complaints.add(cause)
            log.error("trouble with NATS: check its servers, URLs and password", cause=cause)

    async def recovered() -> None:
        complaints.clear()
        log.info("connected to NATS again")

    return await nats.connect(
        urls,
        error_cb=complain,
        reconnected_cb=recovered,
        max_reconnect_attempts=-1,
        reconnect_time_wait=0.2,
        ping_interval=5,
        name="ohm-stream",
        **options,
    )
