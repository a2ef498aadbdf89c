"""Every mechanism against the literal rendering of the paper."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ohm_stream
from ohm_stream.formats.log_markets import Replay
from ohm_stream.market import snapshot
from ohm_stream.market.decoding.codec import decode_value
from ohm_stream.mechanisms.catalog import BUILT_IN
from ohm_stream.mechanisms.max_trades import opening_prices, optimum
from ohm_stream.mechanisms.safe import levels, search
from tests.support import reference
from tests.support.markets import decisions_of, random_log, rows
from tests.support.seeds import share

each_mechanism = pytest.mark.parametrize("mechanism", reference.MECHANISMS)
small_logs = st.builds(random_log, st.randoms(use_true_random=True), st.integers(1, 6))


def test_the_reference_covers_every_built_in_mechanism():
    assert {spec.partition(":")[0] for spec in reference.MECHANISMS} == set(BUILT_IN)


@each_mechanism
@settings(max_examples=share(200))
@given(small_logs)
def test_small_markets_match_the_reference(mechanism, events):
    assert rows(decisions_of(mechanism, events)) == reference.decide(mechanism, events)


def use_every_shortcut(monkeypatch, seed):
    """Small markets then take the ways that are meant for large ones."""
    rng = random.Random(seed)
    monkeypatch.setattr(search, "STRIDE", 2)
    monkeypatch.setattr(search, "MANY_DEAD_ENDS", rng.choice([1, 2, 4]))
    monkeypatch.setattr(levels, "GAP", rng.choice([4, 1 << 32]))
    monkeypatch.setattr(optimum, "MANY_DEAD_ENDS", 0)
    monkeypatch.setattr(optimum, "LONG_SEARCH", seed % 3)
    monkeypatch.setattr(opening_prices, "FEW", 0)


@pytest.mark.parametrize("mechanism", [m for m in reference.MECHANISMS if m != "max-trades"])
def test_larger_markets_match_the_reference(mechanism, monkeypatch):
    seeds = {"sd-dynamic": 200, "sd-safe-arrival": 12}.get(mechanism, 30)
    for seed in range(share(seeds)):
        use_every_shortcut(monkeypatch, seed)
        events = random_log(random.Random(seed), 40, reranks=seed % 3 == 0, longest=seed % 8 + 1)
        assert rows(decisions_of(mechanism, events)) == reference.decide(mechanism, events), seed


def choose_by_assignment_solver(visits, i, others, items, t):
    from scipy.optimize import linear_sum_assignment

    def cost(agents, items):
        costs = [
            [(k == j) if k in reference.acceptable(visits, j, t) else 1000 for k in items]
            for j in agents
        ]
        if not costs:
            return 0
        return sum(costs[r][c] for r, c in zip(*linear_sum_assignment(costs), strict=True))

    options = [k for k in reference.acceptable(visits, i, t) if k in items]
    return min(options, key=lambda k: (k == i) + cost(others, items - {k}))


@pytest.mark.long
def test_max_trades_matches_an_assignment_solver_on_larger_markets(monkeypatch):
    def solve(visits):
        return reference.reserving_sd(visits, reference.delta, choose_by_assignment_solver)

    for seed in range(40):
        use_every_shortcut(monkeypatch, seed)
        events = random_log(random.Random(seed), 45, longest=seed % 8 + 1)
        assert rows(decisions_of("max-trades", events)) == reference.decide(solve, events), seed


@each_mechanism
@given(small_logs, st.data())
def test_cutting_the_future_off_changes_no_decision(mechanism, events, data):
    past = events[: data.draw(st.integers(0, len(events)))]
    made = rows(decisions_of(mechanism, past))
    assert made == rows(decisions_of(mechanism, events))[: len(made)]
    # The reference sees whole instances, so here the future really is taken away from it.
    assert made == reference.decide(mechanism, [*past, {"type": "close"}])[: len(made)]


@each_mechanism
def test_a_snapshot_at_every_step_changes_no_decision(mechanism):
    for seed in range(share(15)):
        events = random_log(random.Random(seed), 15)
        markets = Replay(
            ["sd-arrival" if mechanism == "sd-departure" else "sd-departure", mechanism]
        )
        made = []
        for event in events:
            made += [d for d in markets.apply(decode_value(event)) or () if not d.binding]
            before = markets.markets["default"]
            markets.markets["default"] = snapshot.restore(snapshot.take(before))
            markets.markets["default"].past = before.past
        assert made == decisions_of(mechanism, events), seed


class NewestFirst:
    def ahead_of(self, leaver, waiting):
        return [agent for agent in reversed(list(waiting)) if agent.number > leaver.number]


@pytest.mark.parametrize(
    ("family", "choose"),
    [
        (ohm_stream.DynamicSerialDictatorship, reference.choose_best),
        (ohm_stream.SafeSerialDictatorship, reference.choose_best_safe),
    ],
)
@given(events=small_logs)
def test_a_picking_order_of_ones_own_matches_the_reference(family, choose, events):
    def solve(visits):
        return reference.reserving_sd(visits, lambda _, agents: sorted(agents)[::-1], choose)

    market = ohm_stream.Market(family(NewestFirst()))
    made = [decision for event in events for decision in market.apply(event).decisions]
    assert rows(made) == reference.decide(solve, events)
