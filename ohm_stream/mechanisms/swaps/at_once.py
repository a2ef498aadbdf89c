"""`at-once`: nobody waits once she can trade.

Between events nobody has a vacancy among her options. So only what an event has added needs a look.
"""

from collections.abc import Iterator, Sequence
from functools import partial

from mypy_extensions import mypyc_attr

from ohm_stream.mechanisms.swaps.board import Board
from ohm_stream.mechanisms.swaps.first_swap import SafeSwaps, Search
from ohm_stream.mechanisms.swaps.heights import Heights
from ohm_stream.mechanisms.swaps.index import age_of
from ohm_stream.mechanisms.swaps.nodes import Listing, Node, Pick


@mypyc_attr(allow_interpreted_subclasses=True)
class AtOnce(SafeSwaps):
    def __init__(self, board: Board, longest: int | None = None) -> None:
        super().__init__(board, longest)
        self._new_wishes: dict[Node, None] = {}
        self._new_vacancies: dict[Node, None] = {}
        self._heights = Heights(board)

    def added(self, node: Node) -> None:
        (self._new_vacancies if node.is_vacancy else self._new_wishes)[node] = None

    def removed(self, nodes: Sequence[Node]) -> None:
        for node in nodes:
            self._new_wishes.pop(node, None)
            self._new_vacancies.pop(node, None)
            self._heights.forget(node)

    def swap_from(self, leaver: Listing) -> list[Pick]:
        if self._next_for_a_vacancy():
            return super().swap_from(leaver)
        may_pass = self._heights.window([leaver, *self._new_wishes])
        return Search(self.board, leaver, self.longest, (), may_pass).run()

    def swaps_due(self, changed: Listing | None) -> Iterator[list[Pick]]:
        if changed and (swap := self.swap_from(changed)):
            yield swap
        while leaver := self._next_for_a_vacancy():
            yield super().swap_from(leaver)
        self.at_rest()

    def at_rest(self) -> None:
        for node in self._new_wishes:
            self._heights.place(node)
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
                for node in board.oldest_first(label):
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
