"""Where someone stands on a waitlist."""

from ohm_stream.market.swaps.offers import Offers
from ohm_stream.mechanisms.agent import TAG
from ohm_stream.mechanisms.swaps.nodes import NOTHING, ONE, Listing, Node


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
