"""The reservations of agents whose lists have run out, in dynamic serial dictatorship.

Each takes the oldest item left, so the k-th such agent has the k-th oldest such item. Two sorted
lists say it all, and one insertion moves a whole run of them up by one item.
"""

from bisect import bisect_left, insort
from collections.abc import Callable, Iterator

from ohm_stream.mechanisms.agent import Agent
from ohm_stream.mechanisms.dynamic.wishes import Seat


class Leftovers:
    def __init__(self) -> None:
        self._agents: list[int] = []
        self._items: list[int] = []
        self._owners: dict[int, Agent] = {}
        # The items that somebody may have listed, sorted, and all the others by name.
        self._contested: list[int] = []
        self._unwanted: dict[str, int] = {}

    def pairs(self) -> Iterator[tuple[int, Agent]]:
        return zip(self._agents, map(self._owners.__getitem__, self._items), strict=True)

    def append(self, agent_number: int, owner: Agent) -> None:
        self._agents.append(agent_number)
        self._add_item(owner)

    def remove(self, agent_number: int) -> Agent:
        index = bisect_left(self._agents, agent_number)
        del self._agents[index]
        return self._pop_item(index)

    def note_wishes(self, seat: Seat) -> None:
        for item in seat.choices[: seat.place]:
            if item in self._unwanted:
                insort(self._contested, self._unwanted.pop(item))

    def takes(self, vacant: Agent, before: int | None) -> bool:
        """Whether one of these agents, earlier than number `before`, prefers `vacant`."""
        items = self._items
        if not items or items[-1] < vacant.number:
            return False
        return before is None or self._agents[bisect_left(items, vacant.number)] < before

    def shift(
        self, vacant: Agent, first_taker: Callable[[Agent, int], Seat | None]
    ) -> tuple[Agent, int]:
        """Let each take the item of the one before, until an item on its way is taken by a list.

        Returns that item, or else the last, and the number of the agent who gave it up.
        """
        agents, items, contested = self._agents, self._items, self._contested
        stop = last = len(items) - 1
        cursor = bisect_left(contested, vacant.number)
        while cursor < len(contested) and contested[cursor] != items[last]:
            owner = self._owners[contested[cursor]]
            index = bisect_left(items, owner.number)
            taker = first_taker(owner, agents[index])
            if taker is not None and taker.number <= agents[index + 1]:
                stop = index
                break
            if taker is None and not owner.tags:
                self._unwanted[owner.item] = contested.pop(cursor)
            else:
                cursor += 1
        released = self._pop_item(stop)
        self._add_item(vacant)
        return released, agents[stop]

    def _add_item(self, owner: Agent) -> None:
        insort(self._items, owner.number)
        insort(self._contested, owner.number)
        self._owners[owner.number] = owner

    def _pop_item(self, index: int) -> Agent:
        owner = self._owners.pop(self._items.pop(index))
        if self._unwanted.pop(owner.item, None) is None:
            del self._contested[bisect_left(self._contested, owner.number)]
        return owner
