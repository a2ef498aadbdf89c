"""Which of a hook's markets is tried next, and when.

Each market has waits of its own, so a notice that is refused holds up no other market. A receiver
that refuses many markets in a row is taken to be down, and gets only a try now and then.
"""

import math
import random
from collections import deque
from collections.abc import Iterable
from heapq import heappop, heappush
from typing import NamedTuple

MOST_AT_ONCE = 16
FIRST_WAIT_S, LONGEST_WAIT_S = 1.0, 300.0
LONGEST_ASKED_WAIT_S = 3600
PROBE_S = 1.0
# Tries that hang must leave room for the markets that do well.
_RETRIES_AT_ONCE = MOST_AT_ONCE // 2
_MARKETS_REFUSED_WHEN_DOWN = 16
_JITTER = 0.2


class Failure(NamedTuple):
    cause: str
    asked_wait_s: float = 0
    is_the_receivers: bool = True


class Turns:
    def __init__(self, owed: Iterable[str]) -> None:
        self._fresh: deque[str] = deque()
        # A heap, by time. What was owed before the start may have been failing.
        self._retries = sorted((-math.inf, market) for market in owed)
        self._under_way: set[str] = set()
        self._retrying: set[str] = set()
        self._refused: set[str] = set()  # since the last delivery
        self._probe_at = -math.inf
        self._probed_fresh = False
        self._waits_s: dict[str, float] = {}  # of each market whose last try failed

    def add(self, market: str) -> None:
        self._fresh.append(market)

    def is_retrying(self, market: str) -> bool:
        return market in self._retrying

    def is_stuck(self, market: str) -> bool:
        return market in self._waits_s or self._is_down

    @property
    def is_failing(self) -> bool:
        return bool(self._waits_s)

    @property
    def is_hopeful(self) -> bool:
        """Whether a market that has not been failing has its turn."""
        return not self._is_down and any(each not in self._waits_s for each in self._under_way)

    @property
    def has_untried(self) -> bool:
        return bool(self._fresh) and not self._is_down

    def next_at(self) -> float:
        """When a market is due, if nothing changes meanwhile."""
        if len(self._under_way) >= MOST_AT_ONCE:
            return math.inf
        due_at = -math.inf if self._fresh else self._retry_at()
        return max(due_at, self._probe_at) if self._is_down else due_at

    def take(self, now: float) -> str | None:
        """A market whose turn it is. That lasts until `end` or `fail`."""
        if self.next_at() > now:
            return None
        is_retry = self._retry_at() <= now
        if self._is_down:
            is_retry = is_retry and (self._probed_fresh or not self._fresh)
            self._probe_at, self._probed_fresh = now + PROBE_S, not is_retry
        if is_retry:
            self._retrying.add(market := heappop(self._retries)[1])
        else:  # the newest is the least like those that were refused
            market = self._fresh.pop() if self._is_down else self._fresh.popleft()
        self._under_way.add(market)
        return market

    def note_delivery(self, market: str) -> None:
        self._refused.clear()
        self._probe_at = -math.inf
        self._waits_s.pop(market, None)

    def end(self, market: str, *, has_more: bool) -> None:
        self._under_way.remove(market)
        self._retrying.discard(market)
        self._waits_s.pop(market, None)
        if has_more:
            self.add(market)

    def fail(self, market: str, failure: Failure, now: float) -> None:
        wait_s = min(2 * self._waits_s.get(market, FIRST_WAIT_S / 2), LONGEST_WAIT_S)
        self.end(market, has_more=False)
        self._waits_s[market] = wait_s
        asked_s = min(failure.asked_wait_s, LONGEST_ASKED_WAIT_S)
        jittered_s = wait_s * random.uniform(1 - _JITTER, 1)
        heappush(self._retries, (now + max(jittered_s, asked_s), market))
        if failure.is_the_receivers:
            if not self._is_down:
                self._refused.add(market)
                self._probe_at = now + PROBE_S
            self._probe_at = max(self._probe_at, now + asked_s)

    @property
    def _is_down(self) -> bool:
        return len(self._refused) >= _MARKETS_REFUSED_WHEN_DOWN

    def _retry_at(self) -> float:
        has_room = len(self._retrying) < _RETRIES_AT_ONCE
        return self._retries[0][0] if self._retries and has_room else math.inf
