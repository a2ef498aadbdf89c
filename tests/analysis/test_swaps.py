"""`audit`, `explain` and `compare` on markets that settle together, and on withdrawals."""

import json
import random

import pytest

from ohm_stream import replay
from ohm_stream.analysis.audit.together import audit_swaps
from ohm_stream.analysis.compare import by_mechanism
from ohm_stream.analysis.explain.together import explain_swap
from ohm_stream.formats.saved_decisions import Claim
from ohm_stream.mechanisms.swaps.first_swap import Search
from ohm_stream.mechanisms.swaps.most_trades import MostTrades
from ohm_stream.mechanisms.swaps.nodes import Node
from tests.support.markets import SWAP, arrival, departure, jsonl, logs_of
from tests.support.processes import LOGS, ohm
from tests.support.seeds import share
from tests.support.swap_markets import opening, random_swap_log, vacancy, withdraw

CLOSE = {"type": "close"}


def decided(events):
    return [json.loads(d.to_json()) for d in replay(events, on_rejected=lambda _: None)]


def verdicts(events, decisions):
    claims = [Claim(f"line {n}", fields) for n, fields in enumerate(decisions, 1)]
    findings = audit_swaps(logs_of(events)[0], claims, lambda _: None)
    return {each.check: each.verdict for each in findings if each.verdict != "holds"}


def test_true_decisions_pass_without_any_mechanism(monkeypatch):
    logs = [random_swap_log(random.Random(seed), 20) for seed in range(share(150))]
    cases = [(events, decided(events)) for events in logs]
    for owner, name in (Search, "run"), (MostTrades, "added"), (Node, "bars"), (Node, "accepts"):
        monkeypatch.delattr(owner, name)
    assert [seed for seed, case in enumerate(cases) if verdicts(*case)] == []


def test_any_changed_decision_is_caught():
    for seed in range(60):
        rng = random.Random(seed)
        decisions = decided(events := random_swap_log(rng, 12))
        target = rng.choice(decisions)
        key = rng.choice(sorted(target.keys() - {"market", "mechanism", "binding"}))
        target[key] = 99 if key != "at" and type(target[key]) is not str else "1999-01-01T00:00:00Z"
        assert "broken" in verdicts(events, decisions).values(), (seed, key)


RING = [arrival(k, [(k + 1) % 3]) for k in range(3)]
TWICE = {"person": "ana", "groups": {"g": ["one:x"], "h": ["one:x"], "x": ["v", "w"]}}


@pytest.mark.parametrize(
    ("events", "takes", "check"),
    [
        ([opening(), *RING], {0: 1, 1: 1, 2: 2}, "swaps"),
        ([opening("together", "sd-safe:longest=2"), *RING], {0: 1, 1: 2, 2: 0}, "swaps"),
        ([opening(), *RING], {0: 2, 1: 0, 2: 1}, "IR"),
        ([opening(), vacancy("v", tags=["x"]), arrival(0, ["not:v", "tag:x"])], {0: "v"}, "IR"),
        (
            [opening(), vacancy("v"), arrival(0, ["v"]), arrival(1, ["v"])],
            {0: "v", 1: "v"},
            "items",
        ),
        ([opening(), *RING, withdraw(1)], {0: 1, 1: 2, 2: 0}, "items"),
        ([opening(), *RING], {0: 0, 1: 1}, "items"),
        ([opening(), vacancy("v", expires_at=5), arrival(0, ["v"], at=6)], {0: "v"}, "expiry"),
        (
            [
                opening(),
                vacancy("v"),
                vacancy("w"),
                arrival(0, ["one:g"], **TWICE),
                arrival(1, ["one:h"], **TWICE),
            ],
            {0: "v", 1: "w"},
            "groups",
        ),
    ],
)
def test_each_promise_has_its_check(events, takes, check):
    claims = [{"agent": str(agent), "item": str(item)} for agent, item in takes.items()]
    assert verdicts([*events, CLOSE], claims)[check] == "broken"


def test_a_group_that_is_spent_twice_at_once_is_caught():
    lists = [arrival(0, ["one:g"], **TWICE), arrival(1, ["one:h"], **TWICE)]
    events = [opening("at-once"), vacancy("v"), vacancy("w"), *lists, CLOSE]
    claims = [{"agent": "0", "item": "v"}, {"agent": "1", "item": "w"}]
    assert verdicts(events, claims) == {"groups": "broken"}


def test_the_audit_command(tmp_path):
    log, expected = LOGS / "groups.jsonl", LOGS / "groups.expected.jsonl"
    assert "expiry  holds" in ohm("audit", log, "--decisions", expected).stdout
    both = log.read_text() + (LOGS / "paper-safe.jsonl").read_text()
    audits = json.loads(ohm("audit", "-", "--json", stdin=both).stdout)["audits"]
    assert [each["market"] for each in audits[:2]] == ["groups", "paper-safe"]
    (half := tmp_path / "half.jsonl").write_text(expected.read_text().partition("\n")[2])
    assert "FAILED" in ohm("audit", log, "--decisions", half, code=1).stdout


