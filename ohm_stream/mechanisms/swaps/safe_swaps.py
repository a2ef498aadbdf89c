"""`sd-safe` under `together`: a leaver's swap is looked for as she leaves."""

from collections.abc import Collection, Iterator, Sequence

from mypy_extensions import mypyc_attr

from ohm_stream.mechanisms.swaps.board import Board
from ohm_stream.mechanisms.swaps.first_swap import Search
from ohm_stream.mechanisms.swaps.nodes import Listing, Node, Pick
from ohm_stream.mechanisms.swaps.search_bounds import SearchBounds
from ohm_stream.mechanisms.swaps.vetoed_search import VetoedSearch


@mypyc_attr(allow_interpreted_subclasses=True)
class SafeSwaps:
    """A `SwapRule`. Compiled, it could not inherit from that."""

    def __init__(self, board: Board, longest: int | None = None) -> None:
        self.board = board
        self.longest = longest
        self._bounds = SearchBounds(board)

    def added(self, node: Node) -> None:
        self._bounds.added(node)

    def removed(self, nodes: Sequence[Node]) -> None:
        for node in nodes:
            self._bounds.removed(node)

    def loosened(self, node: Node) -> None:
        self._bounds.loosened(node)

    def swap_from(self, leaver: Listing) -> list[Pick]:
        self._bounds.place_newcomers()
        return self._search(leaver, self.board.vacant_and_wanted)

    def swaps_due(self, changed: Listing | None) -> Iterator[list[Pick]]:
        return iter(())

    def unblocked_swap(self) -> list[Pick]:
        return []

    def at_rest(self) -> None:
        pass

    def _search(self, leaver: Listing, vacant: Collection[str]) -> list[Pick]:
        if not vacant and not any(self.board.demand.wanters(label) for label in leaver.labels):
            return []
        vetoes, bounds, longest = self.board.vetoes, self._bounds, self.longest
        may_pass = reach = None
        if vetoes is not None and (graph := bounds.slot_graph()) is not None:
            if (reach := graph.reach(leaver, longest or 0, bool(vacant))) is None:
                return []
        else:
            may_pass = bounds.around(leaver, vacant)
            search = Search(self.board, leaver, longest, vacant, may_pass)
            swap = search.run()
            bounds.note_waste(search.wasted)
            # Vetoes only take swaps away, so the first of all is still the first if none applies.
            if vetoes is None or vetoes.allows_all(swap):
                return swap
        exact = VetoedSearch(self.board, vetoes, leaver, longest, vacant, may_pass, reach)
        swap = exact.run()
        bounds.note_vetoed(exact.work, exact.failed)
        return swap
