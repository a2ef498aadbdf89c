"""Who may be in a cycle with one listing, found without reading the whole board."""

from collections.abc import Iterable

from ohm_stream.mechanisms.swaps.board import Board
from ohm_stream.mechanisms.swaps.first_swap import ANY_ROOM
from ohm_stream.mechanisms.swaps.index import place_of, position_in
from ohm_stream.mechanisms.swaps.nodes import Listing

_FEW = 8  # so many are sooner tried than sifted


class _Side:
    """Those whom `start` can reach, or those who can reach her, and in how many steps."""

    def __init__(
        self, board: Board, start: Listing, is_ahead: bool, pool: Iterable[Listing] | None = None
    ) -> None:
        self._board, self._start, self._is_ahead = board, start, is_ahead
        self.steps: dict[Listing, int] = {start: 0}
        self.depth = 0
        self.last = [start]  # those who are `depth` steps away
        self._read: set[str] = set()
        self._pool: dict[str, list[Listing]] | None = None
        if pool is not None:
            self._pool = {}
            for listing in pool:
                for label in listing.labels if is_ahead else self._wanted([listing]):
                    self._pool.setdefault(label, []).append(listing)

    def widen(self, before: int | None = None) -> None:
        """One step more, perhaps only to those who are ahead of a place in the line."""
        last, self.last = self.last, []
        self.depth += 1
        # In a pool the first step heeds vetoes, so whom it passes over may still come later.
        is_exact = self.depth == 1 and self._pool is not None
        labels = self._wanted(last) if self._is_ahead else [x for n in last for x in n.labels]
        for label in dict.fromkeys(labels):
            if label in self._read:
                continue
            if not is_exact:
                self._read.add(label)
            for listing in self._listings_at(label, before):
                if listing not in self.steps and (not is_exact or self._is_next_to_start(listing)):
                    self.steps[listing] = self.depth
                    self.last.append(listing)

    def _is_next_to_start(self, listing: Listing) -> bool:
        if self._is_ahead:
            return self._board.allows(self._start, listing)
        return self._board.allows(listing, self._start)

    def _wanted(self, listings: list[Listing]) -> list[str]:
        return [entry for node in self._board.with_groups(listings) for entry in node.wanted]

    def _listings_at(self, label: str, before: int | None) -> list[Listing]:
        board = self._board
        if self._pool is not None:
            return self._pool.get(label, [])
        is_ahead = self._is_ahead
        nodes = board.everything.matches.get(label, []) if is_ahead else board.demand.wanters(label)
        if before is not None:
            nodes = nodes[: position_in(nodes, before)]
        if is_ahead:
            return [each for each in nodes if isinstance(each, Listing) and each.is_agent]
        return board.listings_behind(nodes)


def near_in_line(board: Board, start: Listing, longest: int, before: int) -> list[Listing]:
    """In line, all with a place `before` that who are in a cycle with her, and many others."""
    near: dict[Listing, int] = {}
    # Each member of a cycle is so near on one side or the other.
    for is_ahead, depth in ((True, longest // 2), (False, (longest - 1) // 2)):
        side = _Side(board, start, is_ahead)
        while side.depth < depth:
            side.widen(before if side.depth == depth - 1 else None)
        near |= side.steps
    return sorted([listing for listing in near if listing.place < before], key=place_of)


def cycle_members(board: Board, start: Listing, longest: int | None, before: int) -> list[Listing]:
    """The same, but without those whose lists cannot lead round in time."""
    size = longest or ANY_ROOM
    ahead, behind = _Side(board, start, True), _Side(board, start, False)
    while ahead.depth + behind.depth < size - 1 and ahead.last and behind.last:
        (ahead if len(ahead.last) <= len(behind.last) else behind).widen()
    pool = ahead.steps | behind.steps
    early = [listing for listing in pool if listing.place < before]
    if len(early) > _FEW:
        ahead, behind = _Side(board, start, True, pool), _Side(board, start, False, pool)
        for side in (ahead, behind):
            while side.depth < size - 1 and side.last:
                side.widen()
        early = [x for x in early if ahead.steps.get(x, size) + behind.steps.get(x, size) <= size]
    return sorted(early, key=place_of)
