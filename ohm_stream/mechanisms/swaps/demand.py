"""Who wants each ranking entry. A name is looked up as its node joins, and is then an object."""

from bisect import insort
from typing import Final

from mypy_extensions import mypyc_attr

from ohm_stream.mechanisms.swaps.index import Index, age_of
from ohm_stream.mechanisms.swaps.nodes import Node

_NOBODY: Final[list[Node]] = []  # shared, so never changed


@mypyc_attr(allow_interpreted_subclasses=True)
class Want:
    __slots__ = ("entry", "is_matched", "stamp", "wanters")

    def __init__(self, entry: str, is_matched: bool) -> None:
        self.entry = entry
        self.is_matched = is_matched
        self.wanters: list[Node] = []  # oldest first
        self.stamp = 0  # of the last node to name it, which may do so twice


@mypyc_attr(allow_interpreted_subclasses=True)
class Demand:
    """Tell it of each node after the index has been told."""

    def __init__(self, index: Index) -> None:
        self._matches = index.matches
        # Not in the nodes, or a copy would follow the graph's edges and run out of stack.
        self.wants_of: dict[Node, list[Want]] = {}
        self._wants: dict[str, Want] = {}
        self._unwanted = 0  # they stay until the next sweep, since most are soon wanted again
        self._stamp = 0

    def wanters(self, label: str) -> list[Node]:
        """Oldest first."""
        want = self._wants.get(label)
        return _NOBODY if want is None else want.wanters

    def add(self, node: Node) -> None:
        self._note_matches(node)
        own: list[Want] = []
        stamp = self._stamp = self._stamp + 1
        wants, age = self._wants, node.age
        for entry in node.wanted:
            want = wants.get(entry)
            if want is None:
                want = wants[entry] = Want(entry, entry in self._matches)
            elif want.stamp == stamp:
                continue
            elif not want.wanters:
                self._unwanted -= 1
            want.stamp = stamp
            own.append(want)
            if want.wanters and want.wanters[-1].age > age:
                insort(want.wanters, node, key=age_of)
            else:
                want.wanters.append(node)
        self.wants_of[node] = own

    def remove(self, node: Node) -> None:
        self._note_matches(node)
        for want in self.wants_of.pop(node):
            wanters = want.wanters
            wanters.pop(_place_of(node, wanters))
            if not wanters:
                self._unwanted += 1
        if 4 * self._unwanted > 3 * len(self._wants):
            self._wants = {entry: want for entry, want in self._wants.items() if want.wanters}
            self._unwanted = 0

    def _note_matches(self, node: Node) -> None:
        for label in node.labels:
            if (want := self._wants.get(label)) is not None:
                want.is_matched = label in self._matches


def _place_of(node: Node, members: list[Node]) -> int:
    """Compiled, this is several times as fast as `bisect` with a key."""
    low, high = 0, len(members) - 1
    while low < high:
        middle = (low + high) >> 1
        if members[middle].age < node.age:
            low = middle + 1
        else:
            high = middle
    while members[low] is not node:  # groups share their age
        low += 1
    return low
