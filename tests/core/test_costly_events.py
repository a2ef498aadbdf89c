"""Events that push several limits. Their work is counted in calls, and never timed."""

import asyncio
import cProfile
import json
import threading
import tracemalloc
import unicodedata

import pytest

from ohm_stream import Market, Rejected, Service, explain
from ohm_stream.analysis.explain import tally
from ohm_stream.market import names
from ohm_stream.market.decoding import codec
from ohm_stream.web import answers
from tests.drills.limits import STRETCHES, Case, story, weights
from tests.support.answers import client_of
from tests.support.markets import SWAP, arrival, departure
from tests.support.swap_markets import opening


def calls(work):
    with cProfile.Profile() as profile:
        work()
    return sum(entry.callcount for entry in profile.getstats())


def peak_mb(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 2**20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("marks", ["\u0301\u0316", "\u0f73", "\u0344\u0316"])
def test_a_name_of_accents_is_refused_before_they_are_sorted(marks):
    name = "a" + marks * 300
    assert names.normalized(f"e\u0301{name}e\u0301") == f"\u00e9{name}\u00e9"
    name = "a" + marks * 80_000  # which would take minutes
    for event in (
        arrival(name),
        arrival("a", [name]),
        arrival("a", tags=[name]),
        arrival("a", groups={name: []}),
        arrival("a", groups={"g": [f"not:{name}"]}),
    ):
        with pytest.raises(Rejected, match="over 2"):
            codec.decode(json.dumps(event, ensure_ascii=False).encode())


@pytest.mark.parametrize("letter", ["\u1f82", "\ud55c", "\u0ccb"])
def test_a_name_that_fits_once_it_is_composed_is_still_taken(letter):
    spelt_out = " " * 2000 + unicodedata.normalize("NFD", letter * 256)
    assert codec.decode(json.dumps(arrival(spelt_out)).encode())["agent"] == letter * 256


def test_many_strikes_and_many_tags_take_little_memory():
    market = Market(settle="together")
    for n in range(400):
        market.arrive(n, ranking=["hers"], tags=[(n * 50 + k) % 1000 for k in range(50)])
    strikes = [f"not:{n}" for n in (*range(1000, 5000), *range(399))]
    market.arrive("her", item="hers", ranking=[*strikes, *(f"tag:{n}" for n in range(1000))])
    assert peak_mb(lambda: market.depart("her")) < 5
    assert market.depart("her").owner == "399"


def test_changing_her_groups_costs_no_more_for_her_earlier_listings():
    market = Market(settle="together")

    def arrive(numbers):
        for n in numbers:
            groups = {g: [f"x{n}"] for g in range(10)}
            ranking = [f"one:{g}" for g in groups]
            market.arrive(n, person="her", tags=["shift"], ranking=ranking, groups=groups)

    arrive(range(20))
    early = calls(lambda: arrive(range(20, 30)))
    arrive(range(30, 290))
    assert calls(lambda: arrive(range(290, 300))) < 1.5 * early


def test_a_repeated_open_does_not_read_the_windows_again():
    windows = [[2 * n, 2 * n + 1] for n in range(1000)]
    market = Market({"name": "ttc-scheduled", "windows": windows})
    assert calls(lambda: market.apply({"type": "open"})) < 200
    with pytest.raises(Rejected, match="already runs") as refusal:
        market.apply({"type": "open", "mechanism": "sd-safe"})
    assert len(refusal.value.message) < 200


def with_groups(count, listings, lists):
    crowd = [arrival(n, tags=["t"]) for n in range(listings)]
    groups = {n: lists(n) for n in range(count)}
    hers = arrival("her", [f"one:{n}" for n in groups], groups=groups)
    return [opening(), *crowd, hers, departure("her")]


def test_groups_that_name_one_tag_are_explained_whole_and_in_little_memory():
    log, found = with_groups(2000, 2000, lambda n: ["tag:t"]), []
    assert peak_mb(lambda: found.append(explain(log, "her"))) < 30
    assert [entry.text[:24] for entry in found[0].entries] == ["All 2,000 matching items"] * 2000


def test_an_explanation_that_would_be_too_costly_says_where_it_stopped(monkeypatch):
    monkeypatch.setattr(tally, "MOST_STEPS", 150)
    absent = [*(f"absent-{n}" for n in range(200)), "tag:t"]
    log = with_groups(3, 100, lambda n: [f"not:{n}", "tag:t"] if n < 2 else absent)
    whole, cut_short, skipped = explain(log, "her").entries
    assert whole.text.startswith("Of the 100 matching items") and "too many" not in whole.text
    assert cut_short.text.endswith("There are too many items to go through them all.")
    assert (cut_short.reason, skipped.reason) == ("no_swap", "not_examined")


async def test_a_small_markets_explanation_waits_for_no_large_one(tmp_path, monkeypatch):
    has_begun, may_end, usual = threading.Event(), threading.Event(), answers._explanation

    def held_if_large(log, *more):
        if len(log) > 10:
            has_begun.set()
            may_end.wait(60)
        return usual(log, *more)

    monkeypatch.setattr(answers, "_explanation", held_if_large)
    async with Service(tmp_path) as service:
        for market in range(5):
            crowd = [arrival(n, meta="x" * 10_000) for n in range(40)]
            await service.submit(f"large{market}", [*crowd, *SWAP])
        await service.submit("small", SWAP)
        async with client_of(service) as client:
            path = "/markets/{}/agents/ana/explanation".format
            large = asyncio.gather(*(client.get(path(f"large{n}")) for n in range(5)))
            await asyncio.to_thread(has_begun.wait, 60)
            small = await asyncio.wait_for(client.get(path("small")), 30)
            may_end.set()
            assert {each.json()["item"] for each in (small, *await large)} == {"room-7"}


@pytest.mark.long
@pytest.mark.parametrize("shape", [s for s in STRETCHES if s.startswith(("ranking", "groups"))])
def test_no_step_of_a_wide_event_in_a_crowd_takes_100_mb(shape):
    """`make limits-drill` tries every pair, and weighs their time too."""
    case = Case(present=1000, **STRETCHES["many tags"], **STRETCHES[shape])
    found = dict(weights(*story(case, "together")))
    assert len(found) == 5
    assert max(megabytes for _, megabytes in found.values()) < 100, found
