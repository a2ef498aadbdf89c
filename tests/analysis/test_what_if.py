"""`compare --what-if`, against replays of logs that are changed here by other means."""

import json
import random
from statistics import fmean

import pytest

from ohm_stream import replay
from ohm_stream.analysis.compare.by_mechanism import compare
from ohm_stream.analysis.compare.what_if import what_if
from ohm_stream.analysis.log_reading import read_markets
from ohm_stream.analysis.report.gains import what_if_remarks
from ohm_stream.market.settings import parse_spec
from tests.support import reference
from tests.support.markets import SWAP, arrival, departure, jsonl, random_log, timeline
from tests.support.processes import ohm
from tests.support.seeds import share
from tests.support.swap_markets import opening, random_swap_log, vacancy, withdraw


def ignore(rejection): ...


def tried(events, *mechanisms):
    rows = what_if(read_markets(events, ignore), [*map(parse_spec, mechanisms)])
    return {row["change"]: row for row in rows}


def gains(events, *mechanisms):
    return [row["more"] for row in tried(events, *mechanisms).values()]


def trades(events):
    return sum(d.owner != d.agent for d in replay([*events, {"type": "close"}]))


def stays(seed, agents=60):
    """No two times are equal, even when stays are doubled."""
    rng = random.Random(seed)
    return [
        (f"a{k}", 1000 * k, 1000 * rng.randint(1, 12) + k + 1, rng.sample(range(agents), 20))
        for k in range(1, agents)
    ]


def log_of(people, first, leaves):
    events = []
    for name, came, stay, wanted in people:
        ranking = [f"a{k}" for k in wanted if f"a{k}" != name]
        if came % 2000:
            events.append(arrival(name, ranking, at=came, departs_at=leaves(came, stay)))
        else:
            events += [arrival(name, ranking, at=came), departure(name, at=leaves(came, stay))]
    return [first, *sorted(events, key=lambda event: event["at"])]


@pytest.mark.parametrize(
    "first",
    [opening("alone", m) for m in ("sd-safe", "ttc-chain")]
    + [opening("together", "max-trades"), opening("at-once", "sd-safe:longest=3")],
    ids=lambda first: f"{first['settle']} {first['mechanism']}",
)
def test_each_row_is_a_replay_of_the_changed_log(first):
    gained = 0
    for seed in range(share(5)):
        people = stays(seed)
        rows = tried(log := log_of(people, first, lambda came, stay: came + stay))
        longer = log_of(people, first, lambda came, stay: came + 2 * stay)
        until_close = [first] + [
            {key: value for key, value in event.items() if key != "departs_at"}
            for event in log
            if event["type"] == "arrival"
        ]
        for change, changed in ("longer_stays", longer), ("one_deadline", until_close):
            row = rows[change]
            assert (row["trades_before"], row["trades"]) == (trades(log), trades(changed))
            gained += row["more"]
    assert gained > 0


def test_a_spare_is_a_vacancy_like_each_item_in_turn():
    wishes = {"ana": ["ben"], "ben": ["cy"], "cy": [], "dev": ["tag:top"], "eve": ["dev"]}
    log = [
        arrival(name, ranking, tags=["top"] * (name == "cy")) for name, ranking in wishes.items()
    ]
    row = tried(log)["spare_items"]
    # A copy of ana's or eve's item helps nobody, of ben's or dev's one, and of cy's a chain of two.
    assert (row["settle"], row["spares"], sorted(row["draws"])) == ("together", 1, [0, 0, 1, 1, 2])
    assert row["more"] == row["trades"] == 0.8


def test_a_spare_obeys_strikes_groups_and_its_items_end():
    def most(*events):
        return max(tried([opening(), *events])["spare_items"]["draws"])

    ben = arrival("ben", tags=["top"], expires_at=5)
    assert most(ben, arrival("ana", ["one:g"], groups={"g": ["ben"]}, departs_at=4)) == 1
    assert most(ben, arrival("ana", ["one:g"], groups={"g": ["ben"]}, departs_at=6)) == 0
    assert most(ben, arrival("ana", ["not: ben", "tag:top"], departs_at=4)) == 0


def test_a_vacancy_can_be_copied_too_but_not_a_newcomers_nothing():
    newcomers = [arrival(name, ["seat"], item="(nothing)") for name in ("ana", "ben")]
    row = tried([opening(), vacancy("seat"), *newcomers])["spare_items"]
    assert (row["trades_before"], row["draws"]) == (1, [2])


def test_a_deadline_that_means_never_can_be_doubled():
    never = {"departs_at": "9999-12-31T00:00:00Z", "at": "2026-01-01T00:00:00Z"}
    log = [event | never for event in SWAP[:2]]
    for mechanism in ("sd-safe", "ttc-scheduled:every=1d"):
        assert [row["trades"] for row in tried(log, mechanism).values()][:2] == [2, 2]


