"""What `forget` does to a market, and what a `state` may be."""

import copy
import json
import random

import pytest

from ohm_stream import Market, Rejected
from ohm_stream.market import limits
from ohm_stream.market.decoding.codec import decode_value
from ohm_stream.market.driver import Driver
from ohm_stream.market.settings import MarketSettings
from ohm_stream.market.times import SECOND_US
from tests.support.cuts import Played, as_events, cut_lines, forget
from tests.support.markets import arrival, departure
from tests.support.seeds import share
from tests.support.swap_markets import opening, vacancy
from tests.support.ward import confirm, decline

DAY = 86_400


def statuses(*events):
    return Played(events).statuses


def board(**settings):
    return Market("sd-safe:longest=3", settle="at-once", calendars=True, **settings)


def test_it_forgets_those_who_left_before_the_time_and_nobody_else():
    market = Market(settle="together")
    for name in ("early", "on time", "staying"):
        market.arrive(name, ranking=[], at=1)
    market.withdraw("early", at=9)
    first = market.depart("on time", at=10)
    assert market.forget(10) == []
    assert (market.depart("on time"), market.present) == (first, ["staying"])
    assert market.apply(arrival("staying")).status == "duplicate"
    with pytest.raises(Rejected, match="left before 1970-01-01T00:00:10Z and is forgotten"):
        market.withdraw("early")
    market.arrive("early", ranking=["staying"])
    assert (market.depart("early").seq, market.depart("early").withdrawn) == (3, False)


def test_a_repeat_is_too_old_with_its_time_and_new_without_it():
    old, recent = vacancy("a", at=1), vacancy("b", at=10)
    before = opening(copies=True), old, recent, forget(10)
    again = old, recent, vacancy("a"), vacancy("b"), {"type": "tick", "at": 9}
    assert statuses(*before, *again)[4:] == [
        "too_old", "duplicate", "accepted", "duplicate", "too_old"
    ]  # fmt: skip


def test_its_time_is_not_after_the_clock_and_only_moves_on():
    events = forget(6), forget(6, at=6), forget(6, at=9), forget(2), {"type": "close"}, forget(7)
    assert statuses(opening(at=5), *events)[1:] == [
        "future_time", "accepted", "duplicate", "duplicate", "accepted", "market_closed"
    ]  # fmt: skip


def test_it_fires_the_deadlines_on_its_way_and_may_forget_them_at_once():
    market = Market(settle="together")
    market.arrive("ana", ranking=[], at=1, departs_at=3)
    assert [d.agent for d in market.forget(5, at=5)] == ["ana"]
    assert market.apply(arrival("ana", ["x"])).status == "accepted"


def test_a_market_that_settles_alone_cannot_forget():
    assert statuses({"type": "open", "keep": "1d"}, arrival("a", at=5), forget(1)) == [
        "unknown_field", "accepted", "invalid_event"
    ]  # fmt: skip


def test_keep_is_a_setting_like_the_others():
    opens = [opening(keep=keep) for keep in ("never", "90d", 90 * DAY, "30d")]
    assert statuses(*opens, opening()) == [
        "invalid_event", "accepted", "duplicate", "conflicting_open", "duplicate"
    ]  # fmt: skip


def test_proposals_that_ended_before_are_forgotten_and_their_numbers_go_on():
    events = [opening("at-once", confirm_within="1h")]
    for n in (1, 2, 3):
        events += [arrival(f"a{n}", [f"b{n}"], at=n), arrival(f"b{n}", [f"a{n}"])]
    events += [confirm(1), decline(2, at=5), forget(5), confirm(1), decline(2), confirm(3)]
    played = Played([*events, arrival("a1", ["b1"]), arrival("b1", ["a1"])])
    assert played.statuses[-5:-2] == ["unknown_proposal", "duplicate", "accepted"]
    assert played.notices[-1].proposal == 4


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize(("left_at", "is_spent"), [(4, False), (5, True), (None, True)])
def test_a_spent_group_stays_while_a_listing_present_since_names_it(left_at, is_spent, nested):
    market, hers = Market(settle="at-once"), {"person": "ana", "groups": {"g": ["x", "y"]}}
    outer = {"person": "ana", "groups": {"outer": ["one:g"], "g": ["x", "y"]}}
    market.arrive("second", ranking=["one:outer" if nested else "one:g"], priority=2, at=1, **outer)
    market.arrive("first", ranking=["one:g"], priority=1, **hers)
    market.arrive("other", ranking=["one:h"], person="ana", groups={"h": ["z"]})
    assert market.apply(vacancy("x")).decisions[0].agent == "first"
    if left_at:
        market.withdraw("second", at=left_at)
    market.forget(5, at=9)
    market.apply(vacancy("y"))
    assert bool(market.arrive("third", ranking=["one:g"], **hers)) != is_spent


