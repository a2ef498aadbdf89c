"""Someone's options where there are proposals or calendars, for an audit.

It takes from the market what is listed, held, booked and struck, and works out the rest itself.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import product, takewhile
from typing import NamedTuple, cast

from ohm_stream.market.errors import quoted
from ohm_stream.market.swaps.proposing import ProposingMarket
from ohm_stream.market.swaps.together import SwapMarket
from ohm_stream.market.times import format_time
from ohm_stream.mechanisms.swaps.calendar import Slot
from ohm_stream.mechanisms.swaps.nodes import NOTHING, Group, Listing, Node, Pick
from ohm_stream.mechanisms.swaps.vetoes import MOST_STRIKES

Matches = Callable[[str], Iterable[Listing]]


class Obstacle(NamedTuple):
    check: str
    text: str


def options(
    her: Listing, matches: Matches, groups: Mapping[str, Group], only_rank: object = None
) -> Iterator[Pick]:
    """In her order, and once for each route. `matches` gives the listings of an entry, in line."""
    assert her.agent
    above = takewhile(her.item.__ne__, her.agent.ranking)
    stack: list[tuple[Iterator[tuple[int, str]], set[str]]] = [(enumerate(above, 1), set())]
    route: dict[str, Group] = {}
    barren: set[str] = set()  # groups that give nothing while the route stays as it is
    rank = giving = 0  # so many of the route's groups have given something
    while stack:
        entries, struck = stack[-1]
        position, entry = next(entries, (0, ""))
        rank = rank if route else position
        if not position:
            stack.pop()
            if giving and giving == len(route):
                route.popitem()
                giving, barren = giving - 1, set()
            elif route:
                barren.add(route.popitem()[0])
        elif entry.startswith("not:"):
            struck.add(entry.removeprefix("not:"))
        elif only_rank not in (None, rank):
            continue
        elif entry.startswith("one:"):
            name = entry.removeprefix("one:")
            if name in groups and name not in route and name not in barren:
                route[name] = groups[name]
                stack.append((enumerate(groups[name].definition, 1), set()))
        else:
            for other in matches(entry):
                is_copy = other.item == her.item and not route
                if other.person != her.person and not is_copy and struck.isdisjoint(other.labels):
                    giving = len(route)
                    yield Pick(her, other, rank, tuple(route.values()))


def obstacle(market: SwapMarket, her: Listing, other: Listing) -> Obstacle | None:
    """Why she cannot have it now, whatever her list says."""
    if not isinstance(market, ProposingMarket):
        return None
    item = quoted(other.item)
    for each in (her, other) if market.settings.has_proposals else ():
        if each.expires_at_us is not None and each.expires_at_us <= market.clock_us:
            when = format_time(each.expires_at_us)
            return Obstacle("expiry", f"{quoted(each.item)} could be proposed only before {when}")
    strikes = market.vetoes.strikes.get(her.age, {})
    if (other.age if other.agent else other.item) in strikes or len(strikes) >= MOST_STRIKES:
        return Obstacle("IR", f"{item} had been struck from her options")
    gap_us, person = market.settings.gap_us, quoted(her.person)
    for name, slots in _holdings(market, her.person):
        if name == other.item:
            return Obstacle("clash", f"{person} has {item} already")
        if name != her.item and any(clash(*pair, gap_us) for pair in product(slots, other.slots)):
            return Obstacle("clash", f"{item} clashes with {quoted(name)}, which {person} has")
    return None


def _holdings(market: ProposingMarket, person: str) -> Iterator[tuple[str, Sequence[Slot]]]:
    """Her bookings, and what open proposals would give her."""
    yield from market.bookings_of(person).items()
    for listing in market.offers.listings_of(person):
        if (number := market.offers.holder(listing)) is not None:
            for pick in market.proposals[number].swap:
                if pick.taker is listing and pick.taken.item != NOTHING:
                    yield pick.taken.item, pick.taken.slots


def clash(one: Slot, other: Slot, gap_us: int) -> bool:
    if isinstance(one, str) or isinstance(other, str):
        return one == other
    return max(one[0], other[0]) - min(one[1], other[1]) < gap_us


def line_order(listing: Listing) -> tuple[bool, float, int]:
    return listing.priority is None, cast(float, listing.priority or 0), listing.age


class FreeListings:
    """What is on offer and not held, as a market reports it to its mechanism."""

    def __init__(self) -> None:
        self.groups: defaultdict[str, dict[str, Group]] = defaultdict(dict)  # by person
        self.past_groups: defaultdict[str, dict[str, Group]] = defaultdict(
            dict
        )  # held or spent too
        self._of_person: defaultdict[str, set[Listing]] = defaultdict(set)
        self._vacancies: defaultdict[str, set[Listing]] = defaultdict(set)  # by label
        self._naming: defaultdict[str, set[Node]] = defaultdict(set)  # by entry

    def add(self, node: Node) -> None:
        for entry in node.entries:
            self._naming[entry].add(node)
        if isinstance(node, Group):
            self.groups[node.person][node.name] = self.past_groups[node.person][node.name] = node
        elif isinstance(node, Listing):
            for listings in self._sets_of(node):
                listings.add(node)

    def remove(self, node: Node) -> None:
        for entry in node.entries:
            self._naming[entry].discard(node)
        if isinstance(node, Group):
            del self.groups[node.person][node.name]
        elif isinstance(node, Listing):
            for listings in self._sets_of(node):
                listings.remove(node)

    def vacancies(self, entry: str) -> list[Listing]:
        return sorted(self._vacancies.get(entry, ()), key=line_order)

    def may_want(self, listing: Listing) -> set[Listing]:
        """All the listings of each person who names it anywhere."""
        persons = {node.person for label in listing.labels for node in self._naming.get(label, ())}
        return {each for person in persons for each in self._of_person[person]}

    def _sets_of(self, listing: Listing) -> list[set[Listing]]:
        if listing.agent:
            return [self._of_person[listing.person]]
        return [self._vacancies[label] for label in listing.labels]
