"""`max-trades`: the leaver's best item among the allocations in which the most agents trade."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import chain
from typing import Any

from ohm_stream.mechanisms.agent import TAG, Agent
from ohm_stream.mechanisms.max_trades.opening_prices import opening_prices
from ohm_stream.mechanisms.max_trades.optimum import Item, Optimum, Trader, close_gaps
from ohm_stream.mechanisms.protocols import Explainable


class MaxTrades(Explainable):
    """An older item has a lower bit."""

    keeps_safe = True

    def __init__(self) -> None:
        # They join when someone leaves: many at once cost far less than each in turn.
        self._pending: dict[Agent, None] = {}
        self._clear()

    def _clear(self) -> None:
        self._optimum = Optimum(self._wanted, self._wanters)
        self._traders: dict[Agent, Trader[Agent]] = {}
        # Those who have left, and their items, stay in these until the next renumbering.
        self._matches: dict[str, int] = {}
        self._wanted_by: defaultdict[str, list[Trader[Agent]]] = defaultdict(list)
        self._unswept = 0

    def arrive(self, agent: Agent) -> None:
        self._pending[agent] = None

    def rerank(self, agent: Agent) -> None:
        if agent not in self._pending:
            held = self._traders[agent].held
            self._optimum.augment([self._enrol(agent)], held.bit)
            self._count_unswept()

    def depart(self, agent: Agent, now_us: int) -> Agent:
        self._catch_up()
        trader = self._traders[agent]
        item = self._optimum.take_first(trader, self._candidates(trader))
        assert item, "the item that she holds is always a candidate"
        del self._traders[agent]
        self._optimum.price_out_dead_ends()
        self._count_unswept()
        return item.owner

    def withdraw(self, agent: Agent) -> bool:
        if agent in self._pending:
            del self._pending[agent]
            return True
        self._catch_up()
        trader, optimum = self._traders[agent], self._optimum
        if not self._can_have_own(trader):
            return False
        own = optimum.items[trader.own.bit_length() - 1]
        del self._traders[agent]
        optimum.take_out(own)
        if own is not trader.held:
            optimum.augment([own.holder], trader.held.bit)
        self._count_unswept()
        return True

    def snapshot(self) -> Any:
        self._catch_up()
        return self._holdings()

    def restore(self, state: Any) -> None:
        dense = close_gaps(row[2] for row in state)
        by_age = sorted(state, key=lambda row: row[1].number)
        items = {owner: self._list(owner, dense[price]) for _, owner, price in by_age}
        for agent, owner, _ in state:
            self._optimum.give(self._enrol(agent), items[owner])

    def _holdings(self) -> list[tuple[Agent, Agent, int]]:
        return [(t.agent, t.held.owner, t.held.price) for t in self._traders.values()]

    def _catch_up(self) -> None:
        if not self._pending:
            return
        labels = {new: (new.item, *new.tags) for new in self._pending}
        floors = {
            each: self._deterring_price(each) for each in dict.fromkeys(chain(*labels.values()))
        }
        vacant = 0
        for new, guess in opening_prices({new: new.wanted() for new in labels}, labels).items():
            vacant |= self._list(new, guess + max(floors[label] for label in labels[new])).bit
        self._optimum.augment([*map(self._enrol, self._pending)], vacant)
        self._pending = {}

    def _deterring_price(self, label: str) -> int:
        """At which nobody would rather have a new item with this label than what she holds."""
        if label.startswith(TAG):
            return self._optimum.highest_outlay(label)
        return max((trader.outlay for trader in self._who_want(label)), default=0)

    def _count_unswept(self) -> None:
        self._unswept += 1
        if self._unswept > len(self._traders) + 16:
            state = self._holdings()
            self._clear()
            self.restore(state)

    def _list(self, owner: Agent, price: int) -> Item[Agent]:
        item = self._optimum.list_item(owner, price)
        for entry in (owner.item, *owner.tags):
            self._matches[entry] = self._matches.get(entry, 0) | item.bit
        for trader in self._wanted_by.get(owner.item, ()):
            trader.named |= item.bit
        return item

    def _enrol(self, agent: Agent) -> Trader[Agent]:
        trader = self._traders.get(agent) or Trader(agent)
        self._traders[agent] = trader
        trader.own, trader.tags = self._matches.get(agent.item, 0), []
        for entry in agent.wanted():
            self._wanted_by[entry].append(trader)
            if entry.startswith(TAG):
                trader.tags.append(entry)
            elif entry in self._matches:
                trader.named |= self._matches[entry]
        return trader

    def _who_want(self, label: str) -> Iterator[Trader[Agent]]:
        return (each for each in self._wanted_by.get(label, ()) if each.agent in self._traders)

    def _wanters(self, owner: Agent) -> Iterator[Trader[Agent]]:
        if owner in self._traders:
            yield self._traders[owner]
        for label in (owner.item, *owner.tags):
            yield from self._who_want(label)

    def _wanted(self, trader: Trader[Agent]) -> int:
        wanted = trader.named
        for tag in trader.tags:
            wanted |= self._matches.get(tag, 0) & ~trader.own
        return wanted

    def _candidates(self, leaver: Trader[Agent]) -> Iterator[int]:
        tight = self._optimum.tight(leaver)
        others = tight & ~leaver.own
        for entry in leaver.agent.wanted():
            yield self._matches.get(entry, 0) & others
        yield leaver.own & tight

    def _can_have_own(self, trader: Trader[Agent]) -> bool:
        """Whether any safe allocation gives it to her, however few trade in it."""
        here = self._optimum.here
        frontier = seen = trader.own & here
        while frontier and not seen & trader.held.bit:
            item = self._optimum.items[frontier.bit_length() - 1]
            found = (self._wanted(item.holder) | item.holder.own) & here & ~seen
            seen |= found
            frontier ^= found | item.bit
        return bool(seen & trader.held.bit)
