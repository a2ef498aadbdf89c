"""What `compare` recommends, and how it says so."""

import json
import random
import re
from itertools import combinations

import pytest

from ohm_stream import compare, replay
from ohm_stream.analysis.guarantees import PROMISES
from ohm_stream.analysis.report.gains import rounds_gain, what_if_remarks
from ohm_stream.analysis.simulate import Model, simulate
from ohm_stream.market.decoding.codec import encode
from ohm_stream.mechanisms.catalog import BUILT_IN, GUARANTEES
from tests.support.board_markets import random_board_log
from tests.support.markets import SWAP, arrival, departure, jsonl
from tests.support.processes import LOGS, ohm
from tests.support.seeds import share
from tests.support.swap_markets import opening

DAY = 86_400
CODES = re.compile("|".join(rf"\b{code}\b" for code in PROMISES))
DORMS, BOARD = LOGS / "dorms.jsonl", LOGS / "shift-board.jsonl"
PAIR = [arrival("ana", ["ben"], at=0), arrival("ben", ["ana"], at=0), departure("ana", at=5 * DAY)]
RING = [arrival("x", ["y"], at=0), arrival("y", ["z"], at=0), arrival("z", ["x"], at=0)]
# Ana's first choice leaves two people out.
FOUR = [
    *(arrival("ana", ["ben", "cy"]), arrival("ben", ["ana", "di"])),
    *(arrival("cy", ["ana"]), arrival("di", ["ben"])),
]


def ignore(rejection): ...


def opened(settle, mechanism="sd-safe", **more):
    return opening(settle, mechanism, **more) | {"clock": "event", "at": 0}


def verdict_of(log, **options):
    return compare(log, on_rejected=ignore, **options).verdict


def way(verdict):
    return verdict.settle, verdict.recommended


def swept(tmp_path, *logs, options=()):
    for number, events in enumerate(logs):
        (tmp_path / str(number)).write_text(jsonl(events))
    return json.loads(ohm("compare", *sorted(tmp_path.iterdir()), *options, "--json").stdout)


@pytest.mark.parametrize("need", ["", "IR", "pad-proof"])
def test_a_board_that_ties_is_told_to_keep_its_settings(need):
    found = compare(BOARD, need=need)
    assert way(found.verdict) == ("at-once", "sd-safe:longest=3")
    assert found.verdict.headline.startswith("Keep the log's own")
    assert "together sd-safe:longest=3" in found.verdict.ties
    assert "a wait of 6.4 days instead of none" in str(found.verdict)
    assert "ttc-chain, cannot check swaps against people's calendars" in found.verdict.remarks[0]
    assert "swaps of up to 3 people as soon as they are possible" in found.verdict.headline
    assert "typically with no wait" in found.verdict.reason
    assert (found.advice and way(found.advice)) == (way(found.verdict) if need else None)
    own = json.loads(BOARD.read_text("utf-8").splitlines()[0])
    assert found.verdict.opening | {"at": own["at"]} == own | {"confirm_within": "1d"}


def test_a_tie_goes_to_the_shorter_wait_and_keeps_all_else():
    verdict = verdict_of([opened("together", "sd-safe:longest=3", waitlist=True), *PAIR])
    assert way(verdict) == ("at-once", "sd-safe:longest=3")
    assert verdict.opening["waitlist"]
    assert "as many people better off, with choices as good" in verdict.remarks[1]
    assert "no wait instead of 5 days" in verdict.remarks[1]


@pytest.mark.parametrize("name", [name for name in BUILT_IN if name.startswith(("sd-s", "max"))])
def test_a_tie_between_mechanisms_keeps_the_logs_own(name):
    verdict = verdict_of([{"type": "open", "mechanism": name}, *PAIR])
    assert (verdict.recommended, verdict.truthful_fewer_trades) == (name, 0)
    assert "That costs nothing" in str(verdict)
    assert "consider sd-safe (at-once)" in str(verdict)


def test_a_limit_is_raised_only_for_a_gain_by_the_least_and_aloud():
    verdict = verdict_of([opened("at-once", "sd-safe:longest=2"), *RING, *PAIR])
    assert way(verdict) == ("at-once", "sd-safe:longest=3")
    assert "gives up the limit of 2 people in a swap (its largest here has 3)" in str(verdict)


def test_shadows_are_not_dropped_in_silence():
    verdict = verdict_of(DORMS, mechanisms=["sd-safe", "sd-safe:longest=2"])
    assert "shadows" not in verdict.opening
    assert "It gives up the shadow mechanisms" in str(verdict)


