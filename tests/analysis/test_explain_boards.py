"""`explain` on markets with a line, `ttc-chain`, proposals or calendars."""

import json
import random
from unittest.mock import ANY

import pytest

from ohm_stream import explain
from ohm_stream.analysis.explain.board_watch import is_board
from ohm_stream.analysis.explain.together import explain_swap
from ohm_stream.mechanisms.swaps.vetoes import MOST_STRIKES
from tests.analysis.true_reasons import false_reasons, witness_of
from tests.analysis.true_stays import dated
from tests.support.board_markets import random_board_log
from tests.support.markets import arrival, departure, jsonl, logs_of
from tests.support.processes import ohm, outside_data
from tests.support.seeds import share
from tests.support.swap_markets import opening, vacancy

CLOSE = {"type": "close"}
WARD = opening("at-once", "sd-safe:longest=3", confirm_within="60s", calendars=True, copies=True)
SUPPOSED = "If the market closed now, "
NO_SWAP = SUPPOSED + "no swap could give {} to {} and give {} something acceptable in return."


def ignore(rejection): ...


def answer(kind, proposal, **fields):
    return {"type": kind, "proposal": proposal, **fields}


def book(person, item, *slots):
    return {"type": "book", "id": item, "person": person, "item": item, "slots": list(slots)}


def reasons(events, agent="ana"):
    return [(e.reason, e.text) for e in explain(events, agent, on_rejected=ignore).entries]


def check_everyone(events):
    """It gives the codes that it met."""
    (log,), witness, codes = logs_of([*dated(events)]), witness_of(events), set()
    for d in witness.decisions if is_board(log) else ():
        found = explain_swap(log, d["agent"], ignore)
        assert [found[key] for key in ("item", "owner")] == [d["item"], d["owner"]]
        assert [*false_reasons(witness, found)] == [], d["agent"]
        codes |= {entry["reason"] for entry in found["entries"]}
    return codes


def test_each_reason_is_true_in_random_markets():
    logs = (random_board_log(random.Random(seed), 8) for seed in range(share(30)))
    assert {"no_swap", "gone", "lapsed"} <= set().union(*map(check_everyone, logs))


@pytest.mark.long
def test_each_reason_is_true_in_the_known_cases():
    markets = {}
    for event in map(json.loads, outside_data("board-cases.jsonl").read_text().splitlines()):
        markets.setdefault(event["market"], []).append(event)
    # The reference needs minutes for the few large ones.
    codes = set().union(*(check_everyone(each) for each in markets.values() if len(each) < 100))
    assert {"clash", "held", "declined", "taken_ahead", "waitlist", "too_late", "closed"} <= codes


def test_her_own_calendar_is_named_and_nobody_elses():
    events = [
        WARD,
        *(book("ana", "thu-late", "thu"), book("dev", "chemotherapy", "mon")),
        *(vacancy("sat", slots=["sat"]), arrival("ana-2", ["sat"], person="ana")),
        *(arrival("ben", ["mon"], item="thu-early", slots=["thu"]), vacancy("thu-late")),
        *(arrival("cy", ["mon"], item="sat-late", slots=["sat"]), vacancy("sat", id="second")),
        arrival("dev", ["secret", "mon"], item="fri"),
        arrival(
            "ana", ["thu-early", "thu-late", "sat-late", "sat", "fri"], item="mon", slots=["mon"]
        ),
    ]
    assert reasons(events) == [
        ("clash", f"{SUPPOSED}ben's thu-early would clash with thu-late in ana's calendar."),
        ("already_hers", f"{SUPPOSED}thu-late would already be in ana's calendar."),
        (
            "clash",
            f"{SUPPOSED}cy's sat-late would clash with sat, which proposal 1 is to give ana.",
        ),
        ("already_hers", ANY),
        ("no_swap", NO_SWAP.format("dev's fri", "ana", "dev")),
    ]
    assert "chemotherapy" not in str(explain(events, "ana"))


