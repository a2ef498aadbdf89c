"""A round is solved once. What is stored then gives the same decisions anywhere, and quickly."""

import json
import os
import subprocess
import sys
from copy import deepcopy
from pathlib import Path
from random import Random

import pytest

from ohm_stream import Market, Rejected, replay
from ohm_stream.market import limits
from ohm_stream.market.decoding.codec import decode_value
from ohm_stream.market.rounds import parts
from tests.support.board_markets import Product, everything_in
from tests.support.markets import arrival, jsonl
from tests.support.round_markets import random_round_log
from tests.support.swap_markets import opening, vacancy

FIXTURES = Path(__file__).parent / "fixtures"
REPLAY = """
import sys
from ohm_stream import replay
for decision in replay(sys.argv[1], on_rejected=lambda rejection: None):
    print(decision.to_json())
"""


def python(program, *arguments, hash_seed=0):
    env = os.environ | {"PYTHONHASHSEED": str(hash_seed)}
    command = [sys.executable, "-c", program, *arguments]
    return subprocess.run(command, env=env, stdout=subprocess.PIPE, check=True).stdout


def test_rounds_that_scipy_1_13_1_solved_replay_to_the_same_bytes_without_scipy():
    blocked = "import sys; sys.modules['scipy'] = sys.modules['numpy'] = None"
    decisions = python(blocked + REPLAY, FIXTURES / "rounds.jsonl")
    assert decisions == (FIXTURES / "rounds.decisions.jsonl").read_bytes()


def test_the_answer_does_not_depend_on_the_hash_seed(tmp_path):
    logs = {f"m{seed}": random_round_log(Random(seed), 12, is_dense=True) for seed in range(12)}
    log = tmp_path / "log.jsonl"
    log.write_text(jsonl([event | {"market": name} for name in logs for event in logs[name]]))
    first = python(REPLAY, log, hash_seed=1)
    assert first.count(b'"swap"') > 50
    assert python(REPLAY, log, hash_seed=2) == first


def test_scipy_is_imported_only_to_solve():
    program = """
import sys
from ohm_stream import Market
market = Market("max-trades", settle="together")
for takes in ([], None):
    market.round(takes=takes)
    print("scipy" in sys.modules, "numpy" in sys.modules)
"""
    assert python(program).split() == [b"False", b"False", b"True", b"True"]


def pairs(count, **fields):
    """Their arrivals, and their takes."""
    arrivals = [arrival(f"a{k}", [f"a{k ^ 1}"], **fields) for k in range(count)]
    return arrivals, [{"agent": f"a{k}", "owner": f"a{k ^ 1}"} for k in range(count)]


def market_of(events, **settings):
    market = Product(opening(**settings))
    assert {market.play(event).status for event in events} == {"accepted"}
    return market


def test_a_market_and_a_replay_solve_a_round_and_know_its_repeat():
    arrivals, takes = pairs(4)
    arrivals[2]["departs_at"] = 9
    market, event = Market(settle="together"), {"type": "round", "id": "r", "until": 9}
    assert [market.apply(each).round for each in arrivals] == [None] * 4
    outcome = market.apply(event)
    assert [d.agent for d in outcome.decisions] == ["a2", "a3"]
    assert list(replay([opening(), *arrivals, event]))[:2] == outcome.decisions
    assert outcome.round.takes == [take | {"item": take["owner"]} for take in takes]
    assert outcome.round.waiting == 2
    assert list(outcome.round.aims) == ["trades", "people", "ranks"]
    assert outcome.round.aims["ranks"].to_dict() == {"value": 4, "proved": True}
    assert "takes" not in event
    repeat = market.apply(event | {"until": None})
    assert (repeat.status, repeat.round, market.round("r")) == ("duplicate", None, [])
    by_hand = market.apply({"type": "round", "id": "s", "takes": takes[:2], "aims": ["people"]})
    assert by_hand.round.aims["people"].to_dict() == {"value": 2, "proved": False}


def test_a_copy_of_a_market_has_bundles_of_its_own():
    market = Market(settle="together")
    for event in pairs(4, bundle={"name": "all", "size": 4})[0]:
        market.apply(event)
    twin = deepcopy(market)
    twin.withdraw("a3")
    assert twin.round() == []
    assert [d.swap_size for d in market.round()] == [4] * 4


def part(number, takes, round_id="r"):
    return {"type": "takes", "round": round_id, "part": number, "takes": takes}


