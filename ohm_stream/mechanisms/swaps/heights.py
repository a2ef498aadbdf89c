"""An order of the board, in which nothing stands below what it wants.

A swap can only pass between the lowest who wants the leaver's item and the highest that she wants.
Labels have heights too, so that a tag counts once. The members of a cycle share one height, a
*knot*. Under `at-once` the only cycles that stay are those over `longest`, and those that are
false, since strikes are ignored here.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence

from mypy_extensions import mypyc_attr

from ohm_stream.mechanisms.components import lowest_first
from ohm_stream.mechanisms.swaps.board import Board
from ohm_stream.mechanisms.swaps.nodes import Node

Vertex = Node | str
_GAP = 1 << 256  # halving it so often is rare, and then all heights are spread out again
_LARGE_KNOT = 256  # one of so many is not worth moving: whatever lies across it joins it
_UP, _DOWN = 1, -1


class _Cone:
    """All that must move with a node if it passes `limit`, going up or going down."""

    def __init__(self, way: int, limit: int) -> None:
        self.way = way
        self.limit = limit
        self.members: dict[Vertex, None] = {}
        self.obstacle: int | None = None  # the nearest height beyond the limit that stops them


@mypyc_attr(allow_interpreted_subclasses=True)
class Heights:
    def __init__(self, board: Board) -> None:
        self._matches = board.everything.matches
        self._demand = board.demand
        self._of: dict[Vertex, int] = {}
        self._knots: set[int] = set()
        self._large_knot: int | None = None
        self._place_all(board.demand.wants_of)

    def _place_all(self, nodes: Iterable[Node]) -> None:
        """At once, because one at a time would tie knots that are no cycles."""
        largest = _LARGE_KNOT
        for rank, members in enumerate(lowest_first(self._takers(nodes), self._takers_below)):
            for vertex in members:
                self._set(vertex, _GAP * rank)
            if len(members) > 1:
                self._knots.add(_GAP * rank)
            if len(members) > largest:
                largest, self._large_knot = len(members), _GAP * rank

    def _takers(self, vertices: Iterable[Vertex]) -> list[Vertex]:
        return [each for each in vertices if isinstance(each, str) or not each.is_vacancy]

    def _takers_below(self, vertex: Vertex) -> list[Vertex]:
        return self._takers(self._neighbours(vertex, _DOWN))

    def window(self, starts: Sequence[Node], ends: Iterable[str]) -> Callable[[str], bool]:
        """Whether a label may lie on a path from `starts` to them or to the labels of `ends`.

        `starts` must include all unplaced nodes.
        """
        of = self._of
        low = min(self._beside(starts, _UP) + [of[end] for end in ends if end in of], default=None)
        high = max(self._beside(starts, _DOWN), default=None)
        if low is None or high is None:
            return lambda label: label not in of
        return lambda label: label not in of or low <= of[label] <= high

    def forget(self, node: Node) -> None:
        self._of.pop(node, None)
        for label in (*node.labels, *node.wanted):
            if label not in self._matches and not self._demand.wanters(label):
                self._of.pop(label, None)

    def place(self, node: Node) -> None:
        above = min(self._beside([node], _UP), default=None)
        below = max(self._beside([node], _DOWN), default=None)
        if above is None:
            self._set(node, 0 if below is None else below + _GAP)
        elif below is None:
            self._set(node, above - _GAP)
        elif below + 1 < above or (below == above and above in self._knots):
            self._set(node, (below + above) // 2)
        elif self._large_knot is not None and above <= self._large_knot <= below:
            self._tie(node, self._large_knot)
        elif below < above or not self._make_room(node, above, below):
            self._spread_out()
            self.place(node)

    def _beside(self, nodes: Iterable[Node], way: int) -> list[int]:
        of = self._of
        return [of[each] for node in nodes for each in self._neighbours(node, way) if each in of]

    def _neighbours(self, vertex: Vertex, way: int) -> Iterable[Vertex]:
        """A label that leads no further is left out: `_set` keeps it in order."""
        if isinstance(vertex, str):
            return self._demand.wanters(vertex) if way == _UP else self._matches[vertex]
        if way == _UP:
            return filter(self._demand.wanters, vertex.labels)
        return filter(self._matches.__contains__, vertex.wanted)

    def _set(self, vertex: Vertex, height: int) -> None:
        of = self._of
        of[vertex] = height
        if isinstance(vertex, Node):
            for entry in vertex.wanted:
                if entry not in of or (of[entry] > height and entry not in self._matches):
                    of[entry] = height
            for label in vertex.labels:
                if label not in of or (of[label] < height and not self._demand.wanters(label)):
                    of[label] = height

    def _tie(self, node: Node, knot: int) -> None:
        cones = _Cone(_DOWN, knot + 1), _Cone(_UP, knot - 1)
        for cone in cones:
            all(self._fill(cone, node))
        for vertex in (*cones[0].members, *cones[1].members, node):
            self._set(vertex, knot)

    def _make_room(self, node: Node, above: int, below: int) -> bool:
        """Move what she wants down, or those who want her up: whichever is less."""
        cones = _Cone(_DOWN, above), _Cone(_UP, below)
        searches = [(cone, self._fill(cone, node)) for cone in cones]
        while True:
            for cone, search in searches:
                if not next(search, False):
                    return self._move(cone, node)

    def _fill(self, cone: _Cone, node: Node) -> Iterator[bool]:
        of, way, queue = self._of, cone.way, list[Vertex]([node])
        for vertex in queue:
            for each in self._neighbours(vertex, way):
                if each in of and each not in cone.members:
                    if way * (of[each] - cone.limit) <= 0:
                        cone.members[each] = None
                        queue.append(each)
                    elif cone.obstacle is None or way * (of[each] - cone.obstacle) < 0:
                        cone.obstacle = of[each]
                yield True

    def _move(self, cone: _Cone, node: Node) -> bool:
        """False if the gap beyond the limit is too narrow."""
        of, limit = self._of, cone.limit
        if any(each in cone.members for each in self._neighbours(node, -cone.way)):
            if len(self._knots) > len(of):
                self._knots &= set(of.values())
            self._knots.add(limit)
            if len(cone.members) >= _LARGE_KNOT:
                self._large_knot = limit
            for vertex in (*cone.members, node):
                self._set(vertex, limit)
            return True
        old = sorted({of[each] for each in cone.members}, reverse=cone.way == _DOWN)
        gap = _GAP if cone.obstacle is None else abs(cone.obstacle - limit)
        if not (step := cone.way * (gap // (len(old) + 2))):
            return False
        new = {height: limit + step * number for number, height in enumerate(old, 2)}
        for vertex, height in [(each, new[of[each]]) for each in cone.members]:
            self._set(vertex, height)
        self._set(node, limit + step)
        return True

    def _spread_out(self) -> None:
        new = {height: _GAP * rank for rank, height in enumerate(sorted(set(self._of.values())))}
        self._of = {vertex: new[height] for vertex, height in self._of.items()}
        self._knots = {new[height] for height in self._knots if height in new}
        self._large_knot = None if self._large_knot is None else new.get(self._large_knot)