def test_a_refusal_is_hers_only_if_she_made_it():
    others = ["ben", "cy", "dev", "eve"]
    events = [
        *(WARD, *(arrival(name, ["ana"]) for name in others), arrival("ana", others)),
        *(answer("decline", 1, agent="ana"), answer("decline", 2)),
        *(answer("decline", 3, agent="dev"), {"type": "tick", "at": 60}),
    ]
    fell = " Earlier, proposal {} would have given {}'s item to {}, but that swap fell through."
    assert reasons(events) == [
        ("declined", "Proposal 1 offered ben's item to ana, who declined it."),
        ("declined_for_all", "Proposal 2 offered cy's item to ana, but that swap was turned down."),
        ("no_swap", NO_SWAP.format("dev's item", "ana", "dev") + fell.format(3, "dev", "ana")),
        ("lapsed", "Proposal 4 offered eve's item to ana, but it was not confirmed in time."),
    ]
    code, text = reasons([*events, departure("ben")])[0]
    assert code == "declined" and text.endswith("ben stopped waiting and kept their own item.")
    assert reasons(events, "ben") == [
        ("no_swap", NO_SWAP.format("ana's item", "ben", "ana") + fell.format(1, "ana", "ben"))
    ]


def test_too_many_refusals_leave_her_no_option():
    seats = [vacancy(f"v{n}", tags=["any"]) for n in range(MOST_STRIKES)]
    lapses = {"type": "tick", "at": 60 * MOST_STRIKES}
    events = [opening("at-once", confirm_within="60s"), *seats, vacancy("last")]
    found = reasons([*events, arrival("ana", ["tag:any", "last"]), lapses])
    assert [code for code, _ in found] == ["lapsed", "too_many_refusals"]


HELD = [
    *(WARD, vacancy("sat"), vacancy("sun"), arrival("ben", ["sat"], at=1)),
    *(arrival("ana", ["sat", "later", "sun"], at=2), vacancy("later", at=3)),
]


def test_the_scene_is_that_of_her_proposal_and_not_of_its_confirmation():
    events = [*HELD, answer("decline", 1, at=4), answer("confirm", 2, at=5)]
    assert reasons(events) == [
        ("held", "When ana's swap was proposed, the vacant sat was on hold for another swap."),
        ("not_arrived", "After ana's swap was proposed, the vacant later came on offer."),
    ]
    found = explain(events, "ana")
    assert (found.proposal, found.proposed_at.second, found.at.second) == (2, 2, 5)
    assert (found.still_present, found.respond_by) == (False, None)


def test_what_a_rejected_event_had_set_off_leaves_no_trace():
    refused = answer("confirm", 99, at=500)
    assert reasons([*HELD, refused, answer("confirm", 2, at=5)]) == reasons(HELD)


def test_someone_who_is_held_has_no_decision_yet():
    said = ohm("explain", "-", "--agent", "ana", stdin=jsonl([*dated(HELD)])).stdout.splitlines()
    assert said[:3] == [
        "This request is still open: ana is waiting for proposal 2 to be confirmed "
        "by 1 September 2026 at 01:02 UTC.",
        "If it were confirmed, ana would get the vacant sun in return for their own item.",
        "That is ana's third choice.",
    ]


def test_a_close_ends_her_proposal_and_makes_no_other():
    held, later, hers = reasons([*HELD, CLOSE])
    assert (held[0], later[0], hers[0]) == ("held", "closed", "closed")
    assert later[1].endswith("while ana was held for proposal 2 until the market closed.")
    assert hers[1] == "Proposal 2 would have given ana the vacant sun, but the market closed first."
    waiting = [arrival("ben", ["ana"]), arrival("cy"), arrival("ana", ["cy", "ben"]), CLOSE]
    found = reasons([opening(confirm_within="60s"), *waiting])
    assert [code for code, _ in found] == ["no_swap", "closed"]


