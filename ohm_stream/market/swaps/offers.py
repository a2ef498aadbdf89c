"""What is on offer in a market that settles together: listings, vacancies and groups."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from heapq import heappop, heappush
from operator import attrgetter

from mypy_extensions import mypyc_attr

from ohm_stream.market.swaps.undo import UndoLog
from ohm_stream.mechanisms.swaps.board import Board
from ohm_stream.mechanisms.swaps.nodes import (
    NOTHING,
    Definitions,
    Group,
    Listing,
    Node,
    group_label,
)
from ohm_stream.mechanisms.swaps.rule import SwapRule

MakeRule = Callable[[Board], SwapRule]


@mypyc_attr(allow_interpreted_subclasses=True)
@dataclass(slots=True)
class _Person:
    since: int  # no listing that uses her groups has a place ahead of this
    listings: int = 0  # that use any
    shown: int = 0  # those of them that are on the board
    groups: dict[str, Group] = field(default_factory=dict)


@mypyc_attr(allow_interpreted_subclasses=True)
class Offers:
    """The board has all of it but what proposals hold, and the listings of bundles.

    A group is kept only while a list names it: the next event to use it defines it again.
    """

    def __init__(self, board: Board, make_rule: MakeRule, undo: UndoLog) -> None:
        self.board = board
        self.rule = make_rule(board)
        self.of_agent: dict[str, Listing] = {}
        self.vacancies: dict[int, Listing] = {}  # by age
        self.bundles: dict[str, dict[int, Listing]] = {}  # by name, and then by age
        self.spent: dict[str, int] = {}  # the labels of groups, and when a list last named each
        self.entries = 0  # with one more for each group, so that empty ones are not free
        self._undo = undo
        self._now_us = 0  # of the change that is being made
        self._persons: dict[str, _Person] = {}
        self._expiries: list[tuple[int, int]] = []  # of vacancies, with some that have gone
        # The proposal that holds each. A group stays held if it is defined again.
        self._holders: dict[int | str, int] = {}
        self._hidden_by_item: dict[str, dict[int, Listing]] = {}
        # Each person's listings, by item if she brings one. Only calendars ask for them.
        self._of_person: dict[str, dict[int | str, Listing]] | None = None
        if board.vetoes is not None and board.vetoes.has_calendars:
            self._of_person = {}

    def listings(self) -> list[Listing]:
        """The agents' and the vacancies, the oldest first."""
        return sorted([*self.of_agent.values(), *self.vacancies.values()], key=attrgetter("age"))

    def listings_of(self, person: str) -> list[Listing]:
        return list(self._of_person.get(person, {}).values()) if self._of_person else []

    def is_offered_by(self, person: str, item: str) -> bool:
        return self._of_person is not None and item in self._of_person.get(person, ())

    def groups(self) -> list[Group]:
        return [group for person in self._persons.values() for group in person.groups.values()]

    def group(self, person: str, name: str) -> Group:
        """As it is defined now."""
        return self._persons[person].groups[name]

    def holder(self, node: Node) -> int | None:
        """The proposal that holds it."""
        return self._holders.get(_key(node)) if self._holders else None

    def is_shown(self, node: Node) -> bool:
        """Whether it belongs on the board, where the mechanism sees it."""
        return node.bundle is None and self.holder(node) is None

    def is_listed(self, item: str) -> bool:
        return item in self.board.everything.matches or item in self._hidden_by_item

    def any_named(self, item: str) -> Node | None:
        if shown := self.board.everything.matches.get(item):
            return shown[0]
        return held[min(held)] if (held := self._hidden_by_item.get(item)) else None

    def vacancy_named(self, item: str) -> Node | None:
        """The oldest that is not held, or else the oldest."""
        if free := self.board.vacant.matches.get(item):
            return free[0]
        held = self._hidden_by_item.get(item, {})
        ages = [age for age, listing in held.items() if listing.is_vacancy]
        return held[min(ages)] if ages else None

    def next_expiry_us(self) -> int | None:
        while self._expiries and self._expiries[0][1] not in self.vacancies:
            heappop(self._expiries)
        return self._expiries[0][0] if self._expiries else None

    def expire(self, before_us: int) -> None:
        """None of them is held, since its proposal has lapsed by then."""
        while self._expiries and self._expiries[0][0] < before_us:
            if vacancy := self.vacancies.get(heappop(self._expiries)[1]):
                self.take([vacancy], before_us)

    def put(
        self, listing: Listing, groups: Definitions, now_us: int, instead_of: Listing | None = None
    ) -> None:
        """List it, with its person's latest definitions."""
        if not groups and not instead_of:
            return self.add(listing)
        self._now_us = now_us
        person = self._person(listing)
        replaced: list[Node] = [instead_of] if instead_of else []
        defined = []
        for name, definition in groups.items():
            old = person.groups.get(name)
            is_same = old and old.definition == definition and old.place <= person.since
            if (label := group_label(listing.person, name)) in self.spent:
                self.spent[label] = now_us
            elif not is_same:
                defined.append(Group(person.since, listing.person, name, definition))
                replaced += [old] if old else []
        for node in replaced:
            self._drop(node)
        for node in (*defined, listing):
            self.add(node)
        named = [group for node in replaced for group in self.board.groups_in(node)]
        return self._drop_unused(listing.person, [*defined, *named])

    def take(self, nodes: Sequence[Node], now_us: int) -> None:
        """Remove one node, or a whole swap. Groups among them are spent."""
        self._now_us = now_us
        self._remove(nodes)
        was_held = self.holder(nodes[0]) is not None
        if was_held:
            self._set_holder(nodes, None)
        for node in nodes:
            if isinstance(node, Group):
                self.spent[node.labels[0]] = now_us
                self._undo.note(partial(self.spent.pop, node.labels[0]))
            if node.groups:
                self._note_named(node)
            if node.groups and not was_held and node.bundle is None:
                self._drop_unused(node.person, list(self.board.groups_in(node)))
        if was_held or len(nodes) > 1 or nodes[0].bundle:
            self._sweep_groups([node for node in nodes if was_held or node.bundle])

    def hold(self, nodes: Sequence[Node], proposal: int) -> None:
        self._remove(nodes)
        self._set_holder(nodes, proposal)
        for node in nodes:
            self.add(node)

    def release(self, nodes: Sequence[Node], now_us: int) -> None:
        self._now_us = now_us
        self._remove(nodes)
        self._set_holder(nodes, None)
        for node in nodes:
            self.add(node)
        self._sweep_groups(nodes)

    def add(self, node: Node) -> None:
        is_shown = self.is_shown(node)
        if is_shown:
            self.board.add(node)
            self.rule.added(node)
        if self._undo.is_on:
            self._undo.note(partial(self._remove, [node]))
        if isinstance(node, Group):
            self._person(node).groups[node.name] = node
            self.entries += len(node.definition) + 1
        elif isinstance(node, Listing):
            if node.agent:
                self.of_agent[node.agent.name] = node
                self.entries += len(node.agent.ranking)
                if self._of_person is not None:
                    self._of_person.setdefault(node.person, {})[_offer_key(node)] = node
            else:
                self.vacancies[node.age] = node
                self._watch_expiry(node)
            if not is_shown:
                self._hidden_by_item.setdefault(node.item, {})[node.age] = node
                if node.bundle:
                    self.bundles.setdefault(node.bundle.name, {})[node.age] = node
            if node.groups:
                person = self._person(node)
                person.listings += 1
                person.shown += is_shown

    def _remove(self, nodes: Sequence[Node]) -> None:
        shown = []
        for node in nodes:
            if is_shown := self.is_shown(node):
                self.board.remove(node)
                shown.append(node)
            if self._undo.is_on:
                self._undo.note(partial(self.add, node))
            if isinstance(node, Group):
                del self._persons[node.person].groups[node.name]
                self.entries -= len(node.definition) + 1
            elif isinstance(node, Listing):
                if node.agent:
                    del self.of_agent[node.agent.name]
                    self.entries -= len(node.agent.ranking)
                    if self._of_person is not None:
                        del self._of_person[node.person][_offer_key(node)]
                        if not self._of_person[node.person]:
                            del self._of_person[node.person]
                else:
                    del self.vacancies[node.age]
                if not is_shown:
                    _unfile(self._hidden_by_item, node.item, node.age)
                    if node.bundle:
                        _unfile(self.bundles, node.bundle.name, node.age)
                if node.groups:
                    person = self._persons[node.person]
                    person.listings -= 1
                    person.shown -= is_shown
        if shown:
            self.rule.removed(shown)

    def _drop(self, node: Node) -> None:
        self._remove([node])
        self._note_named(node)

    def _note_named(self, gone: Node) -> None:
        for label in gone.groups:
            if (named_us := self.spent.get(label)) is not None:
                self._undo.note(partial(self.spent.update, {label: named_us}))
                self.spent[label] = self._now_us

    def _set_holder(self, nodes: Sequence[Node], proposal: int | None) -> None:
        """While they are not listed."""
        self._undo.note(partial(self._set_holder, nodes, self.holder(nodes[0])))
        for node in nodes:
            if proposal is None:
                del self._holders[_key(node)]
            else:
                self._holders[_key(node)] = proposal

    def _person(self, node: Node) -> _Person:
        person = self._persons.get(node.person)
        if person is None:
            person = self._persons[node.person] = _Person(node.place)
        elif node.place < person.since:
            person.since = node.place
        return person

    def _sweep_groups(self, were_hidden: Sequence[Node]) -> None:
        """The board could not tell which groups they named, so all their persons' are tried."""
        for name in dict.fromkeys([node.person for node in were_hidden if node.groups]):
            if (person := self._persons.get(name)) and person.shown == person.listings:
                self._drop_unused(name, [*person.groups.values()])

    def _drop_unused(self, name: str, groups: list[Node]) -> None:
        """Those of this person's `groups` that no list names any more."""
        if (person := self._persons.get(name)) and person.shown < person.listings:
            return  # the board cannot tell what a hidden list names
        if person and not person.listings:
            for each in list(person.groups.values()):  # all, for some may name each other
                self._drop(each)
            del self._persons[name]
        while groups:
            group = groups.pop()
            if not self.board.demand.wanters(group.labels[0]) and group in self.board:
                self._drop(group)
                groups += self.board.groups_in(group)

    def _watch_expiry(self, vacancy: Listing) -> None:
        if vacancy.expires_at_us is not None:
            heappush(self._expiries, (vacancy.expires_at_us, vacancy.age))
            if len(self._expiries) > 2 * len(self.vacancies) + 64:
                self._expiries = sorted({due for due in self._expiries if due[1] in self.vacancies})


def _unfile(listings: dict[str, dict[int, Listing]], name: str, age: int) -> None:
    del listings[name][age]
    if not listings[name]:
        del listings[name]


def _key(node: Node) -> int | str:
    return node.age if isinstance(node, Listing) else node.labels[0]


def _offer_key(listing: Listing) -> int | str:
    return listing.age if listing.item == NOTHING else listing.item
