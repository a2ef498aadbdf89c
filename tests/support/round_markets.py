"""Random logs with rounds and bundles."""

import random
from copy import deepcopy
from itertools import permutations

import pytest

from tests.support.board_markets import Product, Writer, random_opening
from tests.support.round_reference import AIMS, Rounds
from tests.support.seeds import share
from tests.support.swap_reference import Reference

KINDS = ("line", "max-trades", "proposals", "calendars", "both")
ORDERS = [list(order) for count in (1, 2, 3) for order in permutations(AIMS, count)]


class _RoundWriter(Writer):
    """It fills the market up to `agents` before each round."""

    def __init__(self, rng, agents, first, is_dense):
        super().__init__(rng, agents, first, is_dense)
        self.odds["bundle"] = rng.choice([0, 0, 0.2, 0.5])
        self.odds |= {name: rng.choice([0, 0.1, 0.3]) for name in ("deadline", "expiry")}
        self.tags = [*self.tags, "tag:room:1", "tag:room:2"]
        self.length = rng.choice([6, 9] if is_dense else [3, 4, 6])
        if is_dense or rng.random() < 0.5:  # so that most can trade, and must compete
            self.odds |= {name: rng.choice([0, 0.1]) for name in ("not", "ring", "nothing")}
            self.span, self.persons = 15, [f"p{k}" for k in range(rng.choice([3, agents]))]
            self.items = [f"i{k}" for k in range(agents + 2)]
            self.shifts = [self.new_slots() for _ in range(20)]
        self.lists = [self.new_entries() for _ in range(rng.choice([4, 30, 30]))]
        self.bundles, self.unfilled = [], []
        self.odds["sharing"] = rng.choice([0, 0, 0, 0.7])
        if self.odds["sharing"]:  # few persons, whose listings compete for their groups
            self.persons = ["p0", "p1", "p2"]

    def wishes(self):
        rng, fields = self.rng, super().wishes()
        if self.chance("sharing"):
            fields["ranking"] = [f"one:{rng.choice('gh')}", *fields["ranking"][: rng.randrange(2)]]
            fields["groups"] = {x: [*rng.choice(self.lists), rng.choice(self.tags)] for x in "gh"}
        return fields

    def arrival(self, at):
        rng, event = self.rng, super().arrival(at)
        listed = {each.item for each in self.market.state.on_offer()}
        if event["item"] in listed and rng.random() < (0.5 if self.first["copies"] else 0.95):
            event["item"] = rng.choice([x for x in self.items if x not in listed] or self.items)
        if rng.random() < 0.8:  # her own item would end her list
            event["ranking"] = [entry for entry in event["ranking"] if entry != event["item"]]
        if "confirm_within" in self.first and event.get("departs_at") == event.get("expires_at"):
            event.pop("expires_at", None)
        elif "expires_at" in event and "confirm_within" in self.first:
            event.setdefault("departs_at", at)
        if self.unfilled and rng.random() < 0.9:
            return event | self.unfilled.pop()
        if not self.chance("bundle"):
            return event
        if self.bundles and rng.random() < 0.15:  # it may be full, or have other terms
            return event | {"bundle": rng.choice(self.bundles) | rng.choice([{}, {}, {"size": 2}])}
        bundle = {"name": f"b{len(self.bundles)}", "size": rng.choice([1, 2, 2, 2, 2, 3])}
        self.bundles.append(bundle := bundle | rng.choice([{}, {}, {"same": "room:"}]))
        shared = {"bundle": bundle} | ({"person": f"q{self.came}"} if rng.random() < 0.3 else {})
        self.unfilled = [shared] * (bundle["size"] - 1)
        return event | shared

    def vacancy(self, at):
        vacant = [each.item for each in self.market.state.on_offer() if not each.owner]
        is_copy = vacant and self.first["copies"] and self.rng.random() < 0.6
        return super().vacancy(at) | ({"item": vacant[0]} if is_copy else {})

    def round(self, at):
        rng, event = self.rng, {"type": "round"}
        if rng.random() < 0.7:
            event["aims"] = rng.choice([order for order in ORDERS if order[0] != "ranks"])
        if rng.random() < 2 * self.odds["deadline"]:
            event["until"] = self.now + rng.randint(0, self.agents)
        return event

    def write(self):
        rng, first = self.rng, self.first
        weights = {
            self.arrival: 14,
            self.rerank: 1.5,
            self.departure: rng.choice([0, 1, 3]) + ("confirm_within" in first),
            self.withdraw: 0.5,
            self.vacancy: 8 * self.odds["vacancy"],
            self.vacancy_filled: 1.5 * self.odds["vacancy"],
            self.tick: 0.5,
            self.booking: 2 * ("calendars" in first),
        }
        steps = [0] * rng.choice([4, 20]) + [1, 1, 2, 5]
        for is_last in [False] * rng.choice([1, 2, 3]) + [True]:
            for _ in range(4 if is_last else 3 * self.agents):
                state = self.market.state
                if len(state.present) >= self.agents:
                    break
                more = {self.answer: 3} if state.proposals_open else {}
                self.step(
                    weights | more | ({self.vacancy: 0} if state.vacancies > 2 else {}), steps
                )
            if not is_last:
                self.step({self.round: 1}, [0, 0, 0, 1, 3])
                for _ in range(rng.randint(0, 2 * self.market.state.proposals_open)):
                    self.step({self.answer: 1}, steps)
        return [*self.events, {"type": "close", "at": self.now + rng.choice([0, 0, 3, 30])}]