def test_withdrawals_in_the_papers_market(tmp_path):
    """Ben is committed, so his withdrawal is rejected and he leaves at the close."""
    opened = {"type": "open", "shadows": ["ttc-excluded"]}
    events = [
        opened,
        *SWAP[:3],
        withdraw("ben"),
        arrival("cy", ["room-12", "cy"]),
        withdraw("cy"),
        CLOSE,
    ]
    (made := tmp_path / "made.jsonl").write_text(jsonl(decided(events)))
    for more in [], ["--decisions", made]:
        said = ohm("audit", "-", *more, stdin=jsonl(events), code=1)
        assert "Every promise" in said.stdout
        assert "[committed]" in said.stderr
    assert "withdrawn" in ohm("explain", "-", "--agent", "cy", stdin=jsonl(events), code=1).stdout


def test_each_reason():
    mine = {"person": "ana", "groups": {"old": ["gone"], "new": ["far"], "empty": ["typo"]}}
    ranking = ["one:old", "gone", "ended", "later", "typo", "hers", "tag:same", "not:icu", "icu"]
    ranking += ["stuck", "far", "one:new", "one:empty", "ben"]
    events = [
        opening("together", "sd-safe:longest=2", copies=True),
        *(vacancy("gone"), vacancy("icu"), vacancy("ended", expires_at=1)),
        *(arrival("first", ["one:old"], **mine), departure("first", at=5)),
        *(arrival("hers", person="ana"), arrival("twin", item="a", tags=["same"])),
        *(arrival("stuck"), arrival("far", ["ben"]), arrival("ben", ["a"])),
        arrival("ana", ranking, item="a", **mine),
        *(departure("ana"), arrival("later")),
    ]
    answer = explain_swap(logs_of(events)[0], "ana", print)
    assert [each["reason"] for each in answer["entries"]] == [
        *("spent", "gone", "expired", "not_arrived", "never_arrived", "own_person", "own_item"),
        *("struck", "no_swap", "too_long", "too_long", "none_there"),
    ]
    assert [(each["agent"], each["item"]) for each in answer["swap"]] == [
        ("ana", "ben"),
        ("ben", "a"),
    ]
    ring = [arrival(0, [1]), arrival(1, [0, 2]), arrival(2, [1, 0]), CLOSE]
    (recording,) = logs_of([opening("together", "max-trades"), *ring])
    reasons = [explain_swap(recording, k, print)["entries"][0]["reason"] for k in "12"]
    assert reasons == ["fewer_trades", "in_swap"]


def test_every_entry_above_her_item_has_a_reason():
    for seed in range(25):
        events = random_swap_log(random.Random(seed), 10)
        for d in decided(events):
            answer = explain_swap(logs_of(events)[0], d["agent"], lambda _: None)
            assert [answer[key] for key in ("item", "rank")] == [d["item"], d["rank"]]
            assert all(e["position"] < (d["rank"] or 99) and e["text"] for e in answer["entries"])


@pytest.mark.parametrize("name", ["dorms", "empty-room"])
def test_each_way_to_settle_is_what_a_replay_gives(name, tmp_path):
    log = LOGS / f"{name}.jsonl"
    summary = json.loads(ohm("compare", log, "--json", "--html", tmp_path / "r.html").stdout)
    first, *rest = map(json.loads, log.read_text("utf-8").splitlines())
    for row in summary["settling"]:
        way = {"settle": row["settle"], "mechanism": row["spec"], "shadows": []}
        made = decided([first | way, *rest, CLOSE | {"market": name}])
        assert (row["agents"], row["trades"]) == (
            len(made),
            sum(d["owner"] != d["agent"] for d in made),
        )
        assert (row["largest_swap"] or 0) == max(d.get("swap_size", 0) for d in made)
    ways = {(row["settle"], row["spec"]) for row in summary["settling"]}
    assert {("together", "max-trades"), ("at-once", "sd-safe:longest=2")} < ways
    assert (("alone", "sd-safe") in ways) == (name == "dorms")
    assert sum(row["as_in_log"] for row in summary["settling"]) == 1
    assert "Ways to settle" in (tmp_path / "r.html").read_text("utf-8")


@pytest.mark.long
def test_compare_with_chosen_mechanisms_needs_and_sweeps():
    rooms, shifts = LOGS / "empty-room.jsonl", LOGS / "groups.jsonl"
    chosen = ohm("compare", LOGS / "dorms.jsonl", "-m", "sd-safe:longest=7", "--json").stdout
    assert [row["settle"] for row in json.loads(chosen)["mechanisms"]] == ["together", "at-once"]
    assert "cannot settle" in ohm("compare", rooms, "-m", "ttc-excluded", code=2).stderr
    assert "(at-once), which makes" in ohm("compare", rooms, "--need", "IR").stdout
    assert "no mechanism promises" in ohm("compare", rooms, "--need", "S-PO", code=1).stdout
    assert "at-once sd-safe:longest=2" in ohm("compare", rooms, shifts).stdout


def test_a_large_log_that_settles_alone_must_ask_for_the_ways(monkeypatch):
    monkeypatch.setattr(by_mechanism, "_SETTLING_AGENTS", 1)
    summary = by_mechanism.compare(logs_of(SWAP), [], print, with_settling=True).summary
    assert "settling" not in summary
    assert "-m sd-safe:longest=3" in summary["notes"][-1]