def test_approval_is_not_given_up_for_more_trades():
    assert verdict_of([opening(), *FOUR]).recommended == "max-trades"
    verdict = verdict_of([opening(confirm_within="1h"), *FOUR])
    assert (verdict.recommended, verdict.opening["confirm_within"]) == ("sd-safe", "1h")
    assert "Ruled out: max-trades (together) leaves 4 people better off instead of 2" in str(
        verdict
    )


def test_rounds_are_weighed_against_the_advice():
    assert "no more people trade than it does" in str(verdict_of([opening(), *FOUR]))
    with_rounds = "with rounds: 2 more would trade"
    assert with_rounds in str(verdict_of([opening(), *FOUR], mechanisms="sd-safe"))
    assert "rules out rounds" in str(verdict_of([opening(), *FOUR], need="WIC"))
    held = [opening(), *FOUR, {"type": "round", "id": "r"}]
    assert verdict_of(held).headline.startswith("Keep")
    assert "It gives up the rounds" in str(verdict_of(held, need="WIC"))


@pytest.mark.parametrize("own", ["at-once", "together"])
def test_a_near_tie_that_costs_days_says_so(own):
    late = [arrival("ana", ["cy", "ben"], at=0), PAIR[1], arrival("cy", ["ana"], at=0), PAIR[2]]
    verdict = verdict_of([opened(own), *late])
    assert verdict.settle == "together"
    assert "near tie" in str(verdict)


def test_the_cost_of_a_truthful_choice_is_in_people_and_in_waiting():
    verdict = verdict_of(DORMS)
    assert hash(verdict) == hash(verdict_of(DORMS))
    assert (verdict.truthful, verdict.truthful_fewer_trades) == ("ttc-chain", 1)
    assert "9 people better off instead of 10, and the wait is the same" in verdict.remarks[0]
    # The table's sd-arrival is truthful too, and does better.
    assert "and nobody can leave worse off, is ttc-chain" in verdict.remarks[0]
    assert verdict_of(DORMS, need="IR,WIC").truthful_fewer_trades == 1
    verdict = verdict_of([opened("at-once"), *PAIR])
    assert (verdict.truthful_fewer_trades, verdict.truthful_longer_wait_s) == (0, 5 * DAY)
    assert "costs nothing" not in str(verdict)


def test_a_risk_is_advised_only_for_a_need_and_with_a_warning():
    log = LOGS / "paper-ttc.jsonl"
    assert "Ruled out: sd-departure leaves 4 people" in str(verdict_of(log))
    assert "Beware that it leaves 1 person worse off" in str(verdict_of(log, need="M-PO"))
    shown = ohm("compare", log, "-m", "sd-departure").stdout
    assert shown.startswith("No setup can be recommended.\nNone of those compared promises")


def test_an_item_below_her_own_is_a_loss_among_the_ways_to_settle_too():
    log, specs = LOGS / "paper-static.jsonl", ["sd-departure", "sd-safe:longest=2"]
    assert "own leaves 1 person worse off" in str(verdict_of(log, mechanisms=specs))


def test_it_says_when_its_people_are_listings():
    twice = [opening(), *PAIR, arrival("again", person="ana")]
    assert "counts once for each" in str(verdict_of(twice))
    assert "counts once for each" not in str(verdict_of(twice[:-1]))


def test_a_subset_says_what_it_lacks():
    text = str(verdict_of(DORMS, mechanisms="max-trades"))
    assert "nothing of the log's own, sd-safe, which was not compared" in text
    assert "Add -m ttc-chain" in text
    assert verdict_of(SWAP, mechanisms=["sd-safe", "sd-safe:longest=1"]).own_settle == "alone"


def test_markets_that_differ_get_no_settings_of_only_one():
    first = [each | {"market": "a"} for each in (opened("at-once", waitlist=True), *PAIR)]
    second = [each | {"market": "b"} for each in (opened("together"), *PAIR)]
    verdict = verdict_of([*first, *second])
    assert (verdict.own, verdict.opening.keys() & {"market", "waitlist"}) == (None, set())
    assert "must keep its other settings" in str(verdict)


def test_a_log_in_which_nobody_trades_changes_nothing():
    for first in {"type": "open"}, opening(), opening("at-once", "sd-safe:longest=7"):
        verdict = verdict_of([first, arrival("ana")])
        assert verdict.headline.startswith("Keep")
        assert verdict.reason.startswith("Nobody trades")


