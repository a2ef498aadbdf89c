"""Reads the feeds of all shards as one."""

import asyncio
import secrets
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ohm_stream.engine.reads.notice_feed import FeedEnd, FeedKey, FeedNotices, Place
from ohm_stream.market.patterns import Patterns
from ohm_stream.runner import Runner
from ohm_stream.web.notice_feed import cursors
from ohm_stream.web.notice_feed.cursors import Position

NOW = "now"
_PAGE_CHARS = 4 << 20
_SKIPS_KEPT = 50_000


class Entry(NamedTuple):
    notice: str
    shard: int
    place: Place


class Page(NamedTuple):
    entries: list[Entry]
    # The shards that may have more.
    unfinished: list[int]


class FeedReader:
    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        self._key = b""
        # A cursor moves only with its reader's own notices. This says how far others' rows have
        # been passed over from there, so that a quiet reader's next page costs no more for them.
        self._skips: dict[tuple[Patterns, int, Place], int] = {}

    async def position_of(self, after: str) -> Position:
        """Raises `Problem`, but not yet for a cursor from before a restore: `page` does."""
        data = None if after in ("", "0", NOW) else cursors.bytes_of(after)
        topology = self._runner.running()
        self._key = self._key or (await topology.shard(0).read(FeedKey())).encode()
        if data:
            return cursors.unsealed(data, self._key)
        if after == NOW:
            ends = await topology.read_every_shard(FeedEnd())
            return Position([Place(*end) for end in ends], secrets.token_bytes(cursors.SALT_BYTES))
        return Position([Place()] * topology.shard_count)

    def cursor_of(self, position: Position) -> str:
        return cursors.sealed(position, self._key)

    @staticmethod
    def passing(position: Position, entries: list[Entry]) -> Iterator[str]:
        """Moves `position` to each notice as it gives it."""
        for entry in entries:
            position.places[entry.shard] = entry.place
            yield entry.notice

    async def page(
        self, markets: Patterns, position: Position, limit: int, shards: Iterable[int] | None = None
    ) -> Page:
        """Each shard gets an even share, so that a busy one starves no other."""
        places = position.places.copy()
        unfinished = [*(range(len(places)) if shards is None else shards)]
        entries: list[Entry] = []
        size = 0
        while unfinished and (left := limit - len(entries)) and size < _PAGE_CHARS:
            # Those that are furthest behind go first, in case there is no room for all.
            asked = sorted(sorted(unfinished, key=lambda shard: places[shard].number)[:left])
            share = left // len(asked)
            reads = (self._read(markets, shard, places[shard], share) for shard in asked)
            for shard, (found, is_last) in zip(asked, await asyncio.gather(*reads), strict=True):
                entries += found
                size += sum(len(entry.notice) for entry in found)
                if found:
                    places[shard] = found[-1].place
                if is_last:
                    unfinished.remove(shard)
        return Page(entries, unfinished)

    async def _read(
        self, markets: Patterns, shard: int, place: Place, limit: int
    ) -> tuple[list[Entry], bool]:
        """Some, unless there are none. It also tells whether they are the last."""
        upto = self._skips.get((markets, shard, place))
        while True:
            query = FeedNotices(markets.texts, place, upto, limit)
            if (page := await self._runner.running().shard(shard).read(query)) is None:
                raise cursors.unknown_cursor()
            pairs = zip(page["notices"], page["places"], strict=True)
            entries = [Entry(notice, shard, Place(*its)) for notice, its in pairs]
            upto = page["upto"]
            self._note_skip((markets, shard, entries[-1].place if entries else place), upto)
            if entries or page["is_last"]:
                return entries, page["is_last"]

    def _note_skip(self, start: tuple[Patterns, int, Place], upto: int) -> None:
        self._skips.pop(start, None)
        self._skips[start] = upto
        if len(self._skips) > _SKIPS_KEPT:
            self._skips = dict(list(self._skips.items())[_SKIPS_KEPT // 2 :])
