"""Finds the first in line who has a vacancy among her options.

Between events nobody has one. So only what an event has added or touched needs a look.
"""

from collections.abc import Iterator
from functools import partial

from mypy_extensions import mypyc_attr

from ohm_stream.mechanisms.swaps.board import Board
from ohm_stream.mechanisms.swaps.index import place_of
from ohm_stream.mechanisms.swaps.nodes import Listing, Node, Step


@mypyc_attr(allow_interpreted_subclasses=True)
class VacancySeekers:
    def __init__(self, board: Board) -> None:
        self._board = board
        self._wishes: dict[Node, None] = {}
        self._vacancies: dict[Node, None] = {}

    def note(self, node: Node) -> None:
        (self._vacancies if node.is_vacancy else self._wishes)[node] = None

    def forget(self, node: Node) -> None:
        (self._vacancies if node.is_vacancy else self._wishes).pop(node, None)

    def clear(self) -> None:
        self._wishes.clear()
        self._vacancies.clear()

    def first(self) -> Listing | None:
        board = self._board
        if not board.vacant_and_wanted:
            return None
        # A new list may lead to a group that nobody could reach before.
        lists = [node for node in board.with_groups(self._wishes) if self._names_one(node)]
        first: Listing | None = None
        for listing in sorted(board.listings_behind(lists), key=place_of):
            if board.vetoes is None or self.way_to_one(listing):
                first = listing
                break
        if first is None:
            self._wishes.clear()
        for vacancy in list(self._vacancies):
            assert isinstance(vacancy, Listing)
            if (first := self._first_for(vacancy, first)) is None:
                del self._vacancies[vacancy]
        return first

    def way_to_one(self, seeker: Listing) -> list[Step]:
        """Through her groups to her first option that is a vacancy. Empty if she has none."""
        board = self._board
        path: list[Step] = []
        read: set[Node] = set()
        stack: list[tuple[Node, Iterator[str]]] = [(seeker, iter(seeker.wanted))]
        while stack:
            node, entries = stack[-1]
            if (entry := next(entries, None)) is None:
                stack.pop()
                del path[-1:]
            elif entry in board.vacant.matches:
                if vacancy := self._first_match(seeker, node, entry):
                    return [*path, (entry, vacancy)]
            elif node.groups and entry in board.everything.matches:
                group = board.everything.matches[entry][0]
                if not isinstance(group, Listing) and group not in read:
                    read.add(group)
                    path.append((entry, group))
                    stack.append((group, iter(group.wanted)))
        return []

    def _first_for(self, vacancy: Listing, first: Listing | None) -> Listing | None:
        """Whoever would take it and is ahead of `first`, or else `first`."""
        board = self._board
        for label in vacancy.labels:
            for node in board.demand.wanters(label):
                if first and node.place >= first.place:
                    break
                if node.accepts(label, vacancy):
                    for listing in board.listings_behind([node]):
                        is_ahead = first is None or listing.place < first.place
                        if is_ahead and board.allows(listing, vacancy):
                            first = listing
        return first

    def _names_one(self, node: Node) -> bool:
        for entry in node.wanted:
            if entry in self._board.vacant.matches and self._first_match(None, node, entry):
                return True
        return False

    def _first_match(self, seeker: Listing | None, node: Node, entry: str) -> Node | None:
        """The oldest vacancy that `entry` gives. With no `seeker`, nothing is vetoed."""
        board, first = self._board, None
        for row in board.vacant.rows(entry, partial(node.bars, entry)):
            for vacancy in row:
                assert isinstance(vacancy, Listing)
                if node.accepts(entry, vacancy) and (not seeker or board.allows(seeker, vacancy)):
                    if first is None or vacancy.place < first.place:
                        first = vacancy
                    break
        return first
