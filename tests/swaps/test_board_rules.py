"""Settings, bad input, limits and the ways in, for the line, proposals and calendars."""

import copy
import json
import pickle
from datetime import UTC, datetime, timedelta

import pytest

from ohm_stream import Market, Notice, Rejected, Unusable, replay
from ohm_stream.market import limits
from ohm_stream.market.decoding import codec
from ohm_stream.mechanisms.swaps import cycle_members, vetoes
from tests.core.test_costly_events import calls
from tests.support.markets import SWAP, arrival, departure, jsonl
from tests.support.processes import ohm
from tests.support.swap_markets import opening, vacancy, withdraw
from tests.support.ward import WARD, confirm, decline
from tests.swaps.test_rules import refusal, rerank

THREE = "sd-safe:longest=3"


def book(person, item, slots=None, kind="book"):
    return {"type": kind, "id": f"{kind} {item}", "person": person, "item": item, "slots": slots}


def ward(**settings):
    return Market(THREE, **{"settle": "at-once", "calendars": True} | settings)


@pytest.fixture
def market():
    """Proposal 1 holds ana and ben until second 20. Then cleo's would follow."""
    market = ward(confirm_within=10)
    market.arrive("ana", item="mon", slots=[[100, 108]], ranking=["tue", "wed"], at=10)
    market.arrive("ben", item="tue", ranking=["mon"])
    market.arrive("cleo", item="wed", ranking=["mon"])
    return market


@pytest.mark.parametrize(
    ("settings", "code", "words"),
    [
        ({"settle": "alone", "waitlist": True}, "unknown_field", 'set settle to "together"'),
        ({"settle": "alone", "confirm_within": 9}, "unknown_field", "confirm_within: not where"),
        ({"mechanism": "max-trades", "waitlist": True}, "invalid_mechanism", "use sd-safe"),
        ({"mechanism": "ttc-chain", "confirm_within": 9}, "invalid_mechanism", "use sd-safe"),
        ({"mechanism": "ttc-chain", "calendars": True}, "invalid_mechanism", "`calendars`"),
        ({"mechanism": "ttc-chain", "settle": "at-once"}, "invalid_mechanism", "use sd-safe"),
        ({"mechanism": "ttc-chain:longest=3"}, "invalid_mechanism", "no settings"),
        ({"calendars": True}, "invalid_mechanism", "use sd-safe:longest=3"),
        ({"calendars": True, "mechanism": "sd-safe:longest=5"}, "invalid_mechanism", "at most 4"),
        ({"gap": "11h"}, "invalid_event", 'add "calendars":true'),
        ({"calendars": True, "mechanism": THREE, "gap": -1}, "invalid_event", "gap: it must be"),
        ({"confirm_within": 0}, "invalid_event", "confirm_within: it must be a duration above 0"),
    ],
)
def test_settings_that_do_not_go_together(settings, code, words):
    settings = {"settle": "together"} | settings
    for attempt in (lambda: Market(**settings), lambda: list(replay([opening(**settings)]))):
        with pytest.raises(Rejected) as caught:
            attempt()
        assert caught.value.code == code
        assert words in caught.value.message


def test_a_second_open_must_agree_in_whatever_it_says():
    market = ward(gap="11h", confirm_within=timedelta(days=1))
    market.tick(1)
    same = {"type": "open", "confirm_within": "24h", "gap": 39_600, "waitlist": False}
    assert market.apply(same).status == "duplicate"
    for other in ({"gap": "0s"}, {"calendars": False}, {"waitlist": True}, {"confirm_within": 5}):
        code, message = refusal(market, {"type": "open", **other})
        assert code == "conflicting_open"
        assert '"confirm_within":"1d"' in message


def test_another_mechanism_cannot_quietly_drop_a_logs_rules():
    with pytest.raises(Unusable, match="max-trades cannot have `waitlist`"):
        list(replay([opening(waitlist=True)], mechanisms="max-trades"))


