"""Random logs with rounds and bundles."""

from itertools import permutations

from tests.support.board_markets import Writer, random_opening
from tests.support.round_reference import AIMS

KINDS = ("line", "max-trades", "proposals", "calendars", "both")
ORDERS = [list(order) for count in (1, 2, 3) for order in permutations(AIMS, count)]


class _RoundWriter(Writer):
    """It fills the market up to `agents` before each round."""

    def __init__(self, rng, agents, first, is_dense):
        super().__init__(rng, agents, first, is_dense)
        self.odds["bundle"] = rng.choice([0, 0.25, 0.6])
        self.odds |= {name: rng.choice([0, 0.1, 0.3]) for name in ("deadline", "expiry")}
        self.tags = [*self.tags, "tag:room:1", "tag:room:2"]
        self.length = rng.choice([4, 6] if is_dense else [2, 3, 4])
        self.lists = [self.new_entries() for _ in range(rng.choice([4, 30]))]
        self.bundles, self.unfilled = [], []

    def arrival(self, at):
        rng, event = self.rng, super().arrival(at)
        if self.unfilled and rng.random() < 0.75:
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

    def round(self, at):
        rng, event = self.rng, {"type": "round"}
        if rng.random() < 0.7:
            event["aims"] = rng.choice([order for order in ORDERS if order[0] != "ranks"])
        if rng.random() < self.odds["deadline"]:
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
