"""Gets an operator's command to a data folder or a cluster, whether it is being served or not."""

import os
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from typing import Protocol

from ohm_stream.cli.output.terminal import say
from ohm_stream.cli.target import Target
from ohm_stream.engine.admin.commands import Command, Shards, T
from ohm_stream.engine.admin.operations import Operations
from ohm_stream.journal.protocol import NotStored, Unreachable
from ohm_stream.journal.sqlite.folder_lock import InUse, is_served, when_free
from ohm_stream.journal.sqlite.journal import FILE_NAME, SqliteJournal
from ohm_stream.journal.tables import Tables
from ohm_stream.market.errors import Unavailable, Unusable
from ohm_stream.mqtt.topics import Topics
from ohm_stream.runtime import mailbox
from ohm_stream.single_machine import BROKER_FOLDER


class ShardAccess(Shards, Protocol):
    async def tables_of(self, market: str) -> Tables:
        """Those that hold it, for reading."""

    async def finish_erasing(self, nats_server: str | None) -> None:
        """Of what lies outside the shards. `nats_server` is the embedded broker's program."""


class FolderAccess:
    shard_count = 1

    def __init__(self, target: Target, journal: SqliteJournal, is_served: bool) -> None:
        self._data, self._prefix = target.data, target.prefix
        self._journal = journal
        self._is_served = is_served

    def shard_of(self, market: str) -> int:
        return 0

    async def command(self, shard: int, command: Command[T]) -> T:
        if not self._is_served:
            return await command.carry_out(Operations(self._journal))
        result: T
        failure, result = await mailbox.ask(self._data, command.to_wire())
        if failure:
            raise Unavailable(failure)
        return result

    async def tables_of(self, market: str) -> Tables:
        return self._journal.tables

    async def finish_erasing(self, nats_server: str | None) -> None:
        if not self._is_served and (store := self._data / BROKER_FOLDER).is_dir():
            from ohm_stream.broker.embedded import drop_stored_events

            await drop_stored_events(store, nats_server, Topics(self._prefix), self._journal)


def operate(target: Target, work: Callable[[ShardAccess], Awaitable[T]], *, writes: bool) -> T:
    async def run() -> T:
        async with _cluster(target) if target.cluster else _folder(target, writes) as found:
            try:
                return await work(found)
            except (Unavailable, Unreachable, NotStored) as error:
                raise Unusable(f"{error}. Then run this again") from None

    return target.run(run())


@asynccontextmanager
async def _cluster(target: Target) -> AsyncIterator[ShardAccess]:
    from ohm_stream.cluster.shard_access import ClusterAccess

    async with target.store() as store:
        await (cluster := ClusterAccess(store)).open()
        yield cluster


@asynccontextmanager
async def _folder(target: Target, writes: bool) -> AsyncIterator[ShardAccess]:
    def open_journal() -> tuple[SqliteJournal, bool]:
        if writes and (data / FILE_NAME).is_file():
            with suppress(InUse):
                return SqliteJournal(data), False
        has_service = os.access(data, os.R_OK) and is_served(data)
        return SqliteJournal(data, read_only=True), has_service

    data = target.data
    journal, has_service = await when_free(open_journal, say)
    try:
        yield FolderAccess(target, journal, has_service)
    finally:
        await journal.close()
