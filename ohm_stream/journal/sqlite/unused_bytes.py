"""Finds the bytes of a SQLite file that no row uses, and that may still hold deleted ones.

`secure_delete` misses the copies that a page keeps of rows that have moved to another. Without it,
free blocks, free pages and the ends of overflow pages keep their old bytes too. The names here
are those of https://www.sqlite.org/fileformat2.html.
"""

from collections.abc import Callable, Sequence
from struct import error as short_read
from struct import unpack_from
from typing import NamedTuple

from ohm_stream.journal.integrity.damage import REPAIR, Damaged

HEADER_BYTES = 100
_INNER_INDEX, _INNER_TABLE, _LEAF_INDEX, _LEAF_TABLE = 2, 5, 10, 13
_HEADER_OF = {_INNER_INDEX: 12, _INNER_TABLE: 12, _LEAF_INDEX: 8, _LEAF_TABLE: 8}
_LOCK_BYTE = 1 << 30

Page = bytes | bytearray


class Scrap(NamedTuple):
    """Unused bytes that are not all zero, by their place in the file."""

    start: int
    end: int


class FreeList(NamedTuple):
    is_leaf: bytearray  # by page number
    scraps: list[Scrap]  # in the trunks


class _Cell(NamedTuple):
    end: int
    overflow_bytes: int


class _Malformed(Exception):
    pass


_FAULTS = (_Malformed, IndexError, short_read)


