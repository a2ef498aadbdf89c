"""The one driver, its effects, and the table of what each kind of market allows."""

import copy
import json
import pickle

import pytest

from ohm_stream import Market, Rejected
from ohm_stream.market.alone import PaperMarket
from ohm_stream.market.decoding.codec import decode
from ohm_stream.market.driver import Driver
from ohm_stream.market.effect import Counts, Listed, MovedDeadline, Repeat
from ohm_stream.market.events import TYPES
from ohm_stream.market.settings import MarketSettings
from ohm_stream.market.swaps.together import SwapMarket
from ohm_stream.mechanisms.catalog import SETTLES
from tests.support.markets import arrival, departure

VALUES = {
    **{"agent": "ana", "ranking": [], "item": "room", "tags": ["single"], "person": "Ana"},
    **{"groups": {}, "departs_at": 9, "expires_at": 9, "id": "e1"},
    **{"priority": 1, "slots": ["mon-9"], "proposal": 1},
    **{"bundle": {"name": "pair", "size": 2}, "round": "r", "part": 1, "takes": []},
    **{"before": 0, "version": 1, "parts": 1, "holds": {}},
}
SECOND_US = 1_000_000
KINDS = {settle: {"settle": settle} for settle in SETTLES} | {
    "proposals": {"settle": "at-once", "confirm_within": "1h"},
    "calendars": {"settle": "together", "mechanism": "sd-safe:longest=3", "calendars": True},
}


def apply(driver, event):
    return driver.apply(decode(json.dumps(event).encode()))


def test_only_an_accepted_event_starts_a_market_and_its_history_spells_the_settings_out():
    driver = Driver("m", MarketSettings.of(["sd-arrival"]))
    with pytest.raises(Rejected):
        apply(driver, departure("ana"))
    assert not driver.has_started
    opening, first = apply(driver, arrival("ana")).events
    assert (opening["mechanism"], opening["clock"], first["agent"]) == ("sd-arrival", "wall", "ana")
    assert len(apply(driver, departure("ana")).events) == 1
    (own,) = apply(Driver("m", MarketSettings()), {"type": "open", "id": "mine"}).events
    assert (own["mechanism"], own["id"]) == ("sd-safe", "mine")


def test_an_effect_says_what_changed_and_stays_true():
    driver = Driver("m", MarketSettings(settle="together"))
    came = apply(driver, arrival("ana", item="room", person="Ana", expires_at=9, at=1))
    moved = apply(driver, {"type": "rerank", "agent": "ana", "ranking": [], "departs_at": 5})
    left = apply(driver, {"type": "tick", "at": 6})
    end_us = 9 * SECOND_US
    assert came.listed == Listed("ana", came.listed.known, "room", True, end_us, "Ana", end_us)
    assert came.counts == Counts(SECOND_US, 1, 0, 0, False, 1, 0)
    assert (moved.listed, moved.moved_deadline) == (None, MovedDeadline("ana", 5 * SECOND_US))
    assert [each.next_deadline_us for each in (came, moved, left)] == [end_us, 5 * SECOND_US, None]
    assert ([d.agent for d in left.decisions], left.counts.present) == (["ana"], 0)


def test_a_repeat_names_whoever_waits_for_her_decision():
    driver = Driver("m", MarketSettings())
    events = [arrival("ana"), departure("ana")]
    for event in events:
        apply(driver, event)
    assert [apply(driver, event) for event in events] == [Repeat(None), Repeat("ana")]


def test_a_service_fires_no_deadline_of_an_event_clock():
    due = {}
    for clock in ("wall", "event"):
        driver = Driver("m", MarketSettings(clock=clock))
        apply(driver, arrival("ana", departs_at=5))
        due[clock] = [driver.events_due(at * SECOND_US) for at in (4, 5)]
    tick = {"type": "tick", "market": "m", "at": 5 * SECOND_US}
    assert due == {"wall": [[], [tick]], "event": [[], []]}


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize(
    ("kind", "field"), [(kind, field) for kind, row in TYPES.items() for field in row.only]
)
def test_a_market_refuses_exactly_what_the_table_keeps_from_it(name, kind, field):
    market, given = Market(**KINDS[name]), (*TYPES[kind].required, field, "id")
    if kind == "rerank":
        market.arrive("ana", ranking=[])
    event = {key: VALUES.get(key) for key in given} | {"type": kind}
    try:
        answer = market.apply(event).status
    except Rejected as rejection:
        answer = rejection.message
    has = [*KINDS[name], *["rounds"] * (KINDS[name]["settle"] == "together")]
    has_it = name != "alone" and TYPES[kind].only[field].setting in has
    assert ("open a new market with" in answer) == (not has_it)


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize("kind", TYPES)
def test_every_type_in_the_table_has_a_rule_or_a_refusal(name, kind):
    market = Market(**KINDS[name])
    market.arrive("ben", ranking=[])
    fields = {key: VALUES[key] for key in TYPES[kind].required}
    try:
        market.apply({"type": kind, **fields} | ({"agent": "ben"} if kind == "withdraw" else {}))
    except Rejected as rejection:
        assert rejection.code in ("unknown_agent", "unknown_proposal", "invalid_event")
    assert market.apply({"type": "close"}).status == (
        "duplicate" if kind == "close" else "accepted"
    )


@pytest.mark.parametrize("settle", SETTLES)
def test_a_market_that_has_had_no_event_is_copied_with_its_settings(settle):
    market = Market(settle=settle)
    for twin in (copy.deepcopy(market), pickle.loads(pickle.dumps(market))):
        with pytest.raises(Rejected, match="already runs sd-safe"):
            twin.apply({"type": "open", "max_jump": 5})
        assert twin.apply({"type": "open", "settle": settle}).status == "accepted"
        assert twin.apply({"type": "open"}).status == "duplicate"


def test_a_markets_class_is_told_rightly_whatever_was_asked_before():
    state = Driver.opened("m", MarketSettings().settling("together")).state
    assert [isinstance(state, kind) for kind in (PaperMarket, SwapMarket)] == [False, True]
