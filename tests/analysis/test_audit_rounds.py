"""`audit` on logs with rounds and bundles."""

import random

import pytest

from ohm_stream import audit
from ohm_stream.market.rounds import checking
from ohm_stream.market.settings import MarketSettings
from ohm_stream.market.swaps import rounds
from tests.analysis.round_logs import CLOSE, Played, a_round, another_solver, random_log, takes
from tests.support.markets import arrival, departure, jsonl
from tests.support.processes import ohm
from tests.support.seeds import share
from tests.support.swap_markets import opening, vacancy

# One of each of the two audits.
BOTH = pytest.mark.parametrize("board", [{}, {"waitlist": True}], ids=["plain", "board"])
PAIR = {"name": "pair", "size": 2}
RIVALS = [arrival("ana", ["ben", "cy"]), arrival("ben", ["ana"]), arrival("cy", ["ana"])]
RING = [arrival("ana", ["ben"]), arrival("ben", ["cy"]), arrival("cy", ["ana"])]


@pytest.fixture
def doubts(tmp_path):
    def check(events, rows=None):
        (path := tmp_path / "claims.jsonl").write_text(jsonl(rows or ()))
        found = audit(events, decisions=None if rows is None else path)
        checks = [each for each in found.audits[0].checks if each.verdict != "holds"]
        assert found.ok == all(x.verdict != "broken" or x.check == "best" for x in checks)
        return {x.check: x.witness[0] if x.verdict == "broken" else None for x in checks}

    return check


def claims(**owners):
    return [take | {"item": take["owner"]} for take in takes(**owners)]


@pytest.mark.parametrize(
    "seeds",
    [
        [*range(16), 144, 1134, 1185, 2519, 2556],
        pytest.param(range(16, 300), marks=pytest.mark.long),
    ],
)
@pytest.mark.timeout(900)
def test_honest_rounds_pass_whoever_solved_them(seeds, doubts):
    for seed in seeds[: share(len(seeds))]:
        own, other = Played(events := random_log(seed)), Played(events, another_solver)
        assert not doubts(own.sent), seed
        assert not doubts(other.stored, other.decisions), seed
        assert not any(doubts(own.sent, own.notices).values()), seed
        broken = {check for check, why in doubts(other.sent, other.notices).items() if why}
        assert broken <= {"best"}, seed


def test_a_clash_that_rests_on_a_guessed_copy_is_undecided(doubts):
    first = opening("together", "sd-safe:longest=2", copies=True, calendars=True)
    copies = [vacancy("x", id=day, slots=[day]) for day in ("mon", "tue")]
    before, found = [first, *copies, arrival("ana", ["x"], person="pat")], {}
    for copy, free in (1, "tue"), (2, "mon"):  # the audit guesses one of the two wrong
        after = [vacancy("y", slots=[free]), arrival("ben", ["y"], person="pat"), departure("ben")]
        by_hand = a_round(takes=[{"agent": "ana", "item": "x", "copy": copy}])
        made = Played([*before, by_hand, *after]).decisions
        assert [d["item"] for d in made] == ["x", "y"]
        found |= (doubted := doubts([*before, a_round(), *after], made))
        assert not any(doubted.values())
    assert "clash" in found


def test_a_changed_or_missing_decision_of_a_round_is_caught(doubts, tmp_path):
    tried = 0
    for seed in range(share(25)):
        rng, played = random.Random(seed), Played(random_log(seed))
        traders = {take["agent"] for report in played.reports.values() for take in report.takes}
        if hers := [d for d in played.decisions if d["agent"] in traders and "swap" in d]:
            key = rng.choice(["item", "owner", "rank", "swap_size", None])
            decision, tried = rng.choice(hers), tried + 1
            changed = [decision | {key: 99}] if key else []
            rows = [
                d for each in played.decisions for d in (changed if each is decision else [each])
            ]
            (path := tmp_path / "changed.jsonl").write_text(jsonl(rows))
            for events in played.sent, played.stored:
                assert not audit(events, decisions=path, on_rejected=lambda _: None), (seed, key)
    assert tried


@BOTH
def test_other_swaps_pass_unless_they_are_stored_and_worse_ones_are_noted(board, doubts):
    log, with_cy = [opening(**board), *RIVALS], claims(ana="cy", cy="ana")
    assert not doubts([*log, a_round(aims=["trades"])], with_cy)
    worse = {"best": "round 'r': `ranks` is 3, and the proved best is 2"}
    assert doubts([*log, a_round()], with_cy) == worse
    assert "the proved best is 2" in doubts([*log, a_round()], [])["best"]
    assert doubts([*log, a_round(takes=takes(ana="ben", ben="ana"))], with_cy)["items"]


def bundled(name, ranking, **fields):
    return arrival(name, ranking, bundle=PAIR | fields)


