"""`at-once`: nobody waits once she can trade."""

from collections.abc import Sequence

from mypy_extensions import mypyc_attr

from ohm_stream.mechanisms.swaps.board import Board
from ohm_stream.mechanisms.swaps.cycle_members import cycle_members, near_in_line
from ohm_stream.mechanisms.swaps.index import place_of
from ohm_stream.mechanisms.swaps.nodes import Listing, Node, Pick
from ohm_stream.mechanisms.swaps.waitlist import Waitlist


@mypyc_attr(allow_interpreted_subclasses=True)
class AtOnce(Waitlist):
    def __init__(self, board: Board, longest: int | None = None, waitlist: bool = False) -> None:
        super().__init__(board, longest)
        self._is_waitlist = waitlist
        # With vetoes, no cycle is left between events. So each new one has one of these in it.
        self._touched: dict[Node, None] = {}

    def removed(self, nodes: Sequence[Node]) -> None:
        super().removed(nodes)
        for node in nodes if self._touched else ():
            self._touched.pop(node, None)

    def unblocked_swap(self) -> list[Pick]:
        if not self._touched:
            return []
        swaps: dict[Listing, list[Pick]] = {}
        for listing in self.board.listings_behind(self._touched):
            if swap := self._search(listing, ()):
                swaps[listing] = swap
        self._touched = dict.fromkeys(swaps)
        if not swaps:
            return []
        first = min([pick.taker for swap in swaps.values() for pick in swap], key=place_of)
        for listing in list(swaps):
            for member in self._cycle_members(listing, first.place):
                if swap := self._search(member, ()):
                    swaps[first := member] = swap
                    break
        return swaps.get(first) or self._search(first, ())

    def at_rest(self) -> None:
        super().at_rest()
        self._touched.clear()

    def _cycle_members(self, start: Listing, before: int) -> list[Listing]:
        if self.longest and (graph := self._bounds.slot_graph()) is not None:
            near = near_in_line(self.board, start, self.longest, before)
            return graph.sift(near, start, self.longest) if near else []
        return cycle_members(self.board, start, self.longest, before)

    def _note(self, node: Node) -> None:
        super()._note(node)
        if self.board.vetoes is not None and not node.is_vacancy:
            self._touched[node] = None

    def _on_joining(self, listing: Listing) -> list[Pick]:
        if not (swap := self.swap_from(listing)) and self._touched:
            self._touched = dict.fromkeys(self.board.listings_behind(self._touched))
            self._touched.pop(listing, None)
        return swap

    def _for_a_vacancy(self, seeker: Listing) -> list[Pick]:
        if self._is_waitlist:
            return super()._for_a_vacancy(seeker)
        return self._search(seeker, self.board.vacant_and_wanted)
