"""What takes a listing out of someone's options although her list matches it."""

from mypy_extensions import mypyc_attr

from ohm_stream.mechanisms.swaps.calendar import Calendar, Slots
from ohm_stream.mechanisms.swaps.nodes import Listing, Pick

# At so many strikes she has no options until she reranks. So lapses cannot go on for ever.
MOST_STRIKES = 1000
# An agent's listing by its age, or every vacancy of a name.
Strike = int | str


def strike_on(listing: Listing) -> Strike:
    return listing.item if listing.is_vacancy else listing.age


@mypyc_attr(allow_interpreted_subclasses=True)
class Vetoes:
    """Only a market with proposals or calendars has them."""

    def __init__(self, has_calendars: bool) -> None:
        self.has_calendars = has_calendars
        self.calendars: dict[str, Calendar] = {}  # by person
        self.strikes: dict[int, dict[Strike, None]] = {}  # by the age of her listing
        self.now_us = -1  # set where swaps are proposed, since approval takes time

    def is_too_late(self, listing: Listing) -> bool:
        return listing.expires_at_us is not None and listing.expires_at_us <= self.now_us

    def can_take(self, taker: Listing) -> bool:
        """Whether she may have any option at all."""
        return not self.is_too_late(taker) and len(self.strikes.get(taker.age, ())) < MOST_STRIKES

    def has_room(self, taker: Listing, slots: Slots) -> bool:
        calendar = self.calendars.get(taker.person)
        return calendar is None or calendar.clash(slots, taker.item) is None

    def allows(self, taker: Listing, taken: Listing) -> bool:
        if (calendar := self.calendars.get(taker.person)) is not None and (
            taken.item in calendar.items or calendar.clash(taken.slots, taker.item) is not None
        ):
            return False
        if (strikes := self.strikes.get(taker.age)) is not None and (
            len(strikes) >= MOST_STRIKES or strike_on(taken) in strikes
        ):
            return False
        return not (self.is_too_late(taker) or self.is_too_late(taken))

    def used_twice(self, swap: list[Pick]) -> str | None:
        """A person, or a group's label, that the swap may use only once."""
        seen: set[str] = set()
        for pick in swap:
            groups = [group.labels[0] for group in pick.through]
            for name in [pick.taker.person] if self.has_calendars else groups:
                if name in seen:
                    return name
                seen.add(name)
        return None

    def allows_all(self, swap: list[Pick]) -> bool:
        for pick in swap:
            if not self.allows(pick.taker, pick.taken):
                return False
        return self.used_twice(swap) is None
