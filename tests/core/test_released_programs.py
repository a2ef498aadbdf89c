"""What a Python program may do with the public classes. `make compiled` holds mypyc to it too."""

import copy
import gc
import inspect
import itertools
import os
import pickle
import random
import sys
import tracemalloc
import weakref

import pytest

import ohm_stream
from ohm_stream import Agent, Decision, Market, replay
from ohm_stream.market import state
from tests.support import reference
from tests.support.markets import arrival, departure
from tests.support.processes import ohm
from tests.support.swap_markets import SETTINGS

WAYS = [*(("alone", name) for name in reference.MECHANISMS), *SETTINGS]


class Nobody:
    """As a picking order and as a partition."""

    def ahead_of(self, leaver, waiting):
        return []

    def arrive(self, agent):
        pass

    def close_group(self, leaver, now_us):
        return []


def test_the_core_that_runs_is_the_one_that_was_asked_for():
    core = "compiled" if os.environ.get("OHM_COMPILE") == "yes" else "interpreted"
    assert state.__file__.endswith(".py") == (core == "interpreted")
    assert ohm("--version").stdout.endswith(f", with the core {core}\n")


@pytest.mark.parametrize("name", ohm_stream.__all__)
def test_every_public_name_is_plain_python(name):
    """A compiled one would check types, take no new attributes, and lose its documentation."""
    public = getattr(ohm_stream, name)
    for each in (public, *getattr(public, "__mro__", ())):
        if each.__module__.startswith("ohm_stream"):
            assert inspect.getfile(sys.modules[each.__module__]).endswith(".py")


@pytest.mark.parametrize(
    "family",
    [
        ohm_stream.StaticSerialDictatorship,
        ohm_stream.DynamicSerialDictatorship,
        ohm_stream.SafeSerialDictatorship,
        ohm_stream.OnlineTopTradingCycles,
    ],
)
def test_a_subclass_is_called_and_keeps_its_own_state_in_a_copy(family):
    class Counting(family):
        def depart(self, agent, now_us):
            self.seen.append((agent.number, agent.item, list(agent.ranking), agent.tags))
            return super().depart(agent, now_us)

    class Hall(Market):
        pass

    mechanism = Counting(Nobody())
    mechanism.name, mechanism.seen = "mine", []
    hall = Hall(mechanism)
    hall.mechanism = mechanism
    hall.arrive("ana", item="room", ranking=["ben"], tags=["single"])
    twin = copy.deepcopy(hall)
    assert twin.depart("ana").mechanism == "mine"
    assert twin.mechanism.seen == [(0, "room", ["ben"], ("tag:single",))]
    assert (mechanism.seen, weakref.ref(hall)().present) == ([], ["ana"])


@pytest.mark.parametrize(
    "family", [ohm_stream.StaticSerialDictatorship, ohm_stream.SafeSerialDictatorship]
)
def test_a_mechanism_can_be_driven_by_hand(family):
    class Student(Agent):
        year = 2

    ana = Student(0, "ana", "a", ("tag:single",), meta={"any": "thing"})
    ben = Agent(1, "ben", "b", ["a"], ["tag:single"], 1.5)
    mechanism = family(Nobody())
    mechanism.arrive(ana)
    mechanism.arrive(ben)
    assert (mechanism.depart(ana, 0.0), mechanism.depart(ben, 0)) == (ben, ana)


@pytest.mark.parametrize("way", WAYS, ids=" ".join)
def test_a_copy_of_a_large_market_goes_its_own_way(way):
    """It is deep enough to overflow the stack of a copy that follows wishes."""
    rng, size = random.Random(1), 150 if "sd-safe-arrival" in way else 1200

    def come(k):
        ranking = [f"a{k + 1}", f"a{rng.randrange(k + 1, size + 99)}", "tag:x"][: 2 + k // 1100]
        return arrival(f"a{k}", ranking=ranking, tags=["x"] * (k % 90 == 0), departs_at=9)

    market = Market(way[1], settle=way[0])
    for event in [*map(come, range(size)), departure("a0"), departure("a70")]:
        market.apply(event)
    twins = copy.deepcopy(market), pickle.loads(pickle.dumps(market))
    future = [*map(come, range(size, size + 20)), departure("a90"), {"type": "close"}]
    made, *others = ([each.apply(event) for event in future] for each in (market, *twins))
    assert others == [made, made]
    assert sum(len(outcome.decisions) for outcome in made) > 10


def test_replay_reads_no_further_than_it_must():
    def endless():
        for k in itertools.count():
            assert k < 5
            yield from (arrival(k), departure(k))

    assert isinstance(next(replay(endless())), Decision)


@pytest.mark.parametrize("way", WAYS, ids=" ".join)
def test_names_that_never_arrive_do_not_pile_up(way):
    market, held = Market(way[1], settle=way[0]), []
    market.arrive("stays", ranking=["nobody"], departs_at=9)
    tracemalloc.start()
    for numbers in (range(150), range(150, 450)):
        for k in numbers:
            market.arrive(k, ranking=[f"{k:0200}-{n}" for n in range(20)], departs_at=9)
            market.depart(k)
        gc.collect()
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[1] - held[0] < 300 * 20 * 250 / 4
