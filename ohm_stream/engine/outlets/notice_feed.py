"""How far a shard's feed has got, for those who follow it."""

import secrets

from ohm_stream.engine.loop.watchers import Watchers
from ohm_stream.journal.commit import Commit
from ohm_stream.journal.feed import KEY_MARK, all_rows_in, uncovered
from ohm_stream.journal.protocol import Journal, Refused
from ohm_stream.market.errors import Unusable

_ANY_MARKET = "*"


class NoticeFeed:
    def __init__(self, journal: Journal, watchers: Watchers) -> None:
        self._journal = journal
        self._watchers = watchers
        self.last = 0  # the number of its last row

    async def start(self) -> None:
        """The first time, each market that has notices already gets one row for them all."""
        journal, tables = self._journal, self._journal.tables
        if tables.mark(KEY_MARK) is None:
            markets = {row.name: row for row in tables.markets()}
            if journal.shelf:
                markets |= {x.name: x.row async for x in journal.shelf.closed("") if x.row}
            covered = {row.market: row.last_id for row in all_rows_in(tables)}
            stretches = uncovered(markets.values(), covered)
            try:
                await journal.append(Commit(feed=stretches, marks={KEY_MARK: secrets.token_hex()}))
            except Refused as error:
                raise Unusable(str(error)) from None
        self.last = tables.last_in_feed()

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
