"""One machine: one SQLite journal, with an outside broker, the embedded one, or none."""

import asyncio
from collections.abc import AsyncIterator, Collection
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path
from typing import Any

from ohm_stream.engine.admin.commands import Command, from_wire
from ohm_stream.engine.admin.housekeeping import housekeeping
from ohm_stream.engine.clock import Anchor
from ohm_stream.engine.context import Context
from ohm_stream.engine.loop.shard import Shard
from ohm_stream.engine.reads.queries import T
from ohm_stream.journal.sqlite.folder_lock import when_free
from ohm_stream.journal.sqlite.journal import SqliteJournal
from ohm_stream.market.errors import Unavailable
from ohm_stream.market.times import SECOND_US
from ohm_stream.mqtt.intake import MqttIntake
from ohm_stream.mqtt.presence import BrokerAccess, Presence
from ohm_stream.mqtt.run_shard import running_shard
from ohm_stream.mqtt.topics import DEFAULT_PREFIX, Topics
from ohm_stream.runtime.logs import log
from ohm_stream.runtime.mailbox import answer_requests
from ohm_stream.runtime.tasks import running
from ohm_stream.topology import Topology

OFF = "off"
EMBEDDED = "embedded"
BROKER_FOLDER = "broker"
CLOCK_MARK = "clock"


class SingleMachine(Topology):
    shard_count = 1

    def __init__(
        self,
        data: Path,
        context: Context,
        access: BrokerAccess,
        mqtt_port: int,
        nats_server: str | None,
    ) -> None:
        self._data = data
        self._context = context
        self._access = access
        self._mqtt_port = mqtt_port
        self._nats_server = nats_server
        self.presence: Presence | None = None
        if access.urls not in (OFF, EMBEDDED):
            # The id must outlast a restart, because the broker keeps the session under it.
            prefix = access.topics.prefix
            usual = "ohm-stream" if prefix == DEFAULT_PREFIX else f"ohm-stream-{prefix}"
            client_id = access.client_id or usual
            self.presence = Presence(
                access.addresses(),
                client_id,
                access.topics,
                persistent=True,
                version=access.version,
            )

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        topics = self._access.topics
        async with AsyncExitStack() as stack:
            journal = await when_free(self._open_journal, log.warning)
            stack.push_async_callback(journal.close)
            shard = self._shard = await Shard.recover(journal, self._context)
            self._context.clock.resume(journal.tables.mark(CLOCK_MARK))
            log.info(
                "recovered", data=str(self._data), open_markets=len(shard.open_markets.running)
            )
            await shard.hold_deadlines(anew=self._context.hold_deadlines)
            if self._access.urls == EMBEDDED:
                from ohm_stream.broker.embedded import on_embedded_broker

                store = self._data / BROKER_FOLDER
                self.presence = await stack.enter_async_context(
                    on_embedded_broker(shard, store, self._mqtt_port, self._nats_server, topics)
                )
            elif self.presence:
                await stack.enter_async_context(on_outside_broker(shard, self.presence, topics))
            else:
                await stack.enter_async_context(running_shard(shard))
                await stack.enter_async_context(running(shard.keep_time(None)))
            self._operations = await stack.enter_async_context(housekeeping(shard))
            await stack.enter_async_context(
                running(remember_clock(shard), answer_requests(self._data, self._answer))
            )
            yield

    def _open_journal(self) -> SqliteJournal:
        return SqliteJournal(self._data, for_service=True, in_thread=self._context.threads.start)

    async def _answer(self, request: list[Any]) -> tuple[str | None, object]:
        try:
            return None, await self.command(0, from_wire(*request))
        except Unavailable as error:
            return str(error), None

    def shard_of(self, market: str) -> int:
        return 0

    async def command(self, shard: int, command: Command[T]) -> T:
        return await command.carry_out(self._operations)

    def shards(self) -> Collection[Shard]:
        return [self._shard]

    def shard(self, number: int) -> Shard:
        return self._shard


@asynccontextmanager
async def on_outside_broker(
    shard: Shard, presence: Presence, topics: Topics
) -> AsyncIterator[None]:
    intake = MqttIntake(shard, presence.link, topics)
    async with (
        presence.maintained(intake.on_message, intake.subscribe),
        running(intake.resume_reading()),
        running_shard(shard, presence, topics),
        running(intake.follow_connections(), shard.keep_time(intake.catch_up)),
    ):
        yield
        intake.stop()


async def remember_clock(shard: Shard) -> None:
    """Keeps the clock's anchor in the journal, so that a jump outlasts a restart."""
    clock, stored = shard.context.clock, shard.journal.tables.mark(CLOCK_MARK)
    try:
        while True:
            stored = _note_if_moved(shard, stored, anchor := clock.anchor())
            if stored is anchor:
                await shard.store_marks()
            await asyncio.sleep(1)
    finally:
        _note_if_moved(shard, stored, clock.anchor())  # the drain stores it


def _note_if_moved(shard: Shard, stored: Anchor | None, anchor: Anchor) -> Anchor:
    is_same_boot = stored and stored["boot"] == anchor["boot"]
    if stored and is_same_boot and abs(stored["offset_us"] - anchor["offset_us"]) < SECOND_US:
        return stored
    shard.note(CLOCK_MARK, anchor)
    return anchor
