"""The journal that a command is about: `--data`, or `--cluster`."""

import asyncio
import sqlite3
from collections.abc import AsyncIterator, Coroutine
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from ohm_stream.cli.options import tls_context
from ohm_stream.journal.protocol import Damaged
from ohm_stream.journal.sqlite import SqliteJournal
from ohm_stream.journal.tables import Tables
from ohm_stream.mqtt.topics import Topics

if TYPE_CHECKING:
    from ohm_stream.cluster.store import Store

T = TypeVar("T")


class Target(NamedTuple):
    data: Path
    cluster: str | None
    prefix: str
    ca_file: Path | None

    def store(self) -> AbstractAsyncContextManager["Store"]:
        from ohm_stream.cluster.store import connected_store

        assert self.cluster is not None
        tls = tls_context(self.ca_file, None, None)
        return connected_store(self.cluster, Topics(self.prefix), tls, patient=False)

    @asynccontextmanager
    async def tables(self) -> AsyncIterator[Tables]:
        """The data folder's, for reading beside any service."""
        journal = SqliteJournal(self.data, read_only=True)
        try:
            yield journal.tables
        finally:
            await journal.close()

    def run(self, work: Coroutine[Any, Any, T]) -> T:
        try:
            return asyncio.run(work)
        except sqlite3.DatabaseError as error:
            place = "the cluster" if self.cluster else self.data
            raise Damaged(
                f"the journal in {place} is damaged ({error}): restore a backup"
            ) from None
