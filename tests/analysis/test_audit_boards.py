"""`audit` on markets with a line, proposals or calendars, and on `ttc-chain` together."""

import json
import random

import pytest

from ohm_stream import audit, replay
from ohm_stream.analysis.audit import claimed_boards
from ohm_stream.analysis.audit.boards import audit_board
from ohm_stream.analysis.audit.chain_lies import audit_lists
from ohm_stream.formats.files import UnusableFile
from ohm_stream.formats.saved_decisions import read_claims
from ohm_stream.market.errors import Unusable
from ohm_stream.mechanisms.swaps.chains import Chains
from ohm_stream.mechanisms.swaps.nodes import Node
from ohm_stream.mechanisms.swaps.safe_swaps import SafeSwaps
from ohm_stream.mechanisms.swaps.vacancy_seekers import VacancySeekers
from ohm_stream.mechanisms.swaps.vetoes import Vetoes
from tests.support.board_markets import KINDS, Product, random_board_log
from tests.support.markets import arrival, departure, jsonl, logs_of
from tests.support.processes import ohm
from tests.support.seeds import share
from tests.support.swap_markets import opening, vacancy, withdraw

CLOSE = {"type": "close"}


def accepted_log(seed, kind):
    first, *rest = random_board_log(random.Random(seed), 14, kind, is_crowded=seed % 2 == 0)
    market = Product(first)
    return [first, *(event for event in rest if market.play(event).status == "accepted")]


def notices_of(events):
    return [notice.to_dict() for notice in replay(events, notices=True)]


def decisions_of(events):
    return [decision.to_dict() for decision in replay(events)]


@pytest.fixture
def saved(tmp_path):
    def save(rows):
        (path := tmp_path / "claims.jsonl").write_text(jsonl(rows))
        return path

    return save


def doubts(result):
    return {c.check: c.verdict for c in result.audits[0].checks if c.verdict != "holds"}


def broken(result):
    checks = [check for check in result.audits[0].checks if check.verdict == "broken"]
    assert result.ok == (not checks)
    return {check.check: check.witness[0] for check in checks}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seeds", [range(3), pytest.param(range(3, 30), marks=pytest.mark.long)])
def test_a_true_log_passes_by_itself_and_with_either_file(kind, seeds, saved):
    for seed in seeds:
        whole = random_board_log(random.Random(seed), 10, kind)
        assert not doubts(audit(whole, on_rejected=lambda _: None)), seed
        events = accepted_log(seed, kind)[: None if seed % 3 else -1]
        for rows in notices_of(events) * 2, decisions_of(events):
            assert not doubts(audit(events, decisions=saved(rows))), seed


def test_true_notices_pass_without_any_mechanism(saved, monkeypatch):
    logs = [accepted_log(seed, KINDS[2 + seed % 4]) for seed in range(share(12))]
    cases = [(e, list(read_claims(saved(notices_of(e)), notices=True))) for e in logs]
    monkeypatch.delattr(Node, "bars")
    monkeypatch.delattr(Node, "accepts")
    monkeypatch.delattr(SafeSwaps, "swap_from")
    monkeypatch.delattr(Chains, "swap_from")
    monkeypatch.delattr(VacancySeekers, "first")
    monkeypatch.delattr(Vetoes, "allows")
    for events, claims in cases:
        assert (log := logs_of(events)[0]).settings.is_board
        assert {each.verdict for each in audit_board(log, claims, pytest.fail)} == {"holds"}


def test_any_changed_or_missing_notice_is_caught(saved):
    for seed in range(share(24)):
        rng = random.Random(seed)
        notices = notices_of(events := accepted_log(seed, rng.choice(KINDS[2:])))
        notice = rng.choice(notices)
        target = rng.choice(notice.get("decisions") or [notice, *notice["takes"]])
        key = rng.choice(
            sorted(target.keys() - {"market", "mechanism", "binding", "type", "takes"})
        )
        if seed % 4:
            target[key] = 999 if type(target[key]) is not str else "1999-01-01T00:00:00Z"
        else:
            notices.remove(notice)
        assert broken(audit(events, decisions=saved(notices))), (seed, key)


