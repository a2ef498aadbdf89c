"""A vacancy goes at once to the first in line who has it among her options."""

from collections.abc import Iterator, Sequence

from mypy_extensions import mypyc_attr

from ohm_stream.mechanisms.swaps.board import Board
from ohm_stream.mechanisms.swaps.nodes import Listing, Node, Pick, picks_along
from ohm_stream.mechanisms.swaps.safe_swaps import SafeSwaps
from ohm_stream.mechanisms.swaps.vacancy_seekers import VacancySeekers


@mypyc_attr(allow_interpreted_subclasses=True)
class Waitlist(SafeSwaps):
    def __init__(self, board: Board, longest: int | None = None) -> None:
        super().__init__(board, longest)
        self._seekers = VacancySeekers(board)

    def added(self, node: Node) -> None:
        super().added(node)
        self._note(node)

    def removed(self, nodes: Sequence[Node]) -> None:
        super().removed(nodes)
        for node in nodes:
            self._seekers.forget(node)

    def loosened(self, node: Node) -> None:
        super().loosened(node)
        self._note(node)

    def swap_from(self, leaver: Listing) -> list[Pick]:
        return self._search(leaver, self.board.vacant_and_wanted if self._seekers.first() else ())

    def swaps_due(self, changed: Listing | None) -> Iterator[list[Pick]]:
        if changed and (swap := self._on_joining(changed)):
            yield swap
        while seeker := self._seekers.first():
            yield self._for_a_vacancy(seeker)
        self._bounds.place_newcomers()
        self._seekers.clear()

    def at_rest(self) -> None:
        self._bounds.place_newcomers()
        self._seekers.clear()

    def _note(self, node: Node) -> None:
        """It may have made a swap possible."""
        self._seekers.note(node)

    def _on_joining(self, listing: Listing) -> list[Pick]:
        return []

    def _for_a_vacancy(self, seeker: Listing) -> list[Pick]:
        """She takes nothing else, so a padded list wins her nothing."""
        return picks_along(seeker, self._seekers.way_to_one(seeker))
