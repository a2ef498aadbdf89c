"""A shard's closed markets, kept in JetStream and out of the worker's tables.

Each market is a blob: an image of tables that hold it alone. Pages list the markets by name, and
the worker keeps only a line for each page. No blob ever changes. A page is replaced by new ones,
which count once a checkpoint names them.
"""

import asyncio
import json
from bisect import bisect_right
from collections.abc import AsyncIterator, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple
from uuid import uuid4

from ohm_stream.journal.commit import Commit, FeedRow, MarketRow
from ohm_stream.journal.integrity.damage import Damaged
from ohm_stream.journal.jetstream.blobs import Blobs
from ohm_stream.journal.jetstream.cache import Cache
from ohm_stream.journal.jetstream.scratch import CACHE_BYTES, Scratch, in_own_thread
from ohm_stream.journal.jetstream.scratch_disk import DiskFailed
from ohm_stream.journal.market_rows import copy_market
from ohm_stream.journal.protocol import Shelved
from ohm_stream.journal.tables import Tables

_PAGE_CHARS = 128 * 1024
_MEMORY_A_CHAR = 3
_WRITTEN_AT_ONCE = 8

Listed = dict[str, Shelved]


class Page(NamedTuple):
    # It has the names from this one up to the next page's.
    first: str
    blob: str
    # None if all its markets are pruned.
    oldest_closed_us: int | None


@dataclass(frozen=True)
class Caches:
    """One for all the shards of a process."""

    pages: Cache[Listed] = field(default_factory=lambda: Cache(8 << 20))
    markets: Cache[Tables] = field(default_factory=lambda: Cache(8 << 20))


