"""Keeps a search for a swap away from the parts of the board that cannot lead back to the leaver.

`Heights` can tell which those are, but costs more to keep than most markets' searches do. So it
is built only once searches have wasted as much, and built anew if they go on wasting, because its
knots never loosen. With calendars, a `SlotGraph` takes its place in the same way, unless the
listings are of too many sorts.
"""

from collections.abc import Callable, Collection

from mypy_extensions import mypyc_attr

from ohm_stream.mechanisms.swaps.board import Board
from ohm_stream.mechanisms.swaps.heights import Heights
from ohm_stream.mechanisms.swaps.nodes import Listing, Node
from ohm_stream.mechanisms.swaps.slot_graph import SlotGraph

# In steps that led nowhere: what any search may waste, and what all may for each node on the board.
FREE_STEPS = 64
FIRST_PATIENCE = 4
UPKEEP = 16  # what keeping the heights would cost for a new node, in such steps
_MOST_VACANT_LABELS = 64
# The size and work that a slot graph may have: for each node on the board, and in all.
_GRAPH_PER_NODE, _GRAPH_IN_ALL = 200, 1_000_000


@mypyc_attr(allow_interpreted_subclasses=True)
class SearchBounds:
    def __init__(self, board: Board) -> None:
        self._board = board
        self._heights: Heights | None = None
        self._unplaced: dict[Node, None] = {}
        self._nodes = 0
        self._wasted = 0
        self._patience = FIRST_PATIENCE
        self._graph: SlotGraph | None = None
        self._vetoed = 0  # as `_wasted`, for the graph
        self._graph_patience = FIRST_PATIENCE

    def added(self, node: Node) -> None:
        self._nodes += 1
        self._wasted = max(0, self._wasted - UPKEEP)
        if self._heights is not None and not node.is_vacancy:
            self._unplaced[node] = None
        if self._graph is not None:
            self._graph.added(node)
        elif self._vetoed:
            self._vetoed = max(0, self._vetoed - UPKEEP)

    def loosened(self, node: Node) -> None:
        if self._graph is not None:
            self._graph.loosened(node)

    def removed(self, node: Node) -> None:
        self._nodes -= 1
        if self._heights is not None:
            self._unplaced.pop(node, None)
            self._heights.forget(node)
        if self._graph is not None:
            self._graph.removed(node)

    def note_waste(self, steps: int) -> None:
        self._wasted += max(0, steps - FREE_STEPS)

    def note_vetoed(self, steps: int, failed: list[Node]) -> None:
        if self._graph is None:
            self._vetoed += steps
            return
        for node in failed:
            self._graph.doubt(node)

    def slot_graph(self) -> SlotGraph | None:
        """Up to date, if it is worth having."""
        vetoes = self._board.vetoes
        is_due = self._vetoed > self._graph_patience * self._nodes + FREE_STEPS
        if is_due and vetoes is not None and vetoes.has_calendars:
            self._graph, self._vetoed = SlotGraph(self._board, vetoes), 0
        if self._graph is None:
            return None
        if self._graph.catch_up(min(_GRAPH_PER_NODE * (self._nodes + FREE_STEPS), _GRAPH_IN_ALL)):
            self._heights, self._wasted = None, 0
            self._unplaced.clear()
        else:
            self._graph = None
            self._graph_patience *= 2 if is_due else 1
        return self._graph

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
