"""Keeps a connection to the broker up, without end, and says why when it cannot."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from contextlib import AbstractAsyncContextManager
from itertools import cycle

from ohm_stream.mqtt.address import Address
from ohm_stream.mqtt.connection import CannotConnect, Connection, OnMessage, Session, connect
from ohm_stream.runtime.logs import log

_FIRST_DELAY_S = 0.1
_LONGEST_DELAY_S = 3.0
_STABLE_S = 10.0
_EVICTIONS_TO_WARN = 2

Connect = Callable[[Address, Session, OnMessage, bool], AbstractAsyncContextManager[Connection]]
# Runs beside each connection. If it returns while the connection is up, the link ends cleanly.
Attend = Callable[[Connection], Awaitable[object]]


class Link:
    def __init__(
        self, addresses: Sequence[Address], session: Session, connect: Connect = connect
    ) -> None:
        self.addresses = addresses
        self._session = session
        self._connect = connect
        self._version_5 = True
        self._up = asyncio.Event()
        self._connection: Connection | None = None
        self.failure: CannotConnect | None = None

    def is_up(self) -> bool:
        return self._connection is not None and not self._connection.lost.is_set()

    async def connected(self) -> Connection:
        while self._connection is None or self._connection.lost.is_set():
            self._up.clear()
            await self._up.wait()
        return self._connection

    async def run(self, on_message: OnMessage, attend: Attend) -> None:
        loop = asyncio.get_running_loop()
        delay_s, short_lived = _FIRST_DELAY_S, 0
        for address in cycle(self.addresses):
            began = loop.time()
            try:
                if await self._stay_connected(address, on_message, attend):
                    return
            except CannotConnect as failure:
                self._explain(address, failure)
                short_lived = 0
            else:
                log.warning("lost the connection to the broker", broker=str(address))
                short_lived += 1
                if loop.time() - began > _STABLE_S:
                    delay_s, short_lived = _FIRST_DELAY_S, 0
                elif short_lived >= _EVICTIONS_TO_WARN and self._session.persistent:
                    log.error(
                        "the broker keeps dropping this connection, as when two services evict "
                        "each other's client id: stop the other, or give each its own --prefix "
                        "and --client-id",
                        client_id=self._session.client_id,
                    )
            await asyncio.sleep(delay_s)
            delay_s = min(2 * delay_s, _LONGEST_DELAY_S / len(self.addresses))

    async def _stay_connected(
        self, address: Address, on_message: OnMessage, attend: Attend
    ) -> bool:
        """Whether `attend` ended it."""
        try:
            async with self._connect(address, self._session, on_message, self._version_5) as made:
                self._connection, self.failure = made, None
                self._up.set()
                log.info("connected to the broker", broker=str(address))
                await attend(made)
                return not made.lost.is_set()
        except CannotConnect as failure:
            if not (failure.wrong_version and self._version_5):
                raise
        self._version_5 = False
        return await self._stay_connected(address, on_message, attend)

    def _explain(self, address: Address, failure: CannotConnect) -> None:
        if failure.not_let_in:
            cure = "refused the user name or password: check them"
        else:
            cure = "cannot be reached: check that it is up, and the URL and any certificates"
        failure.args = (f"the broker at {address} {cure} ({failure})",)
        if str(self.failure) != str(failure):
            log.error(str(failure))
        self.failure = failure
