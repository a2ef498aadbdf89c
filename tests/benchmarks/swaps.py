"""Benchmarks of markets that settle together."""

import gc
import random
from functools import partial

from ohm_stream.formats.log_markets import Replay
from ohm_stream.market.decoding.codec import decode
from tests.benchmarks import loads
from tests.benchmarks.measure import OHM, on_one_core, report, seconds
from tests.benchmarks.offline import lines_of
from tests.support.markets import arrival, departure
from tests.support.swap_markets import opening, vacancy

TIMED = 500


def replay_times(folder, logs):
    paths = {name: loads.write(folder / f"{n}.jsonl", logs[name]) for n, name in enumerate(logs)}
    return on_one_core({name: [*OHM, "replay", path] for name, path in paths.items()})


def together(folder):
    for shape, events in {
        "usual load": loads.market(),
        "tags only, 10,000 present": loads.market(30_000, 10_000, loads.tags_only),
    }.items():
        logs = {"alone": events}
        for mechanism in ("sd-safe", "sd-safe:longest=3"):
            logs[mechanism] = [opening("together", mechanism, market="bench"), *events]
        times = replay_times(folder, logs)
        alone = times.pop("alone")
        for name, took in times.items():
            target = 1 if shape == "usual load" else None
            report(f"together / alone, {shape}, {name}", alone / took, at_least=target)


def some(rng, numbers):
    return [f"a{k}" for k in rng.sample(numbers, min(20, len(numbers)))]


def older(rng, k, n):
    return {"ranking": some(rng, range(max(0, k - n), k))}


def younger(rng, k, n):
    return {"ranking": some(rng, range(k + 1, k + n))}


def hidden_order(rng, k, n):
    """Each wants only better items, so much lies both ahead of her and behind her."""

    def worth(number):
        return number * 2_654_435_761 % 2**32

    near = rng.sample(range(max(0, k - n), k + n), 40)
    return {"ranking": [f"a{j}" for j in near if worth(j) > worth(k)]}


def tiers(rng, k, n):
    return {"tags": [k % 3], "ranking": [f"tag:{k % 3 + 1}"]}


def ring_of_tags(rng, k, n):
    return {"tags": [k % 4], "ranking": [f"tag:{(k + 1) % 4}"]}


def all_struck(rng, k, n):
    return {"tags": ["night", "icu"], "ranking": ["not:tag:icu", "tag:night"]}


def one_section(rng, k, n):
    return {"item": "algebra", "tags": ["maths"], "ranking": ["tag:maths"]}


def tiers_in_groups(rng, k, n):
    return {"tags": [k % 3], "ranking": ["one:up"], "groups": {"up": [f"tag:{k % 3 + 1}"]}}


def ring_in_groups(rng, k, n):
    return {"tags": [k % 4], "ranking": ["one:on"], "groups": {"on": [f"tag:{(k + 1) % 4}"]}}


def some_swaps(rng, k, n):
    """One in five arrivals completes a swap with the one before her."""
    wishes = older(rng, k, n)
    wishes["ranking"].insert(0, f"a{k + 1}" if k % 5 == 0 else f"a{k - 1}")
    return wishes if k % 5 < 2 else older(rng, k, n)


def usual(rng, k, n):
    """So many swap that fewer stay."""
    return {"ranking": some(rng, range(max(0, k - n), k + n))}


def arrival_cost(settings, wishes, present):
    """Seconds for an arrival, with the departure that keeps their number steady."""
    rng, markets = random.Random(1), Replay()
    events = [arrival(f"a{k}", **wishes(rng, k, present)) for k in range(present + 2 * TIMED)]
    spare = [vacancy(f"spare-{k}", tags=["icu", "night"]) for k in range(present // 10)]

    def play(lines):
        for line in lines:
            markets.apply(decode(line))

    def steps(numbers):
        """The agents that a swap takes are not replaced, so up to two fifths fewer are present."""
        return lines_of(e for k in numbers for e in (events[k], departure(f"a{k - present}")))

    play(lines_of([settings, *spare, *events[:present]]) + steps(range(present, present + TIMED)))
    timed = steps(range(present + TIMED, present + 2 * TIMED))
    gc.collect()
    return seconds(partial(play, timed)) / TIMED


def at_once(folder):
    shapes = [
        older,
        younger,
        hidden_order,
        tiers,
        tiers_in_groups,
        all_struck,
        one_section,
        some_swaps,
        usual,
    ]
    for mechanism, more in {
        "sd-safe": [],
        "sd-safe:longest=3": [ring_of_tags, ring_in_groups],
    }.items():
        for wishes in shapes + more:
            settings = opening("at-once", mechanism, copies=wishes is one_section)
            rounds = [[arrival_cost(settings, wishes, n) for n in (1000, 10_000)] for _ in range(2)]
            few, many = map(min, zip(*rounds, strict=True))
            report(
                f"at-once, 10,000 / 1,000, {mechanism}, {wishes.__name__}",
                many / few,
                at_most=4,
                detail=f"{few * 1e6:.0f} and {many * 1e6:.0f} µs",
            )


def math_trade(length, with_groups):
    """200 users with 10 items each. Half of a user's wants are games that have five copies."""
    rng, events = random.Random(1), [opening("together", "max-trades")]
    for user in range(200):
        games = {f"g{g}": [f"a{g + 400 * c}" for c in range(5)] for g in rng.sample(range(400), 5)}
        for k in range(10 * user, 10 * user + 10):
            ranking = [f"a{j}" for j in rng.sample(range(2000), length - 10)]
            groups = {name: games[name] for name in rng.sample(sorted(games), 2)}
            if with_groups:
                wishes = {"ranking": [f"one:{name}" for name in groups] + ranking, "groups": groups}
            else:
                wishes = {"ranking": [item for game in groups.values() for item in game] + ranking}
            events.append(arrival(f"a{k}", person=f"user-{user}", **wishes))
    return [*events, {"type": "close"}]


def groups(folder):
    for length in (12, 20, 200):
        logs = {with_groups: math_trade(length, with_groups) for with_groups in (False, True)}
        times = replay_times(folder, logs)
        report(
            f"2,000-item max-trades, with groups / without, lists of {length}",
            times[True] / times[False],
            at_most=2,
            detail=f"{times[True]:.1f} and {times[False]:.1f} s",
        )


BENCHMARKS = [together, at_once, groups]
