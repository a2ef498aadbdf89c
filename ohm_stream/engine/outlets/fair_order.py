"""Lets markets with little to publish pass one that has much, such as a crowd that has closed.

The outbox stays one line. A row that has overtaken is skipped when the line gets to it, or is sent
again after a loss, as any row may be. Each market's own rows keep their order.
"""

import asyncio
from collections import Counter, deque

from ohm_stream.journal.commit import referred_to

Row = tuple[int, str, str]

_FEW_ROWS = 50
_MOST_WAITING = 5000
# While the line moves this quickly, all markets' rows keep the order of their commits.
_PATIENCE_S = 0.1


class FairOrder:
    def __init__(self, stored: int) -> None:
        self._now = asyncio.get_running_loop().time
        self._waiting: deque[tuple[float, str, Row]] = deque()
        self._waiting_of: Counter[str] = Counter()
        # For a market with much to publish, the number of its last row.
        self._in_line_up_to: dict[str, int] = {}
        self._gone_ahead: set[int] = set()
        self._unsorted_up_to = stored

    def keep_in_line(self, stored: int) -> None:
        """No row up to this one overtakes, and no later one does until these are sent."""
        self._unsorted_up_to = stored
        self._waiting.clear()
        self._waiting_of.clear()
        self._in_line_up_to.clear()

    def rewind(self, stored: int) -> None:
        self.keep_in_line(stored)
        self._gone_ahead.clear()

    def offer(self, rows: list[Row], sent: int) -> None:
        if rows[-1][0] - sent <= _FEW_ROWS or len(self._waiting) > _MOST_WAITING:
            self.keep_in_line(rows[-1][0])
            return
        markets = [topic.partition("/")[0] for _, topic, _ in rows]
        crowded = {m for m, n in Counter(markets).items() if n + self._waiting_of[m] > _FEW_ROWS}
        due_at, in_line = self._now() + _PATIENCE_S, self._in_line_up_to
        for market, row in zip(markets, rows, strict=True):
            if market in crowded or in_line.get(market, 0) > sent or referred_to(row[2]):
                in_line[market] = row[0]
            else:
                self._waiting.append((due_at, market, row))
                self._waiting_of[market] += 1

    def take(self, sent: int) -> Row | None:
        """A row that has waited long enough, and may go ahead of the line."""
        if not self._waiting or sent < self._unsorted_up_to or self._waiting[0][0] > self._now():
            return None
        row = self._take_first()
        self._gone_ahead.add(row[0])
        return row

    def has_gone_ahead(self, number: int) -> bool:
        """Ask this of each row that the line gets to."""
        if self._waiting and self._waiting[0][2][0] == number:
            self._take_first()
        elif number in self._gone_ahead:
            self._gone_ahead.remove(number)
            return True
        return False

    def _take_first(self) -> Row:
        _, market, row = self._waiting.popleft()
        self._waiting_of[market] -= 1
        if not self._waiting_of[market]:
            del self._waiting_of[market]
        return row