def random_round_log(rng, agents, kind=None, *, is_dense=False, odds=()):
    """At most `agents` are present. Its rounds have no `takes`, and it ends with `close`."""
    first = random_opening(rng, kind or rng.choice(KINDS)) | {"settle": "together"}
    writer = _RoundWriter(rng, agents, first, is_dense)
    writer.odds.update(odds)
    return writer.write()


def seeds(few, many):
    """For a test that takes `few` at a time. All but the first lot are long."""
    more = [pytest.param(range(k, k + few), marks=pytest.mark.long) for k in range(few, many, few)]
    return pytest.mark.parametrize("seeds", [range(share(few)), *more], ids=str)


def seeded_log(seed, agents, is_dense=False, odds=()):
    """And a source of chance for the test. Up to its first round, no solver affects the log."""
    rng = random.Random(f"{seed} {agents}")
    most = {"max-trades": 6, "calendars": 8, "both": 8}  # beyond which the reference is too slow
    kind = rng.choice([kind for kind in KINDS if agents <= most.get(kind, agents)])
    return random.Random(seed), random_round_log(rng, agents, kind, is_dense=is_dense, odds=odds)


def before_each_round(events):
    """The product and the reference, with the clock at the round's time."""
    product, reference = Product(events[0]), Rounds(events[0])
    for event in events[1:]:
        if event["type"] == "round" and not reference.is_repeat(event):
            tick = {"type": "tick", "at": event["at"]}
            assert product.play(tick) == reference.play(tick)
            yield product, reference
        outcome = product.play(event)
        if event["type"] == "round":
            assert outcome.status in ("accepted", "duplicate"), product.message
            event = event | {"takes": product.state.last_round.takes}
        assert outcome.notices == reference.play(event).notices, event


def by_hand(rng, reference):
    """True takes, in any order, and without some of the fields that may be left out."""
    takes = reference.as_takes(rng.choice(reference.all_answers()[-3:]))
    for take in takes:
        if rng.random() < 0.5:
            del take["item" if "owner" in take else "copy"]  # her oldest copy may be another's
    return rng.sample(takes, len(takes))


def by_looser_rules(rng, reference):
    """Takes that would be true without some of the rules."""
    twin = deepcopy(reference)
    looser = {"longest": reference.longest + 1, "calendars": False, "bundle_of": {}}
    vars(twin).update(rng.sample(list(looser.items()), rng.choice([1, 2])))
    for her in twin.agents() if rng.random() < 0.3 else ():
        her.strikes = frozenset()
    return by_hand(rng, twin)


def mutated(rng, reference, takes):
    """Most are false, but only just: they bring in what would be an option but for one rule."""
    takes, agents = deepcopy(takes), reference.agents()
    names = [her.agent for her in agents] + [*reference.left][-1:] + ["nobody"]
    items = [each.item for each in reference.listings] + ["absent"]

    def some_take(her):
        _, other, route = rng.choice(Reference.options(reference, her) or [(0, her, ())])
        take = {"agent": her.agent, "item": other.item, "through": [name for _, name in route]}
        return take | ({"owner": other.agent} if other.agent else {})

    for _ in range(rng.choice([1, 1, 2])):
        place, roll = rng.randrange(len(takes) or 1), rng.random()
        able = [her for her in agents if Reference.options(reference, her)]
        if able and (roll < 0.4 or not takes):  # a walk, which ends as a cycle or a chain
            walk, name = {}, rng.choice(able).agent
            while name and name not in walk:
                walk[name] = some_take(reference.find(name))
                name = walk[name].get("owner")
            loop = list(walk.values())[[*walk].index(name) if name else 0 :]
            takes = [take for take in takes if take["agent"] not in walk] + loop
        elif roll < 0.5:
            del takes[place : place + 1]
        elif roll < 0.55:
            takes += takes[place : place + 1]
        elif takes:
            field, values = rng.choice(
                [
                    ("agent", names),
                    ("owner", [*names, None, None]),
                    ("item", [*items, None]),
                    ("copy", [1, 2, 3]),
                    ("through", [[], ["g"], ["h"], ["g", "h"], ["h", "g"], ["g", "g"]]),
                ]
            )
            take = takes[place] | {field: rng.choice(values)}
            takes[place] = {key: value for key, value in take.items() if value is not None}
    return rng.sample(takes, len(takes)) if rng.random() < 0.3 else takes
