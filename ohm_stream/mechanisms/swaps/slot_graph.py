"""Who has room for what, between *sorts* of listing: those with the same tags and slots.

A ward has thousands of listings but few sorts. Its calendars veto most of the cycles that the lists
make, so those stay on the board, and a search would meet them again and again. This graph has only
the wishes that fit, and tells in a few steps which sorts can lead back to the leaver.

It may allow too much, but never too little.
"""

from mypy_extensions import mypyc_attr

from ohm_stream.mechanisms.swaps.board import Board
from ohm_stream.mechanisms.swaps.calendar import Slots
from ohm_stream.mechanisms.swaps.index import CROWD
from ohm_stream.mechanisms.swaps.nodes import Listing, Node
from ohm_stream.mechanisms.swaps.vetoes import Vetoes

_SIZE_OF_A_SORT = 20  # in edges


@mypyc_attr(allow_interpreted_subclasses=True)
class _Sort:
    """Sorts are known by their numbers, or a copy would follow the edges and run out of stack."""

    def __init__(self, number: int, tags: tuple[str, ...], slots: Slots) -> None:
        self.number, self.tags, self.slots = number, tags, slots
        self.takes: dict[int, int] = {}  # how many of its listings would take each sort
        self.taken_by: set[int] = set()


class Reach:
    """What one search may enter. `levels[n]` has the sorts that may end a swap with `n` agents."""

    def __init__(
        self, takes: dict[Node, set[int]], under: dict[str, set[int]], levels: list[set[int]]
    ) -> None:
        self._takes, self._under, self._levels = takes, under, levels

    def has_listing(self, listing: Node, room: int) -> bool:
        return room > 0 and not self._takes[listing].isdisjoint(self._levels[room - 1])

    def has_entry(self, taker: Listing, entry: str, room: int) -> bool:
        return not self._levels[room].isdisjoint(self._takes[taker] & self._under[entry])


