"""`sd-safe`'s swap, where the first that `Search` finds is vetoed.

It is depth-first too, but a group's options now depend on who reads it. A swap may also use a
group, or a person with a calendar, only once. The search ignores that until a swap breaks the rule,
and then goes back, *watching* that name: what it learns of a listing holds only for paths that
have used the same watched names.

A search backward from the ends gains a level whenever the forward one has done a few times as
much work as that level would take.
"""

from collections.abc import Callable, Iterable, Iterator
from heapq import merge
from typing import Final

from ohm_stream.mechanisms.swaps.board import Board
from ohm_stream.mechanisms.swaps.first_swap import ANY_ROOM
from ohm_stream.mechanisms.swaps.index import place_of
from ohm_stream.mechanisms.swaps.nodes import Listing, Node, Pick, Step, picks_along
from ohm_stream.mechanisms.swaps.slot_graph import Reach
from ohm_stream.mechanisms.swaps.vetoes import Vetoes

_SHORT_ROW: Final = 8
_BACKWARD_COST: Final = 4  # of a step, in forward ones
Used = frozenset[str]
_NONE_USED: Final[Used] = frozenset()


class _Row:
    """Listings in line. Those found to lead nowhere are stepped over from then on."""

    def __init__(self, members: list[Node]) -> None:
        self.members = members
        self.skips: dict[int, int] = {}  # from a position, to the next that may be open


class _Alike(_Row):
    """All have the same slots and tags."""


class _Distances:
    """How many agents a listing needs at least, herself among them, to end a swap."""

    def __init__(
        self, board: Board, vetoes: Vetoes, leaver: Listing, vacant: Iterable[str]
    ) -> None:
        self._board, self._vetoes, self._leaver = board, vetoes, leaver
        self.of: dict[Node, int] = {leaver: 0}
        self.horizon = 0  # all that need no more are in `of`
        self._by_label: dict[str, list[Node]] = {label: [leaver] for label in leaver.labels}
        self._vacant = dict.fromkeys(vacant)
        self._labels = self._vacant | dict.fromkeys(leaver.labels)
        self._read: set[str] = set()
        self.next_cost = self._cost()

    def _cost(self) -> int:
        wanters = self._board.demand.wanters
        return sum([len(wanters(label)) for label in self._labels])

    def matches(self, label: str, room: int) -> list[Node]:
        """Those that may end a swap with `room`, which is within the horizon."""
        near = [node for node in self._by_label.get(label, ()) if self.of[node] <= room]
        if label in self._vacant:
            near += self._board.vacant.matches.get(label, ())
        return sorted(near, key=place_of)

    def widen(self) -> None:
        board, leaver, labels = self._board, self._leaver, self._labels
        self.horizon += 1
        self._labels = {}
        for label in labels:
            # Whoever cannot take the leaver's item may still take another that has its label.
            is_hers = self.horizon == 1 and label not in self._vacant
            if not is_hers:
                self._read.add(label)
            for listing in board.listings_behind(board.demand.wanters(label)):
                if listing not in self.of and (not is_hers or self._vetoes.allows(listing, leaver)):
                    self._reach(listing)
        if not self._labels:
            self.horizon = ANY_ROOM
        self.next_cost = self._cost()

    def _reach(self, listing: Listing) -> None:
        self.of[listing] = self.horizon
        for label in listing.labels:
            self._by_label.setdefault(label, []).append(listing)
            if label not in self._read:
                self._labels[label] = None


class _Frame:
    """A listing or a group on the path. `read` has the groups that its taker has been through."""

    def __init__(
        self,
        taker: Listing,
        read: set[tuple[Node, Used]],
        room: int,
        used: Used,
        options: Iterator[Step],
    ) -> None:
        self.taker, self.read, self.room, self.used = taker, read, room, used
        self.again: Step | None = None  # to be tried before the rest
        self._options = options

    def next_step(self) -> Step | None:
        step, self.again = self.again, None
        return step or next(self._options, None)