def test_the_spares_are_one_in_a_hundred_of_all_the_markets():
    log = [arrival(f"a{k}", market=f"m{k % 50}") for k in range(300)]
    assert tried(log)["spare_items"]["spares"] == 3


def test_a_log_without_times_has_its_stays_counted_in_events():
    log = [arrival("ana", ["ben"]), arrival("cy"), departure("ana"), arrival("ben", ["ana"])]
    assert gains(log)[:2] == [2, 2]


def test_nobody_stays_past_her_items_end_but_she_can_come_earlier():
    log = [
        opening(),
        arrival("ana", ["ben"], at=10, expires_at=20),
        arrival("ben", ["ana"], at=25, expires_at=40),
    ]
    rows = tried(log)
    assert (rows["longer_stays"]["more"], rows["one_deadline"]["more"]) == (2, 0)
    assert rows["one_deadline"]["expiring"] == 1


def test_a_withdrawal_keeps_its_time_and_a_mistake_stays_out():
    log = [
        opening("alone", max_jump=100, at=1),
        arrival("ana", ["ben"], at=1),
        arrival("cy", ["ben"], at=9999),
        withdraw("ana", at=5),
        arrival("ben", ["ana", "cy"], at=6),
        {"type": "close"},
        arrival("cy", ["ben"], at=7),
    ]
    assert gains(log)[:2] == [0, 0]


def test_it_counts_the_arrivals_that_no_longer_fit():
    first, again = arrival("ana", item="x", at=1, departs_at=5), arrival("ana-2", item="x", at=7)
    text = ohm("compare", "-", "--what-if", stdin=jsonl([opening(), first, again])).stdout
    assert "from an earlier listing: up to 1." in text


def test_it_starts_from_the_trades_that_compare_shows():
    specs = [*map(parse_spec, reference.MECHANISMS)]
    for seed in range(share(12)):
        rng = random.Random(seed)
        events = random_log(rng, 12)
        events.insert(rng.randrange(5, 12), withdraw(f"a{rng.randrange(4)}"))
        markets = read_markets(events, ignore)
        shown = compare(markets, specs, ignore).summary["mechanisms"]
        before = [row["trades_before"] for row in what_if(markets, specs)[: len(specs)]]
        assert before == [row["trades"] for row in shown], seed
    for seed in range(share(40)):
        markets = read_markets(random_swap_log(random.Random(seed), 12), ignore)
        ways = compare(markets, [], ignore).summary["settling"]
        (own,) = (row["trades"] for row in ways if row["as_in_log"])
        assert [row["trades_before"] for row in what_if(markets, [])] == [own] * 3, seed


def test_a_mechanism_that_cannot_settle_as_the_log_does_takes_the_nearest_way():
    log = [opening("at-once"), arrival("ana", person="p")]
    assert {row["settle"] for row in tried(log, "max-trades").values()} == {"together"}
    for name, with_spares in ("ttc-excluded", "sd-safe"), ("ttc-chain", "ttc-chain"):
        ways = [(row["settle"], row["spec"]) for row in tried([arrival("ana")], name).values()]
        assert ways == [("alone", name), ("alone", name), ("together", with_spares)]


@pytest.mark.parametrize(
    ("with_spares", "said"),
    [
        (38, "if all had one deadline, 2 more people would trade under sd-safe."),
        (45, "6 spare items, 5 more people would trade under sd-safe, after what settling"),
    ],
)
def test_the_largest_gain_counts_what_settling_together_costs(with_spares, said):
    rows = [
        {"change": change, "settle": settle, "trades_before": before, "more": after - before}
        | {"spec": "sd-safe", "spares": 6, "left_out": 0}
        for change, settle, before, after in [
            ("one_deadline", "alone", 40, 42),
            ("spare_items", "together", 30, with_spares),
        ]
    ]
    assert said in next(what_if_remarks(rows))


def test_the_command_says_it_in_words_in_json_and_over_a_sweep(tmp_path):
    (tmp_path / "near").write_text(jsonl(timeline("a1 a3 d1 a2 d2 d3", {1: [2], 2: [1]})))
    (tmp_path / "none").write_text(jsonl(timeline("a1 d1", {})))
    said = ohm("compare", tmp_path / "near", "--what-if").stdout
    assert "if stays were twice as long, 2 more people would trade under sd-safe." in said
    both = json.loads(ohm("compare", *tmp_path.iterdir(), "--what-if", "--json").stdout)
    assert [row["more"] for row in both["what_if"]] == [
        pytest.approx(fmean(run["what_if"][n]["more"] for run in both["runs"])) for n in range(3)
    ]
    assert both["what_if"][0]["more"] == 1
