"""What one person holds, and whether another item would clash with it."""

from bisect import bisect_left, insort

from mypy_extensions import mypyc_attr

# A name, or a start and an end in microseconds.
Slot = str | tuple[int, int]
Slots = tuple[Slot, ...]


@mypyc_attr(allow_interpreted_subclasses=True)
class Calendar:
    """It has her bookings, and whatever open proposals would give her."""

    def __init__(self, gap_us: int) -> None:
        self.items: dict[str, Slots] = {}
        self.proposed: dict[str, int] = {}  # those of `items` that are not hers yet, and where
        self._gap_us = gap_us
        self._names: dict[str, list[str]] = {}  # the items that have each
        # Sorted, in bands by length, so that a long leave does not widen the look at every shift.
        self._spans: dict[int, list[tuple[int, int, str]]] = {}

    def add(self, item: str, slots: Slots) -> None:
        self.items[item] = slots
        for slot in slots:
            if isinstance(slot, str):
                self._names.setdefault(slot, []).append(item)
            else:
                insort(self._spans.setdefault(_band(slot), []), (slot[0], slot[1], item))

    def remove(self, item: str) -> None:
        for slot in self.items.pop(item):
            if isinstance(slot, str):
                self._names[slot].remove(item)
                if not self._names[slot]:
                    del self._names[slot]
            else:
                spans = self._spans[_band(slot)]
                del spans[bisect_left(spans, (slot[0], slot[1], item))]
                if not spans:
                    del self._spans[_band(slot)]

    def clash(self, slots: Slots, giving: str) -> str | None:
        """An item of hers, other than the one that she is `giving`, that clashes with `slots`."""
        for slot in slots:
            if isinstance(slot, str):
                for item in self._names.get(slot, ()):
                    if item != giving:
                        return item
                continue
            start, end = slot[0] - self._gap_us, slot[1] + self._gap_us
            for longest, spans in self._spans.items():
                place = bisect_left(spans, (end,)) - 1
                while place >= 0 and spans[place][0] + longest > start:
                    if spans[place][1] > start and spans[place][2] != giving:
                        return spans[place][2]
                    place -= 1
        return None


def _band(span: tuple[int, int]) -> int:
    """A length above the span's own, by at most eight times."""
    return 1 << ((span[1] - span[0]).bit_length() + 2) // 3 * 3
