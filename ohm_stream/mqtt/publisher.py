"""Publishes what the journal's outbox holds, in order, until the broker has confirmed it."""

import asyncio
from collections import deque

from ohm_stream.engine.outbox import Outbox
from ohm_stream.mqtt.connection import Connection, Outcome
from ohm_stream.mqtt.link import Link
from ohm_stream.mqtt.topics import Topics
from ohm_stream.runtime.logs import log

_DENIED_RETRY_S = 5


class Publisher:
    def __init__(self, outbox: Outbox) -> None:
        self._outbox = outbox
        self._denied: set[str] = set()

    async def run(self, link: Link, topics: Topics) -> None:
        while True:
            if await self._send(await link.connected(), topics) is Outcome.DENIED:
                await asyncio.sleep(_DENIED_RETRY_S)
            self._outbox.rewind()

    async def _send(self, connection: Connection, topics: Topics) -> Outcome:
        """Returns why it had to stop."""
        outbox = self._outbox
        in_flight: deque[tuple[int, str, asyncio.Future[Outcome]]] = deque()
        while True:
            while in_flight and in_flight[0][2].done():
                number, topic, confirmation = in_flight.popleft()
                outcome = confirmation.result()
                if outcome is not Outcome.SENT and self._must_repeat(outcome, topics.full(topic)):
                    return outcome
                outbox.sent = number
            while outbox.queue and len(in_flight) < connection.window:
                number, topic, text = outbox.queue.popleft()
                in_flight.append((number, topic, connection.publish(topics.full(topic), text)))
            if not outbox.queue and outbox.has_more_on_disk:
                await outbox.read_back()
            elif len(in_flight) >= connection.window:
                await in_flight[0][2]
            else:
                outbox.changed.clear()
                if in_flight:
                    in_flight[0][2].add_done_callback(lambda _: outbox.changed.set())
                await outbox.changed.wait()

    def _must_repeat(self, outcome: Outcome, topic: str) -> bool:
        """A denied receipt or shadow is dropped, so that it cannot hold a binding decision up."""
        if outcome is Outcome.LOST:
            return True
        is_binding = topic.endswith("/decisions")
        kind = topic.rpartition("/")[2]
        if is_binding or kind not in self._denied:
            self._denied.add(kind)
            fate = "it will be sent again" if is_binding else "such messages are dropped"
            log.error(
                f"the broker denied a publication, and {fate}: "
                "let the service write this topic in the broker's access rules",
                topic=topic,
            )
        return is_binding
