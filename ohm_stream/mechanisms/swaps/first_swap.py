"""`sd-safe`'s swap: each takes her first option after which the swap can still end.

That is the first path that a depth-first search finds. A node that failed with some *room*, the
number of agents who may still join, fails with as much again, whatever the path before it.

A search backward from the ends runs beside it, and tells how much room a node needs at least. So
a leaver costs little unless much lies both ahead of her and behind her.
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain, count
from typing import Final

from ohm_stream.mechanisms.swaps.board import Board
from ohm_stream.mechanisms.swaps.demand import Want
from ohm_stream.mechanisms.swaps.index import position_in
from ohm_stream.mechanisms.swaps.nodes import Barred, Listing, Node, Pick, Step, picks_along

ANY_ROOM: Final = 1 << 28
_NEVER: Final = 2 * ANY_ROOM
# For so many nodes that the forward search enters, the backward one reads so many neighbours.
_FORWARD_STRIDE, _BACKWARD_STRIDE = 8, 32
_SHORTEST_SCAN = 16
_NONE_BARRED: frozenset[str] = frozenset()


class Search:
    def __init__(
        self,
        board: Board,
        leaver: Listing,
        longest: int | None,
        vacant: Iterable[str],
        may_pass: Callable[[str], bool] | None = None,
    ) -> None:
        """`vacant` has the labels of all vacancies in reach. A swap's labels all `may_pass`."""
        self._board = board
        self._leaver = leaver
        self._is_bounded = longest is not None
        self._room = ANY_ROOM if longest is None else longest - 1
        self._vacant = vacant
        self._may_pass = may_pass
        # The least room with which it is worth entering a node, or any of a kind.
        self._needs: dict[Node, int] = {leaver: 0}
        self._kind_needs: dict[str, int] = {}
        # A group that is not in `_needs` needs this much, and an agent one more.
        self._horizon = 0
        self._near: set[str] = set()  # the labels of all that need no more than the horizon
        # They passed over a listing or a group of their own person, so they speak for no kind.
        self._untypical: set[Node] = set()
        self._cursors: dict[tuple[str, int, Barred], int] = {}
        self.wasted = 0  # steps that led nowhere

    def run(self) -> list[Pick]:
        leaver, needs, is_bounded = self._leaver, self._needs, self._is_bounded
        backward, entered = self._search_backward(), 0
        next(backward, None)
        path: list[Step] = []
        stack = [(self._room, self._options(leaver, self._room))]
        while True:
            room, options = stack[-1]
            if step := next(options, None):
                path.append(step)
                node = step[1]
                if node is leaver or node.is_vacancy:
                    return picks_along(leaver, path)
                needs[node] = room + 1
                room -= is_bounded and node.is_agent
                stack.append((room, self._options(node, room)))
                if not (entered := entered + 1) % _FORWARD_STRIDE:
                    next(backward, None)
            elif path:
                stack.pop()
                self.wasted += 1
                node = path.pop()[1]
                if node in self._untypical:
                    if path and not node.is_agent:
                        self._untypical.add(path[-1][1])
                elif kind := node.kind:
                    self._kind_needs[kind] = max(needs[node], self._kind_needs.get(kind, 0))
            else:
                return []

    def _options(self, node: Node, room: int) -> Iterator[Step]:
        """Those that are worth entering, in her order."""
        index, needs, horizon = self._board.everything, self._needs, self._horizon
        matches, crowds, misses = index.matches, index.crowds, self._near.isdisjoint
        may_pass = self._may_pass
        wants, place = self._board.demand.wants_of[node], -1
        while (place := _next_matched(wants, place + 1)) < len(wants):
            entry = wants[place].entry
            if may_pass and not may_pass(entry):
                continue
            is_crowd = entry in crowds
            for match in self._of_crowd(node, entry, room) if is_crowd else matches[entry]:
                if match in needs:
                    if needs[match] > room:
                        if not match.is_agent:
                            self._untypical.add(node)
                        continue
                elif not match.is_vacancy:
                    spare = room - self._horizon - match.is_agent
                    # With no room to spare, she must want one that the backward search has found.
                    is_last = not (spare or is_crowd or match.groups) and horizon and match.is_agent
                    if spare < 0 or (is_last and misses(match.wanted)):
                        continue
                if match.is_agent and match.person == node.person:
                    self._untypical.add(node)
                elif not node.bars(entry, match.labels):
                    yield entry, match

    def _of_crowd(self, node: Node, entry: str, room: int) -> Iterator[Node]:
        """All who read a crowd share a cursor, and so do all who bar the same few labels."""
        matches, cursors = self._board.everything.matches, self._cursors
        barred = node.barred_from(entry, len(matches.get(node.own, ())) > 1)
        keys = [(entry, room, each) for each in dict.fromkeys([_NONE_BARRED, barred])]
        members, place = matches[entry], 0
        while True:
            cursor = 0
            for key in keys:
                cursor = cursors[key] = self._seek(*key, max(cursor, cursors.get(key, 0)))
            # Only a listing of her own person can have kept the cursor behind her.
            place = (
                cursor if cursor >= place else self._seek(entry, room, barred, place, node.person)
            )
            if place == len(members):
                return
            yield members[place]
            place += 1

    def _seek(
        self, entry: str, room: int, barred: Barred, place: int, person: str | None = None
    ) -> int:
        """The next member that is worth entering. It scans for as long as a leap would take."""
        members = self._board.everything.matches[entry]
        kinds = self._board.everything.crowds[entry]
        by_name = self._horizon >= room  # then only those in `_needs` can be entered
        scan = _SHORTEST_SCAN + len(self._needs if by_name else kinds)
        while place < len(members):
            for each in range(place, min(place + scan, len(members))):
                other = members[each]
                if (
                    other.person != person
                    and self._is_open(other, room)
                    and barred.isdisjoint(other.labels)
                ):
                    return each
            self.wasted += scan
            rows: list[list[Node]]
            if by_name:
                rows = [[node] for node in self._needs if entry in node.labels]
            else:
                rows = [
                    kind.members
                    for name, kind in kinds.items()
                    if max(self._kind_needs.get(name, 0), 1) <= room
                    and kind.members[0].is_agent
                    and barred.isdisjoint(kind.labels)
                ]
                rows.append([self._leaver])
            rows += self._board.vacant.rows(entry, lambda labels: not barred.isdisjoint(labels))
            place = _first_after(members, members[each].place, rows)
        return len(members)

    def _is_open(self, node: Node, room: int) -> bool:
        if node is self._leaver or node.is_vacancy:
            return True
        needs = self._needs.get(node, self._horizon + 1)
        return needs <= room and self._kind_needs.get(node.kind, 0) <= room

    def _search_backward(self) -> Iterator[None]:
        """Level by level, as if nobody struck anything. It yields after each stride."""
        demand, needs, may_pass = self._board.demand, self._needs, self._may_pass
        seen: set[Node] = {self._leaver}
        labels_seen: set[str] = set()
        level, ends, work = list(self._leaver.labels), self._vacant, 0
        for distance in count():
            following: list[str] = []
            for label in chain(ends, level):
                if not (work := work + 1) % _BACKWARD_STRIDE:
                    yield
                if not (wanters := demand.wanters(label)) or label in labels_seen:
                    continue
                labels_seen.add(label)
                for node in wanters if not may_pass or may_pass(label) else ():
                    if node not in seen:
                        seen.add(node)
                        if needs.setdefault(node, least := distance + node.is_agent) < least:
                            needs[node] = least
                        if needs[node] <= self._room:
                            (following if node.is_agent else level).extend(node.labels)
                    if not (work := work + 1) % _BACKWARD_STRIDE:
                        yield
            if not following:
                self._horizon = _NEVER
                return
            self._near.update(ends, level, following)
            level, ends, self._horizon = following, (), distance + 1
            yield


def _next_matched(wants: list[Want], place: int) -> int:
    while place < len(wants) and not wants[place].is_matched:
        place += 1
    return place


def _first_after(members: list[Node], place: int, rows: Iterable[list[Node]]) -> int:
    """Where in `members` the first of any row stands who is behind that `place` in the line."""
    places = [row[n].place for row in rows if (n := position_in(row, place + 1)) < len(row)]
    return position_in(members, min(places)) if places else len(members)
