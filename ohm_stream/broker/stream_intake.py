"""Events that came over MQTT to a NATS server, read from its stream by position.

NATS redelivers an MQTT session's unacknowledged messages after newer ones, so a subscription would
reorder events after a crash. Here each commit stores the position, and reading resumes there.
"""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import AbstractContextManager, aclosing, nullcontext, suppress
from functools import partial
from typing import NamedTuple

from nats.aio.client import Client as Nats
from nats.aio.msg import Msg

from ohm_stream.broker.qos_0 import Qos0Line
from ohm_stream.broker.scraps import Scraps
from ohm_stream.broker.subjects import market_of
from ohm_stream.engine.clock import JUMP_US
from ohm_stream.engine.loop.inbox import NO_EVENTS, Delivery
from ohm_stream.engine.loop.shard import Shard
from ohm_stream.journal.jetstream.streams import TROUBLE, follow
from ohm_stream.journal.protocol import Records
from ohm_stream.market import limits
from ohm_stream.mqtt.probe import Probe
from ohm_stream.mqtt.topics import PROBE, can_answer
from ohm_stream.runtime.logs import log

_RELEASE_S = 2
_SETTLE_STEP_S, _SETTLE_STEPS = 0.5, 20
_NEWS_DUE_S = 2  # a quiet stream says so every second


class Source(NamedTuple):
    nats: Nats
    stream: str
    subject: str
    # A stream that is made anew counts from 1 again, so a position holds only with this.
    identity: str
    # Lets the server drop the messages up to this position.
    release: Callable[[int], Awaitable[object]]
    erase_retained: Callable[[Records], Awaitable[object]]
    # Where it is known for sure. A store from an older backup would use positions again.
    last_position: int | None = None


class StreamIntake:
    def __init__(
        self,
        shard: Shard,
        source: Source,
        probe: Probe,
        qos_0: Qos0Line | None = None,
        scraps: Scraps | None = None,
    ) -> None:
        self._shard = shard
        self._source = source
        self._probe = probe
        self._qos_0 = qos_0
        self._scraps = scraps
        self._latest_us = 0
        self._released = 0
        shard.source.erase = self._erase
        identity, position = shard.journal.tables.mark("position") or (None, 0)
        self._committed: int = position if identity == source.identity else 0
        if source.last_position is not None and source.last_position < self._committed:
            log.warning("the broker's store is older than the journal: reading on from its end")
            self._committed = source.last_position

    async def read(self) -> None:
        source, inbox, watch = self._source, self._shard.inbox, self._shard.source
        watch.behind()
        batches = follow(source.nats, source.stream, source.subject, self._committed, self._at_end)
        async with aclosing(batches):
            async for batch in batches:
                for position, message in batch:
                    with self._in_turn(message):
                        received_us = self._put(position, message)
                watch.behind((self._shard.context.clock.now_us() - received_us) / 1e6)
                self._probe.held_up = True
                await inbox.has_room.wait()
                self._probe.held_up = False
                watch.hear()

    def _in_turn(self, message: Msg) -> AbstractContextManager[None]:
        return self._qos_0.around(message) if self._qos_0 else nullcontext()

    def _put(self, position: int, message: Msg) -> int:
        """Returns when it was received."""
        market, stamp_us = market_of(message.subject), self._trusted_stamp_us(message)
        is_probe = market.startswith(PROBE)
        delivery = Delivery(
            market,
            NO_EVENTS if is_probe else message.data[: limits.MESSAGE_BYTES + 1],
            stamp_us or self._shard.context.clock.now_us(),
            partial(self._note_commit, position),
            publishes_receipts=can_answer(market),
            backlog=stamp_us is None,
            position=(self._source.identity, position),
        )
        self._shard.inbox.put(delivery)
        self._probe.hear(message.data if is_probe else None)
        return delivery.received_us

    def _trusted_stamp_us(self, message: Msg) -> int | None:
        """When the server got it. None if that clock or ours has jumped."""
        clock = self._shard.context.clock
        stamp_us = round(message.metadata.timestamp.timestamp() * 1e6)
        if clock.jump_us() or not self._latest_us - JUMP_US <= stamp_us <= clock.now_us() + JUMP_US:
            return None
        self._latest_us = max(self._latest_us, stamp_us)
        return stamp_us

    def _at_end(self, as_of: float) -> None:
        self._shard.source.behind(-_NEWS_DUE_S)
        self._shard.source.hear()
        if self._qos_0:
            self._qos_0.stream_ended(as_of)

    def _note_commit(self, position: int) -> None:
        self._committed = position

    async def release(self) -> None:
        while True:
            await asyncio.sleep(_RELEASE_S)
            await self.release_now()

    async def _erase(self) -> None:
        await self.release_now()
        await self._source.erase_retained(self._shard.journal)
        if self._scraps:
            await self._scraps.erase(self.settle)

    async def settle(self) -> None:
        """Lets the server drop what it holds now, once that is decided and subscribers have it."""
        for step in range(1, _SETTLE_STEPS):
            await asyncio.sleep(_SETTLE_STEP_S)
            if self._shard.input_lag_s() < step * _SETTLE_STEP_S:
                break
        await self.release_now()
        await asyncio.sleep(_SETTLE_STEP_S)

    async def release_now(self) -> None:
        if (committed := self._committed) > self._released:
            with suppress(*TROUBLE):
                await self._source.release(committed)
                self._released = committed
