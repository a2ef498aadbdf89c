"""What a round reaches and claims, against exhaustive search."""

import random
from collections import Counter
from copy import deepcopy

import pytest

from tests.support.board_markets import Product
from tests.support.round_markets import KINDS, ORDERS, random_round_log
from tests.support.round_reference import Rounds, merit, values_of
from tests.support.seeds import share


def before_each_round(events):
    """The product and the reference, with the clock at the round's time."""
    product, reference = Product(events[0]), Rounds(events[0])
    for event in events[1:]:
        if event["type"] == "round" and not reference.is_repeat(event):
            tick = {"type": "tick", "at": event["at"]}
            assert product.play(tick) == reference.play(tick)
            yield product, reference
        outcome = product.play(event)
        if event["type"] == "round":
            assert outcome.status in ("accepted", "duplicate"), event
            event = event | {"takes": product.state.last_round.takes}
        assert outcome.notices == reference.play(event).notices, event


def check_round(product, reference, answers, aims):
    """The takes are valid, and the report is true. Returns whether it says that all is proved."""
    twin = deepcopy(product)
    assert twin.play({"type": "round", "id": "trial", "aims": aims}).status == "accepted", aims
    report = twin.state.last_round
    picks, false_entry = reference.read(report.takes)
    assert false_entry is None, (aims, report)
    values, rivals = values_of(picks), [values_of(each) for each in answers]
    assert [(aim, each.value) for aim, each in report.aims.items()] == [
        (aim, values[aim]) for aim in aims
    ]
    for aim in aims:
        best = max(merit(each, [aim]) for each in rivals)
        if (bound := report.aims[aim].bound) is not None:
            assert merit({aim: bound}, [aim]) >= best, (aim, aims, report, rivals)
        rivals = [each for each in rivals if merit(each, [aim]) >= merit(values, [aim])]
    return all(each.proved for each in report.aims.values())


def check_seeded(seed, agents, orders, is_dense=False):
    """Counts the rounds by whether they were proved."""
    rng, seen = random.Random(f"{seed} {agents}"), Counter()
    kinds = [kind for kind in KINDS if agents < 7 or kind != "max-trades"]
    events = random_round_log(rng, agents, rng.choice(kinds), is_dense=is_dense)
    for product, reference in before_each_round(events):
        answers = reference.all_answers()
        for aims in rng.sample(ORDERS, orders):
            seen[check_round(product, reference, answers, aims)] += 1
    return seen


@pytest.mark.parametrize("seed", range(share(200)))
def test_every_aim_is_the_best_and_is_proved(seed):
    assert not check_seeded(seed, 3 + seed % 5, 3)[False]
