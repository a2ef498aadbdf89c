"""Reads the feeds of all shards as one."""

import asyncio
import secrets
from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import NamedTuple

from ohm_stream.engine.reads.notice_feed import FeedEnd, FeedKey, FeedNotices, FeedPage, Place
from ohm_stream.market.patterns import Patterns
from ohm_stream.runner import Runner
from ohm_stream.web.notice_feed import cursors
from ohm_stream.web.notice_feed.cursors import Position
from ohm_stream.web.problems import CURSOR_CUT, Problem

NOW = "now"
_PAGE_CHARS = 4 << 20
_SKIPS_KEPT = 50_000


# A reader's markets, a shard, and her place and her last cut there.
_Start = tuple[Patterns, int, Place, int]


class Entry(NamedTuple):
    notice: str
    shard: int
    place: Place


class Page(NamedTuple):
    entries: list[Entry]
    # The shards that may have more.
    unfinished: list[int]


class _MetCut(Exception):
    pass


class FeedReader:
    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        self._key = b""
        # A cursor moves only with its reader's own notices. This says how far others' rows have
        # been passed over from there, so that a quiet reader's next page costs no more for them.
        self._skips: dict[_Start, int] = {}

    async def first_page(self, markets: Patterns, after: str, limit: int) -> tuple[Position, Page]:
        """With the position at which it begins. No cut refuses a reader who has no cursor."""
        while True:
            position = await self.position_of(markets, after)
            try:
                return position, await self.page(markets, position, limit)
            except Problem as problem:
                if after or problem.code != CURSOR_CUT:
                    raise

    async def position_of(self, markets: Patterns, after: str) -> Position:
        """Raises `Problem`, but not yet for a cursor from before a restore or cut: `page` does."""
        data = None if after in ("", "0", NOW) else cursors.bytes_of(after)
        topology = self._runner.running()
        self._key = self._key or (await topology.shard(0).read(FeedKey())).encode()
        if data:
            return cursors.unsealed(data, self._key)
        start = Position([Place()] * topology.shard_count, [0] * topology.shard_count)
        if after == NOW:
            ends = [Place(*end) for end in await topology.read_every_shard(FeedEnd())]
            return Position(ends, start.told, secrets.token_bytes(cursors.SALT_BYTES))
        return start if after else (await self._past_cuts(markets, start))[0]

    def cursor_of(self, position: Position) -> str:
        return cursors.sealed(position, self._key)

    @staticmethod
    def passing(position: Position, entries: list[Entry]) -> Iterator[str]:
        """Moves `position` to each notice as it gives it."""
        for entry in entries:
            position.places[entry.shard] = entry.place
            yield entry.notice

    async def page(
        self,
        markets: Patterns,
        position: Position,
        limit: int,
        shards: Collection[int] | None = None,
    ) -> Page:
        """Raises `Problem`."""
        while True:
            with suppress(_MetCut):
                return await self._page(markets, position, limit, shards)
            onward, cut = await self._past_cuts(markets, position)
            if cut:  # or that market has just been pruned
                raise _cursor_cut(self.cursor_of(onward), cut)

    async def _past_cuts(self, markets: Patterns, position: Position) -> tuple[Position, list[str]]:
        """The same places, told of every shard's cuts after them, and the markets of those cuts."""
        starts = enumerate(zip(position.places, position.told, strict=True))
        pages = await asyncio.gather(*(self._ask((markets, n, *its), None, 0) for n, its in starts))
        cuts = [page.get("cuts", {}) for page in pages]
        told = [max(x.values(), default=old) for x, old in zip(cuts, position.told, strict=True)]
        return position._replace(told=told), sorted(market for each in cuts for market in each)

    async def _page(
        self, markets: Patterns, position: Position, limit: int, shards: Collection[int] | None
    ) -> Page:
        """Each shard gets an even share, so that a busy one starves no other."""
        places, told = position.places.copy(), position.told
        unfinished = [*(range(len(places)) if shards is None else shards)]
        entries: list[Entry] = []
        size = 0
        while unfinished and (left := limit - len(entries)) and size < _PAGE_CHARS:
            # Those that are furthest behind go first, in case there is no room for all.
            asked = sorted(sorted(unfinished, key=lambda shard: places[shard].number)[:left])
            share = left // len(asked)
            reads = (self._read((markets, n, places[n], told[n]), share) for n in asked)
            for shard, (found, is_last) in zip(asked, await asyncio.gather(*reads), strict=True):
                entries += found
                size += sum(len(entry.notice) for entry in found)
                if found:
                    places[shard] = found[-1].place
                if is_last:
                    unfinished.remove(shard)
        return Page(entries, unfinished)

    async def _read(self, start: _Start, limit: int) -> tuple[list[Entry], bool]:
        """Some, unless there are none. It also tells whether they are the last."""
        (markets, shard, place, told), upto = start, self._skips.get(start)
        while True:
            if "cuts" in (page := await self._ask(start, upto, limit)):
                raise _MetCut
            pairs = zip(page["notices"], page["places"], strict=True)
            entries = [Entry(notice, shard, Place(*its)) for notice, its in pairs]
            upto = page["upto"]
            self._note_skip((markets, shard, entries[-1].place if entries else place, told), upto)
            if entries or page["is_last"]:
                return entries, page["is_last"]

    async def _ask(self, start: _Start, upto: int | None, limit: int) -> FeedPage:
        markets, shard, place, told = start
        query = FeedNotices(markets.texts, place, upto, limit).past_cuts(told)
        if (page := await self._runner.running().shard(shard).read(query)) is None:
            raise cursors.unknown_cursor()
        return page

    def _note_skip(self, start: _Start, upto: int) -> None:
        self._skips.pop(start, None)
        self._skips[start] = upto
        if len(self._skips) > _SKIPS_KEPT:
            self._skips = dict(list(self._skips.items())[_SKIPS_KEPT // 2 :])


def _cursor_cut(onward: str, markets: list[str]) -> Problem:
    more = f" and {len(markets) - 1:,} more" * (len(markets) > 1)
    detail = (
        f"notices after this cursor are erased, in market {markets[0]!r}{more}: take them from an "
        "archive if you need them, and go on from this answer's `after`, which skips no other"
    )
    return Problem(410, CURSOR_CUT, detail, after=onward, markets=markets)
