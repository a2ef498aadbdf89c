"""Which `wall` markets have a deadline due."""

from heapq import heapify, heappop, heappush


class Deadlines:
    def __init__(self) -> None:
        self._of_market: dict[str, int] = {}
        self._heap: list[tuple[int, str]] = []

    def set(self, market: str, deadline_us: int | None) -> None:
        if deadline_us is None:
            self._of_market.pop(market, None)
        elif self._of_market.get(market) != deadline_us:
            self._of_market[market] = deadline_us
            heappush(self._heap, (deadline_us, market))
            if len(self._heap) > 2 * len(self._of_market) + 64:
                self._heap = [(due_us, name) for name, due_us in self._of_market.items()]
                heapify(self._heap)

    def earliest_us(self) -> int | None:
        heap = self._heap
        while heap and self._of_market.get(heap[0][1]) != heap[0][0]:
            heappop(heap)
        return heap[0][0] if heap else None

    def due(self, now_us: int) -> list[str]:
        if (earliest_us := self.earliest_us()) is None or earliest_us > now_us:
            return []
        return [market for market, due_us in self._of_market.items() if due_us <= now_us]

    def pop_due(self, now_us: int) -> list[str]:
        due = []
        while (earliest_us := self.earliest_us()) is not None and earliest_us <= now_us:
            due.append(heappop(self._heap)[1])
            del self._of_market[due[-1]]
        return due
