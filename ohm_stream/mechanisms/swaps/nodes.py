"""Listings and groups: what can be taken in a swap, and what each wants in turn."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import compress, count, repeat
from typing import NamedTuple

from mypy_extensions import mypyc_attr

from ohm_stream.mechanisms.agent import Agent
from ohm_stream.mechanisms.swaps.calendar import Slots

NOT = "not:"
ONE = "one:"
NOTHING = "(nothing)"
_NO_PLACES: dict[str, int] = {}
_FEW_STRIKES = 64


def group_label(person: str, name: str) -> str:
    """No item or tag is named so, and nor is another person's group."""
    return f"{ONE}{len(person)}:{person}{name}"


def group_named(label: str) -> tuple[str, str]:
    """Its person and its name."""
    length, _, rest = label.removeprefix(ONE).partition(":")
    return rest[: int(length)], rest[int(length) :]


def special_places(entries: Sequence[str]) -> list[int]:
    """Where the strikes and the groups stand. Most lists have none, and cost little here."""
    if NOT not in (joined := "".join(entries)) and ONE not in joined:
        return []
    return list(compress(count(), map(str.startswith, entries, repeat((NOT, ONE)))))


class ManyStruck:
    """Stands for a set of labels that would be too large to make for each entry of a list."""

    def __init__(self, strikes: dict[str, int], before: int, others: list[str]) -> None:
        self._strikes = strikes
        self._before = before
        self._others = others

    def isdisjoint(self, labels: Sequence[str]) -> bool:
        # As in `Node.bars`, but with the place found once: this runs for each member of a crowd.
        strikes, before = self._strikes, self._before
        for label in filter(strikes.__contains__, labels):
            if strikes[label] < before:
                return False
        return not self._others or self._others[0] not in labels


Barred = frozenset[str] | ManyStruck


class Bundle(NamedTuple):
    """Listings that trade all together or not at all. `same` begins a tag that they must share."""

    name: str
    size: int
    same: str | None = None


@mypyc_attr(allow_interpreted_subclasses=True)
class Node:
    """`labels` are the entries that match it, and `wanted` those through which it takes.

    `place` is its place in the line. Only its kind ever changes: a rerank makes a new node.
    """

    __slots__ = (
        "_places", "bundle", "entries", "groups", "is_agent", "is_vacancy", "kind", "kind_labels",
        "labels", "own", "person", "place", "strikes", "wanted",
    )  # fmt: skip

    def __init__(
        self, place: int, labels: tuple[str, ...], person: str, entries: Sequence[str]
    ) -> None:
        self.place = place
        self.labels = labels
        self.person = person
        self.is_agent = self.is_vacancy = False
        self.own = ""  # the item whose copies it never takes
        self.bundle: Bundle | None = None  # the market sets an agent's before it lists her
        self.kind = ""  # the index sets these two for those in a crowd
        self.kind_labels = labels
        # With each group spelt as its label.
        self.entries = self.wanted = entries
        # Where each label is first wanted, and first struck. Both are empty without strikes.
        self._places = self.strikes = _NO_PLACES
        self.groups: tuple[str, ...] = ()
        if special := special_places(entries):
            self._read(list(entries), special)

    def _read(self, entries: list[str], special: list[int]) -> None:
        groups, strikes = [], {}
        for place in special:
            if (entry := entries[place]).startswith(ONE):
                entries[place] = group_label(self.person, entry.removeprefix(ONE))
                groups.append(entries[place])
            else:
                strikes[place] = entry.removeprefix(NOT)
        self.entries = self.wanted = entries
        self.groups = tuple(groups)
        if strikes:
            self._places, self.strikes = {}, {}
            for place, entry in enumerate(entries):
                if place in strikes:
                    self.strikes.setdefault(strikes[place], place)
                else:
                    self._places.setdefault(entry, place)
            self.wanted = list(self._places)

    def barred_from(self, entry: str, with_own: bool) -> "Barred":
        """The labels that `entry` does not give: those struck before it, and perhaps her item."""
        own = [self.own] if with_own else []
        if len(self.strikes) > _FEW_STRIKES:
            return ManyStruck(self.strikes, self._places[entry], own)
        struck = [label for label, place in self.strikes.items() if place < self._places[entry]]
        return frozenset(own + struck)

    def bars(self, entry: str, labels: Sequence[str]) -> bool:
        """Whether `entry` gives nothing with these labels, whoever owns it."""
        if self.own in labels:
            return True
        if not self.strikes:
            return False
        place = self._places[entry]
        for label in filter(self.strikes.__contains__, labels):
            if self.strikes[label] < place:
                return True
        return False

    def accepts(self, entry: str, match: "Node") -> bool:
        return not (
            (match.is_agent and match.person == self.person) or self.bars(entry, match.labels)
        )

    def rank_of(self, match: "Node") -> int:
        """Of the first entry of its own list that gives `match`, from 1. It is 0 if none does."""
        wanted = [label for label in match.labels if label in self.wanted]
        ranks = [self.entries.index(label) + 1 for label in wanted if self.accepts(label, match)]
        return min(ranks, default=0)


@mypyc_attr(allow_interpreted_subclasses=True)
class Listing(Node):
    """An agent with her item, or a vacancy. `tags` are spelt as ranking entries."""

    __slots__ = (
        "age", "agent", "expires_at_us", "given_person", "item", "priority", "slots", "tags",
    )  # fmt: skip

    def __init__(
        self,
        age: int,
        item: str,
        tags: tuple[str, ...],
        expires_at_us: int | None,
        agent: Agent | None = None,
        given_person: str | None = None,
        slots: Slots = (),
    ) -> None:
        if agent is None:
            super().__init__(age, (item, *tags), "", ())
            self.is_vacancy = True
        else:
            super().__init__(age, (item, *tags), given_person or agent.name, agent.wanted())
            self.is_agent, self.own = True, item
        self.age = age  # it is her place too, unless the market sets another before it lists her
        self.priority: object = None  # a number, as it was given
        self.slots = slots
        self.item = item
        self.tags = tags
        self.expires_at_us = expires_at_us
        self.agent = agent
        self.given_person = given_person


@mypyc_attr(allow_interpreted_subclasses=True)
class Group(Node):
    """Its place is not behind that of any listing that uses it."""

    __slots__ = ("definition", "name")

    def __init__(self, place: int, person: str, name: str, definition: Sequence[str]) -> None:
        super().__init__(place, (group_label(person, name),), person, definition)
        self.name = name
        self.definition = definition


Definitions = Mapping[str, Sequence[str]]
# An entry, and the node that was taken through it.
Step = tuple[str, Node]


class Pick(NamedTuple):
    """One agent's part in a swap. If she takes her own listing, she leaves alone."""

    taker: Listing
    taken: Listing
    rank: int | None
    through: tuple[Group, ...] = ()


def picks_along(leaver: Listing, path: Iterable[Step]) -> list[Pick]:
    picks, taker, rank = [], leaver, 0
    groups: tuple[Group, ...] = ()
    for entry, node in path:
        rank = rank or taker.entries.index(entry) + 1
        if isinstance(node, Listing):
            picks.append(Pick(taker, node, rank, groups))
            taker, rank, groups = node, 0, ()
        elif isinstance(node, Group):
            groups += (node,)
    return picks
