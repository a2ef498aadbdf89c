"""Dynamic serial dictatorship by arrival, with every reservation kept between departures.

A leaver takes her reservation, which changes nobody else's. A new item goes to the first agent
who prefers it to her reservation, hers goes to the next who prefers that, and so on: a vacancy
chain, whose last item is the newcomer's.
"""

from bisect import bisect_left, bisect_right, insort
from collections.abc import Mapping
from operator import attrgetter
from typing import Any

from ohm_stream.mechanisms.agent import Agent
from ohm_stream.mechanisms.dynamic_leftovers import Leftovers
from ohm_stream.mechanisms.explainable import Explainable
from ohm_stream.mechanisms.pool import Pool

_number = attrgetter("number")


class _Seat:
    """An agent's reservation, and the place among her `choices` of the entry that matches it.

    An agent whose choices have run out has the place `len(choices)`, and her item is in
    `Leftovers`, not in `owner`.
    """

    __slots__ = ("agent", "choices", "number", "owner", "place")

    def __init__(self, agent: Agent, owner: Agent) -> None:
        self.agent = agent
        self.number = agent.number
        self.choices = list(dict.fromkeys([*agent.ranking, agent.item]))
        self.owner = owner
        self.place = self.place_of(owner)

    def place_of(self, owner: Agent) -> int:
        choices = self.choices
        if owner.tags and owner is not self.agent:
            labels = (owner.item, *owner.tags)
            return next((i for i, entry in enumerate(choices) if entry in labels), len(choices))
        return choices.index(owner.item) if owner.item in choices else len(choices)


class VacancyChains(Explainable):
    def __init__(self) -> None:
        self._present: dict[Agent, None] = {}
        self._owners: dict[Agent, None] = {}
        self._forget_reservations()

    def _forget_reservations(self) -> None:
        self._seats: dict[Agent, _Seat] = {}
        # For each entry, by arrival, those who have it above their reservation.
        self._wishers: dict[str, dict[_Seat, None]] = {}
        # For each tag, by arrival, those who reserved through it: they prefer an older match.
        self._ladders: dict[str, list[_Seat]] = {}
        self._leftovers = Leftovers()
        self._stale = False

    def arrive(self, agent: Agent) -> None:
        self._present[agent] = self._owners[agent] = None
        if not self._stale:
            self._seat(agent, self._run_chain(agent))

    def rerank(self, agent: Agent) -> None:
        self._stale = True  # she may now displace anyone after her

    def depart(self, agent: Agent, now_us: int) -> Agent:
        if self._stale:
            self._reserve_afresh()
        seat = self._seats.pop(agent)
        owner = self._release(seat, 0)
        del self._present[agent], self._owners[owner]
        return owner

    def withdraw(self, agent: Agent) -> bool:
        if agent not in self._owners:
            return False
        del self._present[agent], self._owners[agent]
        self._stale = self._stale or self._release(self._seats.pop(agent), 0) is not agent
        return True

    def reservations(self) -> Mapping[Agent, Agent]:
        leftovers = dict(self._leftovers.pairs())
        return {
            agent: leftovers.get(seat.number, seat.owner) for agent, seat in self._seats.items()
        }

    def snapshot(self) -> Any:
        return [list(self._present), list(self._owners)]

    def restore(self, state: Any) -> None:
        self._present, self._owners = map(dict.fromkeys, state)
        self._stale = True

    def _reserve_afresh(self) -> None:
        self._forget_reservations()
        pool = Pool(self._owners)
        for agent in self._present:
            self._seat(agent, pool.take_best(agent))

    def _seat(self, agent: Agent, owner: Agent) -> None:
        """Give `owner`'s item to `agent`, who is the last in the order so far."""
        seat = self._seats[agent] = _Seat(agent, owner)
        wishers = self._wishers
        passed = seat.choices[: seat.place]
        for entry in passed:
            if entry in wishers:
                wishers[entry][seat] = None
            else:
                wishers[entry] = {seat: None}
        self._leftovers.note_wishes(passed)
        if seat.place == len(seat.choices):
            self._leftovers.append(seat.number, owner)
        elif seat.choices[seat.place] != owner.item:
            self._ladders.setdefault(seat.choices[seat.place], []).append(seat)

    def _release(self, seat: _Seat, place: int) -> Agent:
        """Withdraw her wishes from `place` on, and return the item that she had reserved."""
        wishers = self._wishers
        for entry in seat.choices[place : seat.place]:
            waiting = wishers[entry]
            del waiting[seat]
            if not waiting:
                del wishers[entry]
        if seat.place == len(seat.choices):
            return self._leftovers.remove(seat.number)
        entry = seat.choices[seat.place]
        if entry != seat.owner.item:
            ladder = self._ladders[entry]
            del ladder[bisect_left(ladder, seat.number, key=_number)]
            if not ladder:
                del self._ladders[entry]
        return seat.owner

    def _run_chain(self, vacant: Agent) -> Agent:
        """Offer a new item down the order, and return the item that nobody wants."""
        leftovers, after = self._leftovers, -1
        while True:
            seat = self._first_taker(vacant, after)
            if leftovers.takes(vacant, before=seat.number if seat else None):
                vacant, after = leftovers.shift(vacant, self._first_taker)
            elif seat is None:
                return vacant
            else:
                vacant, after = self._trade_up(seat, vacant), seat.number

    def _trade_up(self, seat: _Seat, vacant: Agent) -> Agent:
        place = seat.place_of(vacant)
        if place == seat.place:  # an older match of the same tag
            released, seat.owner = seat.owner, vacant
            return released
        released = self._release(seat, place)
        seat.owner, seat.place = vacant, place
        if seat.choices[place] != vacant.item:
            insort(self._ladders.setdefault(seat.choices[place], []), seat, key=_number)
        return released

    def _first_taker(self, vacant: Agent, after: int) -> _Seat | None:
        """The first agent whose choices put `vacant` above her reservation.

        It was last held by agent number `after`, so nobody earlier can want it.
        """
        waiting = self._wishers.get(vacant.item)
        first = next(iter(waiting)) if waiting else None
        for tag in vacant.tags:
            for seat in self._first_wisher(tag, vacant), self._first_climber(tag, vacant, after):
                if seat and (first is None or seat.number < first.number):
                    first = seat
        return first

    def _first_wisher(self, tag: str, vacant: Agent) -> _Seat | None:
        for seat in self._wishers.get(tag, ()):
            if seat.agent is not vacant:
                return seat
        return None

    def _first_climber(self, tag: str, vacant: Agent, after: int) -> _Seat | None:
        ladder = self._ladders.get(tag, ())
        start = bisect_right(ladder, after, key=_number)
        if start < len(ladder) and ladder[start].owner.number < vacant.number:
            # A ladder's items get younger along it, except that an agent skips her own, which
            # may go to the next: hence two steps back.
            rung = bisect_left(ladder, vacant.number, start, key=lambda seat: seat.owner.number)
            start = max(start, rung - 2)
        for index in range(start, len(ladder)):
            seat = ladder[index]
            if seat.owner.number > vacant.number and seat.agent is not vacant:
                return seat
        return None