@pytest.mark.parametrize("at", [10, 25], ids=["at once", "after a lapse"])
@pytest.mark.parametrize(
    ("event", "code", "words"),
    [
        (confirm(7), "unknown_proposal", "made no proposal 7"),
        (confirm("first"), "invalid_event", "the number that its `proposed` notice has"),
        (confirm(1.5), "invalid_event", "the number that its `proposed` notice has"),
        ({"type": "decline"}, "invalid_event", "proposal: missing"),
        (rerank("ana", []), "held", "is held for proposal"),
        (book("ana", "mon"), "item_reused", "withdraw that listing first"),
        (book("ana", "mon", kind="unbook"), "item_reused", "'ana' has 'mon' on offer"),
        (arrival("again", person="ana", item="mon"), "item_reused", "on offer already"),
        (book("dev", "(nothing)"), "invalid_event", "never booked"),
        (book("dev", "tag:late"), "invalid_event", "would mean a tag"),
        (book("dev", "thu") | {"id": None}, "invalid_event", "id: missing"),
        (book("dev", "thu", ["x", [9, 8]]), "invalid_event", "slots, entry 2: it ends at"),
        (vacancy("thu", slots=[[8, 8]]), "invalid_event", "not after its start"),
        (vacancy("thu", slots=[["noon", 8]]), "invalid_event", "entry 1: cannot read 'noon'"),
        (vacancy("thu", slots=[[1, 2, 3]]), "invalid_event", "[start, end] pairs"),
        (vacancy("thu", slots=[1, 2]), "invalid_event", "[start, end] pairs"),
        (vacancy("thu", slots="mon-9"), "invalid_event", "a list of names"),
        (vacancy("thu", slots=[" "]), "invalid_event", "slots, entry 1"),
        (vacancy("thu", slots=["2027-01-04T06:00Z"] * 2), "invalid_event", "write pairs"),
        (arrival("dev", slots=["x"] * (limits.SLOTS + 1)), "limit_exceeded", "slots: over 500"),
        (arrival("dev", priority="senior"), "invalid_event", "priority is a number"),
        (arrival("dev", priority=True), "invalid_event", "priority is a number"),
        (arrival("dev", priority=1e19), "invalid_event", "between -1e18 and 1e18"),
        (vacancy("thu", priority=1), "unknown_field", "'priority' is not a field of vacancy"),
    ],
)
def test_bad_input_names_its_cure_and_changes_nothing(market, event, code, words, at):
    refused, message = refusal(market, event | {"at": at})
    assert (refused, words in message) == (code, True), message
    assert [d.agent for d in market.confirm(1)] == ["ben", "ana"]


def test_only_a_member_can_decline_for_herself(market):
    code, message = refusal(market, decline(1, agent="cleo"))
    assert code == "unknown_agent"
    assert "not in proposal 1" in message


@pytest.mark.parametrize(
    ("ending", "how"),
    [
        (confirm(1), "was confirmed"),
        (decline(1), "was declined"),
        ({"type": "tick", "at": 20}, "lapsed"),
        (withdraw("ben"), "withdrawn"),
        (book("ben", "course", [[107, 109]]), "clashes"),
        ({"type": "close"}, "closed"),
    ],
)
def test_a_late_answer_is_a_repeat_or_is_told_how_it_ended(market, ending, how):
    market.apply(ending)
    for answer in (confirm(1.0), decline("1")):
        if answer["type"] == ending["type"]:
            assert market.apply(answer).status == "duplicate"
        else:
            code, message = refusal(market, answer)
            assert (code, how in message) == ("proposal_ended", True)


def test_an_answer_is_in_time_until_respond_by_has_passed(market):
    assert "lapsed" in refusal(market, confirm(1) | {"at": 20.000001})[1]
    assert len(market.confirm(1, at=20)) == 2


def test_under_together_a_swap_needs_time_to_be_confirmed():
    market = Market(settle="together", confirm_within="1h")
    assert refusal(market, arrival("ana", expires_at=9))[0] == "deadline_required"
    market.arrive("ana", ranking=["ben"], expires_at=9, departs_at=5)
    assert refusal(market, rerank("ana", [], departs_at=9))[0] == "deadline_required"
    market.arrive("ben", ranking=["ana"])
    assert (market.preview("ana").item, market.preview("ana").proposal) == ("ben", None)
    assert market.depart("ana") is market.depart("ana") is None
    assert (market.preview("ben").proposal, market.proposals[0].respond_by.timestamp()) == (1, 9)
    (kept,) = market.decline(1)
    assert market.depart("ana") == kept


