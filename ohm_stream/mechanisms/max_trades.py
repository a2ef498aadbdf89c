"""`max-trades`: the leaver's best item among the allocations in which the most agents trade."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from ohm_stream.mechanisms.agent import TAG, Agent
from ohm_stream.mechanisms.explainable import Explainable
from ohm_stream.mechanisms.optimum import Item, Optimum, Trader, close_gaps


class MaxTrades(Explainable):
    """An older item has a lower bit."""

    keeps_safe = True

    def __init__(self) -> None:
        self._clear()

    def _clear(self) -> None:
        self._optimum = Optimum(self._wanted)
        self._traders: dict[Agent, Trader[Agent]] = {}
        # Those who have left, and their items, stay in these until the next renumbering.
        self._matches: dict[str, int] = {}
        self._wanted_by: defaultdict[str, list[Trader[Agent]]] = defaultdict(list)
        self._unswept = 0

    def arrive(self, agent: Agent) -> None:
        # The price at which nobody would rather have the new item than what she holds.
        outlays = (
            trader.outlay
            for entry in (agent.item, *agent.tags)
            for trader in self._wanted_by.get(entry, ())
            if trader.agent in self._traders
        )
        item = self._list(agent, max(outlays, default=0))
        self._optimum.augment([self._enrol(agent)], item.bit)

    def rerank(self, agent: Agent) -> None:
        held = self._traders[agent].held
        self._optimum.augment([self._enrol(agent)], held.bit)
        self._count_unswept()

    def depart(self, agent: Agent, now_us: int) -> Agent:
        trader = self._traders.pop(agent)
        item = self._optimum.take_first(trader, self._candidates(trader))
        assert item, "the item that she holds is always a candidate"
        self._count_unswept()
        return item.owner

    def withdraw(self, agent: Agent) -> bool:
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
        return [(t.agent, t.held.owner, t.held.price) for t in self._traders.values()]

    def restore(self, state: Any) -> None:
        dense = close_gaps(row[2] for row in state)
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

    def _list(self, owner: Agent, price: int) -> Item[Agent]:
        item = self._optimum.list_item(owner, price)
        for entry in (owner.item, *owner.tags):
            self._matches[entry] = self._matches.get(entry, 0) | item.bit
        for trader in self._wanted_by.pop(owner.item, ()):
            trader.named |= item.bit
        return item

    def _enrol(self, agent: Agent) -> Trader[Agent]:
        trader = self._traders.get(agent) or Trader(agent)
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

    def _wanted(self, trader: Trader[Agent]) -> int:
        wanted = trader.named
        for tag in trader.tags:
            wanted |= self._matches.get(tag, 0) & ~trader.own
        return wanted

    def _candidates(self, leaver: Trader[Agent]) -> Iterator[int]:
        tight = self._optimum.tight(leaver)
        for entry in leaver.agent.wanted():
            yield self._matches.get(entry, 0) & tight & ~leaver.own
        yield leaver.own & tight

    def _can_have_own(self, trader: Trader[Agent]) -> bool:
        """Whether any safe allocation gives it to her, however few trade in it."""
        here = self._optimum.here()
        frontier = seen = trader.own & here
        while frontier and not seen & trader.held.bit:
            item = self._optimum.items[frontier.bit_length() - 1]
            found = (self._wanted(item.holder) | item.holder.own) & here & ~seen
            seen |= found
            frontier ^= found | item.bit
        return bool(seen & trader.held.bit)