class Pages:
    """A file as of one commit. `read` gives a page by its number, from 1."""

    def __init__(self, header: Page, read: Callable[[int], Page]) -> None:
        self._read = read
        size, reserved = unpack_from(">H2xB", header, 16)
        self.size: int = 1 << 16 if size == 1 else size
        self.count: int
        self.count, self._first_trunk, self._free_count = unpack_from(">3I", header, 28)
        self._usable: int = self.size - reserved
        self._has_pointer_maps = any(header[52:56])
        self._lock_page = _LOCK_BYTE // self.size + 1
        self._zeros = bytes(self.size)

    def scraps_in(self, number: int, page: Page, *, after_rows: bool = False) -> list[Scrap]:
        """Of a page that is not on the free list. Raises `Damaged` rather than guess.

        With `after_rows`, also those in the last overflow page of each of its rows.
        """
        try:
            if not self._is_of_tree(number, page):
                return []
            pointers, gap_start, content = self._outline(page)
            # No cell can reach into the gap. The others are found by way of the cells.
            others = self._scraps_after_rows(page, pointers) if after_rows else []
            if page[1] or page[2]:
                blocks = [(start + 4, end) for start, end in self._free_blocks(page)]
                others += self._not_zero(number, page, blocks)
            if others:
                self._check_cells(page, pointers, content)
            return self._not_zero(number, page, [(gap_start, content)]) + others
        except _FAULTS:
            raise _damaged(f"page {number}") from None

    def whole(self, number: int, page: Page) -> list[Scrap]:
        """Of a leaf of the free list."""
        return self._not_zero(number, page, [(0, self._usable)])

    def free_list(self) -> FreeList:
        """Raises `Damaged`."""
        is_listed, trunks, scraps = bytearray(self.count + 1), [], []
        number, left = self._first_trunk, self._free_count
        try:
            while number and left > 0:
                trunk = self._read(number)
                following, count = unpack_from(">2I", trunk)
                for each in (number, *unpack_from(f">{count}I", trunk, 8)):
                    is_listed[each] = 1
                scraps += self._not_zero(number, trunk, [(8 + 4 * count, self._usable)])
                trunks.append(number)
                number, left = following, left - 1 - count
            _require(not (number or left or any(is_listed[:2])))
            _require(is_listed.count(1) == self._free_count)
        except _FAULTS:
            raise _damaged("its list of free pages") from None
        for number in trunks:
            is_listed[number] = 0
        return FreeList(is_listed, scraps)

    def _is_of_tree(self, number: int, page: Page) -> bool:
        """The first page has only the schema, and is left alone."""
        # An overflow page or a trunk begins with the number of the next.
        may_be_link = unpack_from(">I", page)[0] <= self.count
        if may_be_link and page[0] not in _HEADER_OF:
            return False
        if number in (1, self._lock_page) or self._is_pointer_map(number):
            return False
        _require(page[0] in _HEADER_OF)
        if may_be_link:  # from 2^25 pages on
            try:
                pointers, _, content = self._outline(page)
                self._check_cells(page, pointers, content)
            except _FAULTS:
                return False
            return bool(pointers)
        return True

    def _is_pointer_map(self, number: int) -> bool:
        first = number - (number - 2) % (self._usable // 5 + 1)
        return self._has_pointer_maps and number == first + (first == self._lock_page)

    def _outline(self, page: Page) -> tuple[Sequence[int], int, int]:
        """Where its cells start, and where the gap before them starts and ends."""
        first_block, count, content, fragments = unpack_from(">HHHB", page, 1)
        content, header = content or 1 << 16, _HEADER_OF[page[0]]
        pointers = unpack_from(f">{count}H", page, header)
        first = min(min(pointers) if count else self._usable, first_block or 1 << 16)
        _require(header + 2 * count <= content <= first <= min(content + fragments, self._usable))
        return pointers, header + 2 * count, content

    def _free_blocks(self, page: Page) -> list[tuple[int, int]]:
        blocks, (start,) = [], unpack_from(">H", page, 1)
        while start:
            following, size = unpack_from(">HH", page, start)
            _require(size >= 4 and start + size <= (following or self._usable))
            blocks.append((start, start + size))
            start = following
        return blocks

    def _check_cells(self, page: Page, pointers: Sequence[int], content: int) -> None:
        """Cells, free blocks and fragments must fill the rest of the page exactly."""
        cells = [(pointer, self._cell(page, pointer).end) for pointer in pointers]
        reached, fragments = content, 0
        for start, end in sorted([*cells, *self._free_blocks(page), (self._usable, self._usable)]):
            _require(start >= reached)
            reached, fragments = end, fragments + start - reached
        _require(reached == self._usable and fragments == page[7])

    def _most_local(self, kind: int) -> int:
        return self._usable - 35 if kind == _LEAF_TABLE else (self._usable - 12) * 64 // 255 - 23

    def _cell(self, page: Page, start: int) -> _Cell:
        kind = page[0]
        payload, at = _varint(page, start + _HEADER_OF[kind] - 8)
        if kind == _INNER_TABLE:  # that was its key, and it has nothing else
            return _Cell(at, 0)
        if kind == _LEAF_TABLE:
            _, at = _varint(page, at)
        if payload <= (most := self._most_local(kind)):
            return _Cell(max(at + payload, start + 4), 0)
        least = (self._usable - 12) * 32 // 255 - 23
        local = least + (payload - least) % (self._usable - 4)
        local = local if local <= most else least
        return _Cell(at + local + 4, payload - local)

    def _scraps_after_rows(self, page: Page, pointers: Sequence[int]) -> list[Scrap]:
        if (kind := page[0]) == _INNER_TABLE:
            return []
        # Most cells are too small to overflow, which the first two bytes of their size show.
        sizes = page[4:] if kind == _INNER_INDEX else page
        least_first = 0x80 | min(self._most_local(kind) >> 7, 0x7F)
        return [
            scrap
            for each in pointers
            if sizes[each] > 0x7F and (sizes[each] >= least_first or sizes[each + 1] > 0x7F)
            for scrap in self._scraps_after(page, self._cell(page, each))
        ]

    def _scraps_after(self, page: Page, cell: _Cell) -> list[Scrap]:
        full_pages, rest = divmod(cell.overflow_bytes, self._usable - 4)
        if not rest:
            return []
        _require(full_pages < self.count)
        (following,) = unpack_from(">I", page, cell.end - 4)
        for _ in range(full_pages + 1):
            _require(1 < (number := following) <= self.count and not self._is_pointer_map(number))
            (following,) = unpack_from(">I", page := self._read(number))
        _require(not following)
        return self._not_zero(number, page, [(4 + rest, self._usable)])

    def _not_zero(self, number: int, page: Page, spans: list[tuple[int, int]]) -> list[Scrap]:
        base, zeros = (number - 1) * self.size, self._zeros
        return [Scrap(base + a, base + b) for a, b in spans if page[a:b] != zeros[: b - a]]


def _varint(page: Page, at: int) -> tuple[int, int]:
    """Its value, and where it ends."""
    value = 0
    for end in range(at, at + 8):
        value = value << 7 | page[end] & 0x7F
        if page[end] < 0x80:
            return value, end + 1
    return value << 8 | page[at + 8], at + 9


def _require(condition: object) -> None:
    if not condition:
        raise _Malformed


def _damaged(place: str) -> Damaged:
    return Damaged(f"the journal is damaged ({place})", REPAIR)
