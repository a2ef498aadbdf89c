"""The first of a leaver's choices from which a path leads to the item that she holds.

The search runs from both ends, in turns. What either end learns holds for later choices too: a
node that the forward search left behind leads nowhere. It marks nodes with its number going
forward, and with the negative going backward, so nothing needs clearing afterwards.
"""

from ohm_stream.mechanisms.safe.graph import Node

# A turn reads this many of a node's neighbours, so that a tag with thousands of matches costs only
# as much of it as the search needs.
STRIDE = 32
# So many dead ends are worth finding in full, and remembering.
MANY_DEAD_ENDS = 64


class Search:
    def __init__(self, number: int, goal: Node) -> None:
        self._number = number
        self._level = goal.level
        self._stride, self._many = STRIDE, MANY_DEAD_ENDS
        # Each end's queue, and its place in it. A node with more to read joins it again.
        self._ahead: list[Node] = []
        self._behind = [goal]
        self._next_ahead = self._next_behind = 0
        self._dead = 0  # how many of `_ahead` were followed to their ends in vain
        goal.mark, goal.link, goal.read = -number, None, 0

    def best_path(self, choices: list[Node], own: Node) -> list[Node]:
        """From the choice to the goal, or empty. No tag gives her `own` item."""
        for entry in choices:
            if entry.level == self._level:
                path = self._from_tag(entry, own) if entry.members else self._from_item(entry)
                if path is not None:
                    return path
        return []

    def many_dead_ends(self) -> list[Node] | None:
        """No edge of their level leaves them."""
        return self._ahead[: self._dead] if self._dead >= self._many else None

    def _from_tag(self, tag: Node, own: Node) -> list[Node] | None:
        for item in tag.successors:
            if self._knows_all_behind():
                return self._from_oldest_behind(tag, own)
            if item is not own and (path := self._from_item(item)) is not None:
                return path
        return None

    def _from_oldest_behind(self, tag: Node, own: Node) -> list[Node] | None:
        oldest: Node | None = None
        if tag.mark == -self._number:
            for node in self._behind:
                if node is not own and tag in node.tags and (not oldest or node.age < oldest.age):
                    oldest = node
        return None if oldest is None else _trail(oldest)

    def _knows_all_behind(self) -> bool:
        """If that took long, the forward search goes on all the same, to find its dead ends."""
        return self._next_behind == len(self._behind) and self._next_behind < self._many

    def _from_item(self, start: Node) -> list[Node] | None:
        if start.mark == -self._number:
            return _trail(start)
        if start.mark == self._number or self._knows_all_behind():
            return None
        start.mark, start.link, start.read = self._number, None, 0
        self._ahead.append(start)
        while self._next_ahead < len(self._ahead):
            if self._next_behind < len(self._behind):
                if (path := self._step_backward()) is not None:
                    return path
            elif self._knows_all_behind():
                return None
            if (path := self._step_forward()) is not None:
                return path
        self._dead = len(self._ahead)
        return None

    def _step_forward(self) -> list[Node] | None:
        queue, number, level = self._ahead, self._number, self._level
        node = queue[self._next_ahead]
        self._next_ahead += 1
        successors = node.successors
        if len(successors) > self._stride:
            start = self._begin_stride(node, len(successors), queue)
            successors = successors[start : node.read]
        for following in successors:
            if following.level == level and following.mark != number:
                if following.mark == -number:
                    return _joined(node, following)
                following.mark = number
                following.link = node
                following.read = 0
                queue.append(following)
        return None

    def _step_backward(self) -> list[Node] | None:
        queue, number, level = self._behind, -self._number, self._level
        node = queue[self._next_behind]
        self._next_behind += 1
        for tag in node.tags:
            if tag.level == level and tag.mark != number:
                if tag.mark == -number:
                    return _joined(tag, node)
                tag.mark, tag.link, tag.read = number, node, 0
                queue.append(tag)
        wishers = node.wishers
        if len(wishers) > self._stride:
            start = self._begin_stride(node, len(wishers), queue)
            wishers = wishers[start : node.read]
        for seat in wishers:
            held = seat.held
            if held is not None and held.mark != number and held.level == level:
                if held.mark == -number:
                    return _joined(held, node)
                held.mark = number
                held.link = node
                held.read = 0
                queue.append(held)
        return None

    def _begin_stride(self, node: Node, neighbours: int, queue: list[Node]) -> int:
        start = node.read
        node.read += self._stride
        if node.read < neighbours:
            queue.append(node)
        return start


def _joined(ahead: Node, behind: Node) -> list[Node]:
    path = _trail(ahead)
    path.reverse()
    return path + _trail(behind)


def _trail(start: Node) -> list[Node]:
    nodes = [start]
    following = start.link
    while following is not None:
        nodes.append(following)
        following = following.link
    return nodes
