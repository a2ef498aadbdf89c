"""`compare` with `ttc-chain` together, and on logs with a waitlist, proposals or calendars."""

import json
import random
from itertools import permutations

import pytest

from ohm_stream import Unusable, compare, replay
from ohm_stream.analysis.guarantees import PAD_PROOF, guarantees_of
from tests.support.board_markets import random_board_log
from tests.support.markets import arrival, departure, jsonl, logs_of
from tests.support.processes import ohm
from tests.support.seeds import share
from tests.support.swap_markets import opening, vacancy

PAIR = [arrival("ana", ["ben"]), arrival("ben", ["ana"]), departure("ana")]
DECLINED = [opening(confirm_within="1h"), *PAIR, {"type": "decline", "proposal": 1}]
CALENDARS = opening("at-once", "sd-safe:longest=3", calendars=True)


def ignore(rejection): ...


def trades(events):
    return sum(d.owner != d.agent for d in replay(events, close=True, on_rejected=ignore))


def specs(events):
    return {row.spec for row in compare(events).settling}


def test_the_logs_own_row_is_what_a_replay_gives_and_the_changes_start_from_a_row():
    for seed in range(share(20)):
        events = random_board_log(random.Random(seed), 8)
        found = compare(events, what_if=True, on_rejected=ignore)
        (own,) = (row for row in found.settling if row.as_in_log)
        assert own.trades == trades(events), seed
        assert not any(row.worse for row in found.settling)
        if "confirm_within" in events[0]:
            way = own.settle, own.spec, False
            (row,) = (x for x in found.settling if (x.settle, x.spec, x.as_answered) == way)
            assert {change.trades_before for change in found.what_if} == {row.trades}, seed


@pytest.mark.parametrize(
    ("events", "kept", "why"),
    [
        ([opening(), arrival("ana", ["one:g"], groups={"g": ["x"]})], 5, "lists with groups"),
        ([opening(waitlist=True), *PAIR], 4, "keep a waitlist"),
        ([CALENDARS, *PAIR], 3, "people's calendars"),
    ],
)
def test_a_way_that_cannot_keep_the_logs_rules_is_left_out_with_the_reason(events, kept, why):
    assert specs([opening(), *PAIR]) - specs(events) >= {"ttc-chain"}
    assert len(specs(events)) == kept
    (note,) = compare(events).notes
    assert why in note
    with pytest.raises(Unusable, match=f"{why}.*: use sd-safe"):
        compare(events, mechanisms="ttc-chain")


def test_other_ways_take_each_swap_as_approved_and_say_so():
    found = compare(DECLINED, need="WIC")
    assert {(row.as_in_log, row.as_answered, row.trades) for row in found.settling} == {
        (True, True, 0),
        (False, False, 2),
    }
    assert "taken as approved" in found.notes[0]
    assert found.advice.recommended == "ttc-chain"
    assert "gives up the approval of swaps" in str(found.verdict)


def test_no_way_and_no_change_gives_a_clash():
    """Ana lists the shift that she has just won. In other ways she has not got it by then."""
    events = [
        CALENDARS | {"copies": True},
        {"type": "book", "id": "b", "person": "cy", "item": "night", "slots": ["thu"]},
        *(vacancy("late", slots=["thu"]), arrival("ana", ["late"])),
        *(arrival("again", ["cy"], item="late", person="ana"), arrival("cy", ["late"])),
    ]
    found = compare(events, what_if=True)
    assert max(row.trades for row in found.settling) == 1
    # With a spare of Cy's item, Ana's second listing trades too.
    assert max(found.to_dict()["what_if"][2]["draws"]) == 2


def test_a_need_is_met_only_by_a_way_that_has_the_guarantee():
    events = [opening(), arrival("ana", ["ben"], priority=1), *PAIR[1:]]
    needs = ("IR,WIC", PAD_PROOF, "S-PO")
    assert [compare(events, need=need).advice.recommended for need in needs] == [
        *("ttc-chain", "sd-safe", None)
    ]
    assert compare([CALENDARS, *PAIR], need="WIC").advice.recommended is None
    assert compare(PAIR, need=PAD_PROOF).verdict.ties == compare(PAIR, need="WIC").verdict.ties


@pytest.mark.long
def test_a_sweep_and_its_report_keep_the_answered_row_apart(tmp_path):
    for name, events in ("declined", DECLINED), ("plain", [opening(), *PAIR]):
        (tmp_path / name).write_text(jsonl(events))
    logs, report = [*tmp_path.iterdir()], tmp_path / "report.html"
    found = json.loads(ohm("compare", *logs, "--what-if", "--json", "--html", report).stdout)
    rows = [x for x in found["mechanisms"] if (x["settle"], x["spec"]) == ("together", "sd-safe")]
    assert sorted((row["runs"], row["trades"]) for row in rows) == [(1, 0), (2, 2)]
    for words in ("sd-safe, as answered", "taken as approved", "one listing a person"):
        assert words in report.read_text("utf-8")


@pytest.mark.parametrize("mechanism", ["sd-safe", "sd-safe:longest=2"])
@pytest.mark.parametrize("settle", ["together", "at-once"])
@pytest.mark.parametrize("waitlist", [False, True])
def test_padding_pays_only_where_no_row_says_that_it_cannot(mechanism, settle, waitlist):
    first = opening(settle, mechanism, waitlist=waitlist)
    others = [arrival("hana", ["x"]), arrival("x", ["v"]), arrival("y", ["ivo", "v"])]

    def gets(order, ranking):
        people = [*others, arrival("ivo", ranking)]
        events = [first, *(people[n] for n in order), vacancy("v")]
        return next(d.item for d in replay(events, close=True) if d.agent == "ivo")

    pays = any(
        gets(order, ["x"]) != "x" == gets(order, padded)
        for order in permutations(range(4))
        for padded in (["x", "v"], ["v", "x"], ["x", "y"])
    )
    assert pays == (PAD_PROOF not in guarantees_of(logs_of([first, *others])[0].settings))
