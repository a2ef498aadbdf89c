"""Takes a worker's two connections away from a server that is cut off."""

import asyncio
from collections.abc import Callable

from nats.aio.client import Client as Nats

from ohm_stream.broker.nats_client import attached_to, leave_server
from ohm_stream.cluster.cut_off_servers import Lookout
from ohm_stream.mqtt.link import Link
from ohm_stream.runtime.logs import log

_POLL_S = 0.25
_DOUBTS = 2
_SILENCE_S = 6


async def avoid_cut_off_servers(
    nats: Nats, link: Link, lookout: Lookout, answered_at: Callable[[], float]
) -> None:
    """`answered_at` is when JetStream last answered, on the event loop's clock."""
    now = asyncio.get_running_loop().time
    moved_at, doubts = now(), 0
    while True:
        await asyncio.sleep(_POLL_S)
        # More than one look, since after a pause the servers are heard again one by one.
        doubts = doubts + 1 if lookout.is_cut_off(attached_to(nats)) else 0
        # Where the lookout cannot tell, a long silence must do.
        is_silent = not lookout.sound_places() and (
            now() - max(moved_at, answered_at()) > _SILENCE_S
        )
        if (doubts > _DOUBTS or is_silent) and nats.is_connected:
            log.warning("leaving a NATS server that seems cut off from the others")
            await leave_server(nats)
            moved_at, doubts = now(), 0
        if len(link.addresses) == len(lookout.urls):
            link.preferred = [link.addresses[place] for place in lookout.sound_places()]
        if connection := link.current:
            is_doubted = link.preferred and link.address not in link.preferred
            if connection.unanswered_s() > (1 if is_doubted else _SILENCE_S):
                connection.drop("the broker confirms nothing")
