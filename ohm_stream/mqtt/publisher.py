"""Publishes what the outbox holds, in each market's order, until the broker has confirmed it.

What the broker will not take must not hold up the rest. A receipt or a shadow is then dropped, and
a binding decision or a notice is withheld, for `Resender` to try again.
"""

import asyncio
import math
from collections import deque
from typing import NamedTuple

from ohm_stream.engine.outlets.fair_order import Row
from ohm_stream.engine.outlets.outbox import Outbox
from ohm_stream.engine.outlets.series import Series
from ohm_stream.mqtt.connection import Confirmation, Connection, Outcome
from ohm_stream.mqtt.link import Link
from ohm_stream.mqtt.topics import PROBE, Topics
from ohm_stream.runtime.logs import log

_LEAST = 20
_QUEUEING_S = 0.1


class Window:
    """How many publications to keep in flight: enough to keep the broker busy, and few more.

    Whatever queues at the broker cannot be overtaken. One that syncs each message would need most
    of a second for a full window.
    """

    def __init__(self, most: int) -> None:
        self._most = most
        self._quickest_s = math.inf
        self.size = min(_LEAST, most)

    def adjust(self, round_trip_s: float, is_in_use: bool) -> None:
        """Call this for each confirmation. An idle window does not grow."""
        self._quickest_s = min(self._quickest_s, round_trip_s)
        if round_trip_s > self._quickest_s + _QUEUEING_S:
            self.size -= self.size > _LEAST
        elif is_in_use:
            self.size += self.size < self._most


# Under MQTT 3.1.1, hanging up is a broker's only way to refuse.
HANG_UPS_TO_BLAME = 4
_NEVER_TOO_LARGE_BYTES = 1024
_TOPIC_AVOIDED_S = 15
_COMPLAINTS_KEPT = 100


class _Flight(NamedTuple):
    row: Row
    confirmation: Confirmation | None  # None if the row was not sent
    sent_at: float
    overtakes: bool = False


