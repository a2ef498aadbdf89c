"""The rules of markets that settle together, word for word and by exhaustive search.

It shares no code with the product. Times are seconds, and events are plain dicts.
"""

import math
from copy import deepcopy
from dataclasses import dataclass

NOTHING = "(nothing)"


class Refused(Exception):
    pass


@dataclass(eq=False)
class Listing:
    age: int
    item: str
    tags: list
    expires: float
    agent: str | None = None
    person: str | None = None
    ranking: tuple = ()
    departs: float = math.inf
    # The rest is for the rules in board_reference.py.
    priority: float = math.inf
    slots: tuple = ()
    strikes: frozenset = frozenset()
    is_leaving: bool = False

    def matches(self, entry):
        return entry == self.item or (entry.startswith("tag:") and entry[4:] in self.tags)


class Reference:
    def __init__(self, opening):
        name, _, longest = opening["mechanism"].partition(":longest=")
        self.most_trades, self.longest = name == "max-trades", int(longest or 10**6)
        self.at_once, self.copies = opening["settle"] == "at-once", opening.get("copies")
        self.listings, self.groups, self.spent, self.left = [], {}, set(), {}
        self.clock, self.ages, self.decisions = opening.get("at", 0), 0, []

    def agents(self):
        return [each for each in self.listings if each.agent]

    def options(self, her):
        """Each as its rank, its listing, and the groups on the way."""

        def read(entries, route):
            struck = []
            for rank, entry in enumerate(entries, 1):
                if entry == her.item and not route:
                    return
                if entry.startswith("not:"):
                    struck.append(entry[4:])
                elif entry.startswith("one:"):
                    group = her.person, entry[4:]
                    if group not in route and group not in self.spent:
                        for _, other, whole in read(self.groups[group], (*route, group)):
                            yield rank, other, whole
                else:
                    for other in [each for each in self.listings if each.matches(entry)]:
                        is_copy = other.item == her.item and not route
                        is_barred = other.person == her.person or any(map(other.matches, struck))
                        if not is_barred and not is_copy:
                            yield rank, other, route

        return list(read(her.ranking, ()))

    def unused_options(self, her, used):
        return [(r, o, route) for r, o, route in self.options(her) if used.isdisjoint({o, *route})]

    def can_end(self, leaver, taken, used, size):
        if taken is leaver or not taken.agent:
            return True
        return size < self.longest and any(
            self.can_end(leaver, other, used | {other, *route}, size + 1)
            for _, other, route in self.unused_options(taken, used)
        )

    def most(self, waiting, used):
        """How many of them can get an option, while each of the others keeps her item."""
        if not waiting:
            return 0
        her, *rest = waiting
        counts = [
            1 + self.most(rest, used | {other, *route})
            for _, other, route in self.unused_options(her, used)
        ]
        if her not in used:
            counts.append(self.most(rest, used | {her}))
        return max(counts, default=-math.inf)

    def swap_from(self, leaver):
        swap, used, her = [], set(), leaver
        waiting = self.agents()
        most = self.most(waiting, used) if self.most_trades else None
        while not swap or (her is not leaver and her.agent):
            waiting = [each for each in waiting if each is not her]
            for rank, other, route in self.unused_options(her, used):
                after = used | {other, *route}
                if (
                    len(swap) + 1 + self.most(waiting, after) == most
                    if self.most_trades
                    else self.can_end(leaver, other, after, len(swap) + 1)
                ):
                    swap.append((her, other, rank, route))
                    her, used = other, after
                    break
            else:
                assert not swap, "an allowed option led nowhere"
                break
        return swap

    def decide(self, her, other, rank, **more):
        self.listings.remove(her)
        self.left[her.agent] = more.get("withdrawn", False)
        who = {"seq": len(self.decisions) + 1, "at": self.clock, "agent": her.agent}
        self.decisions.append(who | {"item": other.item, "owner": other.agent, "rank": rank} | more)

    def leave(self, leaver):
        self.expire()
        if swap := self.swap_from(leaver):
            self.make(swap)
        else:
            self.keep(leaver)

    def keep(self, her):
        self.decide(her, her, her.ranking.index(her.item) + 1 if her.item in her.ranking else None)

    def make(self, swap, **more):
        number, taken = len(self.decisions) + 1, [other for _, other, _, _ in swap]
        for her, other, rank, route in swap:
            self.decide(her, other, rank, swap=number, swap_size=len(swap), **more)
            self.spent.update(route)
            if not other.agent:
                self.listings.remove(other)
            if her not in taken and her.item != NOTHING:
                self.decisions[-1]["freed"] = True
                freed = her.age, her.item, her.tags, her.expires
                self.listings.append(Listing(*freed, slots=her.slots))
                self.line_up()

    def line_up(self):
        self.listings.sort(key=lambda each: (each.priority, each.age))

    def expire(self):
        self.listings = [x for x in self.listings if x.agent or x.expires >= self.clock]

    def fire(self, is_due):
        while due := [her for her in self.agents() if is_due(her.departs)]:
            her = min(due, key=lambda her: her.departs)
            self.clock = max(self.clock, her.departs)
            self.leave(her)

    def find(self, name):
        if name in self.left:
            raise Refused("already_departed")
        for her in self.agents():
            if her.agent == name:
                return her
        raise Refused("unknown_agent")

    def enter(self, event, **fields):
        item, expires = event["item"], event.get("expires_at", math.inf)
        if expires < self.clock:
            raise Refused("deadline_passed")
        if not self.copies and item != NOTHING and any(x.item == item for x in self.listings):
            raise Refused("item_reused")
        fields |= self.before_listing(event, fields.get("person"))
        self.listings.append(Listing(self.ages, item, event.get("tags", []), expires, **fields))
        self.ages += 1
        return self.listings[-1]

    def before_listing(self, event, person):
        return {}

    def rank(self, her, event):
        her.ranking, her.tags = event["ranking"], event.get("tags", her.tags)
        her.departs = event.get("departs_at", min(her.departs, her.expires))
        if her.departs > her.expires:
            raise Refused("invalid_event")
        self.groups |= {(her.person, k): v for k, v in event.get("groups", {}).items()}
        her.priority = event.get("priority", her.priority)
        self.line_up()
        if self.at_once and (swap := self.swap_from(her)):
            self.start(swap)

    def start(self, swap):
        self.make(swap)

    def act(self, event):
        kind, name = event["type"], event.get("agent")
        if kind == "arrival":
            self.rank(self.enter(event, agent=name, person=event.get("person", name)), event)
        elif kind == "rerank":
            self.rank(self.find(name), event)
        elif kind == "vacancy":
            self.enter(event)
        elif kind == "departure" and name not in self.left:
            self.leave(self.find(name))
        elif kind == "withdraw" and name:
            self.decide(her := self.find(name), her, None, withdrawn=True)
        elif kind == "withdraw":
            named = [x for x in self.listings if not x.agent and x.item == event["item"]]
            if not named:
                raise Refused("unknown_vacancy")
            self.listings.remove(named[0])
        elif kind == "tick":
            self.fire(lambda due: due <= self.clock)
        elif kind == "close":
            self.fire(math.isfinite)
            while self.agents():
                self.leave(self.agents()[0])

    def play(self, event):
        name = event.get("agent")
        if event["type"] == "departure" and name in self.left:
            return
        if event["type"] == "withdraw" and self.left.get(name):
            return
        at = max(self.clock, event.get("at", 0))
        self.fire(lambda due: due < at)
        self.clock = at
        self.expire()
        self.act(event)
        while self.at_once and (
            able := [h for h in self.agents() if any(not o.agent for _, o, _ in self.options(h))]
        ):
            self.leave(able[0])

    def fewest_steps(self, leaver, taken, used):
        """With no regard to `longest`, or to a person or a group that comes twice."""
        level, seen, steps = {taken}, {taken}, 0
        while level:
            if any(each is leaver or not each.agent for each in level):
                return steps
            level = {o for her in level for _, o, _ in self.unused_options(her, used)} - seen
            seen, steps = seen | level, steps + 1
        return None


