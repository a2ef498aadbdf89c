"""A slow market's lane: its entries wait here in their order, while other markets go on.

A broker's messages must be acknowledged in order, so those that wait are parked in the journal.
While the lane is busy, a thread of its own is applying the first entries. Once those are committed,
the rest are offered to the next batches, and the lane ends when none is left.
"""

import asyncio
from collections import deque
from dataclasses import dataclass, field
from itertools import count

from ohm_stream.engine.clock import Clock
from ohm_stream.engine.loop import inbox
from ohm_stream.engine.loop.inbox import BATCH_BYTES, BATCH_MESSAGES, FULL_BYTES, Delivery, Entry
from ohm_stream.journal.commit import Commit, Parked
from ohm_stream.journal.tables import Tables
from ohm_stream.market.times import SECOND_US
from ohm_stream.runtime.logs import log

MOST_LANES = 100
# Past this the shard takes nothing more from its inbox, so every market waits.
LANES_FULL_BYTES = 4 * FULL_BYTES


@dataclass(slots=True)
class Lane:
    entries: deque[Entry] = field(default_factory=deque)
    bytes: int = 0
    is_busy: bool = False


class Lanes:
    """Only the batch that is being decided changes it. Any thread may measure it."""

    def __init__(self, tables: Tables) -> None:
        self.of: dict[str, Lane] = {}
        number = 0
        for number, market, text, received_us, receipts, backlog, retained in tables.parked():
            delivery = Delivery(market, text.encode("latin-1"), received_us, lane_number=number)
            delivery.publishes_receipts, delivery.backlog = bool(receipts), bool(backlog)
            delivery.retained = bool(retained)
            self._append(market, delivery)
        self._numbers = count(number + 1)

    def hold(self, market: str, entry: Entry, commit: Commit) -> None:
        """Put it at the end of the market's lane, unless it is in there already."""
        if entry.lane_number:
            return
        entry.lane_number = next(self._numbers)
        self._append(market, entry)
        if isinstance(entry, Delivery) and not entry.answer:
            flags = entry.publishes_receipts, entry.backlog, entry.retained
            text = entry.payload.decode("latin-1")
            commit.parked.append(Parked(entry.lane_number, market, text, entry.received_us, *flags))

    def _append(self, market: str, entry: Entry) -> None:
        lane = self.of.setdefault(market, Lane())
        lane.entries.append(entry)
        lane.bytes += inbox.weight(entry.payload)

    def let_go(self, market: str, commit: Commit) -> None:
        """The lane's first entry is decided in this commit."""
        lane = self.of[market]
        entry = lane.entries.popleft()
        lane.bytes -= inbox.weight(entry.payload)
        if isinstance(entry, Delivery) and not entry.answer:
            commit.unparked.append(entry.lane_number)
        if not lane.entries and not lane.is_busy:
            del self.of[market]

    def rest(self, market: str) -> None:
        """Its thread has ended, and what that applied is in the commit."""
        self.of[market].is_busy = False
        if not self.of[market].entries:
            del self.of[market]

    def must_wait(self, entry: Entry) -> bool:
        """Whether something else in its market must be decided first."""
        lane = None if entry.market is None else self.of.get(entry.market)
        return lane is not None and (lane.is_busy or lane.entries[0] is not entry)

    def offer(self) -> list[Entry]:
        """The first entries of the lanes that are not busy, which share one batch."""
        idle = [lane for lane in self.of.values() if not lane.is_busy]
        offered: list[Entry] = []
        for lane in idle:
            size = 0
            for number, entry in enumerate(lane.entries):
                if number * len(idle) >= BATCH_MESSAGES or size * len(idle) >= BATCH_BYTES:
                    break
                offered.append(entry)
                size += len(entry.payload)
        return offered

    @property
    def is_full(self) -> bool:
        return sum(lane.bytes for lane in self._all()) > LANES_FULL_BYTES

    def has_room_for(self, market: str) -> bool:
        """For whoever can be told to come back later."""
        return (lane := self.of.get(market)) is None or lane.bytes <= FULL_BYTES

    def waiting(self) -> int:
        return sum(len(lane.entries) for lane in self._all())

    def waiting_since_us(self) -> dict[str, int]:
        since = {}
        for market, lane in self.of.copy().items():
            try:
                first = lane.entries[0]
            except IndexError:
                continue
            since[market] = first.received_us if isinstance(first, Delivery) else first.at_us
        return since

    def _all(self) -> list[Lane]:
        return list(self.of.values())


# A busy machine sends sound markets through a lane too, but only for a moment.
_SLOW_US = SECOND_US
_LOOK_S = 0.5


class SlowMarkets:
    """Shows whoever is on call which markets are behind in their lanes."""

    def __init__(self, lanes: Lanes, clock: Clock) -> None:
        self._lanes = lanes
        self._clock = clock

    def names(self) -> set[str]:
        limit_us = self._clock.now_us() - _SLOW_US
        return {name for name, us in self._lanes.waiting_since_us().items() if us < limit_us}

    def lag_s(self) -> float:
        now_us = self._clock.now_us()
        return (now_us - min([now_us, *self._lanes.waiting_since_us().values()])) / SECOND_US

    async def log_changes(self) -> None:
        logged: set[str] = set()
        while True:
            await asyncio.sleep(_LOOK_S)
            for name in self.names() - logged:
                logged.add(name)
                log.warning("a market is slow: its events wait, and others go on", market=name)
            for name in [name for name in logged if name not in self._lanes.of]:
                logged.remove(name)
                log.info("a slow market has caught up", market=name)
