"""What a round reaches and claims, against exhaustive search."""

import pkgutil
import random
import re
from collections import Counter
from copy import deepcopy
from importlib import import_module

import pytest

from ohm_stream import Market, solver
from ohm_stream.market.rounds import options
from ohm_stream.market.rounds.problem import NOBODY, Answer, Reached
from tests.support.board_markets import Product
from tests.support.markets import arrival
from tests.support.round_markets import ORDERS, before_each_round, seeded_log, seeds
from tests.support.round_reference import loop_of, merit, values_of
from tests.support.swap_markets import opening

FEATURES = {
    *("group", "nested groups", "shared group", "vacancy", "unlike copies", "(nothing)", "tag"),
    *("strike", "held", "priority", "expiry", "one person twice", "calendar", "long chain"),
    *("bundle", "same", "one person's bundle", "incomplete bundle", "tied loops", "long cycle"),
}


def hold_round(product, aims):
    twin = deepcopy(product)
    assert twin.play({"type": "round", "id": "x", "aims": aims}).status == "accepted", twin.message
    return twin.state.last_round


def is_proved(report, reference, answers, aims):
    """Proved or not, its takes must be valid, and its values and bounds true."""
    picks, false_entry = reference.read(report.takes)
    assert false_entry is None, report
    values, rivals = values_of(picks), [values_of(each) for each in answers]
    assert [(aim, x.value) for aim, x in report.aims.items()] == [(a, values[a]) for a in aims]
    for aim in aims:
        if (bound := report.aims[aim].bound) is not None:
            assert merit({aim: bound}, [aim]) >= max(merit(x, [aim]) for x in rivals), report
        rivals = [each for each in rivals if merit(each, [aim]) >= merit(values, [aim])]
    return all(each.proved for each in report.aims.values())


def features_of(reference, picks):
    """Those of a market, and of a set of swaps in it."""
    agents, loops = reference.agents(), [loop_of(pick, picks) for pick in picks]
    bundles = {her: reference.bundle_of.get(her.agent) for her in agents}
    members = {her: reference.members(each["name"]) for her, each in bundles.items() if each}
    routes = [
        (group, her) for her in agents for *_, way in reference.picks_of(her) for group in way
    ]
    has = {
        "shared group": len(dict(routes)) < len(set(routes)),
        "strike": any(her.strikes for her in agents),
        "held": reference.open,
        "one person twice": values_of(picks)["people"] < len(picks),
        "long chain": any(len(loop) > reference.longest for loop in loops),
        "long cycle": any(len(loop) > 3 and loop[-1][1].agent for loop in loops),
        "incomplete bundle": any(len(members[her]) < bundles[her]["size"] for her in members),
        "tied loops": len(reference.swaps_of(picks)) < len(set(map(frozenset, loops))),
    }
    found = {name for name in has if has[name]}
    for her, other, rank, route in picks:
        copies = [] if other.agent else reference.free_copies(other.item)
        has = {
            "group": route,
            "nested groups": route[1:],
            "vacancy": copies,
            "unlike copies": any(each.tags != other.tags for each in copies),
            "(nothing)": other.item == "(nothing)",
            "tag": her.ranking[rank - 1].startswith("tag:"),
            "priority": her.priority < 100,
            "expiry": other.expires < 100,
            "calendar": other.slots and len(reference.bookings.get(her.person, ())) > 1,
            "bundle": bundles[her],
            "same": "same" in (bundles[her] or ()) and members[her][1:],
            "one person's bundle": [x.person for x in members.get(her, ())].count(her.person) > 1,
        }
        found |= {name for name in has if has[name]}
    return found


def check_seeded(seed, agents, orders, is_dense=False):
    """Counts the features that it met, and the rounds that were not proved."""
    rng, events = seeded_log(seed, agents, is_dense)
    seen = Counter()
    for product, reference in before_each_round(events):
        answers = reference.all_answers()
        if not seen:  # the first round's, which no other scipy could change
            seen.update(features_of(reference, max(answers, key=len)))
        for aims in rng.sample(ORDERS, orders if answers[1:] else 1):
            seen["unproved"] += not is_proved(hold_round(product, aims), reference, answers, aims)
    return seen