def test_it_is_too_late_only_if_nothing_else_stood_in_her_way():
    first, others = opening(confirm_within="60s"), [arrival("ben", ["ana"]), arrival("cy")]
    hers = arrival("ana", ["cy", "ends", "ben"], departs_at=5, expires_at=9)
    events = [first, vacancy("ends", expires_at=5), *others, hers, {"type": "tick", "at": 5}]
    code, text = reasons(events)[1]
    assert code == "too_late" and text.endswith("for the vacant ends, as it expired.")
    # Ben's answer comes at her item's last moment, when Dev would have swapped.
    hers["ranking"] = ["cy", "ben", "dev"]
    events += [arrival("dev", ["ana"]), answer("decline", 1, agent="ben", at=9)]
    found = reasons(events)
    assert [code for code, _ in found] == ["no_swap", "no_swap", "too_late"]
    assert found[2][1].endswith("for dev's item, as ana's own offer expired.")


def test_a_waitlist_gives_a_vacancy_to_the_first_in_line_and_nothing_else():
    events = [
        opening(waitlist=True, copies=True),
        *(arrival("ben", ["ana"]), arrival("dev", item="bio")),
        arrival("ana", ["bio", "ben", "art"], priority=2),
        *(arrival("cy", ["bio"], priority=1), vacancy("bio", at=7), vacancy("art", at=8)),
    ]
    seat, swap = explain(events, "ana").entries
    assert (seat.reason, swap.reason) == ("taken_ahead", "waitlist")
    assert "While ana was waiting, cy, who was ahead in line, took the vacant bio." in seat.text


def test_someone_behind_her_is_not_said_to_be_ahead():
    def code(bens_priority):
        people = [arrival("ana", ["v"], priority=2), arrival("ben", ["v"], priority=bens_priority)]
        return reasons([opening(), vacancy("v"), *people, departure("ben")])[0][0]

    assert (code(1), code(3)) == ("taken_ahead", "gone")


def test_she_is_told_why_someone_behind_her_could_take_it():
    people = [arrival("ana", ["v"], priority=1), arrival("ben", ["v"], priority=2)]
    events = [WARD, book("ana", "thu-late", "thu"), *people, vacancy("v", slots=["thu"])]
    events += [
        answer("confirm", 1),
        {"type": "unbook", "id": "u", "person": "ana", "item": "thu-late"},
    ]
    assert reasons(events)[0][1] == (
        "While ana was waiting, ben took the vacant v. "
        "When that was arranged, the vacant v clashed with thu-late in ana's calendar."
    )
    draw = [
        opening("together", "ttc-chain"),
        vacancy("v"),
        *people,
        arrival("cy", ["ben"], priority=0),
    ]
    assert reasons([*draw, CLOSE])[0][1].endswith("a swap with cy, who was ahead in line.")


def test_a_swap_has_one_listing_of_each_person():
    events = [
        opening("together", "sd-safe:longest=4", calendars=True),
        *(arrival("b1", ["cy"], person="ben"), arrival("cy", ["b2", "ana"])),
        *(arrival("b2", ["ana"], person="ben"), arrival("ana", ["b1"]), departure("ana")),
    ]
    ((code, text),) = reasons(events, "cy")
    assert code == "person_twice" and text.endswith("needed one person to take part twice.")
    events[2] = arrival("cy", ["b2"])
    assert reasons(events)[0][0] == "person_twice"


def test_one_departure_under_ttc_chain_explains_each_of_its_swaps():
    people = [arrival("ben", ["cy"]), arrival("cy", ["ben"]), arrival("dev"), vacancy("v")]
    events = [opening("together", "ttc-chain"), *people, arrival("ana", ["ben", "dev", "v"])]
    assert [code for code, _ in reasons(events)] == ["taken_ahead", "gone"]
    assert [[each.agent for each in explain(events, n).swap] for n in ("ana", "cy", "dev")] == [
        ["ana"],
        ["ben", "cy"],
        [],
    ]
