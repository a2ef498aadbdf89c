"""QoS 0 events on the embedded broker, each in its turn among those that the stream holds.

QoS 0 is the default of most clients, and passes the stream by. A plain subscription hears every
publication in its producer's order, and ahead of the stream. So a QoS 0 event waits in a line
behind a token for each stored one that was heard before it.
"""

import asyncio
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from nats.aio.client import Client as Nats
from nats.aio.msg import Msg

from ohm_stream.broker.subjects import market_of
from ohm_stream.engine.loop.inbox import Delivery, weight
from ohm_stream.engine.loop.shard import Shard
from ohm_stream.market import limits
from ohm_stream.mqtt.topics import PROBE, can_answer
from ohm_stream.runtime.logs import log

_MOST_BYTES = 128 << 20
_MOST_TOKENS = 500_000
# The server passes a message on just before it stores it.
_STORED_WITHIN_S = 1


class _Token(NamedTuple):
    digest: int | None  # None stands for all that the stream holds and that was not heard
    stored_by: float


class Qos0Line:
    def __init__(self, nats: Nats, shard: Shard) -> None:
        self._nats = nats
        self._shard = shard
        self._now = asyncio.get_running_loop().time
        self._line: deque[Delivery | _Token] = deque([_Token(None, self._now())])
        self._tokens: Counter[int | None] = Counter([None])
        self._reconnects = nats.stats["reconnects"]
        self._bytes = 0
        self._is_dropping = False

    async def hear(self, message: Msg) -> None:
        """It never waits, or the stream's copy of a later message could come first."""
        if self._reconnects != (reconnects := self._nats.stats["reconnects"]):
            self._reconnects = reconnects
            self._add_token(None, self._now())
        qos = (message.headers or {}).get("Nmqtt-Pub")
        if qos == "0":
            self._add_event(message)
        elif qos and len(self._line) < _MOST_TOKENS:
            self._add_token(_digest(message), self._now() + _STORED_WITHIN_S)

    @contextmanager
    def around(self, stored: Msg) -> Iterator[None]:
        """Put the stream's message in within this block."""
        if self._tokens[digest := _digest(stored)]:
            while not (isinstance(first := self._pass_first(), _Token) and first.digest == digest):
                pass
        yield
        self._pass_events()

    def stream_ended(self, as_of: float) -> None:
        """What should have been stored by then, and has not come, never will."""
        line = self._line
        while line and not (isinstance(line[0], _Token) and line[0].stored_by > as_of):
            self._pass_first()

    def _add_token(self, digest: int | None, stored_by: float) -> None:
        self._line.append(_Token(digest, stored_by))
        self._tokens[digest] += 1

    def _add_event(self, message: Msg) -> None:
        market, payload = market_of(message.subject), message.data[: limits.MESSAGE_BYTES + 1]
        is_full = self._bytes + self._shard.inbox.bytes > _MOST_BYTES
        if is_full and not self._is_dropping:
            log.error("QoS 0 events come faster than they are decided, and are dropped: use QoS 1")
        self._is_dropping = is_full
        if not (is_full or market.startswith(PROBE)):
            now_us = self._shard.context.clock.now_us()
            self._line.append(
                Delivery(market, payload, now_us, publishes_receipts=can_answer(market))
            )
            self._bytes += weight(payload)
            self._pass_events()

    def _pass_events(self) -> None:
        while self._line and isinstance(self._line[0], Delivery):
            self._pass_first()

    def _pass_first(self) -> Delivery | _Token:
        first = self._line.popleft()
        if isinstance(first, Delivery):
            self._bytes -= weight(first.payload)
            self._shard.inbox.put(first)
        elif self._tokens[first.digest] > 1:
            self._tokens[first.digest] -= 1
        else:
            del self._tokens[first.digest]
        return first


def _digest(message: Msg) -> int:
    return hash((market_of(message.subject), message.data))
