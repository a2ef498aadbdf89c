"""The two bounds on trades, against exhaustive search and against their definitions."""

import json
import random
from itertools import permutations

import networkx as nx
import numpy as np
import pytest

from ohm_stream.analysis.compare import hindsight
from ohm_stream.analysis.compare.growing_cycles import first_on_a_cycle
from ohm_stream.analysis.compare.hindsight import most_trades
from tests.support import properties, reference
from tests.support.markets import jsonl, logs_of, random_log, timeline
from tests.support.processes import ohm
from tests.support.seeds import share

# Nobody wants 1's item until she has gone, so taking 2's would be a gamble.
GAMBLE = timeline("a1 a2 d1 a3 d2 d3", {1: [2], 2: [3], 3: [1]})


def pairs_of(visits):
    return [
        set(reference.acceptable(visits, k, v.d)) & reference.arrived(visits, v.d)
        for k, v in enumerate(visits)
    ]


def trades_in(allocation):
    return sum(k != item for k, item in enumerate(allocation))


def sparse_timeline(rng, agents):
    steps = properties.random_instance(rng, agents)[0].split()
    if rng.random() < 0.7:  # short stays, which make the bounds differ
        times = {f"a{k}": k for k in range(agents)}
        times |= {f"d{k}": k + rng.uniform(0.1, 3.5) for k in range(agents)}
        steps = sorted(times, key=times.get)
    near = {k: range(max(0, k - 3), min(agents, k + 4)) for k in range(agents)}
    return timeline(
        " ".join(steps), {k: rng.sample([j for j in near[k] if j != k], 2) for k in near}
    )


def test_no_safe_allocation_of_a_small_market_is_above_the_bound():
    tighter = 0
    for seed in range(share(400)):
        rng, agents = random.Random(seed), 4 + seed % 3
        events = sparse_timeline(rng, agents) if seed % 4 else random_log(rng, agents)
        visits = reference.read_timeline(events)
        allowed = pairs_of(visits)
        possible = [
            p for p in permutations(range(agents)) if all(map(set.__contains__, allowed, p))
        ]
        possible.sort(key=trades_in, reverse=True)
        # Final rankings, which make the most allocations safe.
        orders = [(v.a, v.d + 0.5, reference.order(visits, k, v.d)) for k, v in enumerate(visits)]
        best_safe = next(each for each in possible if properties.is_safe(orders, each))
        bounds = most_trades(logs_of(events)[0])
        assert trades_in(best_safe) <= bounds.safe <= bounds.at_any_risk, seed
        assert bounds.at_any_risk == trades_in(possible[0]), seed
        tighter += bounds.safe < bounds.at_any_risk
    assert tighter > share(20)


def test_it_is_the_best_matching_once_each_leavers_risky_pairs_are_dropped():
    for seed in range(40):
        events = sparse_timeline(random.Random(seed), 40)
        visits = reference.read_timeline(events)
        graph = nx.DiGraph((k, item) for k, items in enumerate(pairs_of(visits)) for item in items)
        for k in reference.delta(visits):
            then = graph.subgraph(reference.arrived(visits, visits[k].d))
            graph.remove_edges_from([(k, j) for j in graph[k] if not nx.has_path(then, j, k)])
        weighted = nx.Graph((k, ~j, {"weight": int(k != j)}) for k, j in graph.edges)
        most = sum(a != ~b for a, b in nx.max_weight_matching(weighted, maxcardinality=True))
        assert most_trades(logs_of(events)[0]).safe == most, seed


@pytest.mark.parametrize("stages", [1, 2, 7, 8, 9])
def test_when_an_edge_first_lies_on_a_cycle(stages):
    for seed in range(30):
        rng = random.Random(seed)
        edges = [(rng.randrange(12), rng.randrange(12), rng.randrange(stages)) for _ in range(22)]
        graphs = [nx.DiGraph(e[:2] for e in edges if e[2] <= stage) for stage in range(stages)]
        expected = [
            next((s for s in range(added, stages) if nx.has_path(graphs[s], head, tail)), stages)
            for tail, head, added in edges
        ]
        assert first_on_a_cycle(*np.array(edges, np.int32).T, stages).tolist() == expected, seed


def test_past_the_limit_there_is_no_bound(monkeypatch):
    (history,) = logs_of(GAMBLE)
    monkeypatch.setattr(hindsight, "MOST_PAIRS", 6)
    assert most_trades(history) == (3, 0)
    monkeypatch.setattr(hindsight, "MOST_PAIRS", 5)
    assert most_trades(history) is None


def test_compare_gives_both_bounds_and_no_safe_share_to_a_lucky_gamble():
    pair = timeline("a4 a5 d4 d5", {4: [5], 5: [4]})
    log = jsonl(GAMBLE + [event | {"market": "other"} for event in pair])
    call = ["compare", "-", "-m", "sd-departure", "-m", "sd-safe"]
    summary = json.loads(ohm(*call, "--json", stdin=log).stdout)
    assert (summary["hindsight_trades"], summary["safe_hindsight_trades"]) == (5, 2)
    shares = [(row["of_hindsight"], row["of_safe_hindsight"]) for row in summary["mechanisms"]]
    assert shares == [(1, None), (0.4, 1)]
    text = ohm(*call, stdin=log).stdout
    assert "at most 2 could trade safely, and 5 by risking" in text
    assert text.split("\n\n")[1].splitlines()[2].split()[-3:] == ["100%", "IR", "S-PO"]
