"""Who may be in a cycle with one listing, found without reading the whole board."""

from collections.abc import Iterable

from ohm_stream.mechanisms.swaps.board import Board
from ohm_stream.mechanisms.swaps.index import place_of
from ohm_stream.mechanisms.swaps.nodes import Listing, Node


class _Side:
    """Those whom `start` can reach, or those who can reach her, and in how many steps."""

    def __init__(
        self, board: Board, start: Listing, is_ahead: bool, pool: Iterable[Listing] | None = None
    ) -> None:
        self._board, self._start, self._is_ahead = board, start, is_ahead
        self.steps: dict[Listing, int] = {start: 0}
        self.depth = 0
        self._read: set[str] = set()
        self._labels = self._labels_from([start])
        self._pool: dict[str, list[Listing]] | None = None
        if pool is not None:
            self._pool = {}
            for listing in pool:
                for label in listing.labels if is_ahead else self._wanted([listing]):
                    self._pool.setdefault(label, []).append(listing)

    @property
    def is_spent(self) -> bool:
        return not self._labels

    def next_cost(self) -> int:
        return sum([len(self._nodes_at(label)) for label in self._labels])

    def widen(self) -> None:
        board, start, level = self._board, self._start, []
        self.depth += 1
        for label in self._labels:
            if self.depth > 1:  # the first step is exact, so whom it vetoes may come later
                self._read.add(label)
            for listing in self._listings_at(label):
                taker, taken = (start, listing) if self._is_ahead else (listing, start)
                if listing not in self.steps and (self.depth > 1 or board.allows(taker, taken)):
                    self.steps[listing] = self.depth
                    level.append(listing)
        self._labels = [label for label in self._labels_from(level) if label not in self._read]

    def _labels_from(self, level: list[Listing]) -> list[str]:
        labels = self._wanted(level) if self._is_ahead else [x for n in level for x in n.labels]
        return list(dict.fromkeys(labels))

    def _wanted(self, listings: list[Listing]) -> list[str]:
        return [entry for node in self._board.with_groups(listings) for entry in node.wanted]

    def _nodes_at(self, label: str) -> list[Node]:
        board = self._board
        if self._is_ahead:
            return board.everything.matches.get(label, [])
        return board.demand.wanters(label)

    def _listings_at(self, label: str) -> list[Listing]:
        if self._pool is not None:
            return self._pool.get(label, [])
        if self._is_ahead:
            return [x for x in self._nodes_at(label) if isinstance(x, Listing) and x.is_agent]
        return self._board.listings_behind(self._nodes_at(label))


def cycle_members(board: Board, start: Listing, longest: int | None, before: int) -> list[Listing]:
    """In line, all with a place `before` that who are in a cycle with her, and perhaps others."""
    size = longest or 1 << 28
    ahead, behind = _Side(board, start, True), _Side(board, start, False)
    # Each member of a cycle is then on one side or the other.
    while ahead.depth + behind.depth < size - 1 and not (ahead.is_spent or behind.is_spent):
        (ahead if ahead.next_cost() < behind.next_cost() else behind).widen()
    pool = ahead.steps | behind.steps
    if not (early := [listing for listing in pool if listing.place < before]):
        return []
    ahead, behind = _Side(board, start, True, pool), _Side(board, start, False, pool)
    for side in (ahead, behind):
        while side.depth < size - 1 and not side.is_spent:
            side.widen()
    near = [x for x in early if ahead.steps.get(x, size) + behind.steps.get(x, size) <= size]
    return sorted(near, key=place_of)
