"""Benchmarks of the core."""

import gc
import json
import random
import time
import tracemalloc
from functools import partial

from ohm_stream import Market, replay, top_trading_cycles
from ohm_stream.formats.log_markets import Replay
from ohm_stream.market.decoding.codec import decode
from tests.benchmarks import loads
from tests.benchmarks.measure import OHM, best_of, report, run, seconds
from tests.support import reference


def lines_of(events):
    return [json.dumps(event).encode() for event in events]


def steady_cost(mechanism, lines, start, stop):
    """Seconds an event, from bytes in to bytes out, over `lines[start:stop]`."""
    markets = Replay([mechanism])

    def play(part):
        for line in part:
            for decision in markets.apply(decode(line)) or ():
                decision.to_json()

    gc.collect()
    play(lines[:start])
    return seconds(partial(play, lines[start:stop])) / (stop - start)


def least_costs(mechanism, cases, rounds=3):
    costs = [[steady_cost(mechanism, *case) for case in cases] for _ in range(rounds)]
    return [min(column) for column in zip(*costs, strict=True)]


def scaling(folder):
    small, large = (lines_of(loads.market(present=n)) for n in (1000, 10_000))
    for name, spec in loads.MECHANISMS.items():
        few, many = least_costs(spec, [(small, 60_000, 100_000), (large, 60_000, 100_000)])
        report(
            f"cost per event, 10,000 / 1,000 present, {name}",
            many / few,
            at_most=4 if name in ("sd-safe", "sd-dynamic") else 1.5,
            detail=f"{few * 1e6:.1f} and {many * 1e6:.1f} µs",
        )


def history(folder):
    lines = lines_of(loads.market(agents=205_000))
    for name, spec in loads.MECHANISMS.items():
        early, late = least_costs(spec, [(lines, 10_000, 40_000), (lines, 370_000, 400_000)])
        report(f"cost per event, 10 times the history, {name}", late / early, at_most=1.2)


def memory(folder):
    """What is held rises and falls with a mechanism's sweeps, so each end is a mean over some."""
    lines = lines_of(loads.market(agents=110_000))
    early, late = range(21_000, 29_000, 100), range(201_000, 209_000, 100)
    for way, target, most in (("replay", Replay(), 228), ("Market", Market(name="bench"), 300)):
        held = []
        tracemalloc.start()
        for number, line in enumerate(lines[: late.stop], 1):
            target.apply(decode(line) if way == "replay" else line)
            if number in early or number in late:
                held.append(tracemalloc.get_traced_memory()[0])
        tracemalloc.stop()
        growth = (sum(held[len(early) :]) - sum(held[: len(early)])) / len(early)
        report(f"bytes per departed agent, {way}", growth / 90_000, at_most=most)


def papers_method(folder):
    """One networkx matching per candidate, on the first departures with 1,000 present."""
    arrivals = [event for event in loads.market(1000) if event["type"] == "arrival"]
    arrivals = [{k: e[k] for k in ("type", "agent", "item", "ranking")} for e in arrivals]
    leavers = random.Random(1).sample(range(1000), 20)
    departures = [{"type": "departure", "agent": f"agent-{k}"} for k in leavers]
    visits = reference.read_timeline(arrivals)
    for k in range(1000):
        reference.order(visits, k, 1000)  # completing the rankings is not part of the method
    agents, items, picks = set(range(1000)), set(range(1000)), []
    start = time.perf_counter()
    for k in leavers:
        agents.remove(k)
        picks.append(reference.choose_best_safe(visits, k, agents, items, 1000))
        items.remove(picks[-1])
    theirs = time.perf_counter() - start
    market = Market()
    for event in arrivals:
        market.apply(event)
    ours = seconds(lambda: [market.apply(event) for event in departures])
    assert [d.item for d in replay(arrivals + departures)] == [f"item-{k}" for k in picks]
    report("sd-safe against a matching per candidate", theirs / ours, at_least=100)


def offline_ttc(folder):
    from matching_algorithms import top_trading_cycles as their_ttc

    rng, agents, items = random.Random(1), list(range(2000)), [f"i{k}" for k in range(2000)]
    rankings = [rng.sample(agents, 2000) for _ in agents]
    # It needs agents and items to have different names.
    wishes = {f"a{k}": [items[j] for j in ranking] for k, ranking in enumerate(rankings)}
    owners = {f"i{k}": {"priorities": [f"a{k}"], "capacity": 1} for k in agents}
    expected = {f"a{k}": items[j] for k, j in enumerate(top_trading_cycles(rankings))}
    assert their_ttc(wishes, owners) == expected
    # Checking 4,000,000 entries is nearly all of our time, and is slower if each is its own object.
    for source, copy in (("built in Python", lambda x: x), ("read from JSON", json_copy)):
        ours = partial(top_trading_cycles, copy(rankings))
        times = best_of(3, {"ours": ours, "theirs": partial(their_ttc, copy(wishes), owners)})
        ratio, detail = times["theirs"] / times["ours"], f"{times['ours'] * 1e3:.0f} ms"
        report(
            f"offline TTC against matching-algorithms, {source}", ratio, at_least=20, detail=detail
        )


def json_copy(data):
    return json.loads(json.dumps(data))


def slow_mechanisms(folder):
    for name, sizes in {"sd-safe-arrival": (100, 300, 1000), "max-trades": (1000, 3000)}.items():
        for present in sizes:
            lines = lines_of(loads.market(5 * present + 1000, present))
            cost_ms = 2e3 * steady_cost(name, lines, 6 * present, 6 * present + 1000)
            target = 5 if (name, present) == ("max-trades", 1000) else None
            report(f"ms per arrival and departure, {name}, {present:,}", cost_ms, at_most=target)
    # With 10,000 to come, few of the first have left, and most of what they rank is yet to arrive.
    first = [event for event in loads.market(present=10_000) if event["at"] < loads.stamp(5300)]
    took = len(first) * steady_cost("max-trades", lines_of(first), 0, len(first))
    report("seconds for max-trades, a large market's first 5,300 arrivals", took)
    for length in (20, 200, 1600):
        events = loads.market(2000, 2000, loads.nearby(length))
        trade = [
            {k: e[k] for k in ("type", "agent", "item", "ranking")} for e in events if "item" in e
        ]
        log = loads.write(folder / "trade.jsonl", trade)
        took = seconds(partial(run, *OHM, "replay", log, "-m", "max-trades", "--close"))
        report(f"seconds for a 2,000-item max-trades, lists of {length:,}", took, at_most=3)


BENCHMARKS = [scaling, history, memory, papers_method, offline_ttc, slow_mechanisms]
