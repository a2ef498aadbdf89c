import pytest

from ohm_stream import Market, Rejected, replay
from tests.support.markets import arrival, departure

OPEN = {"type": "open", "clock": "event"}
ANA = arrival("ana", at="2026-09-01", departs_at="2026-09-08")


@pytest.mark.parametrize(
    "event",
    [arrival("ben"), departure("ana"), {"type": "tick"}, {"type": "close"}],
    ids=lambda event: event["type"],
)
def test_a_mistyped_year_changes_nothing(event):
    market = Market(max_jump="30d")
    market.apply(ANA)
    with pytest.raises(Rejected, match="over 30d ahead") as refusal:
        market.apply(event | {"at": "2062-09-02", "id": 1})
    assert (refusal.value.code, market.present) == ("future_time", ["ana"])
    assert market.apply(event | {"at": "2026-09-02", "id": 1}).status == "accepted"


def test_it_is_off_unless_the_market_asks():
    events = [ANA, {"type": "tick", "at": "2062-09-02"}]
    assert len(list(replay([OPEN, *events]))) == 1
    with pytest.raises(Rejected, match="max_jump"):
        list(replay([OPEN | {"max_jump": "30d"}, *events]))


def test_ticks_cross_a_real_gap():
    market = Market(max_jump=10)
    for at in (100, 110, 120):
        market.tick(at)
    market.arrive("ana", ranking=[], at=130)


@pytest.mark.parametrize(
    ("openings", "code", "cure"),
    [
        ([{"type": "open", "max_jump": "1d"}], "invalid_event", 'add "clock":"event"'),
        ([OPEN | {"max_jump": "soon"}], "invalid_event", "as 90m, 1h or 7d"),
        (
            [OPEN | {"max_jump": "1d"}, OPEN, OPEN | {"max_jump": 5}],
            "conflicting_open",
            "max_jump 1d",
        ),
    ],
)
def test_a_wrong_setting_names_its_cure(openings, code, cure):
    with pytest.raises(Rejected, match=cure) as refusal:
        list(replay(openings))
    assert refusal.value.code == code