TWO_PAIRS = [arrival("cy", ["ana"], tags=["room:1"]), arrival("di", ["ben"], tags=["room:2"])]
IN_A_GROUP = {"person": "pat", "groups": {"g": ["cy", "di"]}}
FALSE_CLAIMS = {
    "no option": (RING, claims(ana="ben", ben="ana"), "IR", "option"),
    "too long": (RING, claims(ana="ben", ben="cy", cy="ana"), "swaps", "cycle of 3"),
    "half a swap": (RIVALS, claims(ana="ben"), "swaps", "gets nothing"),
    "split": (
        [bundled("ana", ["cy"]), bundled("ben", ["di"]), *TWO_PAIRS],
        claims(ana="cy", cy="ana"),
        "bundles",
        "only 1 of the 2",
    ),
    "apart": (
        [bundled("ana", ["cy"], same="room:"), bundled("ben", ["di"], same="room:"), *TWO_PAIRS],
        claims(ana="cy", cy="ana", ben="di", di="ben"),
        "bundles",
        "shares no tag",
    ),
    "group twice": (
        [
            arrival("ana", ["one:g"], **IN_A_GROUP),
            arrival("ben", ["one:g"], **IN_A_GROUP),
            *TWO_PAIRS,
        ],
        claims(ana="cy", cy="ana", ben="di", di="ben"),
        "groups",
        "group",
    ),
}


@BOTH
@pytest.mark.parametrize("case", FALSE_CLAIMS)
def test_a_false_swap_is_caught_without_takes(case, board, doubts):
    arrivals, rows, check, words = FALSE_CLAIMS[case]
    log = [opening("together", "sd-safe:longest=2", **board), *arrivals, a_round()]
    assert words in doubts(log, rows)[check]


@BOTH
def test_a_swap_must_be_due_and_a_bundle_needs_a_round(board, doubts):
    rows = claims(ana="ben", ben="ana")
    log = [opening(**board), *RIVALS, a_round(until=5), CLOSE | {"at": 9}]
    early = [each | {"at": 0, "seq": seq} for seq, each in enumerate(rows, 1)]
    assert "`until`" in doubts(log, early)["swaps"]
    log = [opening(**board), RIVALS[0], bundled("ben", ["ana"], size=1), departure("ana")]
    assert "no round" in doubts(log, rows)["bundles"]


def test_two_items_that_clash_are_caught(doubts):
    first = opening("together", "sd-safe:longest=2", calendars=True)
    pat = [arrival("ana", ["cy"], person="pat"), arrival("ben", ["di"], person="pat")]
    log = [first, *pat, *(each | {"slots": ["mon"]} for each in TWO_PAIRS), a_round()]
    assert "both" in doubts(log, claims(ana="cy", cy="ana", ben="di", di="ben"))["clash"]


def test_a_long_chain_in_parts_passes_and_so_do_bare_claims_in_any_order(doubts):
    log = [opening("together", "sd-safe:longest=2"), vacancy("x"), *RING[:2], arrival("cy", ["x"])]
    part = {"type": "takes", "round": "r", "part": 1, "takes": takes(ana="ben", ben="cy")}
    last = a_round(parts=1, takes=[{"agent": "cy", "item": "x"}])
    bare = [{"agent": a, "item": b} for a, b in [("cy", "x"), ("ana", "ben"), ("ben", "cy")]]
    for events in [*log, part, last], [*log, a_round()]:
        assert not doubts(events)
        assert not doubts(events, bare)


@BOTH
@pytest.mark.skipif(not rounds.__file__.endswith(".py"), reason="compiled calls cannot be patched")
def test_stored_takes_are_checked_apart_from_the_markets_own_check(board, doubts, monkeypatch):
    def lenient(given, offers, settings):
        return checking.swaps_in(
            given, offers, settings._replace(mechanisms=MarketSettings().mechanisms)
        )

    monkeypatch.setattr(rounds, "swaps_in", lenient)
    held = a_round(takes=takes(ana="ben", ben="cy", cy="ana"))
    log = [opening("together", "sd-safe:longest=2", **board), *RING, held]
    assert doubts(log)["swaps"] == "round 'r': it has a cycle of 3, over `longest`"


def test_the_command_tries_no_lie_and_says_when_proposals_may_differ(tmp_path):
    events = [opening(confirm_within="1h"), *RIVALS, a_round(), {"type": "confirm", "proposal": 1}]
    (log := tmp_path / "log.jsonl").write_text(jsonl([*events, CLOSE]))
    (path := tmp_path / "claims.jsonl").write_text(jsonl(Played([*events, CLOSE]).decisions))
    done = ohm("audit", log, "--decisions", path, "--manipulate")
    assert done.returncode == 0
    assert "no lie was tried" in done.stderr
    assert "give the notices" in done.stderr
