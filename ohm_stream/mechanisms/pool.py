"""The items still to be had, and an agent's favourite among them."""

from collections import OrderedDict
from collections.abc import Iterable, Iterator

from ohm_stream.mechanisms.agent import Agent


class Pool:
    """Items, added oldest first.

    Ordered dicts, because a plain one is slow to find its first key after many deletions.
    """

    def __init__(self, owners: Iterable[Agent] = ()) -> None:
        self._items: OrderedDict[str, Agent] = OrderedDict()
        self._tagged: dict[str, OrderedDict[str, Agent]] = {}
        for owner in owners:
            self.add(owner)

    def __iter__(self) -> Iterator[Agent]:
        return iter(self._items.values())

    def __contains__(self, owner: Agent) -> bool:
        return owner.item in self._items

    def add(self, owner: Agent) -> None:
        self._items[owner.item] = owner
        for tag in owner.tags:
            if tag not in self._tagged:
                self._tagged[tag] = OrderedDict()
            self._tagged[tag][owner.item] = owner

    def remove(self, owner: Agent) -> None:
        del self._items[owner.item]
        for tag in owner.tags:
            del self._tagged[tag][owner.item]
            if not self._tagged[tag]:
                del self._tagged[tag]

    def best(self, agent: Agent) -> Agent:
        items, tagged = self._items, self._tagged
        for entry in agent.ranking:
            if entry in items:
                return items[entry]
            if tagged and entry in tagged:
                for owner in tagged[entry].values():
                    if owner is not agent:
                        return owner
        return agent if agent.item in items else items[next(iter(items))]

    def choices(self, agent: Agent) -> Iterator[Agent]:
        """Her `best` again after each removal of it, from one reading of her ranking.

        Her own item must be here, and none may be added meanwhile.
        """
        items, tagged = self._items, self._tagged
        for entry in agent.ranking:
            if entry in items:
                yield items[entry]
            elif tagged and entry in tagged:
                owners = tagged[entry].values()
                while owner := next((each for each in owners if each is not agent), None):
                    yield owner
        yield agent

    def take_best(self, agent: Agent) -> Agent:
        owner = self.best(agent)
        self.remove(owner)
        return owner
