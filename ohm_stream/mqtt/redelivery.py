"""Recognises a message that was taken in before, and comes again as its acknowledgement was lost.

Deciding it again could accept what was rejected, or undo a later rerank. But a producer may also
send the same bytes on purpose, so the content alone does not tell. MQTT says that a redelivery has
the DUP flag and its old packet id. aedes leaves the flag out, and RabbitMQ numbers each
connection's packets from 1.
"""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple
from zlib import crc32

from ohm_stream.journal.tables import DELIVERIES_KEPT
from ohm_stream.mqtt.packets import Message

_CONTENT = (1 << 32) - 1


class Judged(NamedTuple):
    message: Message
    key: int | None  # if it can hold events
    is_repeat: bool


def key_of(message: Message, market: str) -> int:
    """Journals store this, so it must never change."""
    return message.packet_id << 32 | crc32(message.payload, crc32(market.encode()))


class Redeliveries:
    def __init__(self, stored_keys: Iterable[int]) -> None:
        self._recent = deque(stored_keys, maxlen=DELIVERIES_KEPT)
        self.begin(session_present=False)

    def begin(self, session_present: bool) -> None:
        """A new connection. What was held comes again, since it was not acknowledged."""
        self._earlier = list(self._recent) if session_present else []
        self._earlier_keys = set(self._earlier)
        self._keys_of_connection: dict[int, None] = {}
        self._is_first = True
        self._held: list[tuple[Message, int | None]] = []
        # While the broker seems to renumber: the places in `_earlier` at which the run could go on.
        self._places: list[int] | None = None
        self._matched = self._repeats = 0

    @property
    def is_holding(self) -> bool:
        return bool(self._held)

    def sort(self, message: Message, key: int | None, *, in_backlog: bool) -> list[Judged]:
        """The messages that can be judged now, in their order."""
        if self._is_first and message.packet_id:
            self._is_first = False
            if message.packet_id == 1:
                self._places, self._earlier_keys = list(range(len(self._earlier))), set()
        if self._places is None:
            return [self._by_id(message, key, in_backlog)]
        if not message.redelivered:
            return [*self.release(), self._by_id(message, key, in_backlog)]
        self._held.append((message, key))
        if key is not None:
            self._follow_run(key & _CONTENT)
        return [] if self._places else self.release()

    def _follow_run(self, content: int) -> None:
        """Acknowledgements go out in order, so what comes again is a run that ends `_earlier`."""
        earlier, self._matched = self._earlier, self._matched + 1
        places = [place + 1 for place in self._places or () if earlier[place] & _CONTENT == content]
        if places and places[-1] == len(earlier):
            self._repeats = self._matched
            places.pop()
        self._places = places

    def release(self) -> list[Judged]:
        """Judge what is held, by the longest run so far. Call it when no more comes."""
        judged: list[Judged] = []
        for message, key in self._held:
            is_repeat = key is not None and self._repeats > 0
            self._repeats -= is_repeat
            judged.append(Judged(message, key, True) if is_repeat else self._as_new(message, key))
        self._held, self._places = [], None
        return judged

    def _by_id(self, message: Message, key: int | None, in_backlog: bool) -> Judged:
        if (key in self._earlier_keys and (message.redelivered or in_backlog)) or (
            message.redelivered and key in self._keys_of_connection
        ):
            return Judged(message, key, True)
        return self._as_new(message, key)

    def _as_new(self, message: Message, key: int | None) -> Judged:
        if key is not None:
            self._recent.append(key)
            self._keys_of_connection[key] = None
            if len(self._keys_of_connection) > 2 * DELIVERIES_KEPT:
                self._keys_of_connection = dict.fromkeys(self._recent)
        return Judged(message, key, False)
