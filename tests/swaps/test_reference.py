"""Markets that settle together, against known answers and against the exhaustive reference."""

import copy
import json
import random
from itertools import groupby

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ohm_stream import Market, Rejected, replay
from ohm_stream.formats.log_markets import Replay
from ohm_stream.market import snapshot
from ohm_stream.market.decoding.codec import decode_value
from ohm_stream.mechanisms.swaps import search_bounds
from tests.support import swap_reference
from tests.support.markets import random_log
from tests.support.processes import outside_data
from tests.support.seeds import share
from tests.support.shortcuts import use_every_shortcut
from tests.support.swap_markets import SETTINGS, fields_of, opening, played, random_swap_log

each_setting = pytest.mark.parametrize("setting", SETTINGS, ids=" ".join)


def test_the_known_answers():
    cases, answers = (
        [*map(json.loads, outside_data(f"swap-cases{kind}.jsonl").read_text().splitlines())]
        for kind in ("", ".answers")
    )
    assert [fields_of(d) | {"market": d.market} for d in replay(cases)] == answers
    for (market, events), (_, expected) in zip(
        *(groupby(rows, lambda row: row["market"]) for rows in (cases, answers)), strict=True
    ):
        decisions, refused = swap_reference.run(list(events))
        assert not refused
        assert [d | {"market": market, "at": 0} for d in decisions] == [
            each | {"at": 0} for each in expected
        ]


@each_setting
@settings(max_examples=share(120))
@given(st.randoms(use_true_random=True), st.integers(2, 7))
def test_small_markets_match_the_reference(setting, rng, agents):
    events = random_swap_log(rng, agents, setting)
    assert played(events) == swap_reference.run(events)


@pytest.mark.parametrize("seeds", [range(2), pytest.param(range(2, 40), marks=pytest.mark.long)])
@pytest.mark.parametrize("setting", [*SETTINGS, ("together", "sd-safe:longest=5")], ids=" ".join)
def test_larger_markets_match_with_every_shortcut_in_use(setting, seeds, monkeypatch):
    is_most = setting[1] == "max-trades"
    for seed in seeds:
        rng = random.Random(f"{setting} {seed}")
        use_every_shortcut(monkeypatch, rng, seed)
        events = random_swap_log(rng, 30 if is_most else 45, setting)
        rules = swap_reference.BySolver if is_most else swap_reference.ByDistance
        assert played(events) == swap_reference.run(events, rules), seed


@pytest.mark.parametrize("mechanism", ["sd-safe", "max-trades"])
def test_it_is_the_papers_market_in_which_each_owner_leaves_next(mechanism):
    for seed in range(40):
        log = random_log(random.Random(seed), 25, reranks=False)
        arrivals = [{k: v for k, v in e.items() if k != "departs_at"} for e in log if "item" in e]
        alone, together = Market(mechanism), Market(mechanism, settle="together")
        for number, event in enumerate(arrivals, 1):
            alone.apply(event), together.apply(event)
            if number % 8 == 0:
                for d in together.apply({"type": "departure", "agent": alone.present[0]}).decisions:
                    assert (alone.depart(d.agent).owner, seed) == (d.owner, seed)


@each_setting
def test_a_snapshot_at_any_point_gives_the_same_future(setting):
    for seed in range(8):
        events = random_swap_log(random.Random(seed), 14, setting)
        markets, made = Replay(), []
        for event in events:
            try:
                made += markets.apply(decode_value(event)) or ()
            except Rejected:
                continue
            state = markets.markets["default"]
            markets.markets["default"] = restored = snapshot.restore(snapshot.take(state))
            restored.past = state.past
        assert made == list(replay(events, on_rejected=lambda _: None)), seed


@pytest.mark.parametrize("settle", ["together", "at-once"])
def test_a_deep_copy_goes_its_own_way(settle):
    market = Market(settle=settle)
    for k in range(1500):
        market.arrive(k, ranking=[k + 1])
    twin = copy.deepcopy(market)
    twin.arrive(1500, ranking=[0])
    assert (twin.depart(7).swap_size, market.depart(7).swap) == (1501, None)


@each_setting
def test_nothing_is_left_once_all_have_gone(setting, monkeypatch):
    monkeypatch.setattr(search_bounds, "FREE_STEPS", -1000)
    for seed in range(20):
        markets = Replay()
        log = [
            e for e in random_swap_log(random.Random(seed), 20, setting) if e["type"] != "vacancy"
        ]
        list(markets.run(log, lambda _: None))
        offers = markets.markets["default"].offers
        board, rule = offers.board, offers.rule
        assert not (offers.entries or offers._persons or board.everything.matches)
        assert not (board.demand.wants_of or board.demand._wants)
        if setting[1] != "max-trades":
            assert not (rule._bounds._heights and rule._bounds._heights._of)


def test_long_chains_and_many_routes_need_no_recursion():
    """Each group has two ways to the next, so there are 2**49 routes to what is not there."""
    groups = {f"{side}{k}": [f"one:l{k + 1}", f"one:r{k + 1}"] for k in range(49) for side in "lr"}
    groups |= {"l49": ["absent"], "r49": ["absent"]}
    for settle, mechanism in SETTINGS[0], SETTINGS[3], SETTINGS[4]:
        chain = [{"type": "arrival", "agent": k, "ranking": [(k + 1) % 1200]} for k in range(1200)]
        chain[0] |= {"ranking": ["one:l0", 1], "groups": groups}
        made = list(replay([opening(settle, mechanism), *chain], close=True))
        assert {d.swap_size for d in made} == {1200}