def test_parts_come_in_order_may_come_again_and_outlast_a_restart():
    arrivals, takes = pairs(8)
    market, last = market_of(arrivals), {"type": "round", "id": "r", "parts": 2, "takes": takes[6:]}
    steps = [
        (part(2, takes[3:6]), "invalid_takes"),
        (part(1, takes[:1]), "accepted"),
        (part(2, takes[3:6]), "accepted"),
        (part(1, takes[:1]), "duplicate"),
        (last, "invalid_takes"),  # for its takes
        (part(1, takes[:3]), "accepted"),
        (last, "invalid_takes"),  # for part 2, which went with the old part 1
        (part(1, [], "other"), "accepted"),
        (part(2, takes[3:6]), "invalid_takes"),
        (part(1, takes[:3]), "accepted"),
        (part(2, takes[3:6]), "accepted"),
        (last | {"id": "other"}, "invalid_takes"),
        (last, "accepted"),
        (part(1, takes[:3]), "duplicate"),
        (last, "duplicate"),
    ]
    for event, status in steps:
        assert market.play(event).status == status, event
        market.restart()
    assert market.state.departures == 8
    assert "parts" not in everything_in(market.state)[1]


@pytest.mark.parametrize("limit", ["AGENTS_PRESENT", "ENTRIES_PRESENT"])
def test_parts_hold_no_more_than_a_market_can(monkeypatch, limit):
    market, takes = Market(settle="together"), [{"agent": "ana", "through": ["g"]}] * 2
    monkeypatch.setattr(limits, limit, 5)
    for event in (part(1, takes), part(2, takes), part(2, takes[:1]), part(3, takes)):
        market.apply(event)
    with pytest.raises(Rejected, match="more than a market can"):
        market.apply(part(4, takes[:1]))


@pytest.mark.parametrize("posted", [0, 3])
def test_a_large_round_is_stored_in_parts_that_give_the_same_decisions(monkeypatch, posted):
    monkeypatch.setattr(parts, "PART_BYTES", 200)
    arrivals, takes = pairs(30)
    market = market_of(arrivals + [part(1, takes[:posted])] * bool(posted))
    twin, event = deepcopy(market), {"type": "round", "id": "r", "at": 7}
    event |= {"parts": 1, "takes": takes[posted:]} if posted else {}
    effect = market.driver.apply(decode_value(event), solver=market.solver)
    assert len(effect.events) > 3
    assert all(len(json.dumps(x["takes"], separators=",:")) <= 201 for x in effect.events)
    decisions = [d for each in effect.events for d in twin.driver.decide(each)]
    assert len(decisions) == 30
    assert decisions == effect.decisions
    assert everything_in(twin.state) == everything_in(market.state)


def test_no_round_is_stored_in_more_parts_than_can_be_read(monkeypatch):
    monkeypatch.setattr(parts, "PART_BYTES", 200)
    held = {"type": "round", "id": "r", "parts": limits.PARTS, "takes": pairs(30)[1]}
    assert parts.in_parts(held) == [held]


def large(shape, count):
    """A market, and takes for all in it."""
    (events, takes), settings = pairs(count), {"copies": True}
    for k, (event, take) in enumerate(zip(events[:], takes, strict=True)):
        if shape == "one cycle":
            take["owner"] = event["ranking"][0] = f"a{(k + 1) % count}"
        if shape == "copies":
            events.append(vacancy("bed", id=k))
            event["ranking"], takes[k] = ["bed"], {"agent": take["agent"], "item": "bed"}
        if shape == "bundles":
            event["bundle"] = {"name": k // (size := count // 10), "size": size, "same": "x"}
            event["tags"] = ["x"]
        if shape in ("groups", "calendars"):
            event["person"] = k % 2
        if shape == "groups":
            event["groups"], event["ranking"] = {str(k): event["ranking"]}, [f"one:{k}"]
            event["bundle"], take["through"] = {"name": k // 2, "size": 2}, [k]
    if shape == "calendars":
        settings = {"calendars": True, "mechanism": "sd-safe:longest=2"}
    return market_of(events, **settings), decode_value({"type": "round", "id": "r", "takes": takes})


@pytest.mark.parametrize("shape", ["one cycle", "copies", "bundles", "groups", "calendars"])
def test_the_work_of_a_stored_round_is_linear(shape):
    def calls(count):
        (market, event), made = large(shape, count), []
        sys.setprofile(lambda *_: made.append(None))
        try:
            assert len(market.driver.decide(event)) == count
        finally:
            sys.setprofile(None)
        return len(made)

    assert calls(400) < 4.5 * calls(100)
