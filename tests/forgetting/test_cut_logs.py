"""A log that is cut replays to the same later notices, and holds nothing of those who had left."""

import json

import pytest

from ohm_stream.market.swaps import saved_state
from tests.support.board_markets import everything_in
from tests.support.cuts import Played, as_events, cut_lines, log_that_forgets, times_forgotten
from tests.support.seeds import share


def check_cuts(seed):
    """Returns what the cuts had in them."""
    whole, seen = Played(log_that_forgets(seed)), set()
    lines, first = whole.lines, 0
    for before_us in times_forgotten(whole.lines):
        lines, first = cut_lines(lines, before_us, first)
        again = Played(lines)
        assert set(again.statuses) == {"accepted"} and first >= 0, seed
        assert again.notices == [x for x in whole.notices if x.at_us >= before_us], seed
        assert everything_in(again.driver.state)[:2] == everything_in(whole.driver.state)[:2], seed
        parts = [event["holds"] for event in as_events(lines) if event["type"] == "state"]
        stayed = {d.agent for x in again.notices for d in x.decisions} | {
            *again.driver.state.present
        }
        assert {x["agent"] for part in parts for x in part.get("listings", ())} <= stayed, seed
        seen |= {key for part in parts for key in part}
        seen |= {key for part in parts for x in part.get("listings", ()) for key in x}
        seen |= {"parts"} if len(parts) > 1 else set()
        seen |= (
            {"only time"} if any(b'"before":"1970-01-01T00:00:00Z"' in x for x in lines) else set()
        )
    return seen


@pytest.mark.parametrize(
    "seeds", [range(share(150)), pytest.param(range(150, 1000), marks=pytest.mark.long)]
)
def test_each_cut_of_a_random_log_replays_to_the_same_later_notices(seeds, monkeypatch):
    monkeypatch.setattr(saved_state, "PART_BYTES", 1000)
    seen = set().union(*map(check_cuts, seeds))
    wanted = "vacancies groups spent bookings proposals strikes leaving priority parts"
    assert seen >= set(wanted.split())


def test_forgetting_changes_no_decision_where_no_forgotten_name_comes_again():
    compared = 0
    for seed in range(share(400)):
        log = [x for x in log_that_forgets(seed) if "at" in x or x["type"] == "open"]
        if any(word in json.dumps(log) for word in ("one:", "slots")):
            continue  # groups' and bookings' names come again here, and have their own tests
        forgetful = Played(log)
        kept = [
            x for x, status in zip(log, forgetful.statuses, strict=True) if status == "accepted"
        ]
        names = [x["agent"] for x in kept if x["type"] == "arrival"] + [
            x["id"] for x in kept if "id" in x
        ]
        if len(set(names)) == len(names):
            only_time = [x | {"before": 0} if x["type"] == "forget" else x for x in kept]
            assert Played(only_time).notices == forgetful.notices, seed
            compared += bool(times_forgotten(forgetful.lines))
    assert compared > share(40)
