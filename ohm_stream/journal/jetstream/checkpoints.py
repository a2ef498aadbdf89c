"""Moves a shard's closed markets to its shelf, saves the rest as an image, and purges the log.

Commits go on meanwhile. Nothing is removed from a stream until a fenced commit has named what
replaces it, so a worker that dies or is overtaken at any step leaves only blobs that nobody names.
"""

import asyncio
import sqlite3
from collections.abc import Callable
from uuid import uuid4

from ohm_stream.journal.commit import Commit
from ohm_stream.journal.feed import PAGE_MARK
from ohm_stream.journal.jetstream.feed_pages import shelve_feed
from ohm_stream.journal.jetstream.scratch import in_own_thread
from ohm_stream.journal.jetstream.shard_state import Checkpoint, ShardState
from ohm_stream.journal.protocol import Unreachable, Writer
from ohm_stream.journal.tables import Tables

# A checkpoint is due once it would spare this much, or a quarter of the last image if that is more.
DUE_AFTER_BYTES = 1 << 20
# A shard that is quiet for so long does not wait for that much to shelve its closed markets.
_QUIET_S = 2
_ERASING_S = 2


class Checkpoints:
    def __init__(self, state: ShardState) -> None:
        self._state = state
        self._now = asyncio.get_running_loop().time
        self._quiet_from = self._now()
        self._pages_to_remove: set[str] = set()
        # The last owner may have died before it had purged the log.
        self._is_swept = not state.checkpoint
        # Pruned markets may still be in the last image, or in the log.
        self._prunings = len(state.tables.pruned_names())
        self._named_up_to = state.checkpoint.sequence

    def note(self, commit: Commit) -> None:
        self._prunings += len(commit.pruned)
        if commit.runs:
            self._quiet_from = self._now()

    @property
    def has_remains(self) -> bool:
        return self._has_gone_rows or bool(self._state.unerased) or not self._is_swept

    @property
    def _has_gone_rows(self) -> bool:
        """Whether the last image or the log has what is pruned or cut."""
        return bool(self._prunings) or self._state.last_cut > self._named_up_to

    @property
    def is_due(self) -> bool:
        state = self._state
        is_idle = state.has_closed and self._now() - self._quiet_from > _QUIET_S
        return state.spare_bytes > max(0 if is_idle else DUE_AFTER_BYTES, state.image_bytes // 4)

    async def compact(self, writer: Writer) -> None:
        if self._has_gone_rows or self.is_due:
            await self.take(writer)
        await self._sweep()

    async def shelve(self, writer: Writer) -> None:
        """Only this worker knows of it until the next checkpoint."""
        state, tables = self._state, self._state.tables
        state.has_closed = False
        closed, pruned = await asyncio.to_thread(_to_shelve, tables)
        await in_own_thread(tables.remove_leftovers)
        if not (closed or pruned):
            return
        pages = await state.shelf.write(tables, closed, pruned)

        def drop(is_busy: Callable[[str], bool]) -> None:
            with tables.transaction():
                tables.drop([market for market in closed if not is_busy(market)])
                for market in pruned:
                    tables.rows("DELETE FROM pruned WHERE market = ?", market)

        async def move() -> None:
            state.shelf.turn_to(pages)
            state.unerased += pruned
            await asyncio.to_thread(drop, writer.is_busy_with)

        await writer.between_batches(move)
        await in_own_thread(tables.remove_leftovers)

    async def take(self, writer: Writer) -> None:
        try:
            await self._take(writer)
        except (MemoryError, sqlite3.OperationalError):
            raise Unreachable(
                f"there is no memory for a checkpoint of {self._state.place.log_subject}: "
                "give the worker a disk for temporary files"
            ) from None

    async def _take(self, writer: Writer) -> None:
        state, prunings, spared = self._state, self._prunings, self._state.spare_bytes
        await shelve_feed(state)
        await self.shelve(writer)
        image, sequence = await in_own_thread(state.copy)
        checkpoint = Checkpoint(uuid4().hex, sequence)
        await in_own_thread(image.write_anew)
        of_feed, image_bytes = image.marks(PAGE_MARK), image.size_bytes()
        await checkpoint.save(state.place, image, pages := list(state.shelf.pages), state.unerased)
        await in_own_thread(image.close)  # which is slow for a large file
        # Listed before the fenced commit, so that none of them can be a later owner's.
        unused = (
            await state.shelf.stored_pages() - {page.blob for page in pages} - {*of_feed.values()}
        )

        async def name_it() -> None:
            state.checkpoint = checkpoint
            await writer.store(Commit())

        await writer.between_batches(name_it)
        state.image_bytes, state.spare_bytes = image_bytes, state.spare_bytes - spared
        self._prunings, self._named_up_to = self._prunings - prunings, sequence
        self._pages_to_remove, self._is_swept = unused, False

    async def _sweep(self) -> None:
        """Erasing is slow, so it stops in time for the next checkpoint."""
        state = self._state
        if not self._is_swept:
            await state.place.recent.purge(">", up_to=state.checkpoint.sequence)
            for blob in self._pages_to_remove:
                await state.shelf.remove_page(blob)
            self._is_swept = True
        stop_at = self._now() + _ERASING_S
        while state.unerased and self._now() < stop_at:
            await state.shelf.erase(state.unerased[-1])
            state.unerased.pop()


def _to_shelve(tables: Tables) -> tuple[list[str], list[str]]:
    """The closed markets and the pruned names. What is on the shelf cannot be cut."""
    with tables.lock:
        rows = (tables.market(name) for name, _ in tables.select("closings", "1 ORDER BY 1"))
        return [row.name for row in rows if row and not row.awaits_cut], tables.pruned_names()
