import json
import random

import pytest

import ohm_stream
from ohm_stream.analysis.explain.alone import explain
from ohm_stream.analysis.safety import Safety
from ohm_stream.market.settings import parse_spec
from tests.analysis.true_stays import check_plain
from tests.support import reference
from tests.support.markets import arrival, departure, logs_of, random_log, timeline
from tests.support.processes import LOGS, ohm

COMMON = {"never_arrived", "not_arrived", "gone"}
OWN = {"sd-departure": set(), "sd-safe": {"unsafe"}, "sd-dynamic": {"reserved"}}
OWN |= {"sd-arrival": {"reserved"}, "sd-safe-arrival": {"reserved", "unsafe"}}
OWN |= {"max-trades": {"unsafe", "fewer_trades"}}
OWN |= {"ttc-chain": {"reserved"}, "ttc-chain-excluded": {"reserved", "not_reached"}}


@pytest.mark.parametrize("mechanism", reference.MECHANISMS)
def test_each_entry_above_hers_has_a_reason_that_fits_the_mechanism(mechanism):
    spec, given = parse_spec(mechanism), set()
    for seed in range(25):
        events = random_log(random.Random(seed), 14, reranks=False)
        (history,) = logs_of(events)
        for agent, item, _, rank, _ in reference.decide(
            "sd-safe" if spec.name == "max-trades" else mechanism, events
        ):
            answer = explain(history, spec, history.by_name[agent])
            if spec.name != "max-trades":  # whose reference is too slow at this size
                assert answer["item"] == item
                assert rank is None or len(answer["entries"]) == rank - 1
            check_plain(ohm_stream.Explanation.from_dict(answer))
            given |= {entry["reason"] for entry in answer["entries"]}
    assert given - COMMON == OWN.get(spec.name, {"outside_group", "reserved"})


@pytest.mark.parametrize(
    ("mechanism", "agent", "steps", "rankings", "text"),
    [
        ("sd-safe", 1, "a1 d1 a2 d2", {1: [2]}, "After 1's wait ended, 2's e2 came on offer."),
        (
            "sd-safe",
            3,
            "a1 a2 d1 a3 d3 d2",
            {1: [2], 2: [1], 3: [2]},
            "Before 3 made this request, 1 took 2's e2.",
        ),
        (
            "sd-safe",
            1,
            "a1 a2 a3 d1 d2 d3",
            {1: [2], 2: [3]},
            "would have left 2 or 3 with nothing",
        ),
        ("sd-dynamic", 2, "a1 a2 d2 d1", {1: [1], 2: [1]}, "1 had already chosen to keep e1"),
        ("sd-arrival", 1, "a1 a2 d2 a3 d1 d3", {1: [3]}, "After 1's result had been settled"),
        ("ttc-excluded", 1, "a1 a2 d1 d2", {1: [2], 2: [1]}, "in no group of people"),
        ("max-trades", 1, "a1 a2 a3 d1 d2 d3", {1: [2, 3], 2: [1], 3: [2]}, "fewer people swap"),
        ("ttc-chain", 2, "a1 a2 d1 a3 d3 d2", {1: [2], 2: [3]}, "result had been settled"),
        ("ttc-chain", 3, "a1 a2 d1 a3 d3 d2", {1: [2], 3: [2]}, "settled that 2 keeps e2"),
        ("ttc-chain", 3, "a1 a2 a3 d1 d3 d2", {1: [2], 2: [1], 3: [1]}, "promised to 2 in another"),
        ("ttc-chain-excluded", 1, "a1 a2 d1 d2", {1: [2], 2: [1]}, "swap had drawn 1 in"),
    ],
)
def test_the_words(mechanism, agent, steps, rankings, text):
    events = timeline(steps, rankings)
    for event in (each for each in events if each["type"] == "arrival"):
        event["meta"] = {"user": event["agent"], "title": f"e{event['agent']}"}
    (history,) = logs_of(events)
    answer = explain(history, parse_spec(mechanism), history.by_name[str(agent)])
    assert text in answer["entries"][0]["text"]


@pytest.mark.parametrize("mechanism", ["ttc-chain", "ttc-chain-excluded", "ttc-excluded"])
def test_an_item_that_she_ranked_too_late_is_not_blamed_on_an_earlier_cycle(mechanism):
    events = timeline("a1 a2 a3 a4 a5 d1 d5 d2 d3 d4", {1: [2], 3: [4], 4: [3], 5: [3]})
    events.insert(7, {"type": "rerank", "agent": "2", "ranking": ["3"]})
    (history,) = logs_of(events)
    (entry,) = explain(history, parse_spec(mechanism), history.by_name["2"])["entries"]
    assert entry["reason"] == "fixed_earlier"


def test_the_command():
    log = LOGS / "dorms.jsonl"
    assert "would have left ben with nothing" in ohm("explain", log, "--agent", "ana").stdout
    assert json.loads(ohm("explain", log, "--agent", "ana", "--json").stdout)["item"] == "room-31"
    assert "did you mean 'ana'" in ohm("explain", log, "--agent", "anna", code=2).stderr


def test_a_large_tag_is_counted_whole_but_searched_only_for_the_items_shown(monkeypatch):
    searched, search = [], Safety.stranded_by
    monkeypatch.setattr(Safety, "stranded_by", lambda *a: searched.append(a) or search(*a))
    singles = [arrival(n, ["tag:single"], tags=["single"]) for n in range(300)]
    (entry,) = ohm_stream.explain(
        [*singles, arrival("ana", ["tag:single"]), departure("ana")], "ana"
    ).entries
    assert entry.text.startswith(
        "All 300 matching items on offer during ana's wait would have left"
    )
    assert "the owner of 2 or one of 297 others with" in entry.matches[0].text
    assert len(searched) == len(entry.matches) == 5
