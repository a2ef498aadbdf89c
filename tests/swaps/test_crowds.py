"""Shortcuts that random markets seldom test. Most are cases in which one listing must not speak
for all of its kind."""

import pytest

from ohm_stream import Market
from ohm_stream.mechanisms.swaps import first_swap
from tests.support.swap_markets import vacancy

MANY = 60


@pytest.fixture(autouse=True)
def forward_only(monkeypatch):
    """The backward search would find these small swaps by itself."""
    monkeypatch.setattr(first_swap, "_FORWARD_STRIDE", 10**6)
    monkeypatch.setattr(first_swap, "_BACKWARD_STRIDE", 1)


def swap_of(market, agent):
    return [d.agent for d in market.apply({"type": "departure", "agent": agent}).decisions]


def through(*entries):
    return {"ranking": ["one:g"], "groups": {"g": list(entries)}}


@pytest.mark.parametrize("wishes", [{"ranking": ["goal"]}, through("goal")], ids=["name", "group"])
def test_not_if_she_failed_for_being_the_leavers_person(wishes):
    market = Market(settle="together")
    market.arrive("goal", person="ana", ranking=["step"])
    market.arrive("step", ranking=["tag:x"])
    for k in range(MANY):
        market.arrive(k, tags=["x"], person="ana" if k < MANY - 1 else "ben", **wishes)
    assert swap_of(market, "goal") == ["goal", "step", str(MANY - 1)]


def test_not_if_she_failed_for_a_group_that_the_swap_had_used():
    market = Market(settle="together")
    market.arrive("goal", ranking=["first"])
    market.arrive("step", ranking=["tag:x"])
    market.arrive("first", person="ana", **through("step", "goal"))
    for k in range(MANY):
        market.arrive(
            k, tags=["x"], person="ana" if k < MANY - 1 else "ben", **through("step", "goal")
        )
    assert swap_of(market, "goal") == ["goal", "first", "step", str(MANY - 1)]


def test_not_once_another_listing_has_redefined_her_group():
    market = Market(settle="together")
    market.arrive("goal", ranking=["tag:x"])
    for k in range(MANY):
        market.arrive(k, tags=["x"], **through("absent"))
    market.arrive("other", person=MANY - 1, **through("goal"))
    assert swap_of(market, "goal") == ["goal", str(MANY - 1)]


def test_not_for_the_leaver_herself():
    market = Market(settle="together")
    for k in range(MANY):
        market.arrive(k, tags=["x"], ranking=["step"])
    market.arrive("step", ranking=["tag:x"])
    assert swap_of(market, MANY - 1) == [str(MANY - 1), "step"]


def test_a_group_waits_for_a_vacancy_at_the_age_of_its_oldest_listing():
    market = Market(settle="at-once")
    market.arrive("old", person="ana", ranking=[])
    market.arrive("between", ranking=["seat"])
    market.arrive("young", person="ana", **through("seat"))
    market.rerank("old", **through("seat"))
    assert [d.agent for d in market.apply(vacancy("seat")).decisions] == ["old"]
