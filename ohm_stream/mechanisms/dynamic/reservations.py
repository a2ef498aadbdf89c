"""Everyone's reservation in dynamic serial dictatorship by arrival.

A leaver takes her reservation, which changes nobody else's. A new item goes to the first agent
who prefers it to her reservation, hers goes to the next who prefers that, and so on: a vacancy
chain, whose last item is the newcomer's.
"""

from bisect import bisect_left, bisect_right, insort
from operator import attrgetter
from typing import Final

from ohm_stream.mechanisms.agent import Agent
from ohm_stream.mechanisms.dynamic.leftovers import Leftovers
from ohm_stream.mechanisms.dynamic.wishes import Seat, Wishes

_number: Final = attrgetter("number")
_owners_number: Final = attrgetter("owner.number")


class Reservations:
    def __init__(self) -> None:
        self._seats: dict[Agent, Seat] = {}
        self._wishes = Wishes()
        # For each tag, by arrival, those who reserved through it: they prefer an older match.
        self._ladders: dict[str, list[Seat]] = {}
        self._leftovers = Leftovers()
        self.links = 0  # of the chains since the last departure

    def owners(self) -> dict[Agent, Agent]:
        """Of the item that each has reserved."""
        leftovers = dict(self._leftovers.pairs())
        return {
            agent: leftovers.get(seat.number, seat.owner) for agent, seat in self._seats.items()
        }

    def arrive(self, agent: Agent) -> None:
        self.seat(agent, self._run_chain(agent))

    def seat(self, agent: Agent, owner: Agent) -> None:
        """Give `owner`'s item to `agent`, who is the last in the order so far."""
        seat = self._seats[agent] = Seat(agent, owner)
        self._wishes.add(seat)
        self._leftovers.note_wishes(seat)
        if seat.place == len(seat.choices):
            self._leftovers.append(seat.number, owner)
        elif seat.choices[seat.place] != owner.item:
            self._ladders.setdefault(seat.choices[seat.place], []).append(seat)

    def leave(self, agent: Agent) -> Agent:
        """Returns the owner of the item that she had reserved."""
        seat, self.links = self._seats.pop(agent), 0
        owner = self._release(seat)
        self._wishes.withdraw(seat)
        return owner

    def _release(self, seat: Seat) -> Agent:
        if seat.place == len(seat.choices):
            return self._leftovers.remove(seat.number)
        if self._ladders and (entry := seat.choices[seat.place]) != seat.owner.item:
            ladder = self._ladders[entry]
            del ladder[bisect_left(ladder, seat.number, key=_number)]
            if not ladder:
                del self._ladders[entry]
        return seat.owner

    def _run_chain(self, vacant: Agent) -> Agent:
        """Offer a new item down the order, and return the item that nobody wants."""
        leftovers, after = self._leftovers, -1
        while True:
            self.links += 1
            seat = self._first_taker(vacant, after)
            if leftovers.takes(vacant, before=seat.number if seat else None):
                vacant, after = leftovers.shift(vacant, self._first_taker)
            elif seat is None:
                return vacant
            else:
                vacant, after = self._trade_up(seat, vacant), seat.number

    def _trade_up(self, seat: Seat, vacant: Agent) -> Agent:
        place = seat.place_of(vacant)
        if place == seat.place:  # an older match of the same tag
            released, seat.owner = seat.owner, vacant
            return released
        released = self._release(seat)
        seat.owner, seat.place = vacant, place
        if seat.choices[place] != vacant.item:
            insort(self._ladders.setdefault(seat.choices[place], []), seat, key=_number)
        return released

    def _first_taker(self, vacant: Agent, after: int) -> Seat | None:
        """The first agent whose choices put `vacant` above her reservation.

        It was last held by agent number `after`, so nobody earlier can want it.
        """
        first = self._wishes.first(vacant.item, None)
        for tag in vacant.tags:
            for seat in self._wishes.first(tag, vacant), self._first_climber(tag, vacant, after):
                if seat and (first is None or seat.number < first.number):
                    first = seat
        return first

    def _first_climber(self, tag: str, vacant: Agent, after: int) -> Seat | None:
        ladder = self._ladders.get(tag, [])
        start = bisect_right(ladder, after, key=_number)
        if start < len(ladder) and ladder[start].owner.number < vacant.number:
            # A ladder's items get younger along it, except that an agent skips her own, which
            # may go to the next: hence two steps back.
            start = max(start, bisect_left(ladder, vacant.number, start, key=_owners_number) - 2)
        for index in range(start, len(ladder)):
            seat = ladder[index]
            if seat.owner.number > vacant.number and seat.agent is not vacant:
                return seat
        return None
