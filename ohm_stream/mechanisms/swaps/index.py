"""Nodes by label, in line."""

from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import NamedTuple

from mypy_extensions import mypyc_attr

from ohm_stream.mechanisms.swaps.nodes import NOTHING, Node

# A label with more matches than this is a crowd, and is also kept by kind.
CROWD = 16
_SPELT_OUT = 32
place_of = attrgetter("place")


def position_in(members: list[Node], place: int) -> int:
    """Of the first that is not ahead of `place`. Compiled, it beats `bisect` with a key."""
    low, high = 0, len(members)
    while low < high:
        middle = (low + high) >> 1
        if members[middle].place < place:
            low = middle + 1
        else:
            high = middle
    return low


def join(members: list[Node], node: Node) -> None:
    if members and members[-1].place > node.place:
        members.insert(position_in(members, node.place), node)
    else:
        members.append(node)


class Kind(NamedTuple):
    """Listings that have the same wishes and these labels, so that one can speak for all."""

    labels: tuple[str, ...]
    members: list[Node]


@mypyc_attr(allow_interpreted_subclasses=True)
class Index:
    def __init__(self, copies: bool) -> None:
        self._copies = copies
        self.matches: dict[str, list[Node]] = {}
        self.crowds: dict[str, dict[str, Kind]] = {}
        # By a group's label, those whose kinds have its list spelt out.
        self._spelt_in: dict[str, dict[Node, None]] = {}

    def has(self, node: Node) -> bool:
        members = self.matches.get(node.labels[0], [])
        position = position_in(members, node.place)
        return position < len(members) and members[position] is node

    def rows(self, label: str, bars: Callable[[tuple[str, ...]], bool]) -> list[list[Node]]:
        """Its matches, each row in line, less any kinds whose labels are barred."""
        if label in self.crowds:
            return [kind.members for kind in self.crowds[label].values() if not bars(kind.labels)]
        return [self.matches.get(label, [])]

    def add(self, node: Node) -> None:
        for label in node.labels:
            members = self.matches.get(label)
            if members is None:
                self.matches[label] = [node]
                continue
            join(members, node)
            if label in self.crowds:
                self._file(self.crowds[label], node)
            elif len(members) > CROWD:
                kinds = self.crowds[label] = {}
                for member in members:
                    self._file(kinds, member)

    def remove(self, node: Node) -> None:
        for label in node.groups if self._spelt_in else ():
            if (users := self._spelt_in.get(label)) is not None:
                users.pop(node, None)
                if not users:
                    del self._spelt_in[label]
        for label in node.labels:
            if _drop(self.matches[label], node):
                del self.matches[label]
                self.crowds.pop(label, None)
            elif label in self.crowds and _drop(self.crowds[label][node.kind].members, node):
                del self.crowds[label][node.kind]

    def forget_list_of(self, group: Node) -> None:
        """It has gone. Its users' kinds then name their groups, and so never change again."""
        for node in list(self._spelt_in.get(group.labels[0], ())):
            self.remove(node)
            node.kind = self._kind_of(node, node.entries)
            self.add(node)

    def _kind_of(self, node: Node, wishes: Sequence[object]) -> str:
        """As text, because that keeps its hash."""
        return repr((node.is_agent, node.kind_labels, wishes))

    def _file(self, kinds: dict[str, Kind], node: Node) -> None:
        if not node.kind:
            is_named = self._copies or node.own == NOTHING
            node.kind_labels = node.labels if is_named else node.labels[1:]
            node.kind = self._kind_of(node, self._wishes(node))
        if node.kind not in kinds:
            kinds[node.kind] = Kind(node.kind_labels, [])
        join(kinds[node.kind].members, node)

    def _wishes(self, node: Node) -> Sequence[object]:
        """With small, flat groups spelt out, so that two persons' lists can be the same."""
        if not 0 < len(node.groups) <= _SPELT_OUT:
            return node.entries
        lists = {
            label: group.entries
            for label in node.groups
            for group in self.matches.get(label, ())
            if len(group.entries) <= _SPELT_OUT and not group.groups
        }
        for label in lists:
            self._spelt_in.setdefault(label, {})[node] = None
        return [lists.get(entry, entry) for entry in node.entries]


def _drop(members: list[Node], node: Node) -> bool:
    """Whether it was the last."""
    if len(members) == 1:
        return True
    del members[position_in(members, node.place)]
    return False