def with_calendars(**fields):
    return opening("at-once", "sd-safe:longest=4", calendars=True, **fields)


def book(item, slots):
    return {"type": "book", "id": item, "person": "ana", "item": item, "slots": slots}


def answer(kind, number=1):
    return {"type": kind, "proposal": number}


PROPOSING = opening("at-once", confirm_within="9s")
WAITLIST = opening(waitlist=True)
PAIR = [arrival("ana", ["ben"]), arrival("ben", ["ana"], tags=["x"])]
TIMED = [arrival("ana", ["ben"]), arrival("ben", ["ana"], slots=[[10, 20], "math"])]
THROUGH = {"person": "p", "ranking": ["one:g"], "groups": {"g": ["v", "w"]}}
TWO_WAYS = [vacancy("v"), vacancy("w"), arrival("a", **THROUGH), arrival("b", **THROUGH)]
TWO_GROUPS = [*TWO_WAYS[:3], arrival("b", ["one:h"], person="p", groups={"h": ["w"]})]
TWO_SHIFTS = [vacancy("v", slots=["mon"]), vacancy("w", slots=["mon"])]
HERS = [arrival("a", ["v"], person="p"), arrival("b", ["w"], person="p")]
RING = [arrival(k, [(k + 1) % 4], person="p" if k % 2 else f"q{k}") for k in range(4)]


# Each log is audited with the true notices of another that is a little different.
@pytest.mark.parametrize(
    ("events", "other", "check", "words"),
    [
        (
            [with_calendars(gap="5s"), book("rest", [[0, 6]]), *TIMED],
            [with_calendars(gap="4s"), book("rest", [[0, 6]]), *TIMED],
            "clash",
            "'ben' clashes with 'rest'",
        ),
        (
            [with_calendars(), book("x", ["math"]), *TIMED],
            [with_calendars(), *TIMED],
            "clash",
            "'x'",
        ),
        ([with_calendars(), book("ben", []), *PAIR], [with_calendars(), *PAIR], "clash", "already"),
        ([with_calendars(), *RING], [opening("at-once"), *RING], "clash", "two listings of 'p'"),
        (
            [with_calendars(confirm_within="9s"), *TWO_SHIFTS, *HERS],
            [PROPOSING, vacancy("v"), vacancy("w"), *HERS],
            "clash",
            "'w' clashes with 'v'",
        ),
        (
            [WAITLIST, arrival("a", ["v"]), arrival("b", ["v"], priority=1), vacancy("v")],
            [WAITLIST, arrival("a", ["v"]), arrival("b", ["v"]), vacancy("v")],
            "line",
            "'a' passes 'b'",
        ),
        (
            [WAITLIST, arrival("a", **THROUGH), arrival("b", ["v"]), vacancy("v")],
            [WAITLIST, arrival("a", [], person="p"), arrival("b", ["v"]), vacancy("v")],
            "line",
            "'b' passes 'a'",
        ),
        (
            [WAITLIST, arrival("a", ["v"]), vacancy("v")],
            [WAITLIST, arrival("a", [])],
            "line",
            "'v' was free for her",
        ),
        (
            [PROPOSING | {"copies": True}, vacancy("v"), arrival("a", ["v"]), arrival("b", ["v"])],
            [
                PROPOSING | {"copies": True},
                *(vacancy("v", id=name) for name in "12"),
                *(arrival(name, ["v"]) for name in "ab"),
            ],
            "held",
            "'v' was held for proposal 1",
        ),
        ([PROPOSING, *TWO_WAYS], [PROPOSING, *TWO_GROUPS], "held", "group 'g' was held"),
        ([WAITLIST, *TWO_WAYS], [WAITLIST, *TWO_GROUPS], "groups", "spent"),
        (
            [PROPOSING, vacancy("v"), arrival("a", ["v"]), arrival("b", ["a"])],
            [
                PROPOSING | {"copies": True},
                *(vacancy("v"), arrival("a", ["v"]), vacancy("a"), arrival("b", ["a"])),
            ],
            "falls",
            "'a' is free only if proposal 1 does not fall",
        ),
        (
            [PROPOSING, vacancy("v"), vacancy("w"), *HERS, answer("decline"), withdraw("a")],
            [PROPOSING, vacancy("v"), vacancy("w"), *HERS, answer("decline"), answer("decline", 2)],
            "falls",
            "nothing in the log makes this proposal fall",
        ),
        (
            [PROPOSING, *PAIR, answer("decline")],
            [PROPOSING, *PAIR, answer("confirm")],
            "falls",
            "proposal 1 falls here",
        ),
        (
            [PROPOSING, *PAIR, answer("decline")],
            [
                PROPOSING,
                *PAIR,
                answer("decline"),
                PAIR[0] | {"type": "rerank"},
                PAIR[1] | {"type": "rerank"},
            ],
            "IR",
            "struck",
        ),
        (
            [PROPOSING, arrival("a", ["v"]), vacancy("v", expires_at=0)],
            [PROPOSING, arrival("a", ["v"]), vacancy("v")],
            "expiry",
            "could be proposed only before",
        ),
        (
            [WAITLIST, vacancy("v", expires_at=1), arrival("a", ["v"], at=2)],
            [WAITLIST, vacancy("v"), arrival("a", ["v"], at=2)],
            "expiry",
            "had expired",
        ),
        (
            [opening(mechanism="sd-safe:longest=3", waitlist=True), *RING],
            [WAITLIST, *RING],
            "swaps",
            "over `longest`",
        ),
        (
            [opening(mechanism="ttc-chain"), arrival("ana", ["not:tag:x", "ben"]), PAIR[1]],
            [opening(mechanism="ttc-chain"), arrival("ana", ["not:tag:y", "ben"]), PAIR[1]],
            "IR",
            "'ben' is no option of 'ana'",
        ),
    ],
)
def test_each_promise_has_its_check(events, other, check, words, saved):
    assert audit([*events, CLOSE]).ok
    found = broken(audit([*events, CLOSE], decisions=saved(notices_of([*other, CLOSE]))))
    assert list(found) == [check]
    assert words in found[check]