class VetoedSearch:
    def __init__(
        self,
        board: Board,
        vetoes: Vetoes,
        leaver: Listing,
        longest: int | None,
        vacant: Iterable[str],
        may_pass: Callable[[str], bool] | None,
        reach: Reach | None,
    ) -> None:
        """Most arguments are those of `Search`."""
        self.work = 0
        self.failed: list[Node] = []  # they were entered, and led nowhere
        self._reach = reach
        self._board, self._vetoes, self._leaver, self._may_pass = board, vetoes, leaver, may_pass
        self._is_bounded = longest is not None
        self._room = ANY_ROOM if longest is None else longest - 1
        self._distances = _Distances(board, vetoes, leaver, vacant)
        self._watched: set[str] = set()
        # The least room with which it is worth entering a listing again.
        self._needs: dict[tuple[Node, Used], int] = {}
        self._rows: dict[tuple[str, int, bool, Used], list[_Row]] = {}
        self._rows_in_use: dict[_Row, None] = {}  # in which something is closed
        self._on_path: set[Node] = set()

    def run(self) -> list[Pick]:
        leaver, vetoes = self._leaver, self._vetoes
        path: list[Step] = []
        options = self._options(leaver, leaver, self._room, _NONE_USED)
        stack = [_Frame(leaver, set(), self._room, _NONE_USED, options)]
        while stack:
            if (step := stack[-1].next_step()) is None:
                stack.pop()
                if path:
                    self._on_path.discard(node := path.pop()[1])
                    self.failed.append(node)
            elif step[1] is leaver or step[1].is_vacancy:
                if (name := vetoes.used_twice(swap := picks_along(leaver, [*path, step]))) is None:
                    return swap
                self._watch(name, path, stack)
            elif (frame := self._enter(step[1], stack[-1])) is not None:
                path.append(step)
                stack.append(frame)
        return []

    def _enter(self, node: Node, last: _Frame) -> _Frame | None:
        taker, read, room, used = last.taker, last.read, last.room, last.used
        if isinstance(node, Listing):
            self._needs[node, used] = room + 1
            self._on_path.add(node)
            taker, read, room = node, set(), room - self._is_bounded
        if (name := self._name_of(node)) is not None and name in self._watched:
            used |= {name}
        if not node.is_agent:
            if (node, used) in read:
                return None
            read.add((node, used))
        return _Frame(taker, read, room, used, self._options(taker, node, room, used))

    def _name_of(self, node: Node) -> str | None:
        """As `used_twice` gives it."""
        if self._vetoes.has_calendars:
            return node.person if node.is_agent else None
        return None if node.is_agent else node.labels[0]

    def _watch(self, name: str, path: list[Step], stack: list[_Frame]) -> None:
        """Go back to its first use. What has been learnt may rest on the steps that are undone."""
        self._watched.add(name)
        depth = [self._name_of(node) for _, node in path].index(name)
        stack[depth].again = path[depth]
        stack[depth].read.intersection_update(
            [(step[1], frame.used) for step, frame in zip(path[:depth], stack[1:], strict=False)]
        )
        del path[depth:], stack[depth + 1 :]
        for row in self._rows_in_use:
            row.skips.clear()
        self._needs, self._rows, self._rows_in_use = {}, {}, {}
        self._on_path = {node for _, node in path}

    def _options(self, taker: Listing, node: Node, room: int, used: Used) -> Iterator[Step]:
        """Those of `node`'s list that are worth entering. It is hers, or one of her groups."""
        board, vetoes, distances = self._board, self._vetoes, self._distances
        if not vetoes.can_take(taker):
            return
        for want in board.demand.wants_of[node]:
            self.work += 1
            entry = want.entry
            if not want.is_matched or (self._may_pass and not self._may_pass(entry)):
                continue
            if not isinstance(first := board.everything.matches[entry][0], Listing):
                if vetoes.has_calendars or entry not in used:
                    yield entry, first
                continue
            if self._reach and not self._reach.has_entry(taker, entry, room):
                continue
            while (
                distances.horizon < self._room and distances.next_cost * _BACKWARD_COST < self.work
            ):
                distances.widen()
            for match in self._matches(taker, node, entry, room, used):
                if node.accepts(entry, match) and vetoes.allows(taker, match):
                    yield entry, match

    def _matches(
        self, taker: Listing, node: Node, entry: str, room: int, used: Used
    ) -> Iterator[Listing]:
        distances = self._distances
        is_near = distances.horizon >= room
        key = entry, room, is_near, used
        if (rows := self._rows.get(key)) is None:
            everything = self._board.everything.matches
            row = _Row(distances.matches(entry, room) if is_near else everything[entry])
            self._rows[key] = [row]
            yield from self._open_in(row, room, used)
            if len(row.members) > _SHORT_ROW:
                self._rows[key] = self._by_likeness(self._open_in(row, room, used))
            return
        self.work += len(rows)
        live = [row for row in rows if self._may_suit(taker, node, entry, row)]
        if len(live) == 1:
            yield from self._open_in(live[0], room, used)
        elif live:
            yield from merge(*[self._open_in(row, room, used) for row in live], key=place_of)

    def _by_likeness(self, listings: Iterable[Listing]) -> list[_Row]:
        """They have been read in vain once. The next taker can then refuse a row at a time."""
        rows: dict[object, list[Node]] = {}
        for listing in listings:
            rows.setdefault((listing.slots, listing.tags), []).append(listing)
        return [_Alike(members) for members in rows.values()]

    def _may_suit(self, taker: Listing, node: Node, entry: str, row: _Row) -> bool:
        if not isinstance(row, _Alike):
            return True
        sample = row.members[0]
        assert isinstance(sample, Listing)
        return not node.bars(entry, sample.tags) and self._vetoes.has_room(taker, sample.slots)

    def _open_in(self, row: _Row, room: int, used: Used) -> Iterator[Listing]:
        position = 0
        while (position := self._next_open(row, position, room, used)) < len(row.members):
            listing = row.members[position]
            assert isinstance(listing, Listing)
            yield listing
            position += 1

    def _next_open(self, row: _Row, start: int, room: int, used: Used) -> int:
        members, passed, position = row.members, [start], start
        while position < len(members):
            self.work += 1
            if position in row.skips:
                passed.append(position)
                position = row.skips[position]
            elif self._is_open(members[position], room, used):
                break
            else:
                position += 1
        if position > start:
            row.skips.update(dict.fromkeys(passed, position))
            self._rows_in_use[row] = None
        return position

    def _is_open(self, listing: Node, room: int, used: Used) -> bool:
        if listing is self._leaver or listing.is_vacancy:
            return True
        if self._reach and not self._reach.has_listing(listing, room):
            return False
        if listing in self._on_path:  # if she fails there, she would fail further down it too
            return False
        if self._vetoes.has_calendars and (
            listing.person == self._leaver.person or listing.person in used
        ):
            return False
        distance = self._distances.of.get(listing, self._distances.horizon + 1)
        return distance <= room and self._needs.get((listing, used), 0) <= room
