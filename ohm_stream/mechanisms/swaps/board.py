"""The graph of those who are not held: what matches each entry, and who wants it."""

from collections.abc import Callable, Iterable, Iterator

from mypy_extensions import mypyc_attr

from ohm_stream.mechanisms.swaps.demand import Demand
from ohm_stream.mechanisms.swaps.index import Index
from ohm_stream.mechanisms.swaps.nodes import Listing, Node
from ohm_stream.mechanisms.swaps.vetoes import Vetoes


@mypyc_attr(allow_interpreted_subclasses=True)
class Board:
    def __init__(self, copies: bool, vetoes: Vetoes | None = None) -> None:
        self.vetoes = vetoes
        self.everything = Index(copies)
        self.vacant = Index(copies)
        self.demand = Demand(self.everything)
        self.vacant_and_wanted: dict[str, None] = {}  # labels

    def __contains__(self, node: Node) -> bool:
        return self.everything.has(node)

    def allows(self, taker: Listing, taken: Listing) -> bool:
        return self.vetoes is None or self.vetoes.allows(taker, taken)

    def add(self, node: Node) -> None:
        node.kind = ""
        self.everything.add(node)
        if node.is_vacancy:
            self.vacant.add(node)
        self.demand.add(node)
        if self.vacant.matches:
            self._review(node)

    def remove(self, node: Node) -> None:
        self.everything.remove(node)
        if node.is_vacancy:
            self.vacant.remove(node)
        elif not node.is_agent:
            self.everything.forget_list_of(node)
        self.demand.remove(node)
        if self.vacant_and_wanted:
            self._review(node)

    def _review(self, changed: Node) -> None:
        vacant = self.vacant.matches
        for label in (
            changed.labels if changed.is_vacancy else filter(vacant.__contains__, changed.wanted)
        ):
            if label in vacant and self.demand.wanters(label):
                self.vacant_and_wanted[label] = None
            else:
                self.vacant_and_wanted.pop(label, None)

    def groups_in(self, node: Node) -> Iterator[Node]:
        """Those that its own list names, unless they are spent."""
        for label in node.groups:
            yield from self.everything.matches.get(label, ())

    def with_groups(self, nodes: Iterable[Node]) -> list[Node]:
        """They, and every group that they can reach."""
        return _reach(nodes, self.groups_in)

    def listings_behind(self, nodes: Iterable[Node]) -> list[Listing]:
        """Those among `nodes`, and those that can reach a group among them."""
        starts = list(nodes)
        listings = [each for each in starts if isinstance(each, Listing)]
        if len(listings) == len(starts):
            return listings
        return [each for each in _reach(starts, self._users) if isinstance(each, Listing)]

    def _users(self, node: Node) -> Iterable[Node]:
        """Those whose own lists name it, if it is a group."""
        return () if isinstance(node, Listing) else self.demand.wanters(node.labels[0])


def _reach(starts: Iterable[Node], following: Callable[[Node], Iterable[Node]]) -> list[Node]:
    reached = list(starts)
    seen = set(reached)
    for each in reached:
        for node in following(each):
            if node not in seen:
                seen.add(node)
                reached.append(node)
    return reached
