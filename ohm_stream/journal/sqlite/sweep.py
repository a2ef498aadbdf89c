"""Zeroes the unused bytes of a journal's file in short steps, while commits go on.

The first sweep reads every page. From then on only a page that has been written can hold a scrap,
and the log names those. That also catches a scrap that SQLite moves to a page already swept.
"""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from ohm_stream.journal.integrity.damage import Damaged
from ohm_stream.journal.protocol import Unreachable
from ohm_stream.journal.sqlite.unused_bytes import HEADER_BYTES, Pages, Scrap
from ohm_stream.journal.sqlite.write_ahead_log import LogReader, empty_log
from ohm_stream.journal.tables import Tables

_PAGES_A_READ = 64
# This bounds what a step leaves for the disk to write.
_MOST_PAGES_A_STEP = 8192


class Sweep:
    def __init__(self, tables: Tables) -> None:
        assert tables.file
        self._tables = tables
        self._log = LogReader(tables.file)
        self._descriptor = os.open(tables.file, os.O_RDWR)
        # By page number. It is empty while no sweep has begun, or a write may have gone unseen.
        self._is_due = bytearray()
        self._newly_due = 0
        self._rows_changed = 0
        self._versions: object = None
        # Until every page has been swept once, some may be from a writer without `secure_delete`.
        self._is_first = True
        # This only spares most steps a reading of the free list.
        self._was_free = bytearray()
        self._is_free: bytearray | None = None
        self._damaged: dict[int, Damaged] = {}
        self._has_written = False

    def close(self) -> None:
        """The tables go first, since closing any descriptor of a file drops SQLite's locks."""
        self._tables.close()
        self._log.close()
        os.close(self._descriptor)

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Around one commit. After any other write, the next sweep reads every page again."""
        with self._tables.lock:
            is_due, self._is_due = self._is_due, bytearray()
            has_seen_all = self._tables.rows_changed == self._rows_changed
            yield
            if is_due and has_seen_all:
                try:
                    written = self._log.new_pages()
                except OSError:  # the commit stands
                    return
                is_due += bytes(max(0, max(written, default=0) + 1 - len(is_due)))
                for number in written:
                    is_due[number] = 1
                    if number < len(self._was_free):
                        self._was_free[number] = 0
                self._newly_due += len(written)
                self._is_due, self._rows_changed = is_due, self._tables.rows_changed

    def step(self, seconds: float) -> bool:
        """Whether more is left. If not, nothing that was deleted before is in the file or its log.

        The last step raises `Damaged` if a page had to be left alone.
        """
        stop_at = time.monotonic() + seconds
        with self._file_alone() as pages:
            self._is_free = None
            self._begin_if_in_doubt(pages)
            del self._is_due[pages.count + 1 :]
            # It must gain on the commits, however slow it is.
            least, self._newly_due, swept = 2 * self._newly_due, 0, 0
            first = 0
            while (first := self._is_due.find(1, first)) >= 0:
                if swept >= _MOST_PAGES_A_STEP or (swept > least and time.monotonic() > stop_at):
                    return True
                swept += self._sweep_from(pages, first)
            self._finish(pages)
            return False

    def _finish(self, pages: Pages) -> None:
        if self._is_first:
            self._zero(pages.free_list().scraps)
        damaged, self._damaged = self._damaged, {}
        if numbers := [number for number in damaged if number <= pages.count]:
            for number in numbers:
                self._is_due[number] = 1
            raise damaged[numbers[0]]
        self._is_first, self._was_free = False, bytearray()

    def start_over(self) -> None:
        self._is_due = bytearray()

    def sync(self) -> None:
        """After each step, or a commit's checkpoint would have to wait for all of them."""
        if self._has_written:
            os.fsync(self._descriptor)
            self._has_written = False

    @contextmanager
    def _file_alone(self) -> Iterator[Pages]:
        """The file then has the last commit, and no program can change it."""
        tables = self._tables
        with tables.lock:
            if trouble := empty_log(tables):
                raise trouble
            tables.rows("BEGIN IMMEDIATE")
            try:
                if self._log.size_bytes:
                    raise Unreachable(f"another program is writing {tables.file}: close it")
                ((size,),) = tables.rows("PRAGMA page_size")
                yield Pages(os.pread(self._descriptor, HEADER_BYTES, 0), partial(self._read, size))
            finally:
                tables.rows("ROLLBACK")
                if self._has_written:  # or its cache would bring the scraps back
                    tables.rows("PRAGMA shrink_memory")

    def _begin_if_in_doubt(self, pages: Pages) -> None:
        """Another program's commit changes the first version, and a repair the second."""
        tables = self._tables
        versions = [tables.rows(f"PRAGMA {name}_version") for name in ("data", "schema")]
        if self._is_due and (versions, tables.rows_changed) == (self._versions, self._rows_changed):
            return
        self._is_due, self._damaged = bytearray(), {}
        self._was_free = pages.free_list().is_leaf
        self._is_due, self._is_first = bytearray(b"\0" + b"\1" * pages.count), True
        self._versions, self._rows_changed, self._newly_due = versions, tables.rows_changed, 0

    def _sweep_from(self, pages: Pages, first: int) -> int:
        """Returns how many it has swept."""
        end = self._is_due.rfind(1, first, first + _PAGES_A_READ) + 1
        numbers = [number for number in range(first, end) if self._is_due[number]]
        size, scraps = pages.size, list[Scrap]()
        chunk = self._read(size, first, end - first)
        for number in numbers:
            try:
                page = chunk[(number - first) * size : (number - first + 1) * size]
                scraps += self._scraps_of(pages, number, page)
            except Damaged as damage:
                self._damaged[number] = damage
        # One write for those that are near, because each call waits its turn for the interpreter.
        base = (first - 1) * size
        if near := [scrap for scrap in scraps if 0 <= scrap.start - base < len(chunk)]:
            clean = bytearray(chunk)
            for start, stop in near:
                clean[start - base : stop - base] = bytes(stop - start)
            self._write(min(near).start, clean[min(near).start - base : max(near).end - base])
        self._zero([scrap for scrap in scraps if not 0 <= scrap.start - base < len(chunk)])
        self._is_due[first:end] = bytes(end - first)
        return len(numbers)

    def _scraps_of(self, pages: Pages, number: int, page: bytes) -> list[Scrap]:
        if not self._is_first:
            return pages.scraps_in(number, page)
        if number < len(self._was_free) and self._was_free[number]:
            scraps = pages.whole(number, page)
            if not scraps or self._is_free_now(pages, number):
                return scraps
        scraps = pages.scraps_in(number, page, after_rows=True)
        # A free page's rows would lead to pages that others use by now.
        is_local = all(scrap.start // pages.size == number - 1 for scrap in scraps)
        if not is_local and self._is_free_now(pages, number):
            return pages.whole(number, page)
        return scraps

    def _is_free_now(self, pages: Pages, number: int) -> bool:
        if self._is_free is None:
            self._is_free = pages.free_list().is_leaf
        return bool(self._is_free[number])

    def _read(self, size: int, number: int, count: int = 1) -> bytes:
        read = os.pread(self._descriptor, count * size, (number - 1) * size)
        return read.ljust(count * size, b"\0")

    def _zero(self, scraps: list[Scrap]) -> None:
        for start, end in scraps:
            self._write(start, bytes(end - start))

    def _write(self, offset: int, data: bytes | bytearray) -> None:
        self._has_written = True
        while data:
            written = os.pwrite(self._descriptor, data, offset)
            offset, data = offset + written, data[written:]
