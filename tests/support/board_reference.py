"""The line, `ttc-chain`, proposals, calendars and notices, word for word.

It adds to swap_reference.py, and shares no code with the product either. It keeps no index, and
after each event it asks everyone again.
"""

import math
import pickle
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from itertools import product
from typing import NamedTuple

from tests.support.swap_reference import NOTHING, ByDistance, BySolver, Listing, Reference, Refused


class Outcome(NamedTuple):
    """Of one event. `status` is `accepted`, `duplicate` or the code of a rejection."""

    status: str
    notices: list


@dataclass
class Proposal:
    swap: list
    respond_by: float


def seconds(duration):
    return int(duration.removesuffix("s"))


class Board(Reference):
    most_strikes = 1000

    def __init__(self, opening):
        super().__init__(opening)
        self.is_chain = opening["mechanism"] == "ttc-chain"
        self.waitlist, self.calendars = opening.get("waitlist"), opening.get("calendars")
        self.within = seconds(opening.get("confirm_within", "0s"))
        self.gap = seconds(opening.get("gap", "0s"))
        self.open, self.ended, self.bookings = {}, {}, {}
        self.ids, self.notices, self.told = set(), [], 0

    # Options

    def held(self):
        """Listings and groups, each with the number of its proposal."""
        return {
            each: number
            for number, proposal in self.open.items()
            for her, other, _, route in proposal.swap
            for each in (her, other, *route)
        }

    def clash(self, slots, others):
        def one(a, b):
            if isinstance(a, str) or isinstance(b, str):
                return a == b
            return max(a[0], b[0]) - min(a[1], b[1]) < self.gap

        return any(one(a, b) for a, b in product(slots, others))

    def promised(self, person):
        return [
            (number, other)
            for number, proposal in self.open.items()
            for her, other, _, _ in proposal.swap
            if her.person == person and other.item != NOTHING
        ]

    def fits(self, her, other):
        hers = [*self.bookings.get(her.person, {}).items()]
        hers += [(each.item, each.slots) for _, each in self.promised(her.person)]
        return not any(
            item == other.item or (item != her.item and self.clash(slots, other.slots))
            for item, slots in hers
        )

    def options(self, her):
        held = self.held()

        def is_free(listing):
            return listing not in held and not (self.within and listing.expires <= self.clock)

        if not is_free(her) or len(her.strikes) >= self.most_strikes:
            return []
        return [
            (rank, other, route)
            for rank, other, route in super().options(her)
            if is_free(other)
            and not any(group in held for group in route)
            and strike_of(other) not in her.strikes
            and (not self.calendars or self.fits(her, other))
        ]

    def swap_from(self, leaver):
        with self.remembering():
            return super().swap_from(leaver)

    @contextmanager
    def remembering(self):
        """For a look at the market that changes nothing."""
        if "options" in vars(self):
            yield
            return
        self.options = cache(self.options)
        yield
        del self.options

    def can_end(self, leaver, taken, used, size):
        persons = [x.person for x in used | {leaver} if isinstance(x, Listing) and x.agent]
        if self.calendars and len(set(persons)) < len(persons):
            return False
        return super().can_end(leaver, taken, used, size)

    # Swaps and proposals

    def tell(self, kind, count=1, **fields):
        self.told += count
        self.notices.append({"type": kind, "id": self.told, "at": self.clock, **fields})

    def keep(self, her):
        super().keep(her)
        self.tell("decided", decisions=self.decisions[-1:])

    def make(self, swap, **more):
        super().make(swap, **more)
        self.tell("decided", len(swap), decisions=self.decisions[-len(swap) :])
        for her, other, _, _ in swap if self.calendars else ():
            hers = self.bookings.setdefault(her.person, {})
            hers.pop(her.item, None)
            if other.item != NOTHING:
                hers[other.item] = other.slots

    def start(self, swap):
        if not self.within:
            return self.make(swap)
        expiries = [each.expires for her, other, _, _ in swap for each in (her, other)]
        number, due = len(self.open) + len(self.ended) + 1, min(self.clock + self.within, *expiries)
        self.open[number] = Proposal(swap, due)
        return self.tell("proposed", proposal=number, respond_by=due, takes=takes_of(swap))

    def fall(self, number, cause, strikes=lambda her: False):
        swap, self.ended[number] = self.open.pop(number).swap, cause
        for her, other, _, _ in swap:
            if strikes(her):
                her.strikes |= {strike_of(other)}
        self.tell("fell", proposal=number, cause=cause, takes=takes_of(swap))

    def leave(self, leaver):
        self.expire()
        leaver.is_leaving = True
        if self.is_chain:
            self.walk(leaver)
        elif swap := self.swap_from(leaver):
            self.start(swap)
        elif leaver not in self.held():
            self.keep(leaver)

    def walk(self, leaver):
        def order(option):
            rank, other, _ = option
            is_owned = bool(other.agent)
            return rank, other is not leaver, is_owned, other.departs, other.priority, other.age

        path, points = [leaver], {}
        while path:
            if not (options := self.options(her := path[-1])):
                self.keep(path.pop())
                continue
            rank, other, route = min(options, key=order)
            points[her] = her, other, rank, route
            if other.agent and other not in path:
                path.append(other)
                continue
            first = path.index(other) if other.agent else 0
            self.make([points[each] for each in path[first:]])
            del path[first:]

    # After each event

    def first_step(self):
        """The first that applies, as something to call."""
        held = self.held()
        agents = [her for her in self.agents() if her not in held]
        for her in agents if self.at_once or self.waitlist else ():
            if empty := [option for option in self.options(her) if not option[1].agent]:
                rank, other, route = empty[0]
                swap = [(her, other, rank, route)] if self.waitlist else self.swap_from(her)
                return partial(self.start, swap)
        for her in agents:
            if her.is_leaving:
                return partial(self.leave, her)
        for her in agents if self.at_once and (self.within or self.calendars) else ():
            if swap := self.swap_from(her):
                return partial(self.start, swap)
        return None

    def settle(self):
        while True:
            self.expire()
            with self.remembering():
                step = self.first_step()
            if not step:
                return
            step()

    def fire(self, is_due):
        while True:
            timers = [(each.respond_by, 0, number, None) for number, each in self.open.items()]
            timers += [
                (her.departs, 1, place, her)
                for place, her in enumerate(self.agents())
                if not her.is_leaving
            ]
            if not timers or not is_due(min(timers)[0]):
                return
            due, _, number, her = min(timers)
            self.clock = max(self.clock, due)
            if her:
                self.leave(her)
            else:
                self.fall(number, "lapsed", lambda her: True)
            self.settle()

    # Events

    def book(self, person, item, slots):
        """With `slots` None, it is an `unbook`."""
        if item == NOTHING:
            raise Refused("invalid_event")
        if any((her.person, her.item) == (person, item) for her in self.agents()):
            raise Refused("item_reused")
        hers = self.bookings.setdefault(person, {})
        if slots is None:
            hers.pop(item, None)
            return
        hers[item] = slots
        for number, other in self.promised(person):
            if other.item == item or self.clash(slots, other.slots):
                self.fall(number, "clash")

    def before_listing(self, event, person):
        item, slots = event["item"], event.get("slots", ())
        if item == NOTHING:
            return {}
        if self.calendars and person:
            slots = event.get("slots", self.bookings.get(person, {}).get(item, ()))
            self.book(person, item, slots)
            self.settle()
        return {"slots": slots}

    def rank(self, her, event):
        if her in self.held():
            raise Refused("held")
        if self.is_chain and event.get("groups"):
            raise Refused("unknown_field")
        departs = event.get("departs_at", min(her.departs, her.expires))
        if event.get("departs_at", math.inf) < event.get("at", self.clock):
            raise Refused("deadline_passed")
        if self.within and not self.at_once and departs == her.expires < math.inf:
            raise Refused("deadline_required")
        her.strikes = frozenset()
        super().rank(her, event)

    def answer(self, event):
        number, name = event["proposal"], event.get("agent")
        if number not in self.open:
            raise Refused("proposal_ended" if number in self.ended else "unknown_proposal")
        swap = self.open[number].swap
        if event["type"] == "confirm":
            del self.open[number]
            self.ended[number] = "confirmed"
            self.make(swap, proposal=number)
        elif name is None or any(her.agent == name for her, *_ in swap):
            self.fall(number, "declined", lambda her: name in (None, her.agent))
        else:
            raise Refused("unknown_agent")

    def withdraw(self, event):
        if "agent" in event:
            named = [self.find(event["agent"])]
        elif not (named := [x for x in self.listings if not x.agent and x.item == event["item"]]):
            raise Refused("unknown_vacancy")
        held = self.held()
        gone = next((each for each in named if each not in held), named[0])
        if gone in held:
            self.fall(held[gone], "withdrawn")
        if gone.agent:
            self.decide(gone, gone, None, withdrawn=True)
            self.tell("decided", decisions=self.decisions[-1:])
        else:
            self.listings.remove(gone)

    def close(self):
        for number in list(self.open):
            self.fall(number, "closed")
        while agents := self.agents():
            her = min(agents, key=lambda her: her.departs)
            if math.isfinite(her.departs):
                self.clock = max(self.clock, her.departs)
            if self.within:
                self.keep(her)
            else:
                self.leave(her)
                self.settle()

    def act(self, event):
        kind = event["type"]
        if kind in ("confirm", "decline"):
            self.answer(event)
        elif kind in ("book", "unbook"):
            slots = event.get("slots", ()) if kind == "book" else None
            self.book(event["person"], event["item"], slots)
        elif kind == "withdraw":
            self.withdraw(event)
        elif kind == "close":
            self.close()
        else:
            super().act(event)

    def is_repeat(self, event):
        kind, name = event["type"], event.get("agent")
        if event.get("id") in self.ids:
            return True
        if kind == "departure":
            return name in self.left or any(h.agent == name and h.is_leaving for h in self.listings)
        if kind == "withdraw":
            return bool(self.left.get(name))
        ending = self.ended.get(event.get("proposal"))
        return (kind, ending) in (("confirm", "confirmed"), ("decline", "declined"))

    def play(self, event):
        if self.is_repeat(event):
            return Outcome("duplicate", [])
        before, self.notices = pickle.dumps(vars(self)), []
        try:
            at = max(self.clock, event.get("at", 0))
            self.fire(lambda due: due < at)
            self.clock = at
            self.expire()
            self.act(event)
            self.settle()
        except Refused as refusal:
            vars(self).update(pickle.loads(before))
            return Outcome(str(refusal), [])
        self.ids |= {event["id"]} if "id" in event else set()
        return Outcome("accepted", self.notices)


class LargeBoard(Board, BySolver):
    """For markets in which trying everything would take too long."""

    def can_end(self, leaver, taken, used, size):
        # With strikes, even a shortest way may meet a group twice, so distance only rules out.
        is_near = ByDistance.can_end(self, leaver, taken, used, size)
        return is_near and super().can_end(leaver, taken, used, size)


def strike_of(listing):
    return ("agent", listing.agent) if listing.agent else ("vacancy", listing.item)


def takes_of(swap):
    return [(her.agent, other.item, other.agent, rank) for her, other, rank, _ in swap]
