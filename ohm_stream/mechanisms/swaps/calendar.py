"""What one person holds, and whether another item would clash with it."""

from bisect import bisect_left

from mypy_extensions import mypyc_attr

# A name, or a start and an end in microseconds.
Slot = str | tuple[int, int]
Slots = tuple[Slot, ...]


@mypyc_attr(allow_interpreted_subclasses=True)
class _Band:
    """Spans that are shorter than `longest`, by their starts."""

    def __init__(self, longest: int) -> None:
        self.longest = longest
        self.starts: list[int] = []
        self.ends: list[int] = []
        self.items: list[str] = []

    def add(self, start: int, end: int, item: str) -> None:
        position = bisect_left(self.starts, start)
        self.starts.insert(position, start)
        self.ends.insert(position, end)
        self.items.insert(position, item)

    def remove(self, start: int, end: int, item: str) -> None:
        position = self.items.index(item, bisect_left(self.starts, start))
        while self.ends[position] != end:
            position = self.items.index(item, position + 1)
        del self.starts[position], self.ends[position], self.items[position]

    def overlap(self, start: int, end: int, giving: str) -> str | None:
        starts, low, high = self.starts, 0, len(self.starts)
        while low < high:  # compiled, it beats `bisect`
            middle = (low + high) >> 1
            if starts[middle] < end:
                low = middle + 1
            else:
                high = middle
        while (low := low - 1) >= 0 and starts[low] + self.longest > start:
            if self.ends[low] > start and self.items[low] != giving:
                return self.items[low]
        return None


@mypyc_attr(allow_interpreted_subclasses=True)
class Calendar:
    """It has her bookings, and whatever open proposals would give her."""

    def __init__(self, gap_us: int) -> None:
        self.items: dict[str, Slots] = {}
        self.proposed: dict[str, int] = {}  # those of `items` that are not hers yet, and where
        self.size = 0  # its items and their slots
        self._gap_us = gap_us
        self._names: dict[str, list[str]] = {}  # the items that have each
        # By length, so that a long leave does not widen the look at every shift.
        self._bands: list[_Band] = []

    def add(self, item: str, slots: Slots) -> None:
        self.items[item] = slots
        self.size += 1 + len(slots)
        for slot in slots:
            if isinstance(slot, str):
                self._names.setdefault(slot, []).append(item)
            else:
                self._band_for(slot[1] - slot[0]).add(slot[0], slot[1], item)

    def remove(self, item: str) -> None:
        self.size -= 1 + len(self.items[item])
        for slot in self.items.pop(item):
            if isinstance(slot, str):
                self._names[slot].remove(item)
                if not self._names[slot]:
                    del self._names[slot]
            else:
                self._band_for(slot[1] - slot[0]).remove(slot[0], slot[1], item)

    def clash(self, slots: Slots, giving: str) -> str | None:
        """An item of hers, other than the one that she is `giving`, that clashes with `slots`."""
        for slot in slots:
            if isinstance(slot, str):
                for other in self._names.get(slot, ()):
                    if other != giving:
                        return other
                continue
            start, end = slot[0] - self._gap_us, slot[1] + self._gap_us
            for band in self._bands:
                if (item := band.overlap(start, end, giving)) is not None:
                    return item
        return None

    def _band_for(self, length: int) -> _Band:
        longest = 1 << (length.bit_length() + 2) // 3 * 3
        for band in self._bands:
            if band.longest == longest:
                return band
        self._bands.append(_Band(longest))
        return self._bands[-1]
