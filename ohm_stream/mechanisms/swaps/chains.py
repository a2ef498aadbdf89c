"""`ttc-chain`, together: everyone to whom the leaver's wishes lead is settled now."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from ohm_stream.mechanisms.swaps.board import Board
from ohm_stream.mechanisms.swaps.index import CROWD, place_of
from ohm_stream.mechanisms.swaps.nodes import Listing, Node, Pick, Step, picks_along
from ohm_stream.mechanisms.swaps.rule import SwapRule


@dataclass(slots=True)
class _Pointer:
    listing: Listing
    position: int = 0  # in her list: what stands before it has nothing left for her


class Chains(SwapRule):
    """It gives one swap at a time, and keeps the rest of the path until the leaver has gone."""

    def __init__(self, board: Board) -> None:
        self._board = board
        self._path: list[_Pointer] = []
        self._depths: dict[Node, int] = {}

    def removed(self, nodes: Sequence[Node]) -> None:
        for node in nodes:
            if (depth := self._depths.pop(node, None)) is not None:
                del self._path[depth:]

    def swap_from(self, leaver: Listing) -> list[Pick]:
        path = self._path
        if not path:
            self._ask(leaver)
        while True:
            if (taken := self._point(path[-1], leaver)) is None:
                return [Pick(path[-1].listing, path[-1].listing, None)]
            if taken.is_vacancy or taken in self._depths:
                break
            assert isinstance(taken, Listing)
            self._ask(taken)
        members = path[self._depths.get(taken, 0) :]
        takes = [*(each.listing for each in members[1:]), taken]
        steps: list[Step] = [
            (each.listing.wanted[each.position], node)
            for each, node in zip(members, takes, strict=True)
        ]
        return picks_along(members[0].listing, steps)

    def _ask(self, listing: Listing) -> None:
        self._depths[listing] = len(self._path)
        self._path.append(_Pointer(listing))

    def _point(self, pointer: _Pointer, leaver: Listing) -> Node | None:
        her, index = pointer.listing, self._board.everything
        while pointer.position < len(her.wanted):
            if matches := index.matches.get(entry := her.wanted[pointer.position]):
                accepts = partial(her.accepts, entry)
                if entry in leaver.labels and accepts(leaver):
                    return leaver
                if first := next(filter(accepts, matches[:CROWD]), None):
                    return first
                rows = index.rows(entry, partial(her.bars, entry))
                if firsts := [x for row in rows if (x := next(filter(accepts, row), None))]:
                    return min(firsts, key=place_of)
            pointer.position += 1
        return None
