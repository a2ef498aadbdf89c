"""Benchmarks of rounds: how many they move, against a solver that shares nothing with ours."""

import json
import random
import subprocess
import sys
import time
from itertools import product
from statistics import mean

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array

from ohm_stream import Market
from tests.benchmarks import loads
from tests.benchmarks.math_trades import PEAK
from tests.benchmarks.measure import OHM, report, seconds
from tests.support.markets import arrival
from tests.support.math_trades import realistic_trade
from tests.support.swap_markets import opening

# The kinds of item (or one each), the fewest and most wants, and how skewed popularity is.
SHAPES = {"shifts": (84, 1, 6, 0.8), "sections": (40, 1, 3, 0.7), "named": (None, 10, 10, 0.5)}
SEEDS = range(5)
ROUND = {"type": "round", "id": "all"}
STAY = 1000


def people(shape, count, seed, present=None):
    """With `present`, a named item is wanted by those who come at about the same time."""
    kinds, fewest, most, skew = SHAPES[shape]
    rng, span = random.Random(seed), kinds or 2 * (present or count // 2)
    weights = [1 / place**skew for place in range(1, span + 1)]
    for number in range(count):
        item, size, wants = rng.randrange(kinds) if kinds else number, rng.randint(fewest, most), {}
        while len(wants) < size:
            (want,) = rng.choices(range(span), weights)
            if present and not kinds:
                want = number - present + (want - number + present) % span
            if want != item:
                wants[f"i{want}"] = None
        yield arrival(f"a{number}", [*wants], item=f"i{item}")


def board(longest, events):
    market = Market(f"sd-safe:longest={longest}", settle="together", copies=True)
    return market, [d for event in events for d in market.apply(event).decisions]


def traded(decisions):
    return sum(decision.swap is not None for decision in decisions)


def most_on_cycles(events, longest, is_whole):
    """HiGHS on every cycle: the optimum, or else the bound that fractions give."""
    owners = {}
    for number, event in enumerate(events):
        owners.setdefault(event["item"], []).append(number)
    wants = [{k for item in event["ranking"] for k in owners.get(item, ())} for event in events]
    paths, cycles = [[number] for number in range(len(events))], []
    for _ in range(longest - 1):
        paths = [[*p, k] for p in paths for k in wants[p[-1]] if k > p[0] and k not in p]
        cycles += [path for path in paths if path[0] in wants[path[-1]]]
    sizes = [*map(len, cycles)]
    places = np.concatenate(cycles), np.repeat(range(len(cycles)), sizes)
    once = LinearConstraint(csr_array((np.ones(sum(sizes)), places)), 0, 1)
    exactly = {"mip_rel_gap": 0}
    best = milp(
        -np.array(sizes),
        integrality=is_whole,
        bounds=Bounds(0, 1),
        constraints=once,
        options=exactly,
    )
    return -best.fun


def short_rounds(folder):
    board(3, [*people("named", 300, 0), ROUND])  # for the imports
    for longest, share, most_s in ((3, 0.98, 2), (4, 0.93, 3)):
        for shape in SHAPES:
            moved, before, best, times = [], [], [], []
            for seed in SEEDS:
                events = list(people(shape, 300, seed))
                market, start = board(longest, events)[0], time.process_time()
                moved.append(traded(market.round()))
                times.append(time.process_time() - start)
                before.append(traded(board(longest, events)[0].close()))
                best.append(most_on_cycles(events, longest, is_whole=longest == 3))
            name, of = f"{shape}, longest={longest}", "optimum" if longest == 3 else "bound"
            detail = f"{mean(moved):.1f} of {mean(best):.1f}; sd-safe {mean(before):.1f}"
            report(
                f"moved / the {of}, {name}", sum(moved) / sum(best), at_least=share, detail=detail
            )
            report(f"seconds, the slowest seed, {name}", max(times), at_most=most_s)


def large_rounds(folder):
    for shape in SHAPES:
        events = list(people(shape, 3000, 0))
        first = opening("together", "sd-safe:longest=3", copies=True)
        log, out = loads.write(folder / "large.jsonl", [first, *events]), folder / "out.jsonl"
        solving = [sys.executable, "-c", PEAK, *OHM, "solve", log, "-o", out]
        start = time.perf_counter()
        megabytes, took = int(subprocess.check_output(solving)) / 1024, time.perf_counter() - start
        moved = sum("swap" in json.loads(line) for line in out.read_text().splitlines())
        before = traded(board(3, events)[0].close())
        reached = board(3, events)[0].apply(ROUND | {"aims": ["trades"]}).round.aims["trades"]
        detail = f"{moved:,} against {before:,}; at most {reached.bound:,}"
        report(
            f"moved / sd-safe's, 3,000 present, {shape}",
            moved / before,
            at_least=1.25,
            detail=detail,
        )
        report(f"seconds, {shape}", took, at_most=30)
        report(f"memory in MB, {shape}", megabytes, at_most=500)


def flowing_rounds(folder):
    """About 300 are present, and each says when she leaves. A round comes ten times in a stay."""
    stays = {
        "exponential": lambda rng: rng.expovariate(1 / STAY),
        "even": lambda rng: rng.uniform(0.5, 1.5) * STAY,
    }
    for shape, stay in product(SHAPES, stays):
        rng, events, at = random.Random(1), [], 0
        for event in people(shape, 3000, 1, present=300):
            at += rng.expovariate(300 / STAY)
            events.append(event | {"at": at, "departs_at": at + stays[stay](rng)})
        step, close = STAY // 10, {"type": "close"}
        rounds = [
            {"type": "round", "id": f"r{time_}", "at": time_, "until": time_ + step}
            for time_ in range(step, int(at) + 5 * STAY, step)
        ]
        before = traded(board(3, [*events, close])[1])
        moved = traded(board(3, [*sorted(events + rounds, key=lambda e: e["at"]), close])[1])
        measure = f"moved with rounds / together, {shape}, {stay} stays"
        report(measure, moved / before, at_least=1.09, detail=f"{moved:,} against {before:,}")


def stored_rounds(folder):
    """To check the takes and to carry them out."""
    (wants := folder / "wants.txt").write_text(realistic_trade(1))
    log = folder / "trade.jsonl"
    subprocess.run([*OHM, "solve", wants, "--log", log], check=True, capture_output=True)
    trade = [*map(json.loads, log.read_text().splitlines())]
    ring = [
        arrival(f"a{k}", [f"a{(k + j) % 3000}" for j in range(100, 0, -1)]) for k in range(3000)
    ]
    takes = [{"agent": f"a{k}", "owner": f"a{(k + 1) % 3000}"} for k in range(3000)]
    logs = {"a math trade": trade, "all in one cycle": [*ring, ROUND | {"takes": takes}]}
    for name, events in logs.items():
        market = Market(settle="together")
        for event in events:
            if event["type"] == "round":
                took = seconds(lambda: market.apply(event))  # noqa: B023
                report(f"seconds for a stored round of 3,000 items, {name}", took, at_most=0.1)
            elif event["type"] == "arrival":
                market.apply(event)


BENCHMARKS = [short_rounds, large_rounds, flowing_rounds, stored_rounds]