def test_only_bookings_that_have_wholly_ended_are_forgotten():
    market = board()
    booked = {
        "over": [[1, 2], [8, 10]],
        "half": [[1, 2], [9, 11]],
        "course": ["biology"],
        "key": [],
    }
    for item, slots in booked.items():
        market.book("ana", item, slots=slots)
    market.arrive("ben", item="stale", slots=[[3, 4]], ranking=[])
    market.forget(10, at=20)
    assert [*market.bookings("ana"), *market.bookings("ben")] == ["course", "half", "key", "stale"]


def test_a_booking_stays_while_its_rest_lasts_or_it_bars_something_on_offer():
    market = board(gap=10)
    market.book("ana", "night", slots=[[0, 100]])
    market.forget(105, at=105)
    market.apply(vacancy("early", slots=[[108, 120]]))
    assert market.arrive("offer", person="ana", ranking=["early"]) == []
    assert market.forget(150, at=150) == []
    assert "night" in market.bookings("ana")
    market.withdraw("offer")
    market.forget(151, at=151)
    assert "night" not in market.bookings("ana")


def ward_month(rng):
    """Nurses offer coming shifts, through groups too. No shift's or group's name comes again."""
    yield opening("at-once", "sd-safe:longest=3", calendars=True, gap=5, confirm_within=6)
    for now in range(1, 300):
        person, start = f"p{rng.randrange(6)}", now + rng.randint(8, 30)
        shift = {"person": person, "item": f"s{now}", "slots": [[start, start + 3]], "at": now}
        group = f"g{now // 10}"
        wishes = {"ranking": [f"one:{group}"], "groups": {group: [f"tag:{rng.randrange(2)}"]}}
        offer = arrival(f"n{now}", **shift, expires_at=start, tags=[str(rng.randrange(2))]) | wishes
        yield rng.choice([offer, offer, {"type": "book", "id": f"b{now}", **shift}])


@pytest.mark.parametrize("seed", range(share(5)))
def test_forgetting_changes_no_decision_of_a_ward(seed):
    rng, plain, forgetful = random.Random(seed), Played([]), Played([])
    for event in ward_month(rng):
        plain.play(event)
        forgetful.play(event)
        for waiting in plain.driver.state.open_proposals()[: rng.randrange(2)]:
            plain.play(answer := rng.choice([confirm, confirm, decline])(waiting.proposal))
            forgetful.play(answer)
        if event.get("at", 1) % 10 == 0:
            forgetful.play(forget(event["at"] - rng.choice([0, 10])))
    assert forgetful.notices == plain.notices
    assert sum(bool(notice.decisions[1:]) for notice in plain.notices) > 5
    assert forgetful.driver.state.size < plain.driver.state.size
    assert len(forgetful.driver.state.offers.spent) < len(plain.driver.state.offers.spent) / 3


def test_a_service_forgets_in_steps_by_the_markets_own_clock():
    due = {}
    for clock in ("wall", "event"):
        driver = Driver("m", MarketSettings())
        driver.apply(decode_value(opening(keep="90d", clock=clock)))
        assert driver.next_deadline_us() is None
        driver.apply(decode_value({"type": "tick", "at": 100.5 * DAY}))
        (event,) = driver.events_due(int(200.5 * DAY * SECOND_US))
        due[clock] = event["before"] / SECOND_US / DAY, driver.apply(event).next_deadline_us
    assert due == {"wall": (110, 201 * DAY * SECOND_US), "event": (10, None)}