@mypyc_attr(allow_interpreted_subclasses=True)
class SlotGraph:
    def __init__(self, board: Board, vetoes: Vetoes) -> None:
        self._board, self._vetoes = board, vetoes
        self.size = 0  # its edges, its sorts and their labels, some of which have gone
        self._sorts: list[_Sort] = []
        self._by_likeness: dict[object, _Sort] = {}
        self._under: dict[str, set[int]] = {}
        self._sort_of: dict[Node, _Sort] = {}
        self._takes: dict[Node, set[int]] = {}
        self._vacancies: dict[int, int] = {}  # how many each sort has
        self._new: dict[Node, None] = dict.fromkeys(board.demand.wants_of)
        self._stale: dict[Node, None] = {}
        self._doubted: set[Node] = set()  # those of them that may have less room than it thinks

    def added(self, node: Node) -> None:
        self._new[node] = None

    def loosened(self, node: Node) -> None:
        self._stale[node] = None

    def doubt(self, node: Node) -> None:
        """It hears of no new booking, and learns of one once that has misled a search."""
        self._stale[node] = None
        self._doubted.add(node)

    def removed(self, node: Node) -> None:
        self._new.pop(node, None)
        self._stale.pop(node, None)
        self._doubted.discard(node)
        if (sort := self._sort_of.pop(node, None)) is None:
            return
        for label in node.labels:  # one that many want would be costly to learn again
            is_gone = label not in self._board.everything.matches
            if is_gone and len(self._board.demand.wanters(label)) <= CROWD:
                self.size -= len(self._under.pop(label, ()))
        if node.is_agent:
            for other in self._takes.pop(node, ()):
                self._unlink(sort, other)
        elif left := self._vacancies.pop(sort.number) - 1:
            self._vacancies[sort.number] = left

    def catch_up(self, most_work: int) -> bool:
        """False once its size and this work pass `most_work`. It is of no use after that."""
        if self._new:
            new, self._new = self._new, {}
            for node in new:
                if isinstance(node, Listing):
                    most_work -= self._file(node)
                if not node.is_vacancy:
                    self._stale[node] = None
                if self.size > most_work:
                    return False
        if self._stale:
            stale, self._stale = self._stale, {}
            for listing in self._board.listings_behind(stale):
                most_work -= self._review(listing)
                if self.size > most_work:
                    return False
            self._doubted.clear()
        return True

    def reach(self, leaver: Listing, longest: int, with_vacancies: bool) -> Reach | None:
        """None if she can be in no swap."""
        levels, hers = self._levels(leaver, longest, with_vacancies), self._takes[leaver]
        sorts, last = self._sorts, levels[-1]
        if longest > 1:
            leading = [each for each in hers if not sorts[each].takes.keys().isdisjoint(last)]
            levels.append(last := last.union(leading))
        return None if last.isdisjoint(hers) else Reach(self._takes, self._under, levels)

    def sift(self, listings: list[Listing], start: Listing, longest: int) -> list[Listing]:
        """Those that may be in a cycle with `start`."""
        levels, sorts = self._levels(start, longest, False), self._sorts
        ahead, found = self._takes[start], set[Listing]()
        for steps, level in enumerate(reversed(levels)):
            if steps:
                ahead = set().union(*[sorts[each].takes for each in ahead])
            for listing in listings:
                is_reached = self._sort_of[listing].number in ahead
                if is_reached and not self._takes[listing].isdisjoint(level):
                    found.add(listing)
        return [listing for listing in listings if listing in found]

    def _levels(self, leaver: Listing, longest: int, with_vacancies: bool) -> list[set[int]]:
        """As in `Reach`, without the last, which only the leaver's own wishes need."""
        levels = [{self._sort_of[leaver].number, *(self._vacancies if with_vacancies else ())}]
        for _ in range(longest - 2):
            levels.append(levels[-1].union(*[self._sorts[each].taken_by for each in levels[-1]]))
        return levels

    def _file(self, listing: Listing) -> int:
        """Returns how many it has had to ask whether they would take it."""
        likeness, asked = (listing.tags, listing.slots, listing.is_vacancy), 0
        if (sort := self._by_likeness.get(likeness)) is None:
            sort = self._by_likeness[likeness] = _Sort(
                len(self._sorts), listing.tags, listing.slots
            )
            self._sorts.append(sort)
            self.size += _SIZE_OF_A_SORT
        self._sort_of[listing] = sort
        if listing.is_vacancy:
            self._vacancies[sort.number] = self._vacancies.get(sort.number, 0) + 1
        for label in listing.labels:
            if sort.number in (under := self._under.setdefault(label, set())):
                continue
            under.add(sort.number)
            self.size += 1
            for taker in self._board.listings_behind(self._board.demand.wanters(label)):
                takes, asked = self._takes.get(taker), asked + 1
                if takes is None or sort.number in takes:
                    continue
                if self._vetoes.has_room(taker, sort.slots):
                    takes.add(sort.number)
                    self._link(self._sort_of[taker], sort.number)
        return asked

    def _review(self, listing: Listing) -> int:
        """Returns how many sorts it has looked at."""
        named: set[int] = set()
        for node in self._board.with_groups([listing]) if listing.groups else [listing]:
            for entry in node.wanted:
                if (under := self._under.get(entry)) is None:
                    continue
                if node.strikes:
                    under = {n for n in under if not node.bars(entry, self._sorts[n].tags)}
                named |= under
        sort, before = self._sort_of[listing], self._takes.get(listing, set())
        takes = set() if listing in self._doubted else named & before
        calendar = self._vetoes.calendars.get(listing.person)
        for other in named - takes:
            if calendar is None or calendar.clash(self._sorts[other].slots, listing.item) is None:
                takes.add(other)
        self._takes[listing] = takes
        for other in takes - before:
            self._link(sort, other)
        for other in before - takes:
            self._unlink(sort, other)
        return len(named)

    def _link(self, sort: _Sort, other: int) -> None:
        self.size += 1
        sort.takes[other] = sort.takes.get(other, 0) + 1
        self._sorts[other].taken_by.add(sort.number)

    def _unlink(self, sort: _Sort, other: int) -> None:
        self.size -= 1
        if left := sort.takes.pop(other) - 1:
            sort.takes[other] = left
        else:
            self._sorts[other].taken_by.remove(sort.number)
