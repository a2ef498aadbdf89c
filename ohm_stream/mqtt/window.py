"""How many publications to keep in flight: enough to keep the broker busy, and few more.

Whatever queues at the broker cannot be overtaken. One that syncs each message would need most of a
second for a full window.
"""

import math

_LEAST = 20
_QUEUEING_S = 0.1


class Window:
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