BOARD = [
    opening("at-once", "sd-safe:longest=3", calendars=True, confirm_within="1h", max_jump="1d"),
    {"type": "book", "id": "gone", "person": "GONE", "item": "GONE", "slots": [[1, 2]], "at": 1},
    {"type": "book", "id": "old", "person": "ana", "item": "GONE-2", "slots": [[1, 2]]},
    arrival("GONE-3", ["one:GONE"], person="ana", item="(nothing)", groups={"GONE": ["spare"]}),
    vacancy("spare", slots=[[50, 60]]),
    confirm(1),
    arrival("GONE-4", item="(nothing)", meta="GONE", departs_at=8),
    arrival("a", ["one:g"], person="ana", groups={"g": ["b"]}, meta={"n": 1e-7}, priority=0.5),
    arrival("b", ["a"], tags=["t"], slots=["mon"], departs_at=7),
    vacancy("free", expires_at=99),
    departure("GONE-4", at=12, id="late"),
    confirm(2),
    forget(10),
]


def cut_board():
    return as_events(cut_lines(Played(BOARD).lines, 10 * SECOND_US)[0])


def test_the_state_holds_nothing_of_those_who_had_left():
    log = cut_board()
    assert [event["type"] for event in log] == ["open", "state", "forget", "confirm", "forget"]
    assert "GONE" not in json.dumps(log)
    assert Played(log).notices == Played(BOARD).notices[-1:]


def test_a_state_only_begins_a_market():
    first, state, *rest = cut_board()
    assert statuses(first, state, state, *rest, state)[1:3] == ["accepted", "duplicate"]
    assert statuses(*BOARD, state)[-1] == "duplicate"
    assert statuses(first, arrival("x", at=1), state)[-1] == "invalid_event"
    assert (
        statuses(first, state | {"version": 2}, state | {"part": 2, "parts": 2})[1:]
        == ["invalid_event"] * 2
    )


def spoilt_states(rng):
    """Each has one value changed, dropped or doubled."""
    first, state, *_ = cut_board()
    values = [None, -1, 0, 1, 7, 2**63, 1e300, "", "a", "ana", "9999-01-01T00:00:00Z", [], {}, True]
    while True:
        place = spoilt = copy.deepcopy(state)
        key = "holds"
        while isinstance(place[key], dict | list) and place[key] and rng.random() < 0.93:
            place = place[key]
            key = rng.choice([*place] if isinstance(place, dict) else range(len(place)))
        if (roll := rng.random()) < 0.2:
            del place[key]
        elif roll < 0.4 and isinstance(place, list):
            place.append(place[key])
        else:
            place[key] = rng.choice(values)
        yield first, spoilt


def test_a_state_that_is_refused_leaves_room_for_the_right_one():
    right, refused = cut_board()[1:], 0
    for _, (first, state) in zip(range(share(500)), spoilt_states(random.Random(0)), strict=False):
        if (played := Played([first, state])).statuses[-1] != "accepted":
            refused += 1
            for event in right:
                played.play(event)
            assert played.notices == Played(BOARD).notices[-1:]
    assert refused > share(250)


def test_a_round_whose_first_part_is_before_the_cut_is_still_held():
    part = {"type": "takes", "round": "r", "part": 1, "takes": [{"agent": "a", "owner": "b"}]}
    held = {
        "type": "round",
        "id": "r",
        "parts": 1,
        "takes": [{"agent": "b", "owner": "a"}],
        "at": 9,
    }
    whole = Played(
        [opening(), arrival("a", ["b"], at=1), arrival("b", ["a"]), part, held, forget(5)]
    )
    lines, _ = cut_lines(whole.lines, 5 * SECOND_US)
    assert [event["type"] for event in as_events(lines)] == ["open", "state", "round", "forget"]
    assert Played(lines).notices == whole.notices != []


def test_a_large_state_comes_in_parts_that_each_fit_into_a_message():
    crowd = [arrival(n, [n + 1], meta="x" * 16_000, at=1) for n in range(100)]
    lines, _ = cut_lines(Played([opening(), *crowd, forget(2, at=2)]).lines, 2 * SECOND_US)
    assert max(map(len, lines)) < limits.MESSAGE_BYTES < sum(map(len, lines))
    assert len(Played(lines).driver.state.present) == 100


def test_max_jump_does_not_count_from_a_cut_in_a_market_that_had_no_time_yet():
    whole = Played([opening(max_jump=5), arrival("a"), departure("a", at=99), forget(10)])
    assert Played(cut_lines(whole.lines, 10 * SECOND_US)[0]).notices == whole.notices != []
