"""An allocation in which the most agents trade, kept up to date. Both forms of `max-trades` use it.

This is an assignment problem in which keeping one's own item costs 1 and any other acceptable
item costs 0. One optimum is kept, with a price on each item that proves it: every agent holds an
item of the least cost plus price. Such an edge is *tight*, and the optima are exactly the perfect
matchings on tight edges. So an arrival needs one step of the Hungarian method, and a departure
one search along tight edges.

Sets of items are bit masks. A search then costs a few operations an agent, however long the lists
are and however many items a tag matches.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Container, Iterable, Iterator
from itertools import pairwise
from math import isqrt
from typing import Generic, TypeVar

T = TypeVar("T")
_CLOSED_SETS_KEPT = 16
MANY_DEAD_ENDS = 32
# After so many steps, a search for one of a few vacant items starts again from both ends.
LONG_SEARCH = 16
_MANY_VACANT = 64
_UNLIMITED = -1


class Item(Generic[T]):
    __slots__ = ("bit", "holder", "owner", "price")
    holder: "Trader[T]"

    def __init__(self, owner: T, bit: int, price: int) -> None:
        self.owner = owner
        self.bit = bit
        self.price = price


class Trader(Generic[T]):
    __slots__ = ("agent", "held", "named", "outlay", "own", "tags")
    held: Item[T]

    def __init__(self, agent: T) -> None:
        self.agent = agent
        self.outlay = 0  # the cost plus the price of what she holds
        self.own = 0  # the bit of her own item
        self.named = 0  # the items that she wants by name
        self.tags: list[str] = []  # the entries that are looked up each time


# Each trader that a search has read, with the items that she first brought into view.
Trail = list[tuple[Trader[T], int]]
# For each item from which a tight path leads to a goal, the next item on it.
Ways = dict[Item[T], Item[T]]


def close_gaps(prices: Iterable[int]) -> dict[int, int]:
    """Costs differ by at most 1, so these smaller prices keep the proof valid."""
    return {price: rank for rank, price in enumerate(sorted(set(prices)))}


def positions(items: int) -> Iterator[int]:
    while items:
        yield (position := items.bit_length() - 1)
        items ^= 1 << position


class Optimum(Generic[T]):
    def __init__(
        self, wanted: Callable[[Trader[T]], int], wanters: Callable[[T], Iterable[Trader[T]]]
    ) -> None:
        """`wanted` gives all the items that a trader with tags would take for her own.

        `wanters` gives at least all who would take an item, so that a search has two ends.
        """
        self._wanted = wanted
        self._wanters = wanters
        self.items: list[Item[T]] = []  # by bit, with those that have gone
        self.here = 0
        self._priced: defaultdict[int, int] = defaultdict(int)  # the items here, by price
        self._highest_outlays: dict[str, int] = {}
        # Sets of items that no tight edge leaves. Departures keep them so.
        self._closed: deque[int] = deque(maxlen=_CLOSED_SETS_KEPT)

    def list_item(self, owner: T, price: int) -> Item[T]:
        item = Item(owner, 1 << len(self.items), price)
        self.items.append(item)
        self.put_back(item)
        return item

    def take_out(self, item: Item[T]) -> None:
        self.here ^= item.bit
        self._priced[item.price] ^= item.bit

    def put_back(self, item: Item[T]) -> None:
        self.here |= item.bit
        self._priced[item.price] |= item.bit

    def give(self, trader: Trader[T], item: Item[T]) -> None:
        """For a pair of an earlier optimum."""
        trader.held, item.holder = item, trader
        self._set_outlay(trader, item.price + (item.bit == trader.own))

    def highest_outlay(self, tag: str) -> int:
        """Of all who have listed it, so that a new match can be priced without asking them."""
        return self._highest_outlays.get(tag, 0)

    def least_price(self) -> int:
        return min((price for price, items in self._priced.items() if items), default=0)

    def tight(self, trader: Trader[T]) -> int:
        wanted = self._wanted(trader) if trader.tags else trader.named
        return wanted & self._priced[trader.outlay] | trader.own & self._priced[trader.outlay - 1]

    def augment(self, roots: list[Trader[T]], vacant: int) -> None:
        """Find an item for each of `roots`, when as many, `vacant`, have no holder."""
        for root in roots:
            self._closed.clear()
            wanted = self._wanted(root) if root.tags else root.named
            outlays = [price + 1 for price in self._prices_of(root.own & self.here)]
            self._set_outlay(root, min(outlays + self._prices_of(wanted & self.here)))
        while roots:
            roots, vacant = self._match_some(roots, vacant)

    def take_first(self, trader: Trader[T], candidates: Iterable[int]) -> Item[T] | None:
        """Give her the first candidate that any optimum does, and take it out.

        `candidates` are sets of tight items, each to be tried from its lowest bit.
        """
        toward: Ways[T] = {}
        goals, dead, has_looked_back = trader.held.bit, 0, False
        for closed in self._closed:
            dead |= 0 if closed & goals else closed
        wasted = 0
        for items in candidates:
            while alive := items & ~dead:
                start = alive & -alive
                if not has_looked_back and not self._is_near(start, goals):
                    goals, beyond = self._look_back(goals, toward)
                    dead, has_looked_back = dead | beyond, True
                    continue
                trail: Trail[T] = []
                if found := (seen := self._search(start, dead, goals, trail)) & goals:
                    if wasted > MANY_DEAD_ENDS:
                        self._closed.append(dead)
                    self._pass_on(meeting := self.items[found.bit_length() - 1], toward)
                    self._pass_along(trader, trail, meeting)
                    self.take_out(trader.held)
                    return trader.held
                dead, wasted = seen, wasted + len(trail)
        if wasted > MANY_DEAD_ENDS:
            self._closed.append(dead)
        return None

    def price_out_dead_ends(self) -> None:
        """No tight edge then leads to them, even after arrivals. No item may be put back later."""
        while self._closed:
            items = self._closed.pop() & self.here
            self._raise_prices(items, [self.items[each].holder for each in positions(items)], [])

    def _set_outlay(self, trader: Trader[T], outlay: int) -> None:
        trader.outlay = outlay
        for tag in trader.tags:
            if outlay > self._highest_outlays.get(tag, 0):
                self._highest_outlays[tag] = outlay

    def _prices_of(self, items: int) -> list[int]:
        if items.bit_count() < len(self._priced):
            return [self.items[position].price for position in positions(items)]
        return [price for price, priced in self._priced.items() if priced & items]

    def _is_near(self, start: int, goals: int) -> bool:
        return bool((start | self.tight(self.items[start.bit_length() - 1].holder)) & goals)

    def _look_back(
        self, goals: int, toward: Ways[T], without_item: Container[Trader[T]] = ()
    ) -> tuple[int, int]:
        """Some items from which a tight path leads to a goal, and those from which none does."""
        queue, budget = [self.items[place] for place in positions(goals)], isqrt(len(self.items))
        for item in queue:
            for trader in self._wanters(item.owner):
                if (budget := budget - 1) < 0:
                    return goals, 0
                if trader in without_item or (held := trader.held).bit & goals:
                    continue
                if trader.outlay >= item.price and self.tight(trader) & item.bit:
                    toward[held] = item
                    goals |= held.bit
                    queue.append(held)
        return goals, ~goals

    def _match_some(self, roots: list[Trader[T]], vacant: int) -> tuple[list[Trader[T]], int]:
        """Returns the roots and the items that are left. If no root has a path, prices rise."""
        seen, stuck, left = 0, [], []
        steps = LONG_SEARCH if len(roots) < _MANY_VACANT else _UNLIMITED
        for root in roots:
            trail: Trail[T] = []
            toward: Ways[T] = {}
            first, goals = self.tight(root) & ~seen, vacant
            reached = self._search(first, seen, goals, trail, steps)
            if len(trail) == steps and not reached & goals:
                goals, trail = self._look_back(vacant, toward, set(roots))[0] & ~seen, []
                reached = self._search(first, seen, goals, trail)
            if found := reached & goals:
                meeting = self.items[found.bit_length() - 1]
                vacant ^= self._pass_on(meeting, toward).bit
                self._pass_along(root, trail, meeting)
                # The next roots keep off this trail, so that a round reads each list once.
                seen |= sum(holder.held.bit for holder, _ in trail) | root.held.bit
            else:
                seen = reached
                stuck += [holder for holder, _ in trail]
                left.append(root)
        if len(left) == len(roots):
            self._raise_prices(seen, stuck, roots)
        return left, vacant

    def _search(
        self, frontier: int, seen: int, goals: int, trail: Trail[T], steps: int = _UNLIMITED
    ) -> int:
        """Follow tight edges from `frontier` until a goal is seen. Returns all that was seen."""
        seen |= frontier
        found = frontier
        while frontier and not found & goals and len(trail) != steps:
            item = self.items[frontier.bit_length() - 1]
            found = self.tight(item.holder) & ~seen
            trail.append((item.holder, found))
            seen |= found
            frontier ^= found | item.bit
        return seen

    def _pass_on(self, start: Item[T], toward: Ways[T]) -> Item[T]:
        """Each holder on the way from `start` moves one step toward a goal, which is returned."""
        way = [start]
        while way[-1] in toward:
            way.append(toward[way[-1]])
        for item, before in pairwise(reversed(way)):
            item.holder = before.holder
            item.holder.held = item
        return way[-1]

    def _pass_along(self, root: Trader[T], trail: Trail[T], vacant: Item[T]) -> None:
        """Move agents along a tight path that ends at `vacant`. `root` takes its first item."""
        for trader, found in reversed(trail):
            if found & vacant.bit:
                vacant.holder = trader
                trader.held, vacant = vacant, trader.held
        root.held, vacant.holder = vacant, root

    def _raise_prices(self, items: int, holders: list[Trader[T]], roots: list[Trader[T]]) -> None:
        for price in sorted(self._priced, reverse=True):
            if moved := self._priced[price] & items:
                self._priced[price] ^= moved
                self._priced[price + 1] |= moved
        for trader in holders:
            trader.held.price += 1
        for trader in holders + roots:
            self._set_outlay(trader, trader.outlay + 1)
