"""The journal that a command is about: `--data`, or `--cluster`."""

import asyncio
import sqlite3
from collections.abc import AsyncIterator, Coroutine
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from ohm_stream.cli.options import tls_context
from ohm_stream.cli.output.terminal import say
from ohm_stream.journal.protocol import Unreachable
from ohm_stream.journal.sqlite.folder_lock import when_free
from ohm_stream.journal.sqlite.journal import FILE_NAME, SqliteJournal
from ohm_stream.journal.sqlite.space import trouble_with
from ohm_stream.journal.tables import Tables
from ohm_stream.market.errors import Unusable
from ohm_stream.mqtt.address import split_urls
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

    def __str__(self) -> str:
        """Without any password."""
        if not self.cluster:
            return f"the data folder {self.data.resolve()}"
        hosts = (url.rpartition("@")[2].rpartition("//")[2] for url in split_urls(self.cluster))
        return f"the cluster at {','.join(hosts)}, under the prefix {self.prefix}"

    @asynccontextmanager
    async def tables(self) -> AsyncIterator[Tables]:
        """The data folder's, for reading beside any service."""
        journal = await when_free(partial(SqliteJournal, self.data, read_only=True), say)
        try:
            yield journal.tables
        finally:
            await journal.close()

    def run(self, work: Coroutine[Any, Any, T]) -> T:
        try:
            return asyncio.run(work)
        except Unreachable as error:
            raise Unusable(str(error)) from None
        except sqlite3.OperationalError as error:
            raise Unusable(trouble_with(self.data / FILE_NAME, error)) from None
