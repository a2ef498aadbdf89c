"""Which false lists can pay where swaps settle together. Each search tries all of them."""

import random
from itertools import permutations

import pytest

from ohm_stream import replay
from tests.support.markets import arrival, departure
from tests.support.swap_markets import opening, vacancy

SEEDS = [range(3), pytest.param(range(3, 30), marks=pytest.mark.long)]
KEEPS = 99


def small_market(rng, first):
    """Five listings that come at any time. Stays end one by one, together, or at the close."""
    names = list("abcde")
    vacant = rng.sample(names, rng.choice([1, 1, 2]))
    events, common = [first], rng.choice([None, None, None, 9])
    for at, name in enumerate(names):
        if name in vacant:
            events.append(vacancy(name, at=at))
            continue
        ranking = rng.sample([each for each in names if each != name], rng.randint(2, 3))
        fields = (
            {"departs_at": common or at + rng.choice([1, 1, 2, 5])} if rng.random() < 0.8 else {}
        )
        fields |= {"priority": rng.randrange(3)} if rng.random() < 0.5 else {}
        fields |= {"item": "(nothing)"} if rng.random() < 0.1 else {}
        events.append(arrival(name, ranking, at=at, **fields))
    return events


def place_of_outcome(events, truth, ranking):
    """In her true list, if she gives `ranking`."""
    log = [event | {"ranking": ranking} if event is truth else event for event in events]
    hers = next(d for d in replay(log, close=True) if d.agent == truth["agent"])
    return truth["ranking"].index(hers.item) if hers.item in truth["ranking"] else KEEPS


def paying_lies(events):
    """Each with whether it leaves out something that she wants."""
    names = [
        event.get("agent") or event["item"] for event in events[1:] if event["type"] != "departure"
    ]
    for truth in (event for event in events if "ranking" in event):
        others = [name for name in names if name != truth["agent"]]
        honest = place_of_outcome(events, truth, truth["ranking"])
        for length in range(1, len(others) + 1) if honest else ():
            for lie in map(list, permutations(others, length)):
                if place_of_outcome(events, truth, lie) < honest:
                    yield truth["agent"], lie, not set(lie) >= set(truth["ranking"])


@pytest.mark.parametrize("seeds", [range(10), pytest.param(range(10, 100), marks=pytest.mark.long)])
def test_no_false_list_pays_under_ttc_chain(seeds):
    for seed in seeds:
        events = small_market(random.Random(seed), opening(mechanism="ttc-chain"))
        assert list(paying_lies(events)) == [], seed
    others = (small_market(random.Random(seed), opening()) for seed in seeds)
    assert any(any(paying_lies(events)) for events in others), "these markets tempt nobody"


@pytest.mark.parametrize("seeds", SEEDS)
@pytest.mark.parametrize(
    ("settle", "waitlist"), [("together", False), ("together", True), ("at-once", True)]
)
def test_under_sd_safe_only_a_list_that_is_cut_short_can_pay(settle, waitlist, seeds):
    for seed in seeds:
        mechanism = "sd-safe" + ("", ":longest=2", "", ":longest=3")[seed % 4]
        events = small_market(random.Random(seed), opening(settle, mechanism, waitlist=waitlist))
        assert [lie for *lie, is_cut in paying_lies(events) if not is_cut] == [], seed


def test_a_list_that_is_cut_short_can_pay_under_sd_safe():
    rest = [arrival("a", ["b"]), arrival("b", ["c", "a"]), departure("a"), arrival("c", ["b"])]
    assert list(paying_lies([opening(), *rest])) == [("b", ["c"], True)]
    assert list(paying_lies([opening(mechanism="ttc-chain"), *rest])) == []


def test_padding_pays_at_once_unless_there_is_a_waitlist():
    """Ada and Bea want Cy's item. By naming the seat that Cy waits for, Bea starts the swap."""
    rest = [
        arrival("ada", ["cy"]),
        arrival("bea", ["cy"]),
        arrival("cy", ["seat"]),
        vacancy("seat"),
    ]
    assert ("bea", ["cy", "seat"], False) in paying_lies([opening("at-once"), *rest])
    assert list(paying_lies([opening("at-once", waitlist=True), *rest])) == []
