"""Random logs with rounds, as they were sent and as they would be stored."""

import random

from ohm_stream import Rejected
from ohm_stream.market.decoding.codec import decode_value
from ohm_stream.market.driver import Driver
from ohm_stream.market.settings import MarketSettings
from ohm_stream.solver import solve
from tests.support.round_markets import random_round_log

CLOSE = {"type": "close"}


def a_round(name="r", **fields):
    return {"type": "round", "id": name, **fields}


def takes(**owners):
    return [{"agent": agent, "owner": owner} for agent, owner in owners.items()]


def another_solver(problem):
    """Its swaps are lawful, but it has its own idea of ranks."""
    rng = random.Random(0)
    return solve(problem, {name: [rng.randint(1, 9) for _ in range(20)] for name in problem.agents})


class Played:
    """`sent` and `stored` have the accepted events. The rest is what they gave."""

    def __init__(self, events, solver=solve):
        self.sent, self.stored, self.notices, self.reports = [], [], [], {}
        driver = Driver("default", MarketSettings())
        for event in events:
            try:
                decisions = driver.decide(decoded := decode_value(event), solver=solver)
            except Rejected:
                continue
            if decisions is not None:
                self.sent.append(event)
                self.stored.append(
                    event | {key: decoded[key] for key in decoded.keys() & {"takes"}}
                )
                self.notices += [notice.to_dict() for notice in driver.notices(decisions)]
                if report := driver.report(decoded):
                    self.reports[event["id"]] = report
        self.decisions = [each for notice in self.notices for each in notice.get("decisions", ())]


def random_log(seed, agents=8):
    return random_round_log(random.Random(seed), agents, is_dense=seed % 2 == 0)