class ByDistance(Reference):
    """For `sd-safe` in larger markets: a shortest way to end a swap meets nothing twice."""

    def can_end(self, leaver, taken, used, size):
        steps = self.fewest_steps(leaver, taken, used)
        return steps is not None and size + steps <= self.longest


class BySolver(Reference):
    """For `max-trades` in larger markets, with an integer program for each count."""

    def most(self, waiting, used):
        import numpy as np
        from scipy.optimize import LinearConstraint, milp

        choices = [
            (1, {("does", her), other, *route})
            for her in waiting
            for _, other, route in self.unused_options(her, used)
        ]
        choices += [(0, {("does", her), her}) for her in waiting if her not in used]
        needs = {("does", her) for her in waiting}
        rows = list(needs.union(*(uses for _, uses in choices)))
        if not choices:
            return -np.inf if waiting else 0
        matrix = [[row in uses for _, uses in choices] for row in rows]
        limits = LinearConstraint(matrix, [row in needs for row in rows], 1)
        best = milp([-gain for gain, _ in choices], constraints=limits, integrality=1)
        return round(-best.fun) if best.success else -np.inf


def run(events, rules=Reference):
    """The decisions, and the number of each event that is refused."""
    market, refused = rules(events[0]), []
    for number, event in enumerate(events[1:], 2):
        before = deepcopy(market)
        try:
            market.play(event)
        except Refused:
            market = before
            refused.append(number)
    return market.decisions, refused
