"""Readers who wait for a market's next departure or notice."""

import asyncio
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class Watchers:
    def __init__(self) -> None:
        self._of_market: dict[str, set[asyncio.Event]] = {}

    @contextmanager
    def watching(self, market: str) -> Iterator[asyncio.Event]:
        changed = asyncio.Event()
        self._of_market.setdefault(market, set()).add(changed)
        try:
            yield changed
        finally:
            self._of_market[market].discard(changed)
            if not self._of_market[market]:
                del self._of_market[market]

    def wake(self, markets: Iterable[str]) -> None:
        if self._of_market:
            for market in dict.fromkeys(markets):
                for watcher in self._of_market.get(market, ()):
                    watcher.set()

    def wake_all(self) -> None:
        self.wake(self._of_market)
