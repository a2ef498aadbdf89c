"""Keeps a connection to the broker up, without end, and says why when it cannot."""

import asyncio
from collections.abc import Awaitable, Callable, Collection, Sequence
from contextlib import AbstractAsyncContextManager
from itertools import cycle

from ohm_stream.market.errors import Unusable, quoted
from ohm_stream.mqtt import reason_codes
from ohm_stream.mqtt.address import Address
from ohm_stream.mqtt.connection import (
    CannotConnect,
    Connection,
    Dialect,
    OnMessage,
    Session,
    Unanswered,
    connect,
)
from ohm_stream.runtime.logs import log

AUTO, VERSION_5, VERSION_3 = VERSIONS = ("auto", "5", "3.1.1")
_FIRST_DELAY_S = 0.1
_LONGEST_DELAY_S = 3.0
_STABLE_S = 10.0
_DROPS_TO_WARN = 2

Connect = Callable[[Address, Session, OnMessage, Dialect], AbstractAsyncContextManager[Connection]]
# Runs beside each connection. If it returns while the connection is up, the link ends cleanly.
Attend = Callable[[Connection], Awaitable[object]]


def check_version(version: object) -> str:
    if str(version) not in VERSIONS:
        raise Unusable(f"--mqtt-version: {quoted(version)} is unknown: use {', '.join(VERSIONS)}")
    return str(version)


class Link:
    def __init__(
        self,
        addresses: Sequence[Address],
        session: Session,
        version: str = AUTO,
        connect: Connect = connect,
    ) -> None:
        self.addresses = addresses
        self._session = session
        self._connect = connect
        self._is_forced = check_version(version) != AUTO
        self._dialect = Dialect(version_5=str(version) != VERSION_3)
        self._has_spoken_5 = False
        self._failures_logged: dict[Address, str] = {}
        self._up = asyncio.Event()
        self._connection: Connection | None = None
        self.failure: str | None = None
        # The failure is one that trying again will not mend.
        self.is_refused = False
        self.address = addresses[0]
        # While some are known to be of no use, those to try.
        self.preferred: Collection[Address] = ()

    @property
    def current(self) -> Connection | None:
        return self._connection if self.is_up() else None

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
            if self.preferred and address not in self.preferred:
                continue
            self.address, began = address, loop.time()
            try:
                made = await self._stay_connected(address, self._dialect, on_message, attend)
            except CannotConnect as failure:
                self._explain_failure(address, failure)
                short_lived = 0
            else:
                if made is None:
                    return
                short_lived += 1
                if loop.time() - began > _STABLE_S:
                    delay_s, short_lived = _FIRST_DELAY_S, 0
                self._explain_loss(address, made, short_lived)
            await asyncio.sleep(delay_s)
            delay_s = min(2 * delay_s, _LONGEST_DELAY_S / len(self.addresses))

    async def _stay_connected(
        self,
        address: Address,
        dialect: Dialect,
        on_message: OnMessage,
        attend: Attend,
        *,
        keep_dialect: bool = False,
    ) -> Connection | None:
        """The connection once it is lost, or None if `attend` ended it."""
        try:
            async with self._connect(address, self._session, on_message, dialect) as made:
                self._connection, self.failure, self.is_refused = made, None, False
                self._failures_logged.clear()
                self._has_spoken_5 |= dialect.version_5
                if keep_dialect:
                    self._dialect = dialect
                self._up.set()
                self._greet(address, dialect, made)
                await attend(made)
                return made if made.lost.is_set() else None
        except CannotConnect as failure:
            if (plainer := self._plainer(dialect, failure)) is None:
                raise
            # A hang-up may be a broker's restart, and costs nothing to try again next time.
            keep = failure.cause is not Unanswered.HUNG_UP
        return await self._stay_connected(address, plainer, on_message, attend, keep_dialect=keep)

    def _plainer(self, dialect: Dialect, failure: CannotConnect) -> Dialect | None:
        if failure.code == reason_codes.RETAIN_NOT_SUPPORTED and dialect.retains:
            log.warning("the broker retains nothing, so only those who listen hear the status")
            return dialect._replace(retains=False)
        # Some brokers hang up on MQTT 5, or stay silent, instead of refusing it.
        is_unanswered = isinstance(failure.cause, Unanswered) and not self._has_spoken_5
        is_refused = failure.code == reason_codes.UNSUPPORTED_VERSION
        if dialect.version_5 and not self._is_forced and (is_refused or is_unanswered):
            return dialect._replace(version_5=False)
        return None

    def _greet(self, address: Address, dialect: Dialect, made: Connection) -> None:
        version = VERSION_5 if dialect.version_5 else VERSION_3
        log.info("connected to the broker", broker=str(address), mqtt_version=version)
        if self._session.persistent and made.session_expiry_s is not None:
            log.warning(
                "the broker has shortened the session: after a longer outage it drops the "
                "events that it holds. Raise its limit on sessions",
                session_seconds=made.session_expiry_s,
            )

    def _explain_loss(self, address: Address, lost: Connection, short_lived: int) -> None:
        cause = str(lost.ending or "the broker gave no reason")
        log.warning("lost the connection to the broker", broker=str(address), cause=cause)
        if lost.ending is None and short_lived >= _DROPS_TO_WARN and self._session.persistent:
            log.error(
                "the broker keeps closing this connection, and only its own log says why. It may "
                "refuse a topic or a packet's size, or two services may evict each other's "
                "client id",
                client_id=self._session.client_id,
            )

    def _explain_failure(self, address: Address, failure: CannotConnect) -> None:
        is_login = failure.code in (reason_codes.BAD_LOGIN, reason_codes.NOT_AUTHORIZED)
        if is_login:
            what = f"refused the user name or password ({failure})"
        elif failure.code is not None:
            what = f"refused the connection ({failure})"
        elif isinstance(failure.cause, Unanswered):
            what = (
                f"cannot be reached ({failure}): check the URL, any certificates and --mqtt-version"
            )
        else:
            what = (
                f"cannot be reached ({failure}): check that it is up, the URL and any certificates"
            )
        self.failure = f"the broker at {address} {what}"
        if self._failures_logged.get(address) != self.failure:
            self._failures_logged[address] = self.failure
            log.error(self.failure)
        self.is_refused = is_login or failure.code == reason_codes.UNSUPPORTED_VERSION