def test_ttc_chain_has_no_groups():
    market = Market("ttc-chain", settle="together")
    code, message = refusal(market, arrival("ana", ["one:g"], groups={"g": []}))
    assert (code, "rank the items themselves" in message) == ("unknown_field", True)


def test_a_repeated_arrival_must_have_the_same_priority_and_slots():
    market, first = ward(), arrival("ana", priority=2, slots=[[0, 60]])
    market.apply(first)
    again = first | {"priority": 2.0, "slots": [["1970-01-01T01:00+01:00", 60]]}
    assert market.apply(again).status == "duplicate"
    for other in ({"priority": 3}, {"priority": None}, {"slots": [[0, 61]]}, {"slots": None}):
        assert refusal(market, first | other)[0] == "conflicting_arrival"


def test_priorities_are_compared_exactly():
    numbers = [-(10**18), -(2**53) - 1, -(2**53), -1.5, -1e-300, 0, 1e-300, 1, 2**53, 2**53 + 1]
    numbers += [10**18 - 1, 10**18, None]
    market = Market(settle="together")
    for number in reversed(numbers):
        market.arrive(str(number), ranking=[], priority=number)
    assert [d.agent for d in market.close()] == [str(number) for number in numbers]


def test_slots_are_stored_as_they_were_read():
    raw = json.dumps(book("ana", "mon", [" e\u0301 ", [1.5, "2027-01-04 06:00+01:00"]])).encode()
    stored = codec.encode(event := codec.decode(raw))
    assert codec.decode_stored(stored) == codec.decode(stored) == event
    market, start = ward(), datetime(2027, 1, 4, tzinfo=UTC)
    market.book("ana", "mon", slots=[(start, start + timedelta(hours=8)), "e\u0301"])
    hers = [["2027-01-04T00:00:00Z", "2027-01-04T08:00:00Z"], "é"]
    assert market.bookings("ana") == {"mon": hers}
    market.unbook("ana", "mon")
    assert market.bookings("ana") == {}


def test_the_limits_on_bookings(monkeypatch):
    market = ward(gap="11h")
    for shift in range(3 * 366):
        market.book("ana", shift, slots=[[8 * 3600 * shift, 8 * 3600 * (shift + 1)], "ward-7"])
    monkeypatch.setattr(limits, "BOOKED", 3 * 3 * 366)
    monkeypatch.setattr(limits, "BOOKED_IN_ALL", limits.BOOKED + 1)
    for event in (book("ana", "more"), arrival("ana", item="(nothing)"), book("ben", "x", ["y"])):
        code, message = refusal(market, event)
        assert (code, "unbook those that are over" in message) == ("limit_exceeded", True)
    market.arrive("ana", item=7, ranking=[])
    market.unbook("ana", 0)
    market.book("ana", "more")
    assert "more" in market.bookings("ana")


def test_at_the_limit_on_strikes_she_waits_until_she_reranks():
    market = Market(settle="at-once", confirm_within=1)
    for number in range(vetoes.MOST_STRIKES + 1):
        market.apply(vacancy(f"seat-{number}", tags=["seat"]))
    market.arrive("ana", ranking=["tag:seat"])
    notices = market.apply({"type": "tick", "at": 10**6}).notices
    assert sum(notice.type == "fell" for notice in notices) == 1000
    assert (market.proposals, market.present) == ([], ["ana"])
    market.rerank("ana", ["tag:seat"])
    assert market.proposals[0].takes[0].item == "seat-0"


def test_a_place_in_line_counts_only_those_who_could_take_it():
    market = ward(waitlist=True, copies=True, confirm_within="1h")
    market.arrive("sitting", item="biology", tags=["science"], slots=["mon-9"], ranking=[])
    market.book("busy", "algebra", slots=["mon-9"])
    lists = {"busy": ["biology"], "by-tag": ["tag:science"], "picky": ["not:biology", "biology"]}
    for place, (name, ranking) in enumerate(lists.items()):
        market.arrive(name, item="(nothing)", ranking=ranking, priority=place)
    groups = {"g": ["biology", "tag:arts"]}
    market.arrive("ana", item="(nothing)", ranking=["drama", "one:g"], groups=groups)
    assert market.preview("ana").places == {"drama": 1, "biology": 2}
    assert market.preview("busy").places == market.preview("picky").places == {"biology": None}
    market.apply(vacancy("biology", tags=["science"], slots=["mon-9"]))
    assert market.preview("ana").places["biology"] == 1
    market.decline(1)
    assert market.proposals[0].takes[0].agent == "ana"


