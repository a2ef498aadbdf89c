"""The service's own connection to the broker, and its `online` and `offline` status."""

import asyncio
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

from ohm_stream.mqtt.address import Address, parse_brokers
from ohm_stream.mqtt.connection import (
    Confirmation,
    Connection,
    OnMessage,
    Outcome,
    Session,
    connect,
)
from ohm_stream.mqtt.link import AUTO, Connect, Link
from ohm_stream.mqtt.topics import Topics
from ohm_stream.runtime.logs import log
from ohm_stream.runtime.tasks import first_of, running


@dataclass(frozen=True)
class BrokerAccess:
    """How the service reaches its broker."""

    urls: str = field(repr=False)
    topics: Topics
    client_id: str | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None
    version: str = AUTO

    def addresses(self) -> list[Address]:
        return parse_brokers(self.urls, self.username, self.password, self.tls)


_GOODBYE_S = 3
GetReady = Callable[[Connection], Awaitable[object]]


class Presence:
    def __init__(
        self,
        addresses: Sequence[Address],
        client_id: str,
        topics: Topics,
        *,
        persistent: bool,
        version: str = AUTO,
        connect: Connect = connect,
    ) -> None:
        will = (topics.status, "offline")
        self.link = Link(addresses, Session(client_id, persistent, will), version, connect)
        self._topics = topics
        self._online = False
        self._leaving = asyncio.Event()
        self._gone = asyncio.Event()

    def why_not_ready(self) -> str | None:
        if not self.link.is_up():
            return self.link.failure or "not connected to the broker"
        return None if self._online else "not yet subscribed, or the subscription is denied"

    @asynccontextmanager
    async def maintained(self, on_message: OnMessage, get_ready: GetReady) -> AsyncIterator[None]:
        """`get_ready` runs on each connection, and returns once events can come in."""

        async def stay() -> None:
            await self.link.run(on_message, lambda connection: self._attend(connection, get_ready))
            self._gone.set()

        async with running(stay()):
            yield
            self._leaving.set()
            if self.link.is_up():
                await first_of(self._gone.wait(), asyncio.sleep(_GOODBYE_S))

    def announce(self, connection: Connection) -> Confirmation:
        return connection.publish(self._topics.status, "online", retain=True)

    @property
    def is_online(self) -> bool:
        return self._online

    async def _attend(self, connection: Connection, get_ready: GetReady) -> None:
        async def go_online() -> None:
            await get_ready(connection)
            self._online = True
            outcome = await self.announce(connection)
            # Only now: NATS may tell nothing to one who subscribes while it stores the status.
            if outcome is not Outcome.LOST:
                log.info("online", prefix=self._topics.prefix)
            if outcome is Outcome.DENIED:
                log.error(
                    "the broker denied the status",
                    reason=str(connection.denial),
                    topic=self._topics.status,
                )

        try:
            async with running(go_online()):
                await first_of(connection.lost.wait(), self._leaving.wait())
        finally:
            self._online = False
        await connection.publish(self._topics.status, "offline", retain=True)
