"""The markets that posts are about to start, in the order in which they said so."""

import time

from ohm_stream.market.patterns import Patterns

# So long a claim outlasts a worker that has died.
LASTS_S = 15


class Claims:
    def __init__(self) -> None:
        self._by_key: dict[str, tuple[str, float]] = {}  # a market, and when its claim lapses

    def make(self, key: str, market: str, patterns: Patterns) -> list[str]:
        """Gives the covered markets of earlier claims. One that is made again keeps its place."""
        now = time.monotonic()
        self._by_key = {k: claim for k, claim in self._by_key.items() if claim[1] > now}
        self._by_key[key] = market, now + LASTS_S
        earlier = [*self._by_key.values()][: [*self._by_key].index(key)]
        return [name for name, _ in earlier if patterns.covers(name)]

    def drop(self, key: str) -> None:
        self._by_key.pop(key, None)