@seeds(150, 1500)
def test_every_aim_is_the_best_and_is_proved(seeds):
    seen = Counter()
    for seed in seeds:
        seen += check_seeded(seed, 3 + seed % 5, len(ORDERS) if seed % 21 == 0 else 2, seed % 2)
        assert not seen["unproved"], seed
    assert seeds != range(150) or seen.keys() == FEATURES


@seeds(8, 64)
def test_in_dense_markets_too(seeds):
    for seed in seeds:
        assert not check_seeded(seed, 8 + seed % 3, 4, is_dense=True)["unproved"], seed


def lower_the_limits(patch, seed):
    """Each limit on the solver's work, by turns."""
    names = [each.name for each in pkgutil.iter_modules(solver.__path__, f"{solver.__name__}.")]
    rng = random.Random(seed)
    for module in [options, *map(import_module, names)]:
        for name in list(vars(module)):
            if re.fullmatch(r"_?(MOST_\w+|BRANCHES)", name) and rng.random() < 0.35:
                patch.setattr(module, name, rng.choice([1, 2, 5, 12]))


def check_cut_short(seed):
    with pytest.MonkeyPatch.context() as patch:
        lower_the_limits(patch, seed)
        return check_seeded(seed, 4 + seed % 3, 2, is_dense=True)


@seeds(40, 400)
def test_a_search_that_is_cut_short_is_valid_and_claims_nothing_false(seeds):
    assert sum(check_cut_short(seed)["unproved"] for seed in seeds)


def idle(problem):
    return Answer([NOBODY] * (len(problem.starts) - 1), dict.fromkeys(problem.aims, Reached(0)))


def when_everyone_departs(reference):
    """The takes of the swaps that are made or proposed."""
    twin, takes = deepcopy(reference), []
    for her in sorted(twin.agents(), key=lambda her: her.departs):
        if her in twin.agents() and her not in twin.held():
            takes += twin.as_takes(twin.swap_from(her))
            twin.leave(her)
    return takes


def check_against_the_rule(seed):
    rng, events = seeded_log(seed, 4 + seed % 5, seed % 2, {"vacancy": 0})
    seen = Counter()
    for product, reference in before_each_round(events):
        takes, poor = when_everyone_departs(reference), deepcopy(product)
        if reference.read(takes)[1]:  # one swap made room in a calendar for the next
            assert reference.calendars
            assert not reference.within
            takes = takes[:1]
        aims, poor.solver = rng.choice([x for x in ORDERS if x[0] == "trades"]), idle
        with pytest.MonkeyPatch.context() as patch:
            lower_the_limits(patch, seed)
            reports = hold_round(product, aims), hold_round(poor, aims)
        for report in reports:
            is_proved(report, reference, reference.all_answers(), aims)
            assert len(report.takes) >= len(takes), seed
        seen["moved"] += len(takes)
    return seen


@seeds(40, 400)
def test_with_no_vacancies_a_round_never_moves_fewer_than_the_rule(seeds):
    assert sum(check_against_the_rule(seed)["moved"] for seed in seeds)


def test_except_where_one_swap_makes_room_in_a_calendar_for_the_next():
    market = Market("sd-safe:longest=2", settle="together", calendars=True)
    market.arrive("mon", person="ana", slots=["mon"], ranking=["wed"])
    market.arrive("tue", person="ana", slots=["tue"], ranking=["also-mon"])
    market.arrive("wed", slots=["wed"], ranking=["mon"])
    market.arrive("also-mon", slots=["mon"], ranking=["tue"])
    assert sum(bool(d.swap) for d in deepcopy(market).close()) == 4
    assert [len(market.round()), len(market.round())] == [2, 2]


def test_no_group_is_spent_on_what_she_ranks_higher_without_it():
    market = Product(opening())
    market.play(arrival("ana", ["ben", "one:g"], groups={"g": ["ben"]}))
    market.play(arrival("ben", ["ana"]))
    market.solver = lambda problem: Answer([2, 0, 1], {"trades": Reached(2, 2)})
    assert hold_round(market, ["trades"]).takes[0] == {
        "agent": "ana",
        "owner": "ben",
        "item": "ben",
    }
