"""How far a shard's feed has got, for those who follow it."""

import secrets
from bisect import bisect_left
from collections.abc import Awaitable, Callable

from ohm_stream.engine.loop.watchers import Watchers
from ohm_stream.journal.commit import Commit
from ohm_stream.journal.feed import KEY_MARK, opening_commit
from ohm_stream.journal.protocol import Journal

_ANY_MARKET = "*"
# With the number of a row, the mark that stamps those after it.
_STAMP_MARK = "feed-stamp:"


class NoticeFeed:
    def __init__(self, journal: Journal, watchers: Watchers) -> None:
        self._journal = journal
        self._watchers = watchers
        self.last = 0  # the number of its last row
        self._stamps = [(-1, 0)]  # in order, each with the number after which it holds
        self._has_stamped = False

    async def start(self, store: Callable[[Commit], Awaitable[None]]) -> None:
        journal, tables = self._journal, self._journal.tables
        if tables.mark(KEY_MARK) is None:
            markets = {row.name: row for row in tables.markets()}
            if journal.shelf:
                markets |= {x.name: x.row async for x in journal.shelf.closed("") if x.row}
            await store(opening_commit(markets.values(), tables))
        self.last = tables.last_in_feed()
        stamps = tables.marks(_STAMP_MARK).items()
        self._stamps += sorted((int(name.removeprefix(_STAMP_MARK)), x) for name, x in stamps)

    def stamp(self, commit: Commit) -> None:
        """A restored journal gives old numbers to new rows. So each start stamps its own anew."""
        if commit.feed and not self._has_stamped:
            after, stamp = self._journal.tables.last_in_feed(), secrets.randbits(32)
            commit.marks[f"{_STAMP_MARK}{after}"] = stamp
            self._stamps.append((after, stamp))
            self._has_stamped = True

    def stamp_of(self, number: int) -> int:
        return self._stamps[bisect_left(self._stamps, (number,)) - 1][1]

    def note(self, stored: Commit) -> None:
        if stored.feed:
            self.last = self._journal.tables.newest_in_feed
            self._watchers.wake([_ANY_MARKET])

    async def wait_past(self, number: int) -> None:
        while self.last <= number:
            await self.wait_for_more()

    async def wait_for_more(self) -> None:
        """It also returns when the shard ends."""
        with self._watchers.watching(_ANY_MARKET) as changed:
            await changed.wait()
