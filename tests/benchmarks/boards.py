"""Benchmarks of the line, proposals and calendars."""

import gc
import random
import time
from itertools import count

from ohm_stream.formats.log_markets import Replay
from ohm_stream.market.decoding.codec import decode
from tests.benchmarks import loads
from tests.benchmarks.measure import report
from tests.benchmarks.offline import lines_of
from tests.benchmarks.swaps import replay_times
from tests.support.markets import arrival, departure
from tests.support.swap_markets import opening, withdraw

HOUR, DAYS, BOOKINGS, TIMED = 3600, 70, 40, 3000
RULES = {"confirm_within": "24h", "calendars": True, "gap": "11h"}


def cpu_per_event(before, timed):
    """The least of three rounds, in seconds."""
    before, timed, rounds = lines_of(before), lines_of(timed), []
    for _ in range(3):
        markets = Replay()
        for line in before:
            markets.apply(decode(line))
        gc.collect()
        start = time.process_time()
        for line in timed:
            markets.apply(decode(line))
        rounds.append(time.process_time() - start)
    return min(rounds) / len(timed)


class Ward:
    """Each nurse works 40 days in 70. The manager answers soon, and refuses one in five."""

    def __init__(self, nurses, wishes, has_rules):
        self.rng, self.wishes, self.has_rules = random.Random(1), wishes, has_rules
        self.markets, self.events, self.numbers = Replay(), [], count()
        self.offers, self.size = {}, nurses * 5 // 2
        self.send(opening("at-once", "sd-safe:longest=3", **(RULES if has_rules else {})))
        self.state = self.markets.markets["default"]
        self.shifts, self.unoffered = {}, {}
        for nurse in map(str, range(nurses)):
            days = self.rng.sample(range(DAYS), BOOKINGS)
            self.unoffered[nurse] = [f"{nurse}/{day}" for day in days]
            for item, day in zip(self.unoffered[nurse], days, strict=True):
                self.shifts[item] = day, self.rng.randrange(3)
                if has_rules:
                    book = {"type": "book", "id": item, "person": nurse, "item": item}
                    self.send(book | {"slots": self.slots(item)})

    def slots(self, item):
        day, part = self.shifts[item]
        start = (24 * day + 6 + 8 * part) * HOUR
        return [[start, start + 8 * HOUR]]

    def send(self, event):
        self.events.append(event)
        for decision in self.markets.apply(decode(lines_of([event])[0])):
            del self.offers[decision.agent]
            self.unoffered[decision.person].append(decision.item)

    def step(self):
        if self.state.proposals_open > 10:
            answer = "confirm" if self.rng.random() < 0.8 else "decline"
            return self.send({"type": answer, "proposal": min(self.state.proposals)})
        if len(self.offers) > self.size:
            oldest = next(each for each in self.offers if not self.state.proposal_of(each))
            return self.send(withdraw(oldest))
        own = self.unoffered[nurse := str(self.rng.randrange(len(self.unoffered)))]
        item = own.pop(self.rng.randrange(len(own)))
        event = arrival(f"o{next(self.numbers)}", person=nurse, item=item)
        event |= {"tags": [f"day-{self.shifts[item][0]}"], "ranking": self.wishes(self, item, own)}
        self.offers[event["agent"]] = item
        return self.send(event | ({"slots": self.slots(item)} if self.has_rules else {}))

    def cost(self):
        """Of an event, and how many offers are then open."""
        for _ in range(4 * self.size):
            self.step()
        before, self.events = self.events, []
        for _ in range(TIMED):
            self.step()
        return cpu_per_event(before, self.events), len(self.offers)


def days_she_prefers(ward, item, own):
    """Three of her days off. Most want a later day, so most must wait."""
    day, worked = ward.shifts[item][0], {ward.shifts[each][0] for each in own}
    pool = range(day + 1, DAYS) if ward.rng.random() < 0.9 else range(DAYS)
    free = [each for each in pool if each not in worked and each != day]
    return [f"tag:day-{each}" for each in ward.rng.sample(free, min(3, len(free)))]


def shifts_she_has_seen(ward, item, own):
    """Ten that are on offer, and ten of the roster that may come."""
    offered = list(ward.offers.values())
    seen = ward.rng.sample(offered, min(10, len(offered)))
    others = (ward.unoffered[str(ward.rng.randrange(len(ward.unoffered)))] for _ in range(10))
    return [*seen, *(ward.rng.choice(shifts) for shifts in others if shifts)]


def any_days(ward, item, own):
    """Four days, whatever her roster. Those who stay are those who have no room."""
    return [f"tag:day-{day}" for day in ward.rng.sample(range(DAYS), 4)]


