"""Markets with a line, proposals or calendars, against known answers and the reference."""

import json
import random
from collections import Counter, defaultdict

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ohm_stream.mechanisms.swaps import vetoes
from tests.support.board_markets import (
    KINDS,
    OF_THE_DEADLINE,
    Product,
    everything_in,
    random_board_log,
    tangled_board_log,
)
from tests.support.board_reference import Board, LargeBoard
from tests.support.processes import outside_data
from tests.support.seeds import share
from tests.support.shortcuts import choose_a_slot_graph, use_every_shortcut

each_kind = pytest.mark.parametrize("kind", KINDS)


def rows_by_market(kind):
    rows = defaultdict(list)
    for line in outside_data(f"board-cases{kind}.jsonl").read_text().splitlines():
        row = json.loads(line)
        rows[row.pop("market" if isinstance(row, dict) else 0)].append(row)
    return rows


@pytest.mark.parametrize(
    ("rules", "stride"), [(Product, 1), (Board, 19), pytest.param(Board, 1, marks=pytest.mark.long)]
)
def test_the_known_answers(rules, stride):
    cases, answers, proposals = map(rows_by_market, ("", ".answers", ".notices"))
    assert answers.keys() | proposals.keys() <= cases.keys()
    for name, (first, *events) in list(cases.items())[::stride]:
        outcomes = list(map(rules(first).play, events))
        assert {each.status for each in outcomes} == {"accepted"}, name
        notices = [notice for each in outcomes for notice in each.notices]
        decisions = [d | {"at": None} for each in notices for d in each.get("decisions", ())]
        assert decisions == [each | {"at": None} for each in answers[name]], name
        assert proposals[name] == [
            [n["type"], n["proposal"], n.get("cause") or [list(take[:3]) for take in n["takes"]]]
            for n in notices
            if n["type"] != "decided"
        ], name


def compare(events, rules, rng):
    """Event by event, with some restarts. It counts the statuses, and the notices by cause."""
    product, reference, seen = Product(events[0]), rules(events[0]), Counter()
    restarts = rng.choice([0, 0, 0.1, 0.5])
    for event in events[1:]:
        expected = reference.play(event)
        before = None if expected.status == "accepted" else everything_in(product.state)
        outcome = product.play(event)
        if outcome.status in OF_THE_DEADLINE and expected.status not in ("accepted", "duplicate"):
            expected = expected._replace(status=outcome.status)
        assert outcome == expected, event
        assert not before or everything_in(product.state) == before, event
        for person, hers in reference.bookings.items():
            assert product.state.bookings_of(person).keys() == hers.keys(), event
        if rng.random() < restarts:
            product.restart()
        seen.update([outcome.status, *(n.get("cause", n["type"]) for n in outcome.notices)])
    return seen


@each_kind
@settings(max_examples=share(12))
@given(st.randoms(use_true_random=True), st.integers(2, 6))
def test_small_markets_match_the_reference(kind, rng, agents):
    compare(random_board_log(rng, agents, kind), Board, random.Random(agents))


def compare_seeded(kind, seed, agents, is_tangled=False):
    """Two in three have the product's thresholds lowered, and a few have a low limit on strikes."""
    rng = random.Random(f"{kind} {agents} {seed}")
    is_large = agents > (6 if kind == "max-trades" else 10)
    with pytest.MonkeyPatch.context() as patch:
        if seed % 3:
            use_every_shortcut(patch, rng, seed // 3)
            choose_a_slot_graph(patch, rng)
        if seed % 7 == 6:
            patch.setattr(vetoes, "MOST_STRIKES", 2)
            patch.setattr(Board, "most_strikes", 2)
        if is_tangled:
            events = tangled_board_log(rng, agents, kind)
        else:
            events = random_board_log(rng, agents, kind, is_crowded=is_large)
        return compare(
            events, LargeBoard if is_large and "calendars" not in events[0] else Board, rng
        )


def test_seeded_markets_match_and_have_every_answer_and_ending():
    seen = sum((compare_seeded("both", seed, 10) for seed in range(60)), Counter())
    assert seen.keys() >= {"declined", "lapsed", "withdrawn", "clash", "closed", "duplicate"}
    assert seen.keys() >= {"held", "proposal_ended", "unknown_proposal", "deadline_required"}


@each_kind
@pytest.mark.parametrize("seeds", [range(2), pytest.param(range(2, 30), marks=pytest.mark.long)])
def test_crowded_markets_match(kind, seeds):
    for seed in seeds:
        assert compare_seeded(kind, seed, 9 if kind == "max-trades" else 36)["decided"], seed


@pytest.mark.parametrize("kind", ["proposals", "calendars", "both"])
@pytest.mark.parametrize("seeds", [range(4), pytest.param(range(4, 80), marks=pytest.mark.long)])
def test_boards_full_of_vetoed_cycles_match(kind, seeds):
    for seed in seeds:
        assert compare_seeded(kind, seed, 24, is_tangled=True)["decided"], seed
