"""One perfect matching of agents to acceptable items, and the best that one can safely take."""

from collections.abc import Iterable

from ohm_stream.mechanisms.agent import Agent
from ohm_stream.mechanisms.safe import levels
from ohm_stream.mechanisms.safe.graph import ABSENT, NO_NODES, TOP, Node, Seat
from ohm_stream.mechanisms.safe.search import Search

# An agent, and the owner of the item that she holds.
Pair = tuple[Agent, Agent]


class SafeMatching:
    def __init__(self, enrolled: Iterable[Agent] = (), pairs: Iterable[Pair] = ()) -> None:
        # Names that nobody has or wants any more stay here until the next sweep.
        self._nodes: dict[str, Node] = {}
        self._seats: dict[Agent, Seat] = {}
        self._unswept = 0
        self._searches = 0
        self._has_levels = False
        for agent in enrolled:
            self.enrol(agent)
        for agent, owner in pairs:
            self.add(agent, owner)

    def __reduce__(self) -> tuple[object, ...]:
        """A copy that followed the graph's edges would run out of stack."""
        return SafeMatching, (self.enrolled(), self.pairs())

    def enrolled(self) -> list[Agent]:
        """In the order in which they came."""
        return list(self._seats)

    def pairs(self) -> list[Pair]:
        held = [(agent, seat.held) for agent, seat in self._seats.items()]
        return [(agent, item.owner) for agent, item in held if item and item.owner]

    def enrol(self, agent: Agent) -> None:
        """Note what a new agent accepts, or what a known one accepts now."""
        was, nodes, names = self._seats.get(agent), self._nodes, [*agent.wanted(), agent.item]
        seat = self._seats[agent] = Seat([nodes.get(name) or self._node(name) for name in names])
        for node in seat.accepts:
            node.wishers.append(seat)
        if was is not None:
            if was.held is not None:
                seat.hold(was.held)
                levels.lift(was.held)
            self._retire(was)

    def forget(self, agent: Agent) -> None:
        self._retire(self._seats.pop(agent))

    def add(self, agent: Agent, owner: Agent) -> None:
        """Match an enrolled agent to an item."""
        item = self._node(owner.item)
        item.owner, item.age = owner, owner.number
        if owner.tags:
            item.tags = [self._one_more_of(name) for name in dict.fromkeys(owner.tags)]
        item.level = levels.highest_allowed(item) if self._has_levels else TOP
        self._seats[agent].hold(item)
        if item.tags:
            levels.file_under_tags(item)
        if self._has_levels:
            levels.lift(item)

    def take_best(self, agent: Agent) -> Agent:
        """Remove `agent` with the best item that leaves everyone else an acceptable one."""
        seat = self._seats[agent]
        owner = self._take_first(seat, seat.accepts)
        assert owner is not None, "the item that she holds is always a candidate"
        return owner

    def take_own(self, agent: Agent) -> bool:
        """Remove her with her own item, if that leaves everyone else an acceptable one."""
        seat = self._seats[agent]
        return self._take_first(seat, seat.accepts[-1:]) is not None

    def _take_first(self, seat: Seat, choices: list[Node]) -> Agent | None:
        assert seat.held is not None
        self._searches += 1
        search = Search(self._searches, seat.held)
        path = search.best_path(choices, seat.accepts[-1])
        if (dead_ends := search.many_dead_ends()) is not None:
            self._has_levels = levels.sink(dead_ends)
            if not self._has_levels:
                levels.flatten(self._nodes.values())
        if not path:
            return None
        mover: Seat | None = None
        for node in path:
            if not node.members:
                displaced = node.holder
                if mover is not None:
                    mover.hold(node)
                mover = displaced
        seat.held = None
        return self._remove(path[0])

    def _remove(self, item: Node) -> Agent | None:
        if item.tags:
            levels.remove_from_tags(item)
        for tag in item.tags:
            tag.members -= 1
            if not tag.members:
                tag.level = tag.floor = ABSENT
        owner, item.level = item.owner, ABSENT
        item.owner = item.holder = None
        item.tags = item.successors = NO_NODES
        return owner

    def _node(self, name: str) -> Node:
        node = self._nodes.get(name)
        if node is None:
            node = self._nodes[name] = Node()
        return node

    def _one_more_of(self, name: str) -> Node:
        tag = self._node(name)
        if not tag.members:
            tag.level = levels.highest_allowed(tag) if self._has_levels else TOP
            tag.successors = []
        tag.members += 1
        return tag

    def _retire(self, seat: Seat) -> None:
        seat.held, seat.accepts = None, NO_NODES
        self._unswept += 1
        if self._unswept > 2 * len(self._seats) + 16:
            self._sweep()

    def _sweep(self) -> None:
        for node in self._nodes.values():
            node.wishers.clear()
            node.link = None
        for seat in self._seats.values():
            for node in seat.accepts:
                node.wishers.append(seat)
        self._nodes = {
            name: node for name, node in self._nodes.items() if node.wishers or node.level != ABSENT
        }
        self._unswept = 0
