"""A rejected event takes back the deadlines and lapses that it fired, and leaves no trace."""

import pytest

from ohm_stream import Market, Rejected
from ohm_stream.mechanisms.swaps import search_bounds


def test_a_proposal_does_not_lapse_at_the_time_of_one_that_was_taken_back():
    market = Market(settle="together", confirm_within="10s")
    market.arrive("ana", ranking=["ben"], departs_at=5, at=0)
    market.arrive("ben", ranking=["ana"])
    with pytest.raises(Rejected, match="no proposal 7"):
        market.apply({"type": "confirm", "proposal": 7, "at": 6})
    market.rerank("ana", ranking=["ben"], departs_at=8)
    notices = market.apply({"type": "tick", "at": 20}).notices
    assert [(n.type, n.at.timestamp()) for n in notices[:2]] == [("proposed", 8), ("fell", 18)]


def test_a_swap_that_was_taken_back_leaves_no_clash_in_the_slot_graph(monkeypatch):
    monkeypatch.setattr(search_bounds, "FREE_STEPS", 0)
    monkeypatch.setattr(search_bounds, "FIRST_PATIENCE", 0)
    monkeypatch.setattr(search_bounds, "UPKEEP", 0)
    market = Market("sd-safe:longest=2", settle="together", calendars=True)
    market.book("busy", "leave", slots=["mon"])
    market.arrive("busy", ranking=["dev"])
    market.arrive("dev", slots=["mon"], ranking=["busy", "second"], departs_at=6)
    assert market.depart("busy").item == "busy"  # a veto, after which there is a graph
    market.arrive("first", person="ana", ranking=["ben"], departs_at=5)
    market.arrive("second", person="ana", slots=["tue"], ranking=["dev"])
    market.arrive("ben", slots=["mon"], ranking=["first", "eli"])
    market.arrive("eli", ranking=[], departs_at=7)
    market.arrive("fay", ranking=["eli"])
    with pytest.raises(Rejected, match="has left"):
        market.withdraw("ben", at=8)
    assert market.depart("second").item == "dev"
