"""What `compare` says rounds would gain, and how it plays a log that has them."""

import json
import random

import pytest

from ohm_stream import Unusable, compare, replay
from ohm_stream.analysis.compare import by_rounds
from tests.analysis.round_logs import CLOSE, Played, a_round, random_log, takes
from tests.support.markets import arrival, departure, jsonl
from tests.support.processes import ohm
from tests.support.seeds import share
from tests.support.swap_markets import opening

HOUR = 3600


def four(n="", **fields):
    """The first leaver's first choice leaves two out, and a round moves all four."""
    wants = {"a": "bc", "b": "ad", "c": "a", "d": "b"}
    return [arrival(f"{x}{n}", [f"{y}{n}" for y in wants[x]], **fields) for x in wants]


def flowing(is_declared):
    events = [opening()]
    for n in range(3):
        at, end = 20 * n * HOUR, (20 * n + 10) * HOUR
        events += four(n, at=at, **{"departs_at": end} if is_declared else {})
        events += [] if is_declared else [departure(f"{x}{n}", at=end) for x in "abcd"]
    return events


def trades(events):
    return sum(d.owner != d.agent for d in replay(events, close=True))


@pytest.mark.parametrize(
    ("events", "at"),
    [
        (four(), None),
        (four(departs_at=HOUR), "1970-01-01T01:00:00Z"),
        ([*four(), *map(departure, "abcd"), CLOSE], "1970-01-01T00:00:00Z"),
    ],
)
def test_one_round_comes_just_before_the_most_leave(events, at):
    (row,) = compare([opening(), *events]).to_dict()["rounds"]
    assert (row["change"], row["at"], row["trades_before"], row["more"]) == ("one_round", at, 2, 2)


@pytest.mark.parametrize("is_declared", [True, False])
def test_regular_rounds_gain_and_own_up_to_foresight(is_declared, tmp_path):
    (log := tmp_path / "log.jsonl").write_text(jsonl(flowing(is_declared)))
    row = compare(log).rounds[0]
    assert (row.every_s, row.trades_before, row.trades) == (HOUR, 6, 12)
    assert row.foreseen == (0 if is_declared else 12)
    said = ohm("compare", log, "--html", report := tmp_path / "report.html").stdout
    for text in said, report.read_text():
        assert "6 more would trade under sd-safe with a round every 1h" in text
        assert "not truthful" in text
        assert ("12 agents who gave none" in text) != is_declared


def test_the_gain_is_what_the_advice_would_give():
    rng, events = random.Random(1), []
    for n in range(60):
        wants = [f"a{k}" for k in rng.sample(range(n - 8, n + 8), 4) if k != n]
        events.append(arrival(f"a{n}", wants, at=n * HOUR, departs_at=(n + 20) * HOUR + n))
    first = opening("together", "sd-safe:longest=3")
    (row,) = compare([first, *events], mechanisms="sd-safe:longest=3").rounds
    times = range(0, 90 * HOUR, row.every_s)
    held = [a_round(str(at), at=at, until=at + row.every_s) for at in times]
    assert row.trades_before == trades([first, *events])
    assert row.trades == trades([first, *sorted(events + held, key=lambda event: event["at"])])


def test_the_work_is_bounded_and_a_log_that_settles_alone_must_ask(monkeypatch):
    assert not compare(four()).rounds
    assert compare(four(), what_if=True).rounds[0].more == 2
    monkeypatch.setattr(by_rounds, "MOST_SOLVED", 80)
    row = compare(flowing(True)).rounds[0]
    assert (row.agents, row.agents_in_log, row.trades) == (8, 12, 8)
    monkeypatch.setattr(by_rounds, "MOST_SOLVED", 15)
    found = compare([opening(), *four()])
    assert not found.rounds
    assert "--what-if allows more" in found.notes[0]


def test_stored_takes_hold_only_in_the_logs_own_way():
    held = a_round(takes=takes(a="b", b="a"))
    rows = {(x.settle, x.spec): x for x in compare([opening(), *four(), held]).settling}
    assert rows["together", "sd-safe"].trades == rows["together", "ttc-chain"].trades == 2
    assert rows["together", "sd-safe:longest=2"].trades == 4
    assert rows["together", "sd-safe"].guarantees == ("IR",)
    assert not rows["together", "ttc-chain"].refused
    ring = [arrival(x, [y]) for x, y in ("ab", "bc", "ca")]
    rows = compare([opening(), *ring, a_round()]).settling
    assert {(x.trades, x.refused) for x in rows if x.spec.endswith("=2")} == {(0, 0)}


def test_bundles_leave_out_the_ways_without_rounds():
    events = [opening(), *four(bundle={"name": "all", "size": 4}), a_round()]
    found = compare(events, what_if=True)
    assert {(row.settle, row.trades) for row in found.settling} == {("together", 4)}
    assert {row.trades_before for row in found.what_if} == {4}
    with pytest.raises(Unusable, match="the rounds that bundles need"):
        compare(events, mechanisms="ttc-chain")


def test_the_logs_own_row_is_what_happened():
    for seed in range(share(8)):
        played = Played(random_log(seed, 6))
        (own,) = (row for row in compare(played.stored).settling if row.as_in_log)
        assert own.trades == sum("swap" in each for each in played.decisions), seed


def test_a_sweep_takes_logs_with_rounds(tmp_path):
    (log := tmp_path / "log.jsonl").write_text(jsonl([opening(), *four(), a_round()]))
    found = json.loads(ohm("compare", log, log, "--what-if", "--json").stdout)
    assert {x["trades"] for x in found["mechanisms"] if x["mechanism"] == "max-trades"} == {4}
