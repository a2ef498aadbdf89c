"""One perfect matching of agents to acceptable items, and the best that an agent can safely take.

Think of a graph whose nodes are ranking entries. An item points to each entry that its holder
accepts, and a tag points to each item that has it. An agent may take an item exactly when a path
leads from it to the item that she holds: everyone on the path then moves one step along.
"""

from collections import OrderedDict, defaultdict, deque
from collections.abc import Collection, Iterable, Iterator
from itertools import islice, pairwise

from ohm_stream.mechanisms.agent import Agent

# A search reads this many of a node's neighbours at a time, so that a tag with thousands of
# matches costs only as much of it as the search needs.
_STRIDE = 32


class SafeMatching:
    def __init__(self) -> None:
        self._owners: dict[str, Agent] = {}
        self._holder: dict[str, Agent] = {}
        self._held: dict[Agent, str] = {}
        self._accepts: dict[Agent, list[str]] = {}
        self._successors: dict[str, Collection[str]] = {}
        self._tagged: dict[str, OrderedDict[str, None]] = {}
        # Those who have left stay in these lists until the next sweep.
        self._accepted_by: defaultdict[str, list[Agent]] = defaultdict(list)
        self._unswept = 0

    def pairs(self) -> Iterator[tuple[Agent, Agent]]:
        return ((agent, self._owners[item]) for agent, item in self._held.items())

    def enrol(self, agent: Agent) -> None:
        """Note what a new agent accepts, or what a known one accepts now."""
        accepts = self._accepts[agent] = [*agent.wanted(), agent.item]
        accepted_by = self._accepted_by
        for entry in accepts:
            accepted_by[entry].append(agent)
        if agent in self._held:
            self._successors[self._held[agent]] = accepts
            self._count_unswept()

    def forget(self, agent: Agent) -> None:
        del self._accepts[agent]
        self._count_unswept()

    def add(self, agent: Agent, owner: Agent) -> None:
        """Match an enrolled agent to an item that is younger than all others here."""
        self._owners[owner.item] = owner
        self._hold(agent, owner.item)
        for tag in owner.tags:
            if tag not in self._tagged:
                self._successors[tag] = self._tagged[tag] = OrderedDict()
            self._tagged[tag][owner.item] = None

    def put_back(self, pairs: Iterable[tuple[Agent, Agent]]) -> None:
        """Match enrolled agents to items of any age."""
        pairs = list(pairs)
        for agent, owner in pairs:
            self.add(agent, owner)
        for tag in {tag for _, owner in pairs for tag in owner.tags}:
            by_age = sorted(self._tagged[tag], key=lambda item: self._owners[item].number)
            self._successors[tag] = self._tagged[tag] = OrderedDict.fromkeys(by_age)

    def take_best(self, agent: Agent) -> Agent:
        """Remove `agent` with the best item that leaves everyone else an acceptable one."""
        path = self._best_path(agent)
        moves = [(self._holder[item], following) for item, following in pairwise(path)]
        for mover, item in moves:
            self._hold(mover, item)
        owner = self._owners.pop(path[0])
        del self._held[agent], self._holder[owner.item], self._successors[owner.item]
        for tag in owner.tags:
            del self._tagged[tag][owner.item]
            if not self._tagged[tag]:
                del self._tagged[tag], self._successors[tag]
        return owner

    def _hold(self, agent: Agent, item: str) -> None:
        self._holder[item] = agent
        self._held[agent] = item
        self._successors[item] = self._accepts[agent]

    def _count_unswept(self) -> None:
        self._unswept += 1
        if self._unswept > 4 * len(self._accepts) + 16:
            self._unswept = 0
            accepted_by = self._accepted_by = defaultdict(list)
            for agent, accepts in self._accepts.items():
                for entry in accepts:
                    accepted_by[entry].append(agent)

    def _candidates(self, agent: Agent) -> Iterator[str]:
        owners, tagged = self._owners, self._tagged
        for entry in self._accepts[agent]:
            if entry in owners:
                yield entry
            elif entry in tagged:
                yield from (item for item in tagged[entry] if item != agent.item)

    def _best_path(self, agent: Agent) -> list[str]:
        """The items from her best safe choice to the one that she holds.

        The search runs from both ends. What either end learns holds for later candidates too:
        a node that the forward search left behind leads nowhere.
        """
        goal = self._held[agent]
        toward: dict[str, str | None] = {goal: None}
        came_from: dict[str, str | None] = {}
        backward = self._search_backward(goal, toward, came_from)
        for candidate in self._candidates(agent):
            if candidate in came_from:
                continue
            came_from[candidate] = None
            meeting = (
                candidate
                if candidate in toward
                else self._search_forward(candidate, came_from, toward, backward)
            )
            if meeting is not None:
                nodes = [*reversed(_trail(came_from, meeting)), *_trail(toward, meeting)[1:]]
                return [node for node in nodes if node in self._owners]
        raise AssertionError("the item that she holds is always a candidate")

    def _search_forward(
        self,
        start: str,
        came_from: dict[str, str | None],
        toward: dict[str, str | None],
        backward: Iterator[str | None],
    ) -> str | None:
        """Take turns with `backward` until they meet, or until either has nowhere to go."""
        successors = self._successors
        queue: deque[tuple[str, Iterator[str] | None]] = deque([(start, None)])
        while queue:
            meeting = next(backward, "")
            if meeting is not None:
                return meeting or None
            node, unread = queue.popleft()
            entries = successors[node]
            if len(entries) > _STRIDE:
                unread = unread or iter(entries)
                if entries := tuple(islice(unread, _STRIDE)):
                    queue.append((node, unread))
            for entry in entries:
                if entry in successors and entry not in came_from:
                    came_from[entry] = node
                    if entry in toward:
                        return entry
                    queue.append((entry, None))
        return None

    def _search_backward(
        self, goal: str, toward: dict[str, str | None], came_from: dict[str, str | None]
    ) -> Iterator[str | None]:
        """Yield None after each step, or a node that the forward search has reached too."""
        held, owners, accepted_by = self._held, self._owners, self._accepted_by
        queue: deque[tuple[str, int]] = deque([(goal, 0)])
        while queue:
            node, start = queue.popleft()
            agents = accepted_by.get(node, [])
            if start or len(agents) > _STRIDE:
                if start + _STRIDE < len(agents):
                    queue.append((node, start + _STRIDE))
                agents = agents[start : start + _STRIDE]
            found = [held[agent] for agent in agents if agent in held]
            if node in owners:
                found += owners[node].tags
            for entry in found:
                if entry not in toward:
                    toward[entry] = node
                    if entry in came_from:
                        yield entry
                    queue.append((entry, 0))
            yield None


def _trail(links: dict[str, str | None], start: str) -> list[str]:
    nodes = [start]
    while (following := links[nodes[-1]]) is not None:
        nodes.append(following)
    return nodes
