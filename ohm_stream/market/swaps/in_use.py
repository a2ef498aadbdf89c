"""What some listings could still meet of a market's past. None of that may be forgotten."""

from collections.abc import Iterable

from mypy_extensions import mypyc_attr

from ohm_stream.mechanisms.swaps.calendar import Calendar, Slot, Slots
from ohm_stream.mechanisms.swaps.nodes import Listing, Node


@mypyc_attr(allow_interpreted_subclasses=True)
class InUse:
    def __init__(self, before_us: int, now_us: int, gap_us: int) -> None:
        self.before_us = before_us
        self.now_us = now_us
        self.groups: set[str] = set()  # by label
        self.persons: set[str] = set()
        self.items: set[str] = set()
        self._gap_us = gap_us
        self._early_slots = Calendar(gap_us)

    def add(self, nodes: Iterable[Node]) -> None:
        for node in nodes:
            self.groups.update(node.groups)
            if isinstance(node, Listing):
                self.persons.add(node.person)
                self.items.add(node.item)
                self.add_slots(node.slots)

    def early(self, slots: Iterable[Slot]) -> Slots:
        """Those that could clash with one that has ended."""
        end_us = self.before_us + self._gap_us
        return tuple([slot for slot in slots if not isinstance(slot, str) and slot[0] < end_us])

    def add_slots(self, slots: Iterable[Slot]) -> None:
        if early := self.early(slots):
            self._early_slots.add(str(early), early)

    def has_ended(self, slots: Slots) -> bool:
        """A booking with no times never does. Nor has it while its rest lasts."""
        last_us = min(self.before_us, self.now_us - self._gap_us)
        for slot in slots:
            if isinstance(slot, str) or slot[1] > last_us:
                return False
        return bool(slots)

    def needs(self, person: str, item: str, slots: Slots) -> bool:
        """Whether that booking must stay."""
        if not self.has_ended(slots):
            return True
        return person in self.persons and (
            item in self.items or self._early_slots.clash(slots, "") is not None
        )
