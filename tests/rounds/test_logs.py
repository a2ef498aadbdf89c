"""Whole logs with rounds and bundles, true takes and false, against the reference."""

import re
from collections import Counter
from copy import deepcopy

import pytest

from tests.support.board_markets import OF_THE_DEADLINE, Product, everything_in
from tests.support.round_markets import (
    before_each_round,
    by_hand,
    by_looser_rules,
    mutated,
    seeded_log,
    seeds,
)
from tests.support.round_reference import Rounds
from tests.support.shortcuts import choose_a_slot_graph, use_every_shortcut

PROBLEMS = (
    *("is not present", "is held", "has a take in", "is spent", "nothing else", "takes nothing"),
    *("her own listing", "left with nothing", "no free vacancy", "have no copy", "does not give"),
    *("both listings", "her calendar", "has taken the group", "has taken '"),
    *("has only", "would trade", "share no tag", "cycle has", "two listings"),
)


def check_preview(rng, product, reference):
    twin, name = deepcopy(reference), rng.choice(reference.agents()).agent
    twin.play({"type": "departure", "agent": name})
    hers = [(d["item"], d["owner"], d["rank"]) for d in twin.decisions if d["agent"] == name]
    for proposal in twin.open.values():
        hers += [(x.item, x.agent, rank) for her, x, rank, _ in proposal.swap if her.agent == name]
    preview = product.state.preview({"type": "departure", "agent": name})
    assert [(preview.item, preview.owner, preview.rank)] == hers


def play_both(product, reference, event):
    before, outcome = everything_in(product.state), product.play(event)
    if event["type"] == "round" and "takes" not in event and outcome.status != "duplicate":
        assert outcome.status == "accepted", product.message
        event = event | {"takes": product.state.last_round.takes}
    expected = reference.play(event)
    if outcome.status in OF_THE_DEADLINE and expected.status not in ("accepted", "duplicate"):
        expected = expected._replace(status=outcome.status)
    assert outcome == expected, event
    assert outcome.status == "accepted" or everything_in(product.state) == before, event
    for person, hers in reference.bookings.items():
        assert product.state.bookings_of(person).keys() == hers.keys(), event
    return outcome


def compare(rng, events):
    """With restarts, copies, previews, and rounds by hand, which may come after deadlines."""
    product, reference, seen = Product(events[0]), Rounds(events[0]), Counter()
    restarts = rng.choice([0, 0, 0.1, 0.5])
    for number, event in enumerate(events[1:]):
        outcome = play_both(product, reference, event)
        seen[outcome.status] += 1
        if "until" in event and outcome.notices and product.state.last_round.waiting:
            seen["some wait"] += 1
        if number < len(events) - 2 and rng.random() < 0.12:
            takes, at = by_hand(rng, reference), reference.clock + rng.choice([0, 0, 2, 9])
            takes = mutated(rng, reference, takes) if at > reference.clock else takes
            posted = {"type": "round", "id": f"r{number}", "takes": takes, "at": at}
            is_late = any(her.departs < at for her in reference.agents())
            seen[play_both(product, reference, posted).status + " after deadlines" * is_late] += 1
        if reference.agents() and rng.random() < 0.1:
            check_preview(rng, product, reference)
        if rng.random() < restarts:
            product.restart()
        elif rng.random() < 0.02:
            product = deepcopy(product)
    return seen


def compare_seeded(seed):
    rng, events = seeded_log(seed, 3 + seed % 5, seed % 2)
    with pytest.MonkeyPatch.context() as patch:
        if seed % 3:
            use_every_shortcut(patch, rng, seed // 3)
            choose_a_slot_graph(patch, rng)
        return compare(rng, events)


@seeds(100, 1000)
def test_every_notice_is_the_references(seeds):
    seen = sum(map(compare_seeded, seeds), Counter())
    met = {"conflicting_bundle", "duplicate", "invalid_takes after deadlines", "some wait"}
    assert seeds != range(100) or seen.keys() >= met


def check_mutations(seed):
    rng, events = seeded_log(seed, 4 + seed % 3, seed % 2)
    seen = Counter()
    for number, (product, reference) in enumerate(before_each_round(events)):
        true = by_hand(rng, reference)
        tried = [mutated(rng, reference, true) for _ in range(9)]
        for takes in tried + [by_looser_rules(rng, reference) for _ in range(3)]:
            event = {"type": "round", "id": "x", "takes": takes}
            if (entry := reference.read(takes)[1]) is None:
                play_both(deepcopy(product), deepcopy(reference), event)
                seen["accepted"] += 1
                continue
            assert product.play(event).status == "invalid_takes", (seed, takes)
            assert re.fullmatch(f"takes, entry {entry}: .+: .+", product.message), (seed, takes)
            seen.update(each for each in PROBLEMS if each in product.message and not number)
    return seen


@seeds(100, 500)
def test_takes_are_refused_exactly_where_the_reference_refuses_them(seeds):
    seen = sum(map(check_mutations, seeds), Counter())
    assert seeds != range(100) or seen.keys() == {"accepted", *PROBLEMS}