def test_an_agent_in_two_proposals_is_caught(saved):
    events = [PROPOSING, arrival("ana", ["ben", "cy"]), PAIR[1], arrival("cy", ["ana"])]
    (first,), (second,) = notices_of(events), notices_of([*events[:2], events[3]])
    found = broken(audit(events, decisions=saved([first, second | {"id": 2, "proposal": 2}])))
    assert found["held"].endswith("line 2: 'ana' was held for proposal 1")


def test_a_swap_must_be_the_one_that_was_confirmed(saved):
    start = [PROPOSING, arrival("ana", ["ben", "cy"]), PAIR[1], arrival("cy", ["ana"])]
    events = [*start, answer("confirm")]
    other = decisions_of([*start[:2], *events[3:]])
    for claims in other, notices_of(start) + other:
        found = broken(audit(events, decisions=saved(claims)))
        assert 'proposal 1 is confirmed here: `agent` is "cy"' in found["confirm"]
    claims = notices_of(events)
    assert (
        "confirms no" in broken(audit([*start, withdraw("cy")], decisions=saved(claims)))["confirm"]
    )


def test_it_claims_nothing_of_what_follows_a_fault(saved):
    events = [WAITLIST, *PAIR, CLOSE]
    result = audit(events, decisions=saved(decisions_of(events)[1:]))
    assert sorted(doubts(result).values()) == ["broken", *["undecided"] * 6]


