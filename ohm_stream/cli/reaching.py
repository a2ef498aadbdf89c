"""Gets an operator's command to a data folder or a cluster, whether it is being served or not."""

import os
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import Protocol

from ohm_stream.cli.target import Target
from ohm_stream.engine.commands import Command, Shards, T
from ohm_stream.engine.steward import IdleSteward
from ohm_stream.engine.unavailable import Unavailable
from ohm_stream.journal.protocol import NotStored
from ohm_stream.journal.sqlite import InUse, SqliteJournal, hold_folder
from ohm_stream.journal.tables import Tables
from ohm_stream.market.errors import Unusable
from ohm_stream.runtime import mailbox


class Operated(Shards, Protocol):
    async def tables_of(self, market: str) -> Tables:
        """Those that hold it, for reading."""

    async def finish_erasing(self) -> None: ...


class OperatedFolder:
    shard_count = 1

    def __init__(self, data: Path, journal: SqliteJournal, is_served: bool) -> None:
        self._data = data
        self._journal = journal
        self._is_served = is_served

    def shard_of(self, market: str) -> int:
        return 0

    async def command(self, shard: int, command: Command[T]) -> T:
        if not self._is_served:
            return await command.carry_out(IdleSteward(self._journal))
        result: T
        failure, result = await mailbox.ask(self._data, command.to_wire())
        if failure:
            raise Unavailable(failure)
        return result

    async def tables_of(self, market: str) -> Tables:
        return self._journal.tables

    async def finish_erasing(self) -> None:
        pass


def operate(target: Target, work: Callable[[Operated], Awaitable[T]], *, writes: bool) -> T:
    async def run() -> T:
        async with _cluster(target) if target.cluster else _folder(target.data, writes) as found:
            try:
                return await work(found)
            except (Unavailable, NotStored) as error:
                raise Unusable(f"{error}. Then run this again") from None

    return target.run(run())


@asynccontextmanager
async def _cluster(target: Target) -> AsyncIterator[Operated]:
    from ohm_stream.cluster.operated import OperatedCluster

    async with target.store() as store:
        await (cluster := OperatedCluster(store)).open()
        yield cluster


@asynccontextmanager
async def _folder(data: Path, writes: bool) -> AsyncIterator[Operated]:
    journal, is_served = SqliteJournal(data, read_only=True), False
    try:
        try:
            if writes:
                reader, journal = journal, SqliteJournal(data)
                await reader.close()
            else:
                with suppress(OSError):  # a folder that cannot be written is not being served
                    os.close(hold_folder(data))
        except InUse:
            is_served = True
        yield OperatedFolder(data, journal, is_served)
    finally:
        await journal.close()
