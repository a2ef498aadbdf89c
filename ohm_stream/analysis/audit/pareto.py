"""Cycles of agents who would each rather have the next one's item, and could have had it in time.

An item points to the items that its taker prefers. A tag, or the unlisted rest of a ranking, can
stand for thousands, so runs of them share nodes: no edge is drawn per agent and match.
"""

from bisect import bisect_left
from collections.abc import Hashable, Iterator, Sequence

import networkx as nx

from ohm_stream.analysis.market_log import Allocation, MarketLog, Visit

_ALL = ""  # stands for a tag that every item has


class _Envy:
    def __init__(self, log: MarketLog, allocation: Allocation) -> None:
        self.graph = nx.DiGraph()
        self._log = log
        self._chained: dict[str, int] = {}
        for number, taken in allocation.items():
            preferred = list(self._preferred(log.visits[number], log.visits[taken]))
            self.graph.add_edges_from((taken, node) for node in preferred)

    def _preferred(self, visit: Visit, taken: Visit) -> Iterator[Hashable]:
        log = self._log
        for entry, below in visit.entries_above(taken):
            if entry in log.by_tag:
                yield from self._tagged(entry, below, but=visit.number)
            elif (owner := log.by_item.get(entry)) and owner.number < below:
                yield owner.number
        if visit.took_unlisted(taken) and taken.number:
            yield self._first(_ALL, taken.number)

    def _members(self, tag: str) -> Sequence[int]:
        return self._log.by_tag[tag] if tag else range(len(self._log.visits))

    def _tagged(self, tag: str, below: int, but: int) -> Iterator[Hashable]:
        members = self._members(tag)
        stop, own = bisect_left(members, below), bisect_left(members, but)
        if own < stop and members[own] == but:
            start = own + 1
            while start < stop:
                size = min(start & -start, 1 << (stop - start).bit_length() - 1)
                yield self._block(tag, start, size)
                start += size
            stop = own
        if stop:
            yield self._first(tag, stop)

    def _first(self, tag: str, count: int) -> Hashable:
        """A node that leads to the tag's oldest `count` items."""
        members = self._members(tag)
        for index in range(self._chained.get(tag, 0), count):
            self.graph.add_edges_from(
                ((tag, index + 1), to) for to in (members[index], (tag, index))
            )
            self._chained[tag] = index + 1
        return tag, count

    def _block(self, tag: str, start: int, size: int) -> Hashable:
        if size == 1:
            return self._members(tag)[start]
        if (node := (tag, start, size)) not in self.graph:
            for half in (start, start + size // 2):
                self.graph.add_edge(node, self._block(tag, half, size // 2))
        return node


def improvements(log: MarketLog, allocation: Allocation) -> Iterator[Allocation]:
    """Each gives some agents, in a cycle, a better item. There is none if it is Pareto optimal."""
    graph = _Envy(log, allocation).graph
    taker = {taken: number for number, taken in allocation.items()}
    component = {}
    for number, nodes in enumerate(nx.strongly_connected_components(graph)):
        if len(nodes) > 1:
            component.update(dict.fromkeys(nodes, number))
    for item in filter(component.__contains__, taker):
        for following in graph.succ[item]:
            if component.get(following) == component[item]:
                path = nx.bidirectional_shortest_path(graph, following, item)
                items = [node for node in path if type(node) is int]
                yield {taker[held]: new for held, new in zip([item, *items], items, strict=False)}