def weekdays(ward, item, own):
    """Nine weekdays for a weekend shift, or the reverse. Most offers are of weekdays, and wait."""
    is_weekend = ward.shifts[item][0] % 7 > 4
    days = [day for day in range(DAYS) if (day % 7 > 4) != is_weekend]
    return [f"tag:day-{day}" for day in ward.rng.sample(days, 9)]


def ward(folder):
    for wishes in (days_she_prefers, weekdays, any_days, shifts_she_has_seen):
        plain, large, small = (
            Ward(nurses, wishes, has_rules).cost()
            for nurses, has_rules in ((2000, False), (2000, True), (200, True))
        )
        for name, other, most in (("with rules / without", plain, 3), ("2,000 / 200", small, 4)):
            detail = " and ".join(f"{s * 1e6:.0f} µs with {n:,} open" for s, n in (large, other))
            ratio = large[0] / other[0]
            report(f"ward, {name}, {wishes.__name__}", ratio, at_most=most, detail=detail)


class WardOfOwnTimes(Ward):
    """No two nurses' shifts start at the same second."""

    def slots(self, item):
        return [[time + int(item.partition("/")[0]) for time in super().slots(item)[0]]]


def own_times(folder):
    (few, _), (many, _) = (WardOfOwnTimes(n, days_she_prefers, True).cost() for n in (200, 2000))
    detail = f"{many * 1e6:.0f} and {few * 1e6:.0f} µs"
    report("ward, 2,000 / 200, no two with the same slots", many / few, detail=detail)


def priorities(folder):
    rng = random.Random(1)
    for shape, events in {
        "usual load": loads.market(),
        "tags only": loads.market(30_000, 10_000, loads.tags_only),
    }.items():
        drawn = [e | {"priority": rng.random()} if e["type"] == "arrival" else e for e in events]
        for settle, mechanism in [
            ("together", "sd-safe"),
            ("at-once", "sd-safe:longest=3"),
            ("together", "ttc-chain"),
        ]:
            first = opening(settle, mechanism, market="bench")
            times = replay_times(folder, {"none": [first, *events], "drawn": [first, *drawn]})
            name = f"priorities / none, {shape}, {mechanism}, {settle}"
            report(name, times["drawn"] / times["none"], at_most=1.5)


def listing(tier, k, person=None, slots=None):
    fields = {"tags": [tier], "ranking": [f"tag:{tier + 1}"], "slots": slots or []}
    return arrival(f"{tier}/{k}", person=person or f"{tier}/{k}", **fields)


def one_person_closes_every_cycle(n):
    """The first and the last listing of each cycle of four are hers."""
    return [listing(tier, k, "ana" if tier != 2 else None) for tier in (1, 2, 3) for k in range(n)]


def each_is_in_her_own_way(n):
    """Each middle listing leads only back to the person who wants it."""
    return [
        event
        for k in range(n)
        for event in (
            listing(1, k, f"p{k}") | {"ranking": [f"2/{k}"]},
            listing(2, k) | {"ranking": [f"3/{k}"]},
            listing(3, k, f"p{k}"),
        )
    ]


def the_leaver_is_in_the_way(n):
    return [listing(tier, k, "me" if tier == 2 else None) for tier in (1, 2, 3) for k in range(n)]


def all_clash_alike(n):
    """Everyone in the second tier has no room for anything in the third."""
    busy = [{"type": "book", "id": k, "person": f"2/{k}", "item": "x"} for k in range(n)]
    tiers = [listing(t, k, slots=["mon"] * (t == 3)) for t in (1, 2, 3) for k in range(n)]
    return [*(each | {"slots": ["mon"]} for each in busy), *tiers]


def all_clash_differently(n):
    """The same, but no two items have the same slots."""
    events = all_clash_alike(n)
    return [e | {"slots": ["mon", e["agent"]]} if e.get("tags") == [3] else e for e in events]


def one_listing_a_person(folder):
    """A leaver before three tiers. Any path through them would be a swap, but for the calendars."""
    first = opening("together", "sd-safe:longest=4", calendars=True)
    leaver = arrival("leaver", person="me", tags=[4], ranking=["tag:1"])
    for shape in (
        one_person_closes_every_cycle,
        each_is_in_her_own_way,
        the_leaver_is_in_the_way,
        all_clash_alike,
        all_clash_differently,
    ):
        few, many = (
            cpu_per_event([first, *shape(n), leaver], [departure("leaver")]) for n in (170, 1700)
        )
        detail = f"{few * 1e3:.1f} and {many * 1e3:.1f} ms"
        report(f"5,100 / 510 listings, {shape.__name__}", many / few, detail=detail)


BENCHMARKS = [ward, own_times, priorities, one_listing_a_person]