class PagedShelf:
    def __init__(self, blobs: Blobs, caches: Caches, pages: Sequence[Page] = ()) -> None:
        self._blobs = blobs
        self._caches = caches
        self.pages = pages

    def turn_to(self, pages: Sequence[Page]) -> None:
        for page in set(self.pages) - set(pages):
            self._caches.pages.drop(page.blob)
        self.pages = pages

    async def find(self, market: str) -> Shelved | None:
        return (await self._page_at(market))[0].get(market)

    async def tables_of(self, market: str) -> Tables | None:
        while found := await self.find(market):
            if found.row is None:
                (tables := Tables.in_memory()).apply(Commit(pruned=[market]))
                return tables
            try:
                return await self._caches.markets.get(found.blob, partial(self._load, found.blob))
            except Damaged:
                if await self.find(market) == found:  # or it has just been pruned
                    raise
        return None

    async def _load(self, blob: str) -> tuple[Tables, int]:
        try:
            tables = await Scratch.of_image(self._blobs.pieces(blob), small_in_memory=True)
        except DiskFailed:
            return await self._load(blob)
        return tables, 2 * min(tables.size_bytes(), CACHE_BYTES)

    async def closed(self, after: str, before_us: int | None = None) -> AsyncIterator[Shelved]:
        bound = float("inf") if before_us is None else before_us
        async for each in self.entries(after, bound):
            if each.row and each.closed_us < bound:
                yield each

    async def entries(self, after: str, before_us: float | None = None) -> AsyncIterator[Shelved]:
        """With `before_us`, it skips the pages on which nothing had closed by then."""
        start: str | None = after
        while start is not None:
            listed, start = await self._page_at(start, before_us)
            for each in listed.values():
                if each.name > after:
                    yield each

    async def _page_at(
        self, name: str, before_us: float | None = None
    ) -> tuple[Listed, str | None]:
        """The page that would have this name, and where the next begins."""
        while pages := self.pages:
            index = _place_of(name, pages)
            following = pages[index + 1].first if index + 1 < len(pages) else None
            oldest_us = pages[index].oldest_closed_us
            if before_us is not None and (oldest_us is None or oldest_us >= before_us):
                return {}, following
            try:
                return await self._read(pages[index]), following
            except Damaged:
                if pages[index] in self.pages:  # or it has just been replaced
                    raise
        return {}, None

    async def _read(self, page: Page) -> Listed:
        async def load() -> tuple[Listed, int]:
            text = await self._blobs.get(page.blob)
            listed = {
                name: Shelved(name, row and MarketRow(*row), *rest)
                for name, row, *rest in json.loads(text)
            }
            return listed, _MEMORY_A_CHAR * len(text)

        return await self._caches.pages.get(page.blob, load)

    async def write(self, tables: Tables, closed: list[str], pruned: list[str]) -> list[Page]:
        """Store those markets. Returns the pages that would list them too."""
        coming = [Shelved(name) for name in pruned]
        for start in range(0, len(closed), _WRITTEN_AT_ONCE):
            names = closed[start : start + _WRITTEN_AT_ONCE]
            written = await asyncio.gather(*(self._write_market(tables, name) for name in names))
            coming += filter(None, written)
        old = self.pages or [Page("", "", None)]
        by_page: dict[int, Listed] = {}
        for each in coming:
            by_page.setdefault(_place_of(each.name, old), {})[each.name] = each
        pages: list[Page] = []
        for index, page in enumerate(old):
            if index in by_page:
                listed = (await self._read(page) if page.blob else {}) | by_page[index]
                for number, part in enumerate(_split(listed[name] for name in sorted(listed))):
                    pages.append(
                        await self._write_page(part[0].name if number else page.first, part)
                    )
            elif page.blob:
                pages.append(page)
        return pages

    async def _write_market(self, tables: Tables, market: str) -> Shelved | None:
        def copy() -> tuple[Scratch, Shelved] | None:
            copy_market(tables, own := Scratch.empty(), market)
            if tables.is_pruned(market):  # meanwhile, so the copy is not whole
                return None
            blob, closed_us = f"market.{market}.{uuid4().hex[:12]}", own.closed_us(market) or 0
            return own, Shelved(market, own.market(market), closed_us, blob)

        if (copied := await in_own_thread(copy)) is None:
            return None
        own, shelved = copied
        await self._blobs.put_pieces(shelved.blob, own.pieces())
        await in_own_thread(own.close)  # which is slow for a large file
        return shelved

    async def _write_page(self, first: str, entries: list[Shelved]) -> Page:
        blob, text = f"page.{uuid4().hex}", json.dumps(entries).encode()
        await self._blobs.put(blob, text)
        listed = {each.name: each for each in entries}
        self._caches.pages.put(blob, listed, _MEMORY_A_CHAR * len(text))
        return Page(first, blob, min((e.closed_us for e in entries if e.row), default=None))

    async def write_feed_page(self, rows: list[FeedRow]) -> str:
        await self._blobs.put(blob := f"page.{uuid4().hex}", json.dumps(rows).encode())
        return blob

    async def feed_page(self, blob: str) -> list[FeedRow]:
        return [FeedRow(*row) for row in json.loads(await self._blobs.get(blob))]

    async def stored_pages(self) -> set[str]:
        """Those of the feed too."""
        return await self._blobs.names("page.*")

    async def remove_page(self, blob: str) -> None:
        await self._blobs.purge(blob)

    async def erase(self, market: str) -> None:
        """Every copy: a worker that died before its checkpoint may have left one too."""
        await self._blobs.erase(f"market.{market}.*")


def _place_of(name: str, pages: Sequence[Page]) -> int:
    return bisect_right(pages, name, key=lambda page: page.first) - 1


def _split(entries: Iterable[Shelved]) -> Iterator[list[Shelved]]:
    """Into even parts, so that each has room to grow."""
    sized = [(each, len(json.dumps(each))) for each in entries]
    total = sum(size for _, size in sized)
    share = total / (1 + total // _PAGE_CHARS)
    part: list[Shelved] = []
    filled = 0
    for each, size in sized:
        if filled >= share:
            yield part
            part, filled = [], 0
        part.append(each)
        filled += size
    yield part
