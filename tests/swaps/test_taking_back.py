"""A rejected event takes back the deadlines and lapses that it fired, and leaves no trace."""

import pytest

from ohm_stream import Market, Rejected


def test_a_proposal_does_not_lapse_at_the_time_of_one_that_was_taken_back():
    market = Market(settle="together", confirm_within="10s")
    market.arrive("ana", ranking=["ben"], departs_at=5, at=0)
    market.arrive("ben", ranking=["ana"])
    with pytest.raises(Rejected, match="no proposal 7"):
        market.apply({"type": "confirm", "proposal": 7, "at": 6})
    market.rerank("ana", ranking=["ben"], departs_at=8)
    notices = market.apply({"type": "tick", "at": 20}).notices
    assert [(n.type, n.at.timestamp()) for n in notices[:2]] == [("proposed", 8), ("fell", 18)]
