"""One perfect matching of agents to acceptable items, and the best that an agent can safely take.

Think of a graph whose nodes are ranking entries. An item points to each entry that its holder
accepts, and a tag points to each item that has it. An agent may take an item exactly when a path
leads from it to the item that she holds: everyone on the path then moves one step along.
"""

from collections import OrderedDict, defaultdict
from collections.abc import Collection, Iterable, Iterator
from itertools import chain, islice

from ohm_stream.mechanisms.agent import Agent

# A search reads this many of a node's neighbours at a time, so that a tag with thousands of
# matches costs only as much of it as the search needs.
_STRIDE = 32

# For each node that a search has reached, the one that it was reached from.
Links = dict[str, str | None]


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
        path = self._best_path(agent, self._accepts[agent])
        assert path, "the item that she holds is always a candidate"
        return self._take(agent, path)

    def take_own(self, agent: Agent) -> bool:
        """Remove her with her own item, if that leaves everyone else an acceptable one."""
        if path := self._best_path(agent, [agent.item]):
            self._take(agent, path)
        return bool(path)

    def _take(self, agent: Agent, path: list[str]) -> Agent:
        for step in range(len(path) - 1, 0, -1):
            self._hold(self._holder[path[step - 1]], path[step])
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

    def _best_path(self, agent: Agent, entries: list[str]) -> list[str]:
        """The items from her first safe choice among `entries` to the one that she holds, if any.

        The search runs from both ends. What either end learns holds for later candidates too:
        a node that the forward search left behind leads nowhere.
        """
        owners, goal = self._owners, self._held[agent]
        toward: Links = {goal: None}
        came_from: Links = {}
        backward = self._search_backward(goal, toward, came_from)
        for entry in entries:
            if entry not in self._successors:
                continue
            for candidate in self._tagged.get(entry) or (entry,):
                if candidate in came_from or candidate == agent.item != entry:
                    continue
                came_from[candidate] = None
                meeting = self._search_forward(candidate, came_from, toward, backward)
                if meeting is not None:
                    nodes = _trail(came_from, meeting)[:0:-1] + _trail(toward, meeting)
                    return [node for node in nodes if node in owners] if self._tagged else nodes
        return []

    def _search_forward(
        self, start: str, came_from: Links, toward: Links, backward: Iterator[str | None]
    ) -> str | None:
        """Take turns with `backward` until they meet, or until either has nowhere to go."""
        if start in toward:
            return start
        successors, misses = self._successors, toward.keys().isdisjoint
        queue, unread = [start], {}
        for node in queue:
            meeting = next(backward, "")
            if meeting is not None:
                return meeting or None
            entries = successors[node]
            if len(entries) > _STRIDE:
                if node not in unread:
                    unread[node] = iter(entries)
                if entries := tuple(islice(unread[node], _STRIDE)):
                    queue.append(node)
            for entry in entries:
                if entry in successors and entry not in came_from:
                    came_from[entry] = node
                    if entry in toward:
                        return entry
                    # Looking one step further costs a fraction of taking that step.
                    beyond = successors[entry]
                    if len(beyond) <= _STRIDE and not misses(beyond):
                        meeting = next(filter(toward.__contains__, beyond))
                        came_from[meeting] = entry
                        return meeting
                    queue.append(entry)
        return None

    def _search_backward(self, goal: str, toward: Links, came_from: Links) -> Iterator[str | None]:
        """Yield None after each step, or a node that the forward search has reached too."""
        held, owners, accepted_by = self._held, self._owners, self._accepted_by
        queue = [goal]
        read: dict[str, int] = {}
        for node in queue:
            agents = accepted_by.get(node, [])
            if len(agents) > _STRIDE:
                start = read.get(node, 0)
                stop = read[node] = start + _STRIDE
                if stop < len(agents):
                    queue.append(node)
                agents = agents[start:stop]
            found: Iterable[str | None] = map(held.get, agents)
            if self._tagged and node in owners:
                found = chain(found, owners[node].tags)
            for entry in found:
                if entry is not None and entry not in toward:
                    toward[entry] = node
                    if entry in came_from:
                        yield entry
                    queue.append(entry)
            yield None


def _trail(links: Links, start: str) -> list[str]:
    nodes = [start]
    while (following := links[nodes[-1]]) is not None:
        nodes.append(following)
    return nodes
