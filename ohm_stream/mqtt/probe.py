"""Finds the end of the broker's backlog, by sending a message after it and waiting for that.

MQTT has no other way to ask. A probe also shows that the subscription really delivers: Mosquitto
grants one that its access rules deny, and then sends nothing.
"""

import asyncio
from contextlib import suppress
from uuid import uuid4

from ohm_stream.mqtt.connection import Outcome
from ohm_stream.mqtt.link import Link
from ohm_stream.runtime.logs import log

_QUIET_S = 2.0
_PAUSE_S = 0.5


class Probe:
    def __init__(self, link: Link, topic: str, *, can_be_denied: bool = True) -> None:
        self._link = link
        self._topic = topic
        self._can_be_denied = can_be_denied
        self._has_returned = False
        self._awaited: dict[bytes, asyncio.Event] = {}
        self._heard = False
        self.seems_denied = False
        self._complaints: set[str] = set()
        self.held_up = False  # the intake is not reading, so silence means nothing

    def hear(self, probe_payload: bytes | None = None) -> None:
        """Call this for every message, once those before it are in the inbox."""
        self._heard = True
        if probe_payload in self._awaited:
            self._has_returned, self.seems_denied = True, False
            self._awaited[probe_payload].set()

    async def catch_up(self) -> None:
        """Returns once all that the broker had before this call has come in."""
        token, returned = uuid4().hex.encode(), asyncio.Event()
        self._awaited[token] = returned
        try:
            while not await self._try_once(token, returned):
                pass
        finally:
            del self._awaited[token]

    async def _try_once(self, token: bytes, returned: asyncio.Event) -> bool:
        connection = await self._link.connected()
        outcome = await connection.publish(self._topic, token)
        self._heard = True
        while (self._heard or self.held_up) and not connection.lost.is_set():
            self._heard = False
            with suppress(TimeoutError):
                async with asyncio.timeout(_QUIET_S if outcome is Outcome.SENT else _PAUSE_S):
                    return await returned.wait()
        if connection.lost.is_set() or not self._can_be_denied:
            return returned.is_set()
        if outcome is Outcome.SENT and self._has_returned:
            self._complain(
                "the broker took a probe and has not delivered it, so deadlines wait. It is slow, "
                "or its access rules no longer let the service read the events topic"
            )
            return False
        if outcome is Outcome.SENT and connection.reports_denials:
            self._complain(
                "the subscription to the events topic is denied: the broker took a probe and did "
                "not deliver it. Let the service read that topic in the broker's access rules"
            )
            return False
        self.seems_denied = True
        fate = (
            "has not come back" if outcome is Outcome.SENT else f"was denied ({connection.denial})"
        )
        self._complain(
            f"a probe {fate}, so a pause in events must stand for the end of the backlog, and "
            "a denied subscription would pass unseen. Let the service write and read this topic"
        )
        return True

    def _complain(self, complaint: str) -> None:
        if complaint not in self._complaints:
            self._complaints.add(complaint)
            log.error(complaint, topic=self._topic)
