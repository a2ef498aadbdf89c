"""A preview is what a departure would give, and changes nothing."""

import copy
import random

import pytest

from ohm_stream import Market, Preview, Rejected, SafeSerialDictatorship
from tests.support import reference
from tests.support.markets import random_log
from tests.support.seeds import share
from tests.support.swap_markets import SETTINGS, random_swap_log, vacancy


def outcome(act):
    try:
        return act()
    except Rejected as rejection:
        return rejection.code


def really(market, agent, at):
    """On copies, by a real departure and a real withdrawal."""
    made = copy.deepcopy(market).depart(agent, at=at)
    can_withdraw = not isinstance(
        outcome(lambda: copy.deepcopy(market).withdraw(agent, at=at)), str
    )
    return Preview(made.item, made.owner, made.rank, can_withdraw)


def check(rng, asked, unasked, events):
    seen = []
    for event in events:
        assert outcome(lambda e=event: asked.apply(e)) == outcome(lambda e=event: unasked.apply(e))
        if asked.present:
            agent, at = rng.choice(asked.present), rng.choice([None, event.get("at", 0) + 3])
            preview = asked.preview(agent, at=at)
            assert preview == really(unasked, agent, at)
            seen.append((preview.owner != agent, preview.can_withdraw))
    return seen


@pytest.mark.parametrize("mechanism", reference.MECHANISMS)
def test_it_foretells_a_departure_and_a_withdrawal(mechanism):
    seen = []
    for rng in map(random.Random, range(share(12))):
        seen += check(rng, Market(mechanism), Market(mechanism), random_log(rng, 9))
    assert len(set(seen)) > 1


@pytest.mark.parametrize(("settle", "mechanism"), SETTINGS)
def test_it_foretells_a_swap(settle, mechanism):
    seen = []
    for rng in map(random.Random, range(share(12))):
        events = random_swap_log(rng, 9, (settle, mechanism))
        copies = events[0].get("copies", False)
        markets = [Market(mechanism, settle=settle, copies=copies) for _ in range(2)]
        seen += check(rng, *markets, events)
    assert (settle == "together", True) in seen


def test_a_mechanism_of_ones_own_is_asked_through_a_copy():
    class Remembering:
        def __init__(self):
            self.leavers = []

        def ahead_of(self, leaver, waiting):
            self.leavers.append(leaver.name)
            return []

    market = Market(SafeSerialDictatorship(order := Remembering()))
    market.arrive("ana", ranking=["ben"])
    market.arrive("ben", ranking=["ana"])
    assert market.preview("ana") == ("ben", "ben", 1, True)
    assert (order.leavers, market.present) == ([], ["ana", "ben"])
    market.depart("ana")
    assert market.preview("ben") == ("ana", "ana", 1, False)
    assert outcome(lambda: market.preview("ana")) == "already_departed"
    assert outcome(lambda: market.preview("cleo")) == "unknown_agent"


def test_a_vacancy_is_not_promised_after_it_expires():
    market = Market(settle="together")
    market.apply(vacancy("spare", expires_at=10))
    market.arrive("ana", ranking=["spare"])
    assert market.preview("ana", at=11) == ("ana", "ana", None, True)
    assert market.preview("ana") == ("spare", None, 1, True)