def test_every_set_of_needs_is_met_or_ruled_out_by_a_theorem():
    for needs in (needs for size in (1, 2, 3, 7) for needs in combinations(GUARANTEES, size)):
        advice = compare(SWAP, need=needs).advice
        if advice.recommended:
            assert all(map(BUILT_IN[advice.recommended.partition(":")[0]].promises, needs))
        else:
            assert {"M-PO", "S-PO"} & set(needs)
            assert "impossible, as the paper proves" in advice.reason
    assert "Only sd-departure" in ohm("compare", DORMS, "--need", "ir,m-po", code=1).stdout
    assert "is unknown" in ohm("compare", DORMS, "--need", "fair", code=2).stderr


def test_the_opening_gives_what_the_verdict_says_and_nothing_allowed_does_better():
    for seed in range(share(40)):
        events = random_board_log(random.Random(seed), 8)
        events[0].pop("confirm_within", None)
        if seed % 2:
            events = [json.loads(encode(x)) for x in simulate(Model(12, stay_s=300, seed=seed))]
        found = compare(events, on_rejected=ignore)
        best, *rest = sorted(found.mechanisms, key=lambda row: row.place)
        assert (best.settle, best.spec) == way(found.verdict), seed
        assert all(row.trades <= best.trades for row in rest if "IR" in row.guarantees), seed
        assert not CODES.search(str(found.verdict)), seed
        if not any("calendars" in event for event in events):  # there, bookings follow the swaps
            made = replay([found.verdict.opening, *events[1:]], close=True, on_rejected=ignore)
            assert sum(d.binding and d.owner != d.agent for d in made) == best.trades, seed


def test_in_a_sweep_a_gap_within_the_confidence_interval_is_no_win(tmp_path):
    pair, four = [opening(), *SWAP], [opening(), *FOUR]
    verdict = swept(tmp_path, pair, pair, four)["verdict"]
    assert verdict["headline"].startswith("Keep the logs' own")
    assert "together max-trades" in verdict["ties"]
    verdict = swept(tmp_path, pair, *[four] * 6)["verdict"]
    assert verdict["recommended"] == "max-trades"
    assert "run for run" in verdict["remarks"][1]


def test_a_sweep_of_unlike_logs_says_at_once_how_many_it_speaks_for(tmp_path):
    found = swept(tmp_path, SWAP, SWAP, [opening(), *FOUR], options=["--need", "IR"])
    assert found["advice"]["settle"] == "together"
    assert re.search(r"only for 1 of the 3 \(.*2'\)", found["verdict"]["reason"])
    refused = ohm("compare", BOARD, LOGS / "room-swap.jsonl", "--need", "WIC", code=1).stdout
    assert "It does not fit all these logs" in refused


@pytest.mark.parametrize("need", ["", "IR,WIC", "M-PO"])
def test_three_lines_give_the_advice_any_risk_and_the_truthful_cost(need):
    headline, reason, truthful, *_ = str(verdict_of(LOGS / "paper-dynamic.jsonl", need=need)).split(
        "\n"
    )
    assert headline.startswith("Use ")
    assert ("Beware" in reason) == (need == "M-PO")
    assert re.search("truthful.*(3 people better off instead of 4|costs nothing)", truthful)


def test_a_sweeps_opening_has_the_setting_that_its_row_lacks():
    found = json.loads(
        ohm("compare", "--seeds", 2, "--agents", 20, "--need", "SIC", "--json").stdout
    )
    assert found["advice"]["recommended"] == "ttc-threshold"
    assert list(replay([found["verdict"]["opening"], *SWAP]))


def test_gains_that_tie_or_are_unsure_are_called_so():
    row = {"market": "m", "settle": "together", "spec": "sd-safe", "agents": 9, "agents_in_log": 9}
    row |= {"trades_before": 2, "trades": 5, "more": 3, "left_out": 0}
    assert "every 1h, or equally with one" in rounds_gain(
        [row | {"every_s": 3600}, row | {"at": None}]
    )
    changes = [row | {"change": "longer_stays"}, row | {"change": "one_deadline"}]
    assert "a tie with the gain if all had one deadline" in next(what_if_remarks(changes))
    assert next(what_if_remarks([changes[0] | {"ci95": {"more": 4}}])).startswith("No change gains")


def test_the_terminal_begins_with_the_verdict_and_explains_each_code_below_its_table():
    verdict, table, key, *_ = ohm("compare", DORMS, "--need", "IR,WIC").stdout.split("\n\n")
    assert verdict == str(verdict_of(DORMS, need="IR,WIC"))
    assert json.loads(verdict.splitlines()[-1])["mechanism"] == "ttc-chain"
    names = [line.split()[0] for line in table.splitlines()[2:]]
    assert (names[:2], names[5]) == ([">ttc-chain", "ttc-scheduled"], "sd-safe*")
    assert set(CODES.findall(table)) == set(re.findall(r"^(\S+): ", key, re.MULTILINE))
