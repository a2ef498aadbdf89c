"""`withdraw` in the paper's markets."""

import copy
import random

import networkx as nx
import pytest

from ohm_stream import Market, OnlineTopTradingCycles, Rejected, SafeSerialDictatorship
from ohm_stream.engine.history import restored
from ohm_stream.market import snapshot
from ohm_stream.mechanisms.catalog import BUILT_IN
from ohm_stream.mechanisms.orders import ByDeparture
from tests.support import reference
from tests.support.markets import SWAP, random_log


def code_of(action, *arguments, **options):
    try:
        action(*arguments, **options)
    except Rejected as rejection:
        return rejection.code
    return None


def may_go(market, mechanism, listings, name, given):
    """By the definition, from the decisions so far and from what `explain` is told is fixed."""
    fixed = market._state.mechanisms[0].fixed_items()
    if name in given or any(name in (a.name, owner.name) for a, owner in fixed.items()):
        return False
    if not mechanism.startswith(("sd-safe", "max-trades")):
        return True
    others, graph = [each for each in market.present if each != name], nx.Graph()
    graph.add_nodes_from(others)
    for her in others:
        ranking = [*listings[her]["ranking"], listings[her]["item"]]
        wanted = ranking[: ranking.index(listings[her]["item"]) + 1]
        for owner in listings.keys() - given - {name}:
            labels = {listings[owner]["item"], *(f"tag:{t}" for t in listings[owner]["tags"])}
            if not labels.isdisjoint(wanted):
                graph.add_edge(her, ("item", owner))
    return len(nx.bipartite.hopcroft_karp_matching(graph, others)) == 2 * len(others)


@pytest.mark.parametrize("mechanism", reference.MECHANISMS)
def test_she_goes_exactly_when_nobody_has_counted_on_her(mechanism):
    codes = set()
    for seed in range(25):
        rng, listings, made = random.Random(seed), {}, []
        market = Market(mechanism)
        market._state.needs_deadlines = False
        for event in random_log(rng, 12):
            if market.present and rng.random() < 0.3:
                name, at = rng.choice(market.present), event.get("at", 0)
                # Its twin is restored from a snapshot, and meets the deadlines by a tick.
                twin = copy.deepcopy(market)
                twin._driver = restored(snapshot.take(market._state))
                twin._state.past = copy.deepcopy(market._state.past)
                early = twin.tick(max(at, market._state.clock_us / 1e6, 1e-6) - 1e-6) if at else []
                if name in twin.present and at > market._state.clock_us / 1e6:
                    given = {d.owner for d in made + early}
                    before, withdrawal = (
                        market.present,
                        {"type": "withdraw", "agent": name, "at": at},
                    )
                    if may_go(twin, mechanism, listings, name, given):
                        made += (decisions := market.apply(withdrawal).decisions)
                        assert decisions == early + twin.apply(withdrawal).decisions
                        assert (made[-1].owner, made[-1].rank, made[-1].withdrawn) == (
                            name,
                            None,
                            True,
                        )
                        assert copy.deepcopy(market).close() == twin.close()
                        codes.add(None)
                    else:
                        codes.add(code := code_of(market.apply, withdrawal))
                        assert (code, market.present) == ("committed", before), seed
            try:
                made += market.apply(event).decisions
            except Rejected:
                continue
            if "ranking" in event:
                listings[event["agent"]] = listings.get(event["agent"], {}) | event
        assert sorted(d.owner for d in made) == sorted(listings)
        if "IR" in BUILT_IN[mechanism.partition(":")[0]].guarantees:
            assert all(d.rank or d.owner == d.agent for d in made)
    assert codes == {None, "committed"}


def test_repeats_and_those_who_have_left():
    market = Market()
    for event in SWAP[:3]:
        market.apply(event)
    market.arrive("cy", ranking=["cy"])
    gone = market.withdraw("cy")
    assert gone.to_json().endswith('"owner":"cy","rank":null,"withdrawn":true}')
    assert market.apply({"type": "withdraw", "agent": "cy"}).status == "duplicate"
    assert market.depart("cy") == gone
    codes = [code_of(market.withdraw, name) for name in ("ana", "ben", "dev")]
    assert codes == ["already_departed", "committed", "unknown_agent"]


class KeepsOwn:
    def arrive(self, agent): ...

    def rerank(self, agent): ...

    def depart(self, agent, now_us):
        return agent


def test_a_shadow_that_cannot_let_her_go_treats_it_as_a_departure():
    market = Market("ttc-excluded", shadows=["sd-safe", "ttc-threshold:after=9", KeepsOwn()])
    for event in SWAP[:3]:
        market.apply(event)
    made = market.apply({"type": "withdraw", "agent": "ben"}).decisions
    assert [(d.item, d.withdrawn) for d in made] == [
        ("room-7", True),
        ("room-12", False),
        ("room-7", True),
        ("room-7", False),
    ]


def test_a_plug_in_opts_in_with_one_method():
    class LetsGo(KeepsOwn):
        def withdraw(self, agent):
            return agent.name == "ana"

    class NoGroups:
        def arrive(self, agent): ...

        def close_group(self, leaver, now_us):
            return ()

    for mechanism, codes in [
        (KeepsOwn(), ["unsupported"] * 2),
        (OnlineTopTradingCycles(NoGroups()), ["unsupported"] * 2),
        (LetsGo(), ["committed", None]),
        (SafeSerialDictatorship(ByDeparture()), [None, None]),
    ]:
        market = Market(mechanism)
        market.arrive("early", ranking=[], departs_at=5)
        for event in SWAP[:2]:
            market.apply(event)
        assert [code_of(market.withdraw, n, at=9) for n in ("ben", "ana")] == codes
        assert ("early" in market.present) == all(codes)
