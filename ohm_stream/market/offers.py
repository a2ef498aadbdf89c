"""What is on offer in a market that settles together: listings, vacancies and groups."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from heapq import heappop, heappush

from mypy_extensions import mypyc_attr

from ohm_stream.mechanisms.swaps.board import Board
from ohm_stream.mechanisms.swaps.index import age_of
from ohm_stream.mechanisms.swaps.nodes import Definitions, Group, Listing, Node, group_label
from ohm_stream.mechanisms.swaps.rule import SwapRule


@mypyc_attr(allow_interpreted_subclasses=True)
@dataclass(slots=True)
class _Person:
    since: int  # no listing that uses her groups is older
    listings: int = 0  # that use any
    groups: dict[str, Group] = field(default_factory=dict)


@dataclass(slots=True)
class Changes:
    added: list[Node] = field(default_factory=list)
    removed: list[Node] = field(default_factory=list)
    spent: list[str] = field(default_factory=list)


@mypyc_attr(allow_interpreted_subclasses=True)
class Offers:
    """A group is kept only while a list names it: the next event to use it defines it again."""

    def __init__(self, copies: bool, make_rule: Callable[[Board], SwapRule]) -> None:
        self.board = Board(copies)
        self.rule = make_rule(self.board)
        self.of_agent: dict[str, Listing] = {}
        self.vacancies: dict[int, Listing] = {}  # by age
        self.spent: dict[str, None] = {}  # the labels of groups
        self.entries = 0  # with one more for each group, so that empty ones are not free
        self.changes: Changes | None = None  # while it is set, they can be undone
        self._persons: dict[str, _Person] = {}
        self._expiries: list[tuple[int, int]] = []  # of vacancies, with some that have gone

    def listings(self) -> list[Listing]:
        """The agents' and the vacancies, the oldest first."""
        return sorted([*self.of_agent.values(), *self.vacancies.values()], key=age_of)

    def groups(self) -> list[Group]:
        return [group for person in self._persons.values() for group in person.groups.values()]

    def is_listed(self, item: str) -> bool:
        return item in self.board.everything.matches

    def is_vacant(self, item: str) -> bool:
        return item in self.board.vacant.matches

    def oldest_vacancy(self, item: str) -> Node:
        return self.board.vacant.matches[item][0]

    def next_expiry_us(self) -> int | None:
        while self._expiries and self._expiries[0][1] not in self.vacancies:
            heappop(self._expiries)
        return self._expiries[0][0] if self._expiries else None

    def expire(self, before_us: int) -> None:
        while self._expiries and self._expiries[0][0] < before_us:
            if vacancy := self.vacancies.get(heappop(self._expiries)[1]):
                self.take([vacancy])

    def put(self, listing: Listing, groups: Definitions, instead_of: Listing | None = None) -> None:
        """List it, with its person's latest definitions."""
        if not groups and not instead_of:
            return self.add(listing)
        person = self._person(listing)
        replaced: list[Node] = [instead_of] if instead_of else []
        defined = []
        for name, definition in groups.items():
            old = person.groups.get(name)
            is_same = old and old.definition == definition and old.age <= listing.age
            if not is_same and group_label(listing.person, name) not in self.spent:
                defined.append(Group(person.since, listing.person, name, definition))
                replaced += [old] if old else []
        for node in replaced:
            self._remove([node])
        for node in (*defined, listing):
            self.add(node)
        named = [group for node in replaced for group in self.board.groups_in(node)]
        return self._drop_unused(listing.person, [*defined, *named])

    def take(self, nodes: Sequence[Node]) -> None:
        """Remove one node, or a whole swap. Groups among them are spent."""
        self._remove(nodes)
        for node in nodes:
            if isinstance(node, Group):
                self.spent[node.labels[0]] = None
                if self.changes:
                    self.changes.spent.append(node.labels[0])
            if node.groups:
                self._drop_unused(node.person, list(self.board.groups_in(node)))

    def undo(self, changes: Changes) -> list[Listing]:
        """Returns the listings that are back."""
        added = set(changes.added)
        for node in filter(self.board.__contains__, changes.added):
            self._remove([node])
        back = [node for node in changes.removed if node not in added]
        for node in back:
            self.add(node)
        for label in changes.spent:
            del self.spent[label]
        return [node for node in back if isinstance(node, Listing)]

    def add(self, node: Node) -> None:
        self.board.add(node)
        self.rule.added(node)
        if self.changes:
            self.changes.added.append(node)
        if isinstance(node, Group):
            self._person(node).groups[node.name] = node
            self.entries += len(node.definition) + 1
        elif isinstance(node, Listing):
            if node.agent:
                self.of_agent[node.agent.name] = node
                self.entries += len(node.agent.ranking)
            else:
                self.vacancies[node.age] = node
                self._watch_expiry(node)
            if node.groups:
                self._person(node).listings += 1

    def _remove(self, nodes: Sequence[Node]) -> None:
        for node in nodes:
            self.board.remove(node)
            if isinstance(node, Group):
                del self._persons[node.person].groups[node.name]
                self.entries -= len(node.definition) + 1
            elif isinstance(node, Listing):
                if node.agent:
                    del self.of_agent[node.agent.name]
                    self.entries -= len(node.agent.ranking)
                else:
                    del self.vacancies[node.age]
                if node.groups:
                    self._persons[node.person].listings -= 1
        self.rule.removed(nodes)
        if self.changes:
            self.changes.removed += nodes

    def _person(self, node: Node) -> _Person:
        person = self._persons.get(node.person)
        if person is None:
            person = self._persons[node.person] = _Person(node.age)
        elif node.age < person.since:
            person.since = node.age
        return person

    def _drop_unused(self, name: str, groups: list[Node]) -> None:
        """Those of this person's `groups` that no list names any more."""
        if (person := self._persons.get(name)) and not person.listings:
            for each in list(person.groups.values()):  # all, for some may name each other
                self._remove([each])
            del self._persons[name]
        while groups:
            group = groups.pop()
            if not self.board.demand.wanters(group.labels[0]) and group in self.board:
                self._remove([group])
                groups += self.board.groups_in(group)

    def _watch_expiry(self, vacancy: Listing) -> None:
        if vacancy.expires_at_us is not None:
            heappush(self._expiries, (vacancy.expires_at_us, vacancy.age))
            if len(self._expiries) > 2 * len(self.vacancies) + 64:
                self._expiries = sorted({due for due in self._expiries if due[1] in self.vacancies})