def test_a_copy_of_a_board_goes_its_own_way(market):
    for twin in (copy.deepcopy(market), pickle.loads(pickle.dumps(market))):
        twin.decline(1)
        assert [d.agent for d in twin.confirm(2)] == ["ana", "cleo"]
    assert [notice.proposal for notice in market.proposals] == [1]


def test_every_way_to_replay_gives_the_same_notices():
    notices = list(replay(WARD, notices=True, close=True))
    market = ward(confirm_within="1h", gap="11h", waitlist=True)
    events = [*WARD, {"type": "close"}]
    assert [notice for event in events for notice in market.apply(event).notices] == notices
    printed = ohm("replay", "-", "--notices", "--close", stdin=jsonl(WARD)).stdout.splitlines()
    assert [Notice.from_json(line) for line in printed] == notices
    assert {notice.type for notice in notices} == {"proposed", "fell", "decided"}
    assert [d for n in notices for d in n.decisions] == list(replay(WARD, close=True))


def test_a_market_that_settles_alone_has_a_notice_for_each_binding_decision():
    log = [{"type": "open", "shadows": ["ttc-excluded"]}, *SWAP[:3], departure("ben")]
    notices = [(n.id, n.type, len(n.decisions)) for n in replay(log, notices=True)]
    assert notices == [(1, "decided", 1), (2, "decided", 1)]


def test_notices_fit_no_table_and_a_table_of_decisions_is_still_as_expected(tmp_path):
    (log := tmp_path / "log.jsonl").write_text(jsonl(WARD))
    table = tmp_path / "decisions.csv"
    refused = ohm("replay", log, "--notices", "-o", table, code=2)
    assert ("ends in .jsonl" in refused.stderr, table.exists()) == (True, False)
    assert "proposals still open (--close ends them): 3" in ohm("replay", log, "-o", table).stderr
    assert "decisions are as expected" in ohm("replay", log, "--expect", table).stderr


def test_an_arrival_does_not_read_the_many_who_have_no_room():
    def offer(name, day):
        return arrival(name, [f"tag:{1 - day}"], tags=[day], slots=[f"day-{day}"])

    def work(present):
        market = ward(confirm_within="1h")
        for k in range(present):
            market.book(k, "leave", slots=["day-0", "day-1"])
            market.apply(offer(k, k % 2))
        counted = calls(lambda: market.apply(offer("ana", 0)))
        market.apply(offer("ben", 1))
        assert [take.agent for take in market.proposals[0].takes] == ["ben", "ana"]
        return counted

    assert work(1000) <= 2 * work(100)


def members(notice):
    return [take.agent for take in notice.takes]


def test_a_search_that_goes_back_forgets_whom_it_had_stepped_over():
    """Ana's group would be used twice on the way through her first listing."""
    market = Market(settle="together", confirm_within=9)
    through_g = {"person": "ana", "ranking": ["one:g"], "groups": {"g": ["ben", "goal"]}}
    market.arrive("goal", ranking=["passing", "tag:t"])
    market.arrive("first", tags=["t"], **through_g)
    market.arrive("passing", ranking=["first"])
    market.depart("passing")
    market.decline(1, agent="first")
    market.arrive("bens-other", person="ben", tags=["t"], ranking=[])
    market.arrive("ben", tags=["t"], ranking=["tag:t", "second"])
    market.arrive("second", **through_g)
    market.depart("goal")
    assert members(market.proposals[0]) == ["goal", "ben", "second"]


def test_after_a_fall_the_first_in_line_may_be_reached_only_through_another(monkeypatch):
    monkeypatch.setattr(cycle_members, "_FEW", 0)
    market = Market(settle="at-once", confirm_within=9)
    market.arrive("first", tags=["t"], ranking=["ana"])
    market.arrive("ana", ranking=["tag:t"])
    market.decline(1, agent="ana")
    market.arrive("passing", tags=["t"], ranking=["ana"])
    market.arrive("ben", tags=["t"], ranking=["cleo", "tag:t"])
    market.arrive("cleo", ranking=["ana"])
    market.withdraw("passing")
    assert members(market.proposals[0]) == ["first", "ana", "ben"]
