"""The paper's properties, by brute force, on instances with complete rankings.

An instance is a tuple of (arrival, departure, ranking). Agent k brings item k.
"""

from functools import lru_cache
from itertools import permutations

from ohm_stream import replay

SETTINGS = {"ttc-scheduled": ":every=40", "ttc-threshold": ":after=35"}


def instance(steps, *rankings):
    """`instance("a0 a1 d0 d1", "10", "01")`. Steps are ten seconds apart."""
    times = {step: 10 * n + 5 for n, step in enumerate(steps.split())}
    return tuple(
        (times[f"a{k}"], times[f"d{k}"], tuple(map(int, ranking)))
        for k, ranking in enumerate(rankings)
    )


def random_instance(rng, n):
    order = [*range(n), *range(n)]
    rng.shuffle(order)
    if rng.random() < 0.5:  # crowded markets are where most can go wrong
        order = [*range(n), *rng.sample(range(n), n)]
        order.insert(rng.randrange(n - 1, 2 * n - 1), order.pop(n - 1))
    names = {k: position for position, k in enumerate(dict.fromkeys(order))}
    steps = [f"{'d' if k in order[:i] else 'a'}{names[k]}" for i, k in enumerate(order)]
    return " ".join(steps), *("".join(map(str, rng.sample(range(n), n))) for _ in range(n))


def events_of(agents):
    events = []
    for k, (a, d, ranking) in enumerate(agents):
        events.append({"type": "arrival", "agent": k, "ranking": ranking, "at": a, "departs_at": d})
        events.append({"type": "departure", "agent": k, "at": d})
    return sorted(events, key=lambda event: event["at"])


@lru_cache(1 << 16)  # the searches for the kinds of lie try many of the same
def outcome(mechanism, agents):
    decisions = replay(events_of(agents), mechanisms=[mechanism + SETTINGS.get(mechanism, "")])
    items = {int(decision.agent): int(decision.item) for decision in decisions}
    return tuple(items[k] for k in range(len(agents)))


def ranks(agents, allocation):
    return [ranking.index(item) for (_, _, ranking), item in zip(agents, allocation, strict=True)]


def is_rational(agents, pairs):
    return all(agents[k][2].index(item) <= agents[k][2].index(k) for k, item in pairs)


def compatible_allocations(agents):
    return [
        allocation
        for allocation in permutations(range(len(agents)))
        if all(agents[item][0] < agents[k][1] for k, item in enumerate(allocation))
    ]


def is_safe(agents, allocation):
    for _, t, _ in agents:
        here = [k for k, (a, _, _) in enumerate(agents) if a < t]
        completions = (list(zip(here, items, strict=True)) for items in permutations(here))
        if not any(
            is_rational(agents, pairs)
            and all(item == allocation[k] for k, item in pairs if agents[k][1] <= t)
            for pairs in completions
        ):
            return False
    return True


def is_undominated(agents, allocation, rivals):
    own = ranks(agents, allocation)
    return not any(
        rival != allocation and all(map(int.__le__, ranks(agents, rival), own)) for rival in rivals
    )


def no_lie_pays(mechanism, agents, *, late=False, early=False):
    truth = outcome(mechanism, agents)
    for k, (a, d, ranking) in enumerate(agents):
        # Steps are at 5, 15, 25...: these fall in every gap, and on both sides of a window's edge.
        arrivals = [a, *range(a + 11, d, 10)] if late else [a]
        departures = [d, *range(a + 2, d, 10), *range(a + 7, d, 10)] if early else [d]
        better = ranking[: ranking.index(truth[k])]
        stays = [(a2, d2) for a2 in arrivals for d2 in departures if a2 < d2 and better]
        for stay in stays:
            for lie in permutations(ranking):
                if outcome(mechanism, (*agents[:k], (*stay, lie), *agents[k + 1 :]))[k] in better:
                    return False
    return True


def holds(guarantee, mechanism, agents):
    allocation = outcome(mechanism, agents)
    if guarantee == "IR":
        return is_rational(agents, enumerate(allocation))
    if guarantee == "M-PO":
        return is_undominated(agents, allocation, compatible_allocations(agents))
    if guarantee == "S-PO":
        safe = [each for each in compatible_allocations(agents) if is_safe(agents, each)]
        return allocation in safe and is_undominated(agents, allocation, safe)
    late, early = guarantee in ("a-IC", "SIC"), guarantee in ("d-IC", "SIC")
    return no_lie_pays(mechanism, agents, late=late, early=early)
