"""Who would give her reservation up for an entry, in dynamic serial dictatorship by arrival.

A reservation only ever improves, so a wish that has lapsed never holds again. Lapsed wishes are
passed over when they are met, and swept out now and then.
"""

from mypy_extensions import mypyc_attr

from ohm_stream.mechanisms.agent import Agent


@mypyc_attr(allow_interpreted_subclasses=True)
class Seat:
    """An agent's reservation, and the place among her `choices` of the entry that matches it.

    An agent whose choices have run out has the place `len(choices)`, and her item is in
    `Leftovers`, not in `owner`.
    """

    __slots__ = ("agent", "choices", "number", "owner", "place")

    def __init__(self, agent: Agent, owner: Agent) -> None:
        self.agent = agent
        self.number: int = agent.number
        self.choices: list[str] = [*agent.ranking, agent.item]
        self.owner = owner
        self.place: int = self.place_of(owner)

    def place_of(self, owner: Agent) -> int:
        choices, item = self.choices, owner.item
        if owner.tags and owner is not self.agent:
            for place, entry in enumerate(choices):
                if entry == item or entry in owner.tags:
                    return place
        return choices.index(item) if item in choices else len(choices)


class _Queue:
    """Those who listed one entry, by arrival, each with its place among her choices."""

    __slots__ = ("places", "seats", "start")

    def __init__(self) -> None:
        self.seats: list[Seat] = []
        self.places: list[int] = []
        self.start = 0


class Wishes:
    def __init__(self) -> None:
        self._queues: dict[str, _Queue] = {}
        self._seats: dict[Seat, None] = {}
        self._unswept = 0

    def add(self, seat: Seat) -> None:
        """For the entries above her reservation. She is the last so far."""
        queues = self._queues
        self._seats[seat] = None
        for place, entry in enumerate(seat.choices[: seat.place]):
            queue = queues.get(entry)
            if queue is None:
                queue = queues[entry] = _Queue()
            queue.seats.append(seat)
            queue.places.append(place)

    def withdraw(self, seat: Seat) -> None:
        seat.place = 0
        del self._seats[seat]
        self._unswept += 1
        if self._unswept > 2 * len(self._seats) + 16:
            self._queues, self._unswept = {}, 0
            for each in list(self._seats):
                self.add(each)

    def first(self, entry: str, other_than: Agent | None) -> Seat | None:
        queue = self._queues.get(entry)
        if queue is None:
            return None
        seats, places = queue.seats, queue.places
        index = queue.start
        while index < len(seats):
            seat = seats[index]
            if places[index] >= seat.place:
                # Any that were passed over move up, so that no lapsed wish is met twice.
                if index > queue.start:
                    seats[index], places[index] = seats[queue.start], places[queue.start]
                queue.start += 1
            elif seat.agent is not other_than:
                return seat
            index += 1
        return None