class Publisher:
    def __init__(self, outbox: Outbox, link: Link, topics: Topics) -> None:
        self._outbox = outbox
        self._link = link
        self._topics = topics
        # Rows that were in flight at a loss go one at a time, to show whether one is the cause.
        self._singly_up_to = 0
        self._hang_ups = 0
        self._has_overtaken = False
        self._largest_sent = _NEVER_TOO_LARGE_BYTES
        self._fatal_size = math.inf
        # Of receipts and shadows, each with the time until which its messages are dropped unsent.
        self._fatal_topics: dict[str, float] = {}
        self._now = asyncio.get_running_loop().time
        self._complaints: set[tuple[str, str]] = set()

    async def run(self) -> None:
        while True:
            connection = await self._link.connected()
            if self._hang_ups:
                # A broker or a network that fails at everything fails here, and no row is blamed.
                await connection.publish(self._topics.events(PROBE), b"control")
            await self._send(connection)
            self._outbox.rewind()

    async def _send(self, connection: Connection) -> None:
        """Until the connection is lost."""
        outbox = self._outbox
        in_flight: deque[_Flight] = deque()
        pace = Window(connection.window)
        while not connection.lost.is_set() or in_flight:
            while in_flight and (in_flight[0][1] is None or in_flight[0][1].done()):
                row, confirmation, sent_at, overtakes = in_flight[0]
                if confirmation and confirmation.result() is Outcome.LOST:
                    if not overtakes:  # or it goes back into the line, and is judged there
                        self._note_loss(connection, in_flight)
                    return
                self._settle(connection, row, confirmation)
                if confirmation and confirmation.result() is Outcome.SENT:
                    pace.adjust(self._now() - sent_at, is_in_use=bool(outbox.queue))
                if not overtakes:
                    outbox.sent, self._hang_ups = row[0], 0
                in_flight.popleft()
            window = 1 if outbox.sent < self._singly_up_to else pace.size
            while outbox.queue and len(in_flight) < window and not connection.lost.is_set():
                in_flight.append(self._send_next(connection))
            first = in_flight[0].confirmation if in_flight else None
            if not outbox.queue and outbox.has_more_on_disk:
                await outbox.read_back()
            elif first and len(in_flight) >= window:
                await first
            elif first or not (in_flight or connection.lost.is_set()):
                outbox.changed.clear()
                if first:
                    first.add_done_callback(lambda _: outbox.changed.set())
                await outbox.changed.wait()

    def _send_next(self, connection: Connection) -> _Flight:
        """The line has at least every other turn."""
        outbox = self._outbox
        ahead = None if self._has_overtaken else outbox.fair_order.take(outbox.sent)
        self._has_overtaken = ahead is not None
        if ahead:
            return _Flight(ahead, self._publish(connection, ahead), self._now(), overtakes=True)
        row = outbox.queue.popleft()
        has_gone = outbox.fair_order.has_gone_ahead(row[0])
        return _Flight(row, None if has_gone else self._publish(connection, row), self._now())

    def _publish(self, connection: Connection, row: Row) -> Confirmation | None:
        _, topic, text = row
        if not text:
            return None
        if self._outbox.withheld and (series := Series.on(topic)):
            withheld = self._outbox.withheld.get(series)
            if withheld and withheld.blocks:
                self._outbox.withhold(series, series.number_of(text), blocks=True)
                return None
        if topic in self._fatal_topics and self._fatal_topics[topic] > self._now():
            return None
        payload = text.encode()
        if len(payload) >= self._fatal_size:
            self._give_up(row, "the broker hung up on one of this size", blocks=False)
            return None
        return connection.publish(self._topics.full(topic), payload)

    def _settle(self, connection: Connection, row: Row, confirmation: Confirmation | None) -> None:
        outcome = confirmation and confirmation.result()
        if outcome is Outcome.SENT:
            self._largest_sent = max(self._largest_sent, len(row[2]))
        elif outcome is Outcome.DENIED:
            self._give_up(
                row, f"the broker denied a publication ({connection.denial})", blocks=True
            )
        elif outcome is Outcome.TOO_LARGE:
            self._give_up(row, connection.size_limit(), blocks=False)

    def _note_loss(self, connection: Connection, in_flight: deque[_Flight]) -> None:
        row = in_flight[0].row
        last_in_flight = max(each.row[0] for each in in_flight if not each.overtakes)
        self._singly_up_to = max(self._singly_up_to, last_in_flight)
        # A text says that the cause was on this side.
        self._hang_ups += len(in_flight) == 1 and not isinstance(connection.ending, str)
        if self._hang_ups >= HANG_UPS_TO_BLAME:
            is_its_size = len(row[2]) > self._largest_sent
            if is_its_size:
                self._fatal_size = len(row[2].encode())
            elif not Series.on(row[1]):
                now = self._now()
                self._fatal_topics = {t: end for t, end in self._fatal_topics.items() if end > now}
                self._fatal_topics[row[1]] = now + _TOPIC_AVOIDED_S
            cause = "the broker hangs up on a publication: check its access rules and packet limit"
            self._give_up(row, cause, blocks=not is_its_size)
            self._outbox.sent, self._hang_ups = row[0], 0

    def note_sent(self, size: int) -> None:
        """The broker has taken a payload of this size after all."""
        if size >= self._fatal_size:
            self._fatal_size = math.inf

    def _give_up(self, row: Row, cause: str, *, blocks: bool) -> None:
        _, topic, text = row
        facts = {"topic": self._topics.full(topic), "bytes": len(text.encode())}
        if series := Series.on(topic):
            number = series.number_of(text)
            if series not in self._outbox.withheld:
                later = f"its market's later ones {'wait' if blocks else 'go on'}"
                fate = f"The {series.noun} is withheld and tried again, and {later}"
                log.error(f"{cause}. {fate}", **series.facts(number), **facts)
            self._outbox.withhold(series, number, blocks=blocks)
            return
        complaint = topic.split("/")[1], cause
        if complaint not in self._complaints and len(self._complaints) < _COMPLAINTS_KEPT:
            self._complaints.add(complaint)
            log.error(f"{cause}. Such {complaint[0]} are dropped", **facts)
