"""The commands that read a log, on a small board before and after its cut."""

import json

import httpx
import pytest

from ohm_stream import audit, explain, replay
from ohm_stream.testing import assert_replays
from tests.forgetting.test_analyses import rows_of
from tests.support.cuts import Played, as_events, cut_lines
from tests.support.markets import arrival, departure, jsonl
from tests.support.processes import Serve, ohm, until
from tests.support.swap_markets import opening, vacancy

FORGET = {"type": "forget", "before": 10, "at": 20}
CUT_AT = "1970-01-01T00:00:10Z"


def listing(agent, item, ranking, at, **fields):
    return arrival(agent, ranking, item=item, at=at, meta={"title": item.upper()}, **fields)


def whole_log(**settings):
    """Cy, Di and Flo are there at the cut. Ana comes back, and is another person."""
    return [
        opening(**settings),
        listing("ana", "mon", ["one:g"], 1, person="Ana", groups={"g": ["tue"]}),
        listing("ben", "tue", ["mon"], 2, person="Ben"),
        listing("cy", "wed", ["mon", "thu"], 3, person="Cy"),
        listing("di", "thu", ["wed"], 4, person="Di"),
        listing("flo", "sun", ["one:g", "tue"], 4, person="Ana", groups={"g": ["tue"]}),
        vacancy("spare", at=4),
        departure("ana", at=5),
        {"type": "rerank", "agent": "di", "ranking": ["fri", "wed"], "at": 11},
        departure("cy", at=12),
        FORGET,
        listing("ana", "fri", ["spare"], 21, person="Another Ana"),
        departure("ana", at=22),
    ]


def cut_of(events):
    return as_events(cut_lines(Played(events).lines, 10_000_000)[0])


WHOLE, CUT = whole_log(), cut_of(whole_log())


@pytest.fixture
def saved(tmp_path):
    def save(name, rows):
        (path := tmp_path / name).write_text(jsonl(rows))
        return path

    return save


def decisions_of(events, **how):
    return [each.to_dict() for each in replay(events, **how)]


def test_the_table_names_each_visits_own_person_and_those_who_were_there_at_the_cut():
    whole, cut = (ohm("replay", "-", "--format", "table", stdin=jsonl(x)) for x in (WHOLE, CUT))
    lines = [[" ".join(line.split()) for line in x.stdout.splitlines()] for x in (whole, cut)]
    assert "mon (MON) ana (Ana)" in lines[0][2]
    assert lines[1][1:] == lines[0][3:] and "thu (THU) di (Di)" in lines[1][1]
    assert "never arrived" not in whole.stderr + cut.stderr
    assert "ranked, but not on offer since the cut: 'mon', 'tue'\n" in cut.stderr


def test_expect_passes_over_the_decisions_before_each_markets_cut(saved):
    def in_two(*parts):
        return [x | {"market": name} for part in parts for name in "ab" for x in part]

    decisions = decisions_of(WHOLE)
    expected = saved("all.jsonl", in_two(decisions[:2], decisions[2:]))
    assert_replays(in_two(CUT), expected)
    done = ohm("replay", "-", "--expect", expected, stdin=jsonl(in_two(CUT)))
    assert "all 6 decisions are as expected" in done.stderr
    with pytest.raises(AssertionError, match=r'decision 1 differs.*\n.*"market":"b"'):
        assert_replays([x | {"market": "a"} for x in CUT], expected)
    with pytest.raises(AssertionError, match="decision 1 differs"):
        assert_replays(CUT, saved("later.jsonl", decisions[3:]))


def test_explain_says_what_is_forgotten():
    assert ohm("explain", "-", "--agent", "cy", stdin=jsonl(CUT)).stdout.splitlines()[-3:] == [
        "The first part of Cy's wait is forgotten.",
        "Choice 1: mon",
        "  Nothing that fits this choice has been on offer since the records began. "
        "What came before that is forgotten.",
    ]
    for events in WHOLE, CUT:
        done = ohm("explain", "-", "--agent", "ben", stdin=jsonl(events), code=2)
        assert f"left before {CUT_AT}" in done.stderr and "forgotten" in done.stderr
        assert explain(events, "ana").offered == "fri"
        assert explain(events, "flo").entries[0].reason == "spent"


def test_explain_does_not_guess_at_a_proposal_or_a_refusal_from_before_the_cut():
    cut = cut_of(
        [
            opening(confirm_within="1h"),
            arrival("ana", ["ben", "cy"], at=1),
            *(arrival(name, ["ana"], at=2) for name in ("ben", "cy")),
            departure("ana", at=3),
            {"type": "decline", "proposal": 1, "agent": "ana", "at": 4},
            FORGET,
        ]
    )
    held = explain(cut, "ana")
    assert (held.proposal, held.item, held.proposed_at.second) == (2, "cy", 4)
    assert held.entries[0].text.startswith("The swap was proposed before the records began")
    alone = explain([*cut, {"type": "decline", "proposal": 2, "agent": "ana"}], "ana")
    assert [entry.reason for entry in alone.entries] == ["forgotten", "declined"]
    assert alone.entries[0].text.endswith("to ana, and was declined or not answered.")


