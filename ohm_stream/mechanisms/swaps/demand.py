"""Who wants each ranking entry. A name is looked up as its node joins, and is then an object."""

from typing import Final

from mypy_extensions import mypyc_attr

from ohm_stream.mechanisms.swaps.index import Index, join, position_in
from ohm_stream.mechanisms.swaps.nodes import Node

_NOBODY: Final[list[Node]] = []  # shared, so never changed


@mypyc_attr(allow_interpreted_subclasses=True)
class Want:
    __slots__ = ("entry", "is_matched", "stamp", "wanters")

    def __init__(self, entry: str, is_matched: bool) -> None:
        self.entry = entry
        self.is_matched = is_matched
        self.wanters: list[Node] = []  # in line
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
        # A market needs no more than that, if its rule never looks for a swap.
        self.is_of_groups_only = False

    def wanters(self, label: str) -> list[Node]:
        """In line."""
        want = self._wants.get(label)
        return _NOBODY if want is None else want.wanters

    def add(self, node: Node) -> None:
        self._note_matches(node)
        own: list[Want] = []
        stamp = self._stamp = self._stamp + 1
        wants = self._wants
        for entry in node.groups if self.is_of_groups_only else node.wanted:
            want = wants.get(entry)
            if want is None:
                want = wants[entry] = Want(entry, entry in self._matches)
            elif want.stamp == stamp:
                continue
            elif not want.wanters:
                self._unwanted -= 1
            want.stamp = stamp
            own.append(want)
            join(want.wanters, node)
        self.wants_of[node] = own

    def remove(self, node: Node) -> None:
        self._note_matches(node)
        for want in self.wants_of.pop(node):
            wanters = want.wanters
            position = position_in(wanters, node.place)
            while wanters[position] is not node:  # groups share their place
                position += 1
            wanters.pop(position)
            if not wanters:
                self._unwanted += 1
        if 4 * self._unwanted > 3 * len(self._wants):
            self._wants = {entry: want for entry, want in self._wants.items() if want.wanters}
            self._unwanted = 0

    def _note_matches(self, node: Node) -> None:
        for label in node.labels:
            if (want := self._wants.get(label)) is not None:
                want.is_matched = label in self._matches
