"""Markets that tempt a mechanism into work that grows with the square of their size."""

import gc
import math
import random
import time

from ohm_stream.formats.log_markets import Replay
from ohm_stream.market.decoding.codec import decode
from tests.benchmarks.measure import report
from tests.benchmarks.offline import lines_of
from tests.support.markets import arrival, departure
from tests.support.swap_markets import opening

FEW, MANY = 2000, 20_000
PATIENCE_S = 10
WAYS = [
    *(("alone", name) for name in ("sd-departure", "sd-arrival", "sd-dynamic", "sd-safe")),
    *(("alone", name) for name in ("ttc-excluded", "ttc-chain", "max-trades")),
    *(("together", name) for name in ("sd-safe", "sd-safe:longest=3", "max-trades")),
    ("at-once", "sd-safe"),
]


def _room(k, as_double, as_single):
    kind, ranking = ("double", as_double) if k % 2 else ("single", as_single)
    return {"tags": [kind], "ranking": ranking}


def _of_her_kind(rng, k, n):
    return [f"a{k + 2 * rng.randrange(-n // 4, n // 4)}" for _ in range(5)]


def rooms(rng, k, n):
    return _room(k, ["tag:single"], [])


def rooms_with_a_second_choice(rng, k, n):
    return _room(k, ["tag:single", "tag:double"], ["tag:single"])


def rooms_by_name(rng, k, n):
    """No two lists are alike, and a crowd lies both ahead of a double and behind her."""
    named = _of_her_kind(rng, k, n)
    return _room(k, ["tag:single", *named], named)


def rooms_seldom_traded_up(rng, k, n):
    return _room(k, ["tag:single", "tag:double"], ["tag:double"] * (k % 200 == 0))


def half_stay_put(rng, k, n):
    return {"tags": ["room"], "ranking": ["tag:room"] * (k % 2)}


def tiers(rng, k, n):
    return {"tags": [k % 10], "ranking": [f"tag:{tier}" for tier in range(k % 10 + 1)]}


def line(rng, k, n):
    return {"ranking": [f"a{k + step}" for step in (1, 2, 3)]}


def only_better(rng, k, n):
    """All agree that a later item is better, so no swap is possible."""
    return {"ranking": [f"a{k + rng.randrange(1, n // 10)}" for _ in range(20)]}


def same_few(rng, k, n):
    return {"ranking": [f"a{k - k % n + j}" for j in range(20)]}


def at_random(rng, k, n):
    return {"ranking": [f"a{k + rng.randrange(-n, n)}" for _ in range(20)]}


SHAPES = [
    rooms,
    rooms_with_a_second_choice,
    rooms_by_name,
    rooms_seldom_traded_up,
    half_stay_put,
    tiers,
    line,
    only_better,
    same_few,
    at_random,
]


def closing(shape, n):
    rng = random.Random(1)
    return [*(arrival(f"a{k}", **shape(rng, k, n)) for k in range(n)), {"type": "close"}]


def turning_over(shape, n):
    """Once `n` have come, one leaves at random for each who comes, and then the rest do."""
    rng, events, present = random.Random(1), [], []
    for k in range(2 * n + n // 2):
        if k < n + n // 2:
            events.append(arrival(f"a{k}", **shape(rng, k, n)))
            present.append(f"a{k}")
        if k >= n:
            place = rng.randrange(len(present))
            present[place], present[-1] = present[-1], present[place]
            events.append(departure(present.pop()))
    return events


def cost_s(way, lines):
    """None if it was given up."""
    markets = Replay()
    markets.apply(decode(*lines_of([opening(*way)])))
    gc.collect()
    start = time.process_time()
    for each in lines:
        markets.apply(decode(each))
        if time.process_time() - start > PATIENCE_S:
            return None
    return time.process_time() - start


def closing_rooms(folder):
    few, many = (lines_of(closing(rooms, n)) for n in (FEW, MANY))
    for way in WAYS:
        small, large = (
            min(cost_s(way, each) or PATIENCE_S for _ in range(3)) for each in (few, many)
        )
        name, detail = " ".join(way), f"{small:.2f} and {large:.2f} s"
        report(f"rooms closed, 20,000 / 2,000, {name}", large / small, at_most=15, detail=detail)


def growth(folder):
    """Linear growth gives 10, or more once a market outgrows the cache. A square gives 100."""
    for shape in SHAPES:
        for order in (closing, turning_over):
            few, many = (lines_of(order(shape, n)) for n in (FEW, MANY))
            for way in WAYS:
                small, large = cost_s(way, few), cost_s(way, many)
                measure = f"20,000 / 2,000, {shape.__name__}, {order.__name__}, {' '.join(way)}"
                detail = (
                    f"{small:.2f} and {large:.2f} s" if large else f"{small:.2f} s, then given up"
                )
                report(measure, large / small if large else math.inf, at_most=30, detail=detail)


BENCHMARKS = [closing_rooms, growth]