@pytest.mark.parametrize("command", ["replay", "audit", "explain"])
@pytest.mark.parametrize(
    "fields", [{"ranking": ["one:g"], "groups": {"g": []}}, {"bundle": {"name": "b", "size": 2}}]
)
def test_a_mechanism_that_cannot_take_the_state_refuses_it(command, fields):
    log = jsonl(cut_of([opening(), arrival("ana", at=1) | fields, FORGET]))
    more, code = (["--agent", "ana"], 2) if command == "explain" else ([], 1)
    done = ohm(command, "-", "-m", "ttc-chain", *more, stdin=log, code=code)
    assert "line 2: holds: it has what this market's settings do not allow" in done.stderr


def test_audit_says_what_it_takes_on_trust(saved):
    claims = saved("all.jsonl", decisions_of(WHOLE))
    done = ohm("audit", "-", "--decisions", claims, stdin=jsonl(CUT))
    assert "taken on trust, and 2 earlier claims are not checked" in done.stdout + done.stderr


@pytest.mark.parametrize("is_cut", [False, True])
@pytest.mark.parametrize(("named_until", "verdict"), [(9, "holds"), (10, "broken")])
def test_a_spent_group_gives_again_only_once_it_is_forgotten(is_cut, named_until, verdict, saved):
    wishes = {"ranking": ["one:g"], "groups": {"g": ["x", "y"]}, "person": "Ana"}
    events = [
        opening(),
        *(vacancy(item, at=1) for item in "xy"),
        *(arrival(name, at=2) | wishes for name in "ab"),
        departure("a", at=3),
        {"type": "withdraw", "agent": "b", "at": named_until},
        FORGET,
        arrival("c", at=21) | wishes,
        departure("c", at=22),
    ]
    claims = [*decisions_of(events)[:2], {"agent": "c", "item": "y", "owner": None}]
    claims = [{key: x[key] for key in ("agent", "item", "owner", "at") if key in x} for x in claims]
    found = audit(cut_of(events) if is_cut else events, decisions=saved("claims.jsonl", claims))
    doubts = {x.check: x.verdict for x in found.audits[0].checks if x.verdict != "holds"}
    assert doubts == ({} if verdict == "holds" else {"groups": "broken"})


def test_those_who_were_there_at_the_cut_are_searched_for_lies():
    events = [opening(mechanism="ttc-chain"), arrival("ana", ["ben"], at=1), arrival("ben", at=2)]
    found = audit(cut_of([*events, FORGET]), manipulate=True).to_dict()["audits"][0]["checks"][-1]
    assert (found["check"], found["verdict"]) == ("WIC", "holds") and found["tried"]


def test_compare_says_that_the_log_was_cut_even_if_nobody_is_left(tmp_path):
    empty = cut_of([opening(), arrival("ana", at=1), departure("ana", at=2), FORGET])
    for events, agents in (CUT, 4), (empty, 0):
        report = tmp_path / "report.html"
        shown = ohm("compare", "-", "--what-if", "--html", report, stdin=jsonl(events)).stdout
        assert f"\n{agents} agents\n" in shown and "the log was cut" in shown
        assert "the log was cut" in report.read_text()
    assert audit(empty)


def test_the_sheet_limits_its_reasons_to_what_the_log_has():
    rows = rows_of([*CUT, {"type": "close"}])
    assert [row["Reason"] for row in rows if "Reason" in row] == [
        "As far back as the records go, no choice was on offer at the time."
    ]


def test_solve_takes_those_who_are_remembered_and_its_log_replays(tmp_path):
    log = tmp_path / "round.jsonl"
    whole, cut = (ohm("solve", "-", "--json", "--log", log, stdin=jsonl(x)) for x in (WHOLE, CUT))
    taken = {(d := json.loads(line))["agent"]: d["item"] for line in cut.stdout.splitlines()}
    assert taken == {"cy": "thu", "di": "fri", "flo": "sun", "ana": "spare"}
    assert whole.stdout == cut.stdout == ohm("replay", log).stdout
    assert f"those who left before {CUT_AT} are forgotten" in whole.stderr


@pytest.mark.server
def test_an_export_changes_nothing_where_it_came_from_and_goes_on_elsewhere(tmp_path):
    def send(service, log):
        return ohm("send", "-", "--http", service.url, stdin=log).stderr

    def export(service):
        return ohm("export", "--data", service.data).stdout

    first, second = (Serve(tmp_path / x, "--broker", "off", http="127.0.0.1:0") for x in "ab")
    with first, second:
        send(first, jsonl(WHOLE))
        until(lambda: '"type":"state"' in export(first))
        log = export(first)
        assert "accepted: 0," in send(first, log) and export(first) == log
        assert "repeats: 0" in send(second, log)
        assert "accepted: 0," in send(second, log)
        for service in first, second:
            send(service, jsonl([{"type": "close"}]))
            url = f"{service.url}/markets/default/decisions?after=2"
            stored = httpx.get(url, trust_env=False).json()["decisions"]
            assert stored == decisions_of(WHOLE, close=True)[2:]
