"""What waits to be decided, whichever way it came in."""

import asyncio
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, NamedTuple

from ohm_stream.market.decision import Receipt

BATCH_MESSAGES = 1000
BATCH_BYTES = 256 * 1024
FULL_BYTES = 16 * 1024 * 1024
_OVERHEAD_BYTES = 500
# The payload of what only passes through to be acknowledged in its turn.
NO_EVENTS = b"[]"


# A binding decision or a notice as JSON. Where that would take too much memory, its `seq` or `id`.
Made = str | int


class Reply(NamedTuple):
    """A receipt for each event of a message, and what they caused."""

    receipts: list[Receipt]
    decisions: list[Made]  # the binding ones
    notices: list[Made] | None = None  # only in a market with proposals


class Handling(Enum):
    DECIDE = "decide"
    REFUSE = "refuse"
    REFUSE_UNREAD = "refuse unread"


@dataclass(slots=True)
class Delivery:
    """One message. `done` is called in the order of the inbox, once it is decided or parked."""

    market: str
    payload: bytes
    received_us: int
    done: Callable[[], object] | None = None
    publishes_receipts: bool = False
    # It may have waited at the broker, so it may be older than `received_us`.
    backlog: bool = False
    retained: bool = False
    # The commit stores these two, so that the intake can resume.
    key: int | None = None
    position: Any = None
    handling: Handling = Handling.DECIDE
    # Called once it is decided and stored. Whoever waits for that needs no parking.
    answer: Callable[[Reply], object] | None = None
    # Above 0 once it has joined a lane.
    lane_number: int = 0


@dataclass(slots=True)
class Tick:
    """All that was sent before `at_us` is ahead of this in the inbox."""

    at_us: int
    done: Callable[[], object] | None = None
    # None stands for every market that has a deadline due.
    market: str | None = None
    handling: Handling = Handling.DECIDE
    lane_number: int = 0
    payload: bytes = field(default=b"", init=False)


Entry = Delivery | Tick


class Inbox:
    """Putting never fails. Whoever puts must stop while `has_room` is clear."""

    def __init__(self, on_put: Callable[[], object]) -> None:
        self._now = asyncio.get_running_loop().time
        self._waiting: deque[Entry] = deque()
        self._on_put = on_put
        # For each entry that is not finished, whether it has been taken or not.
        self._put_at: deque[float] = deque()
        self._moved_at = self._now()
        self.bytes = 0
        self.has_room = asyncio.Event()
        self.drained = asyncio.Event()
        self.has_room.set()
        self.drained.set()

    def __len__(self) -> int:
        return len(self._put_at)

    def lag_s(self) -> float:
        """The age of the oldest unfinished entry."""
        return self._now() - self._put_at[0] if self._put_at else 0

    def stuck_s(self) -> float:
        """For how long entries have waited while none was finished."""
        return min(self.lag_s(), self._now() - self._moved_at)

    def put(self, entry: Entry) -> None:
        self._waiting.append(entry)
        self._put_at.append(self._now())
        self.bytes += weight(entry.payload)
        self._on_put()
        self.drained.clear()
        if self.bytes > FULL_BYTES:
            self.has_room.clear()

    def take(self) -> list[Entry]:
        """Whatever is waiting, up to a batch. Commits grow by themselves under load."""
        batch: list[Entry] = []
        size = 0
        while self._waiting and len(batch) < BATCH_MESSAGES and size < BATCH_BYTES:
            batch.append(self._waiting.popleft())
            size += len(batch[-1].payload)
        self.bytes -= size + _OVERHEAD_BYTES * len(batch)
        if self.bytes <= FULL_BYTES // 2:
            self.has_room.set()
        return batch

    def finish(self, count: int) -> None:
        for _ in range(count):
            self._put_at.popleft()
        self._moved_at = self._now()
        if not self._put_at:
            self.drained.set()


def weight(payload: bytes) -> int:
    """About the memory that a waiting message takes."""
    return len(payload) + _OVERHEAD_BYTES
