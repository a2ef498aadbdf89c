"""Whether everyone present can still get an acceptable item. It shares no code with sd-safe."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import networkx as nx

from ohm_stream.analysis.market_log import Allocation, MarketLog, Step, Visit

_SOURCE = ()


class Safety:
    """Keeps one acceptable item aside for everyone present.

    An agent's node is her number, and points to the entries that she accepts. A tag points to its
    items, and an item to the agent for whom it is kept.
    """

    def __init__(self, log: MarketLog) -> None:
        self._log = log
        self._graph = nx.DiGraph()
        self._kept: dict[int, str] = {}
        self._gone: set[str] = set()

    def enter(self, step: Step) -> None:
        """An arrival or a rerank."""
        visit, ranking, log = step.visit, step.ranking, self._log
        above = ranking[: ranking.index(visit.item)] if visit.item in ranking else ranking
        self._graph.add_edges_from(
            (visit.number, entry)
            for entry in (*above, visit.item)
            if entry in log.by_tag or (entry in log.by_item and entry not in self._gone)
        )
        if step.kind == "arrive":
            self._graph.add_edges_from((tag, visit.item) for tag in visit.tags)
            self._keep(visit.item, visit.number)

    def take(self, visit: Visit, item: str) -> bool:
        """She leaves with `item`, unless that would strand someone."""
        if (path := self._path(item, visit)) is None:
            return False
        nodes = [node for node in path if node not in self._log.by_tag]
        for held, holder, following in zip(nodes[::2], nodes[1::2], nodes[2::2], strict=False):
            self._graph.remove_edge(held, holder)
            self._keep(following, holder)
        self._graph.remove_nodes_from([visit.number, item])
        self._gone.add(item)
        del self._kept[visit.number]
        return True

    def could_take_any(self, visit: Visit, items: Iterable[str]) -> bool:
        self._graph.add_node(_SOURCE)
        self._graph.add_edges_from((_SOURCE, item) for item in items if item in self._graph)
        found = self._path(_SOURCE, visit) is not None
        self._graph.remove_node(_SOURCE)
        return found

    def safe_for(self, visit: Visit) -> set[str]:
        """The items that she could take without stranding anyone, and some tags."""
        return {node for node in nx.ancestors(self._graph, visit.number) if isinstance(node, str)}

    def stranded_by(self, visit: Visit, item: str) -> list[Visit]:
        """If she took `item`, these would accept one item fewer than there are of them."""
        reached = nx.descendants(self._graph, item)
        if visit.number in reached:
            return []
        return [self._log.visits[n] for n in sorted(n for n in reached if type(n) is int)]

    def better_here(self, visit: Visit, owner: Visit) -> Iterable[str]:
        """The items here that she prefers to `owner`'s, which is acceptable."""
        choices, place = visit.choices(), visit.place_of(owner)
        for position, entry in enumerate(choices[: place + 1]):
            is_tag = entry in self._log.by_tag
            for item in list(self._graph.succ.get(entry, ())) if is_tag else [entry]:
                if item == owner.item and position == place:
                    return
                if not is_tag or item != visit.item:
                    yield item

    def _keep(self, item: str, number: int) -> None:
        self._graph.add_edge(item, number)
        self._kept[number] = item

    def _path(self, start: object, visit: Visit) -> list[Any] | None:
        try:
            return list(
                nx.bidirectional_shortest_path(self._graph, start, self._kept[visit.number])
            )
        except nx.NetworkXNoPath:
            return None


def _departures(log: MarketLog, allocation: Allocation) -> Iterator[tuple[Safety, Visit, Visit]]:
    """Each leaver with her item's owner, just before she takes it. The caller lets her."""
    safety = Safety(log)
    for step in log.steps:
        if step.kind != "depart":
            safety.enter(step)
        elif step.visit.number in allocation:
            yield safety, step.visit, log.visits[allocation[step.visit.number]]


class Unsafe(NamedTuple):
    leaver: Visit
    stranded: list[Visit]  # herself, if it is her loss


def first_unsafe(log: MarketLog, allocation: Allocation) -> Unsafe | None:
    for safety, visit, owner in _departures(log, allocation):
        if visit.prefers(visit, owner):
            return Unsafe(visit, [visit])
        if not safety.take(visit, owner.item):
            return Unsafe(visit, safety.stranded_by(visit, owner.item))
    return None


def always_took_best_safe(log: MarketLog, allocation: Allocation) -> bool:
    """For a safe allocation. If so, whoever first differs in another safe one is worse off."""
    for safety, visit, owner in _departures(log, allocation):
        if safety.could_take_any(visit, list(safety.better_here(visit, owner))):
            return False
        safety.take(visit, owner.item)
    return True
