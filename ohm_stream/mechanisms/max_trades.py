"""`max-trades`: the leaver's best item among the allocations in which the most agents trade.

This is an assignment problem in which keeping one's own item costs 1 and any other acceptable
item costs 0. One optimum is kept, with a price on each item that proves it: every agent holds an
item of the least cost plus price. Such an edge is *tight*, and the optima are exactly the perfect
matchings on tight edges. So an arrival needs one step of the Hungarian method, and a departure
one search along tight edges.

Sets of items are bit masks, oldest item lowest. A search then costs a few operations an agent,
however long the lists are and however many items a tag matches.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from ohm_stream.mechanisms.agent import TAG, Agent
from ohm_stream.mechanisms.explainable import Explainable


class _Item:
    __slots__ = ("bit", "holder", "owner", "price")
    holder: "_Trader"

    def __init__(self, owner: Agent, bit: int, price: int) -> None:
        self.owner = owner
        self.bit = bit
        self.price = price


class _Trader:
    __slots__ = ("agent", "held", "named", "outlay", "own", "tags")
    held: _Item

    def __init__(self, agent: Agent) -> None:
        self.agent = agent
        self.outlay = 0  # the cost plus the price of what she holds
        self.own = 0  # the bit of her own item
        self.named = 0  # the items that she wants by name
        self.tags: list[str] = []


def _positions(mask: int) -> Iterator[int]:
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest


class MaxTrades(Explainable):
    keeps_safe = True

    def __init__(self) -> None:
        self._clear()

    def _clear(self) -> None:
        self._traders: dict[Agent, _Trader] = {}
        # Those who have left, and their items, stay in these until the next renumbering.
        self._items: list[_Item] = []
        self._matches: dict[str, int] = {}
        self._wanted_by: defaultdict[str, list[_Trader]] = defaultdict(list)
        self._unswept = 0
        self._priced: defaultdict[int, int] = defaultdict(int)  # the items here, by price

    def arrive(self, agent: Agent) -> None:
        # The price at which nobody would rather have the new item than what she holds.
        outlays = (
            trader.outlay
            for entry in (agent.item, *agent.tags)
            for trader in self._wanted_by.get(entry, ())
            if trader.agent in self._traders
        )
        item = self._list(agent, max(outlays, default=0))
        self._augment(self._enrol(agent), item)

    def rerank(self, agent: Agent) -> None:
        held = self._traders[agent].held
        self._augment(self._enrol(agent), held)
        self._count_unswept()

    def depart(self, agent: Agent, now_us: int) -> Agent:
        trader = self._traders.pop(agent)
        item = self._best_in_any_optimum(trader)
        self._priced[item.price] ^= item.bit
        self._count_unswept()
        return item.owner

    def snapshot(self) -> Any:
        return [(t.agent, t.held.owner, t.held.price) for t in self._traders.values()]

    def restore(self, state: Any) -> None:
        # Costs differ by at most 1, so closing the gaps between prices keeps the proof valid.
        dense = {price: rank for rank, price in enumerate(sorted({row[2] for row in state}))}
        by_age = sorted(state, key=lambda row: row[1].number)
        items = {owner: self._list(owner, dense[price]) for _, owner, price in by_age}
        for agent, owner, _ in state:
            trader = self._enrol(agent)
            trader.held, items[owner].holder = items[owner], trader
            trader.outlay = items[owner].price + (agent is owner)

    def _count_unswept(self) -> None:
        self._unswept += 1
        if self._unswept > len(self._traders) + 16:
            state = self.snapshot()
            self._clear()
            self.restore(state)

    def _list(self, owner: Agent, price: int) -> _Item:
        item = _Item(owner, 1 << len(self._items), price)
        self._items.append(item)
        self._priced[price] |= item.bit
        for entry in (owner.item, *owner.tags):
            self._matches[entry] = self._matches.get(entry, 0) | item.bit
        for trader in self._wanted_by.pop(owner.item, ()):
            trader.named |= item.bit
        return item

    def _enrol(self, agent: Agent) -> _Trader:
        trader = self._traders.get(agent) or _Trader(agent)
        self._traders[agent] = trader
        trader.own, trader.tags = self._matches.get(agent.item, 0), []
        for entry in agent.wanted():
            if entry.startswith(TAG):
                trader.tags.append(entry)
            elif entry in self._matches:
                trader.named |= self._matches[entry]
                continue
            self._wanted_by[entry].append(trader)
        return trader

    def _wanted(self, trader: _Trader) -> int:
        wanted = trader.named
        for tag in trader.tags:
            wanted |= self._matches.get(tag, 0) & ~trader.own
        return wanted

    def _tight(self, trader: _Trader) -> int:
        wanted = self._wanted(trader) if trader.tags else trader.named
        return wanted & self._priced[trader.outlay] | trader.own & self._priced[trader.outlay - 1]

    def _search(self, frontier: int, seen: int, goal: _Item, visited: list[_Trader]) -> int:
        """Follow tight edges from `frontier` until `goal` is seen. Returns all that was seen."""
        seen |= frontier
        while frontier and not seen & goal.bit:
            position = frontier.bit_length() - 1
            item = self._items[position]
            visited.append(item.holder)
            found = self._tight(item.holder) & ~seen
            seen |= found
            frontier ^= found | item.bit
        return seen

    def _pass_along(self, visited: list[_Trader], vacant: _Item) -> _Item:
        """Move agents along a tight path that ends at `vacant`. Returns the item at its start."""
        for trader in reversed(visited):
            if self._tight(trader) & vacant.bit:
                vacant.holder = trader
                trader.held, vacant = vacant, trader.held
        return vacant

    def _augment(self, root: _Trader, vacant: _Item) -> None:
        """Find `root` an item, when `vacant` is the only one that nobody holds."""
        wanted = self._wanted(root)
        outlays = [price for price, items in self._priced.items() if items & wanted]
        outlays += [price + 1 for price, items in self._priced.items() if items & root.own]
        root.outlay = min(outlays)
        visited: list[_Trader] = []
        seen = self._search(self._tight(root), 0, vacant, visited)
        while not seen & vacant.bit:
            self._raise_prices(seen, visited)
            root.outlay += 1
            frontier = self._tight(root)
            for trader in visited:
                frontier |= self._tight(trader)
            seen = self._search(frontier & ~seen, seen, vacant, visited)
        root.held = self._pass_along(visited, vacant)
        root.held.holder = root

    def _raise_prices(self, items: int, holders: list[_Trader]) -> None:
        for price in sorted(self._priced, reverse=True):
            if moved := self._priced[price] & items:
                self._priced[price] ^= moved
                self._priced[price + 1] |= moved
        for trader in holders:
            trader.outlay += 1
            trader.held.price += 1

    def _best_in_any_optimum(self, leaver: _Trader) -> _Item:
        tight, goal, dead = self._tight(leaver), leaver.held, 0
        agent = leaver.agent
        for entry in (*agent.wanted(), agent.item):
            matches = self._matches.get(entry, 0) & tight
            for position in _positions(matches if entry == agent.item else matches & ~leaver.own):
                visited: list[_Trader] = []
                dead = self._search(1 << position & ~dead, dead, goal, visited)
                if dead & goal.bit:
                    return self._pass_along(visited, goal)
        raise AssertionError("the item that she holds is always a candidate")
