"""Keeps a search for a swap away from the parts of the board that cannot lead back to the leaver.

`Heights` can tell which those are, but costs more to keep than most markets' searches do. So it
is built only once searches have wasted as much, and built anew if they go on wasting, because its
knots never loosen.
"""

from collections.abc import Callable, Collection

from mypy_extensions import mypyc_attr

from ohm_stream.mechanisms.swaps.board import Board
from ohm_stream.mechanisms.swaps.heights import Heights
from ohm_stream.mechanisms.swaps.nodes import Listing, Node

# In steps that led nowhere: what any search may waste, and what all may for each node on the board.
FREE_STEPS = 64
FIRST_PATIENCE = 4
UPKEEP = 16  # what keeping the heights would cost for a new node, in such steps
_MOST_VACANT_LABELS = 64


@mypyc_attr(allow_interpreted_subclasses=True)
class SearchBounds:
    def __init__(self, board: Board) -> None:
        self._board = board
        self._heights: Heights | None = None
        self._unplaced: dict[Node, None] = {}
        self._nodes = 0
        self._wasted = 0
        self._patience = FIRST_PATIENCE

    def added(self, node: Node) -> None:
        self._nodes += 1
        self._wasted = max(0, self._wasted - UPKEEP)
        if self._heights is not None and not node.is_vacancy:
            self._unplaced[node] = None

    def removed(self, node: Node) -> None:
        self._nodes -= 1
        if self._heights is not None:
            self._unplaced.pop(node, None)
            self._heights.forget(node)

    def note_waste(self, steps: int) -> None:
        self._wasted += max(0, steps - FREE_STEPS)

    def place_newcomers(self) -> None:
        if self._heights is not None:
            for node in self._unplaced:
                self._heights.place(node)
            self._unplaced.clear()

    def around(self, leaver: Listing, vacant: Collection[str]) -> Callable[[str], bool] | None:
        """Whether a label may lie on her swap, which may end at one of the `vacant` labels."""
        if self._wasted > self._patience * self._nodes:
            self._heights, self._wasted = Heights(self._board), 0
            self._unplaced.clear()
            self._patience *= 2
        if self._heights is None or len(vacant) > _MOST_VACANT_LABELS:
            return None
        return self._heights.window([leaver, *self._unplaced], vacant)
