"""The graph of those present: what matches each entry, and who wants it."""

from collections.abc import Callable, Iterable, Iterator

from mypy_extensions import mypyc_attr

from ohm_stream.mechanisms.swaps.index import Index, age_of
from ohm_stream.mechanisms.swaps.nodes import Listing, Node


@mypyc_attr(allow_interpreted_subclasses=True)
class Board:
    def __init__(self, copies: bool) -> None:
        self.everything = Index(copies)
        self.vacant = Index(copies)
        self.wanted_by: dict[str, dict[Node, None]] = {}
        self.vacant_and_wanted: dict[str, None] = {}  # labels
        self._youngest = 0
        self._out_of_order: set[str] = set()

    def __contains__(self, node: Node) -> bool:
        return self.everything.has(node)

    def add(self, node: Node) -> None:
        node.kind = ""
        self.everything.add(node)
        if node.is_vacancy:
            self.vacant.add(node)
        elif not node.is_agent:
            self._tell_users(node)
        wanted_by = self.wanted_by
        for entry in node.wanted:
            if entry in wanted_by:
                wanted_by[entry][node] = None
            else:
                wanted_by[entry] = {node: None}
        if self.vacant.matches:
            self._review(node)
        if node.age < self._youngest:
            self._out_of_order.update(node.wanted)
            if len(self._out_of_order) > 2 * len(wanted_by):
                self._out_of_order &= wanted_by.keys()
        else:
            self._youngest = node.age

    def remove(self, node: Node) -> None:
        self.everything.remove(node)
        if node.is_vacancy:
            self.vacant.remove(node)
        elif not node.is_agent:
            self._tell_users(node)
        wanted_by = self.wanted_by
        for entry in node.wanted:
            if wanters := wanted_by.get(entry):  # she may have named it twice
                wanters.pop(node, None)
                if not wanters:
                    del wanted_by[entry]
        if self.vacant_and_wanted:
            self._review(node)

    def _tell_users(self, group: Node) -> None:
        for user in self._users(group):
            self.everything.file_anew(user)

    def _review(self, changed: Node) -> None:
        vacant = self.vacant.matches
        for label in (
            changed.labels if changed.is_vacancy else filter(vacant.__contains__, changed.wanted)
        ):
            if label in vacant and label in self.wanted_by:
                self.vacant_and_wanted[label] = None
            else:
                self.vacant_and_wanted.pop(label, None)

    def oldest_first(self, entry: str) -> Iterable[Node]:
        """Those who want it."""
        if entry in self._out_of_order and entry in self.wanted_by:
            self._out_of_order.remove(entry)
            self.wanted_by[entry] = dict.fromkeys(sorted(self.wanted_by[entry], key=age_of))
        return self.wanted_by.get(entry, ())

    def groups_in(self, node: Node) -> Iterator[Node]:
        """Those that its own list names, unless they are spent."""
        for label in node.groups:
            yield from self.everything.matches.get(label, ())

    def with_groups(self, nodes: Iterable[Node]) -> list[Node]:
        """They, and every group that they can reach."""
        return _reach(nodes, self.groups_in)

    def listings_behind(self, nodes: Iterable[Node]) -> list[Listing]:
        """Those among `nodes`, and those that can reach a group among them."""
        return [each for each in _reach(nodes, self._users) if isinstance(each, Listing)]

    def _users(self, node: Node) -> Iterable[Node]:
        """Those whose own lists name it, if it is a group."""
        return () if isinstance(node, Listing) else self.wanted_by.get(node.labels[0], ())


def _reach(starts: Iterable[Node], following: Callable[[Node], Iterable[Node]]) -> list[Node]:
    reached = list(starts)
    seen = set(reached)
    for each in reached:
        for node in following(each):
            if node not in seen:
                seen.add(node)
                reached.append(node)
    return reached
