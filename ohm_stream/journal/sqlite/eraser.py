"""Erases what prunings and cuts have left in a journal's file, a short step between two batches.

A round deletes the leftover rows, sweeps the file for scraps of them, and gives the space back.
Each step is whole in itself, so after a kill the next round simply begins again.
"""

import asyncio
import shutil
import sqlite3
import time
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial

from ohm_stream.journal.leftovers import Removal
from ohm_stream.journal.protocol import NoSpace, Unreachable, Writer
from ohm_stream.journal.sqlite.space import check_room_to_rewrite, failure_of
from ohm_stream.journal.sqlite.sweep import Sweep
from ohm_stream.journal.sqlite.write_ahead_log import empty_log, log_of
from ohm_stream.journal.tables import Tables
from ohm_stream.runtime.threads import switching_often

# A step stops at this time, or once it has changed so many bytes. The disk's time comes on top.
_STEP_S = 0.05
_STEP_BYTES, _LEAST_STEP_BYTES = 6 << 20, 16 << 10
# On a slow or busy machine the steps shrink, down to this share, until one takes no longer in all.
_WHOLE_STEP_S, _LEAST_PACE = 0.15, 0.25
# After each step, readers get this share of the time that it took.
_PAUSE_SHARE = 0.1
# For each page that it gives back, SQLite may search the whole free list.
_SEARCHED_A_STEP = 30_000_000
# The rest waits for a later round, since the next names must go first.
_SHRINKING_S = 10
# Rewriting more than this, or truncating a larger file, would hold the markets up.
_QUICK_REWRITE_BYTES, _QUICK_TRUNCATION_BYTES = 10 << 20, 512 << 20
# Where less than this share is left, many pages are half empty.
_WORTH_PACKING = 0.75

InThread = Callable[[Callable[[], None]], Awaitable[None]]


class Eraser:
    def __init__(self, tables: Tables, in_thread: InThread, *, for_service: bool) -> None:
        assert tables.file
        self.sweep = Sweep(tables)
        self._tables, self._file = tables, tables.file
        self._in_thread = in_thread
        self._for_service = for_service
        self._most_bytes = _STEP_BYTES
        self._removal: Removal | None = None
        self._size_before = 0
        self._pace = 1.0

    async def round(self, writer: Writer) -> None:
        """For all that was pruned or cut before. Raises `Unreachable` or `Damaged`."""
        now = asyncio.get_running_loop().time
        self._most_bytes, self._removal, self._size_before = _STEP_BYTES, None, 0
        while await self._turn(writer, self._delete):
            pass
        while await self._turn(writer, partial(self.sweep.step, _STEP_S)):
            pass
        stop_at = now() + _SHRINKING_S
        with suppress(Unreachable):  # the names are gone, and later rows will use the free pages
            while await self._turn(writer, self._shrink):
                if self._for_service and now() > stop_at:
                    break
            await self._turn(writer, self._rewrite)

    async def _turn(self, writer: Writer, step: Callable[[], bool]) -> bool:
        """Whether more is left."""
        now, has_more = asyncio.get_running_loop().time, False

        def take_step() -> None:
            nonlocal has_more
            with self._tables.lock, switching_often():
                has_more = step()

        async def job() -> float:
            began = now()
            await self._in_thread(take_step)
            return now() - began

        try:
            took_s = await writer.between_batches(job)
            await self._in_thread(self.sweep.sync)
        except (OSError, sqlite3.OperationalError) as error:
            raise failure_of(self._file, error) from None
        if self._for_service and has_more:
            await asyncio.sleep(_PAUSE_SHARE * took_s)
        return has_more

    def _delete(self) -> bool:
        removal = self._removal = self._removal or Removal(self._tables)
        self._size_before = self._size_before or self._tables.size_bytes()
        # Zeroing a page that is about to be given back is wasted. And zeroing a large row takes as
        # much room in the log, whereas a sweep that has started over does it in place.
        zeroes = not self._setting("auto_vacuum") and self._most_bytes == _STEP_BYTES
        try:
            with self._writing(secure_delete="ON" if zeroes else "FAST") as most_bytes:
                has_more = self._delete_up_to(most_bytes, removal)
                self._give_back(2 * most_bytes)
        except NoSpace:
            if self._most_bytes <= _LEAST_STEP_BYTES:
                raise
            self._most_bytes, self._removal = self._most_bytes // 4, None
            return True
        if not zeroes and self._setting("freelist_count"):
            self.sweep.start_over()
        return has_more

    def _delete_up_to(self, most_bytes: int, removal: Removal) -> bool:
        tables, log = self._tables, log_of(self._file)
        stop_at, least_size = time.monotonic() + _STEP_S, tables.size_bytes() - most_bytes
        with tables.transaction():
            while removal.remove_some(most_bytes // 8):
                is_large = log.stat().st_size > most_bytes or tables.size_bytes() < least_size
                if is_large or time.monotonic() > stop_at:
                    return True
        return False

    def _shrink(self) -> bool:
        if self._pages_to_give_back():
            with self._writing() as most_bytes:
                self._give_back(most_bytes)
        return bool(self._pages_to_give_back())

    def _pages_to_give_back(self) -> int:
        return self._setting("auto_vacuum") and self._setting("freelist_count")

    def _give_back(self, most_bytes: int) -> None:
        if free := self._pages_to_give_back():
            most = min(most_bytes // self._setting("page_size"), _SEARCHED_A_STEP // free)
            self._tables.give_back(max(1, most))

    def _rewrite(self) -> bool:
        """That packs the rows closer, and lets a file of an earlier release give pages back."""
        size, file_size = self._tables.size_bytes(), self._file.stat().st_size
        is_quick = size <= _QUICK_REWRITE_BYTES and file_size <= _QUICK_TRUNCATION_BYTES
        if self._setting("auto_vacuum"):
            is_due = is_quick and size < _WORTH_PACKING * self._size_before
        else:
            is_due = is_quick or not self._for_service
        if is_due:
            check_room_to_rewrite(self._file, size)
            with self._writing():
                self._tables.rows("PRAGMA auto_vacuum = INCREMENTAL")
                self._tables.rows("VACUUM")
        return False

    @contextmanager
    def _writing(self, **more: str) -> Iterator[int]:
        """Gives the bytes that there is room to change. The log is empty before and after."""
        tables, began = self._tables, time.monotonic()
        if trouble := empty_log(tables):  # behind a long read it would grow by all that goes
            raise trouble
        room = shutil.disk_usage(self._file.parent).free // 6
        most_bytes = max(min(int(self._pace * self._most_bytes), room), _LEAST_STEP_BYTES)
        settings = {
            # Changed pages then spill into the log early, where they can be counted.
            "cache_size": -most_bytes // 4096,
            "wal_autocheckpoint": 0,
            **more,
        }
        usual = {name: self._setting(name) for name in settings}
        try:
            self._change(settings)
            with self.sweep.watching():
                yield most_bytes
        except sqlite3.OperationalError as error:
            raise failure_of(self._file, error) from None
        finally:
            self._change(usual)
            empty_log(tables)
        took_s = max(time.monotonic() - began, _WHOLE_STEP_S / 1.25)
        self._pace = min(1, max(_LEAST_PACE, self._pace * _WHOLE_STEP_S / took_s))

    def _setting(self, name: str) -> int:
        value: int = self._tables.rows(f"PRAGMA {name}")[0][0]
        return value

    def _change(self, settings: Mapping[str, object]) -> None:
        for name, value in settings.items():
            self._tables.rows(f"PRAGMA {name} = {value}")
