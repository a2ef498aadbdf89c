"""Tells which NATS servers are cut off, and takes a worker's connections away from them.

An isolated server still answers its own clients' pings, and JetStream's silence may only mean an
election. So the watch has a connection to each server, and sees whose messages reach the rest.
"""

import asyncio
import ssl
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from nats.aio.client import Client as Nats
from nats.aio.msg import Msg

from ohm_stream.broker import nats_client
from ohm_stream.broker.nats_client import Endpoint, connect_to_nats, endpoint_of
from ohm_stream.journal.jetstream.streams import TROUBLE
from ohm_stream.mqtt.link import Link
from ohm_stream.runtime.logs import log
from ohm_stream.runtime.tasks import running

_CALL_S = 0.5
_HEARD_WITHIN_S = 2


class ServerWatch:
    def __init__(self, urls: list[str], tls: ssl.SSLContext | None, subject: str) -> None:
        self.urls = urls
        self._tls = tls
        self._subject = subject
        self._now = asyncio.get_running_loop().time
        # By the places of the calling server and the hearing one.
        self._heard_at: dict[tuple[int, int], float] = {}

    def sound_places(self) -> list[int]:
        """Of the servers that reach most of the listed ones. Empty if that cannot be told."""
        since, count = self._now() - _HEARD_WITHIN_S, len(self.urls)
        callers = [caller for (caller, _), at in self._heard_at.items() if at > since]
        return [place for place in range(count) if 2 * callers.count(place) > count]

    def sound_servers(self) -> list[Endpoint]:
        return [endpoint_of(self.urls[place]) for place in self.sound_places()]

    def is_cut_off(self, server: Endpoint) -> bool:
        sound = self.sound_servers()
        return bool(sound) and server not in sound and server in map(endpoint_of, self.urls)

    async def run(self) -> None:
        if len(self.urls) > 2:
            async with running(*map(self._attend, range(len(self.urls)))):
                await asyncio.Future()

    async def _attend(self, place: int) -> None:
        url = self.urls[place]
        while True:
            with suppress(*TROUBLE):
                nats = await connect_to_nats(
                    [url], tls=self._tls, preferred=lambda: [endpoint_of(url)], quiet=True
                )
                try:
                    await nats.subscribe(self._subject, cb=partial(self._hear, place))
                    while True:
                        if nats.is_connected:
                            await nats.publish(self._subject, str(place).encode())
                        await asyncio.sleep(_CALL_S)
                finally:
                    with suppress(*TROUBLE):
                        await asyncio.wait_for(nats.close(), 1)
            await asyncio.sleep(_CALL_S)

    async def _hear(self, place: int, message: Msg) -> None:
        self._heard_at[int(message.data), place] = self._now()


_POLL_S = 0.25
_DOUBTS = 2
_SILENCE_S = 6


async def avoid_cut_off_servers(
    nats: Nats, link: Link, server_watch: ServerWatch, answered_at: Callable[[], float]
) -> None:
    """`answered_at` is when JetStream last answered, on the event loop's clock."""
    now = asyncio.get_running_loop().time
    moved_at, doubts = now(), 0
    while True:
        await asyncio.sleep(_POLL_S)
        # More than one look, since after a pause the servers are heard again one by one.
        doubts = doubts + 1 if server_watch.is_cut_off(nats_client.attached_to(nats)) else 0
        # Where the watch cannot tell, a long silence must do.
        is_silent = not server_watch.sound_places() and (
            now() - max(moved_at, answered_at()) > _SILENCE_S
        )
        if (doubts > _DOUBTS or is_silent) and nats.is_connected:
            log.warning("leaving a NATS server that seems cut off from the others")
            await nats_client.leave_server(nats)
            moved_at, doubts = now(), 0
        if len(link.addresses) == len(server_watch.urls):
            link.preferred = [link.addresses[place] for place in server_watch.sound_places()]
        if connection := link.current:
            is_doubted = link.preferred and link.address not in link.preferred
            if connection.unanswered_s() > (1 if is_doubted else _SILENCE_S):
                connection.drop("the broker confirms nothing")
