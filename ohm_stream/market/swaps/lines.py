"""Where people stand in the line of a market that settles together."""

from collections.abc import Iterable
from functools import cached_property

from ohm_stream.market.lines import Lines, Waiting
from ohm_stream.market.swaps.offers import Offers
from ohm_stream.mechanisms.agent import TAG
from ohm_stream.mechanisms.swaps.line import place_in_line
from ohm_stream.mechanisms.swaps.nodes import NOTHING, ONE, Listing, Node


class SwapLines(Lines):
    """Unlike the board, it has those who are held or in a bundle."""

    def __init__(self, offers: Offers) -> None:
        self._offers = offers

    @cached_property
    def _wanters(self) -> dict[str, list[Node]]:
        wanters: dict[str, list[Node]] = {}
        for node in [*self._offers.of_agent.values(), *self._offers.groups()]:
            for entry in dict.fromkeys(node.wanted):
                wanters.setdefault(entry, []).append(node)
        return wanters

    def everyone(self) -> list[Waiting]:
        return [*map(self._waiting, _in_line(self._offers.of_agent.values()))]

    def wanted(self) -> dict[str, int]:
        return {
            entry: len({node.person for node in lists})
            for entry, lists in self._wanters.items()
            if entry != NOTHING and not entry.startswith(ONE)
        }

    def waiting_for(self, entry: str) -> list[Waiting]:
        vacancy, wanters = _as_vacancy(self._offers, entry), self._wanters
        lists = [n for x in vacancy.labels for n in wanters.get(x, ()) if n.accepts(x, vacancy)]
        seen = set(lists)
        for node in lists:
            users = () if isinstance(node, Listing) else wanters.get(node.labels[0], ())
            lists += [user for user in users if user not in seen]
            seen.update(users)
        listings = _in_line(node for node in dict.fromkeys(lists) if isinstance(node, Listing))
        return [self._waiting(her, self._obstacle(her, vacancy)) for her in listings]

    def _obstacle(self, her: Listing, vacancy: Listing) -> str | None:
        if self._offers.holder(her) is not None:
            return "held"
        if her.bundle:
            return "bundled"
        return None if self._offers.board.allows(her, vacancy) else "barred"

    def _waiting(self, her: Listing, obstacle: str | None = None) -> Waiting:
        assert her.agent
        held = self._offers.holder(her)
        return Waiting(her.agent.name, her.given_person, her.item, her.priority, held, obstacle)


def _in_line(listings: Iterable[Listing]) -> list[Listing]:
    """Not by `place`, which under `ttc-chain` goes by the deadline first."""

    def place(her: Listing) -> int:
        priority = her.priority if isinstance(her.priority, int | float) else None
        return place_in_line(her.age, priority)

    return sorted(listings, key=place)


def places_in_line(offers: Offers, her: Listing) -> dict[str, int | None]:
    """For each item that she names, from 1, if it became a vacancy now.

    None if it would be no option of hers, or she is in a bundle. It would have the tags and slots
    of the listing that now has its name, if any has.
    """
    places: dict[str, int | None] = {}
    for node in offers.board.with_groups([her]):
        for item in node.wanted:
            if not item.startswith((TAG, ONE)) and item != NOTHING and not places.get(item):
                vacancy = _as_vacancy(offers, item)
                is_option = node.accepts(item, vacancy) and offers.board.allows(her, vacancy)
                waits = is_option and not her.bundle
                places[item] = 1 + _count_ahead(offers, vacancy, her) if waits else None
    return places


def _as_vacancy(offers: Offers, item: str) -> Listing:
    if isinstance(like := offers.any_named(item), Listing):
        return Listing(0, item, like.tags, None, slots=like.slots)
    return Listing(0, item, (), None)


def _count_ahead(offers: Offers, vacancy: Listing, her: Listing) -> int:
    board = offers.board
    lists: dict[Node, None] = {}
    for label in vacancy.labels:
        for node in board.demand.wanters(label):
            if node.place >= her.place:
                break
            if node.accepts(label, vacancy):
                lists[node] = None
    rivals = board.listings_behind(lists)
    return sum(rival.place < her.place and board.allows(rival, vacancy) for rival in rivals)