def test_it_finds_the_routes_that_one_swap_needs_or_says_that_it_gave_up(saved, monkeypatch):
    """Listing 1 has struck 0, and must leave the inner group to listing 3."""
    groups = {"g": ["one:x", "2"], "x": ["2", "0"]}
    events = [PROPOSING, RING[0], RING[1] | {"ranking": ["one:g"], "groups": groups}, RING[2]]
    events += [RING[3] | {"ranking": ["one:x"], "groups": groups}, answer("decline") | {"agent": 1}]
    assert len(notices_of(events)[-1]["takes"]) == 4
    assert not doubts(audit(events))
    monkeypatch.setattr(claimed_boards, "_STEPS", 0)
    assert set(doubts(audit(events)).values()) == {"undecided"}


def test_many_routes_to_nothing_cost_little():
    groups = {f"{side}{k}": [f"one:l{k + 1}", f"one:r{k + 1}"] for k in range(49) for side in "lr"}
    groups |= {"l49": ["not:v", "v"], "r49": ["one:l0"]}
    events = [WAITLIST, arrival("a", ["one:l0"], groups=groups), arrival("b", ["v"]), vacancy("v")]
    assert not doubts(audit(events))


def test_a_notice_may_spell_its_times_and_numbers_in_other_ways(saved):
    (notice,) = notices_of(events := [PROPOSING, *PAIR])
    times = {
        key: notice[key].replace("T", " ").replace("Z", "+00:00") for key in ("at", "respond_by")
    }
    respelt = notice | times | {"id": "1", "proposal": 1.0}
    assert not doubts(audit(events, decisions=saved([respelt])))
    assert "fields" in broken(audit(events, decisions=saved([notice | {"respond_by": "noon"}])))


def test_a_file_that_cannot_be_audited_is_refused_with_its_place(saved):
    events = [PROPOSING, *PAIR]
    with pytest.raises(Unusable, match=r"line 1: .* needs each `owner`"):
        audit(events, decisions=saved([{"agent": "ana", "item": "ben"}]))
    with pytest.raises(Unusable, match="line 1: market 'default' has no proposals"):
        audit([WAITLIST, *PAIR], decisions=saved(notices_of(events)))
    for change in {"id": "one"}, {"takes": []}, {"takes": [3]}, {"market": []}:
        with pytest.raises(UnusableFile, match="line 1: not a"):
            audit(events, decisions=saved([notices_of(events)[0] | change]))


def test_the_search_for_lies_finds_none_under_ttc_chain_and_one_under_sd_safe():
    """Under `sd-safe`, Cy gains by leaving Ana's room off his list."""
    rest = [arrival("ana", ["cy"]), arrival("cy", ["dev", "ana"]), departure("ana")]
    rest += [arrival("dev", ["cy"])]
    check = audit([opening(mechanism="ttc-chain"), *rest], manipulate=True).audits[0].checks[-1]
    assert (check.check, check.verdict) == ("WIC", "holds")
    assert "exhaustive (32 tried)" in check.summary
    found = audit_lists(logs_of([opening(), *rest])[0], 1000, 0)
    assert found.witness == ["'cy' gets 'dev' instead of 'ana' by ranking ['dev']"]
    sampled = audit_lists(logs_of([opening(), *rest])[0], 100, 0)
    assert (sampled.verdict, sampled.details["exhaustive"]) == ("broken", False)


def test_the_search_for_lies_accuses_no_random_market():
    for seed in range(share(10)):
        events = random_board_log(random.Random(seed), 8, "ttc-chain")
        assert audit(events, manipulate=True, budget=500, on_rejected=lambda _: None).ok, seed


def test_the_command_takes_notices_and_a_csv(tmp_path):
    events = [PROPOSING, *PAIR, answer("confirm"), CLOSE]
    (log := tmp_path / "log.jsonl").write_text(jsonl(events))
    (table := tmp_path / "made.csv").write_text(ohm("replay", log, "--format", "csv").stdout)
    assert "confirm holds" in ohm("audit", log, "--decisions", table).stdout
    proposed, decided = map(json.loads, ohm("replay", log, "--notices").stdout.splitlines())
    forged = jsonl([proposed, decided | {"decisions": decided["decisions"][::-1][:1]}])
    assert "confirm FAILED" in ohm("audit", log, "--decisions", "-", stdin=forged, code=1).stdout
