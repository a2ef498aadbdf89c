"""`at-once`: nobody waits once she can trade.

Between events nobody has a vacancy among her options. So only what an event has added needs a look.
"""

from collections.abc import Iterator, Sequence
from functools import partial

from mypy_extensions import mypyc_attr

from ohm_stream.mechanisms.swaps.board import Board
from ohm_stream.mechanisms.swaps.index import age_of
from ohm_stream.mechanisms.swaps.nodes import Listing, Node, Pick
from ohm_stream.mechanisms.swaps.safe_swaps import SafeSwaps


@mypyc_attr(allow_interpreted_subclasses=True)
class AtOnce(SafeSwaps):
    def __init__(self, board: Board, longest: int | None = None) -> None:
        super().__init__(board, longest)
        self._new_wishes: dict[Node, None] = {}
        self._new_vacancies: dict[Node, None] = {}

    def added(self, node: Node) -> None:
        super().added(node)
        (self._new_vacancies if node.is_vacancy else self._new_wishes)[node] = None

    def removed(self, nodes: Sequence[Node]) -> None:
        super().removed(nodes)
        for node in nodes:
            self._new_wishes.pop(node, None)
            self._new_vacancies.pop(node, None)

    def swap_from(self, leaver: Listing) -> list[Pick]:
        vacant = self.board.vacant_and_wanted if self._next_for_a_vacancy() else ()
        return self._search(leaver, vacant)

    def swaps_due(self, changed: Listing | None) -> Iterator[list[Pick]]:
        if changed and (swap := self.swap_from(changed)):
            yield swap
        while leaver := self._next_for_a_vacancy():
            yield self._search(leaver, self.board.vacant_and_wanted)
        self.at_rest()

    def at_rest(self) -> None:
        self._bounds.place_newcomers()
        self._new_wishes.clear()
        self._new_vacancies.clear()

    def _next_for_a_vacancy(self) -> Listing | None:
        """The oldest agent who has one among her options."""
        board = self.board
        if not board.vacant_and_wanted:
            return None
        # A new list may lead to a group that nobody could reach before.
        lists = filter(self._names_a_vacancy, board.with_groups(self._new_wishes))
        oldest = min(board.listings_behind(lists), key=age_of, default=None)
        for vacancy in self._new_vacancies:
            for label in vacancy.labels:
                for node in board.demand.wanters(label):
                    if oldest and node.age >= oldest.age:
                        break
                    if node.accepts(label, vacancy):
                        rivals = [*board.listings_behind([node]), *filter(None, [oldest])]
                        oldest = min(rivals, key=age_of, default=None)
        return oldest

    def _names_a_vacancy(self, node: Node) -> bool:
        vacant = self.board.vacant
        return any(
            node.accepts(entry, vacancy)
            for entry in filter(vacant.matches.__contains__, node.wanted)
            for row in vacant.rows(entry, partial(node.bars, entry))
            for vacancy in row
        )
