"""`max-trades`' swap: each takes her first option that still allows the most trades.

Every node is both an item and a trader in one assignment. A group may keep itself at no cost. A
vacancy takes anything, so what it holds is what a chain would leave free.
"""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

from ohm_stream.mechanisms.agent import TAG
from ohm_stream.mechanisms.max_trades.opening_prices import opening_prices
from ohm_stream.mechanisms.max_trades.optimum import Item, Optimum, Trader, close_gaps, positions
from ohm_stream.mechanisms.swaps.board import Board
from ohm_stream.mechanisms.swaps.index import place_of
from ohm_stream.mechanisms.swaps.nodes import NOT, Listing, Node, Pick, Step, picks_along
from ohm_stream.mechanisms.swaps.rule import SwapRule

_ANYTHING = -1


class MostTrades(SwapRule):
    def __init__(self, board: Board) -> None:
        self.board = board
        # They join when someone leaves: many at once cost far less than each in turn.
        self._pending: dict[Node, None] = {}
        self._clear()

    def _clear(self) -> None:
        self._optimum = Optimum(self._wanted, self._wanters)
        self._traders: dict[Node, Trader[Node]] = {}
        self._items: dict[Node, Item[Node]] = {}
        self._vacancies: dict[Node, Trader[Node]] = {}
        self._without_item: dict[Trader[Node], None] = {}
        self._without_holder = 0
        # These keep the bits of those that have gone until the next renumbering.
        self._matches: dict[str, int] = {}
        self._owned_by: dict[str, int] = {}
        # Bits are in the order of the line, except for these, which joined it further ahead.
        self._displaced = 0
        self._hindmost: list[int] = []  # at each position, the highest place up to there

    def added(self, node: Node) -> None:
        self._pending[node] = None

    def removed(self, nodes: Sequence[Node]) -> None:
        for node in nodes:
            if node in self._pending:
                del self._pending[node]
                continue
            trader, item = self._traders.pop(node), self._items.pop(node)
            self._vacancies.pop(node, None)
            self._optimum.take_out(item)
            if trader in self._without_item:
                del self._without_item[trader]
            elif trader.held.owner in self._items:
                self._without_holder |= trader.held.bit
            if self._without_holder & item.bit:
                self._without_holder ^= item.bit
            elif item.holder.agent in self._traders:
                self._without_item[item.holder] = None
        if len(self._optimum.items) > 2 * len(self._items) + 16:
            self._renumber()

    def swap_from(self, leaver: Listing) -> list[Pick]:
        self._catch_up()
        path: list[Step] = []
        node: Node = leaver
        while not path or not (node is leaver or node.is_vacancy):
            trader = self._traders[node]
            item = self._optimum.take_first(trader, self._candidates(trader))
            if item is None:
                break  # only the leaver can have no option
            path.append((next(filter(item.owner.labels.__contains__, node.wanted)), item.owner))
            node = item.owner
        for _, taken in path:
            self._optimum.put_back(self._items[taken])
        return picks_along(leaver, path)

    def _catch_up(self) -> None:
        floor = self._optimum.least_price() if self._vacancies else 0  # they would take anything
        self._pending = dict.fromkeys(sorted(self._pending, key=place_of))
        guesses = self._guesses()
        for node in self._pending:
            self._without_holder |= self._offer(node, floor + guesses.get(node, 0)).bit
        roots = [*self._without_item, *map(self._enrol, self._pending)]
        self._optimum.augment(roots, self._without_holder)
        self._pending, self._without_item, self._without_holder = {}, {}, 0

    def _guesses(self) -> dict[Node, int]:
        if self.board.vacant_and_wanted:  # a chain needs no cycle
            return {}
        wishes = {node: node.wanted for node in self._pending if not node.is_vacancy}
        return opening_prices(wishes, {node: node.labels for node in wishes})

    def _offer(self, node: Node, price: int) -> Item[Node]:
        """At no less than the price at which nobody would rather have it than what she holds."""
        bit, traders = 1 << len(self._optimum.items), self._traders
        for label in node.labels if traders else ():
            if label.startswith(TAG):
                price = max(price, self._optimum.highest_outlay(label))
                continue
            for trader in filter(None, map(traders.get, self.board.demand.wanters(label))):
                price = max(price, trader.outlay)
                if trader.agent.accepts(label, node):
                    trader.named |= bit
        return self._list(node, price)

    def _wanters(self, node: Node) -> Iterator[Trader[Node]]:
        named = chain.from_iterable(map(self.board.demand.wanters, node.labels))
        return map(self._traders.__getitem__, chain([node], named, self._vacancies))

    def _candidates(self, trader: Trader[Node]) -> Iterator[int]:
        tight = self._optimum.tight(trader) & ~trader.own
        for entry in trader.agent.wanted if tight else ():
            if items := self._matches.get(entry, 0) & tight:
                tight ^= items
                yield from self._in_line(items) if items & self._displaced else (items,)

    def _in_line(self, items: int) -> Iterator[int]:
        """In parts, within each of which a lower bit is further ahead."""
        displaced = [self._optimum.items[each] for each in positions(items & self._displaced)]
        items &= ~self._displaced
        for item in sorted(displaced, key=lambda item: item.owner.place):
            ahead = items & (1 << bisect_left(self._hindmost, item.owner.place)) - 1
            yield from (ahead, item.bit)
            items ^= ahead
        yield items

    def _list(self, node: Node, price: int) -> Item[Node]:
        item = self._items[node] = self._optimum.list_item(node, price)
        for label in node.labels:
            self._matches[label] = self._matches.get(label, 0) | item.bit
        if node.is_agent:
            self._owned_by[node.person] = self._owned_by.get(node.person, 0) | item.bit
        self._hindmost.append(max([node.place, *self._hindmost[-1:]]))
        if node.place < self._hindmost[-1] and isinstance(node, Listing):
            self._displaced |= item.bit
        return item

    def _enrol(self, node: Node) -> Trader[Node]:
        trader = self._traders[node] = Trader(node)
        if node.is_vacancy:
            trader.named, self._vacancies[node] = _ANYTHING, trader
            return trader
        trader.named = self._options(node, node.entries)
        if TAG in "".join(node.wanted):
            trader.tags = [entry for entry in node.entries if entry.startswith((TAG, NOT))]
        if node.is_agent:
            trader.own = self._items[node].bit
        else:
            trader.named |= self._items[node].bit
        return trader

    def _wanted(self, trader: Trader[Node]) -> int:
        return trader.named | self._options(trader.agent, trader.tags)

    def _options(self, node: Node, entries: Iterable[str]) -> int:
        matches, options, struck = self._matches, 0, 0
        if node.strikes:
            for entry in entries:
                if entry.startswith(NOT):
                    struck |= matches.get(entry.removeprefix(NOT), 0)
                else:
                    options |= matches.get(entry, 0) & ~struck
        else:
            for mask in filter(None, map(matches.get, entries)):
                options |= mask
        return options & ~(matches.get(node.own, 0) | self._owned_by.get(node.person, 0))

    def _renumber(self) -> None:
        """Prices stay, and so does each pair of which both sides are still here."""
        old, without_item = self._traders, self._without_item
        dense = close_gaps(item.price for item in self._items.values())
        prices = {node: dense[item.price] for node, item in self._items.items()}
        self._clear()
        for node in sorted(old, key=place_of):
            self._without_holder |= self._list(node, prices[node]).bit
        for node, was in old.items():
            trader = self._enrol(node)
            if was in without_item:
                self._without_item[trader] = None
            else:
                self._optimum.give(trader, item := self._items[was.held.owner])
                self._without_holder ^= item.bit
