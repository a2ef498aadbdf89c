"""The paper's algorithms, rendered slowly and literally. This imports nothing of the product.

An instance is a list of `Visit`s by arrival. `a` and `d` are distinct positions on the timeline;
`d_time` is what the clock showed at `d`. Item k is the one that visit k brought.
"""

from dataclasses import dataclass, field
from itertools import permutations

import networkx as nx


@dataclass
class Visit:
    name: str
    item: str
    tags: list
    rankings: list  # (position, ranking), the arrival's first
    a: int
    declared: float | None = None
    d: int | None = None
    d_time: float | None = None
    orders: dict = field(default_factory=dict)


def read_timeline(events):
    """The instance in a log of valid events, with deadlines turned into departures."""
    visits, clock, position = [], 0, 0

    def leave(visit, time):
        nonlocal clock, position
        clock, position = max(clock, time), position + 1
        visit.d, visit.d_time = position, clock

    def fire(is_due):
        pending = [v for v in visits if v.d is None and v.declared is not None]
        for visit in sorted(pending, key=lambda v: (v.declared, v.a)):
            if is_due(visit.declared):
                leave(visit, visit.declared)

    for event in events:
        visit = next((v for v in visits if v.name == event.get("agent")), None)
        if event["type"] == "departure" and visit.d is not None:
            continue
        now = max(clock, event.get("at", clock))
        fire(lambda due, now=now: due < now)
        clock, position = now, position + 1
        if event["type"] == "arrival":
            name, rankings = event["agent"], [(position, event["ranking"])]
            item, tags = event.get("item", name), event.get("tags", [])
            visits.append(Visit(name, item, tags, rankings, position, event.get("departs_at")))
        elif event["type"] == "rerank":
            visit.rankings.append((position, event["ranking"]))
        elif event["type"] == "departure" and visit.d is None:
            leave(visit, now)
        elif event["type"] == "tick":
            fire(lambda due, now=now: due <= now)
        elif event["type"] == "close":
            fire(lambda due: True)
            for visit in visits:
                if visit.d is None:
                    leave(visit, clock)
    return visits


def ranking_at(visit, t):
    return [ranking for position, ranking in visit.rankings if position <= t][-1]


def matches(visits, i, entry):
    return [
        k
        for k, other in enumerate(visits)
        if entry == other.item or (k != i and entry in [f"tag:{tag}" for tag in other.tags])
    ]


def order(visits, i, t):
    """Agent i's complete strict order over all items, as it stands at position t."""
    if t not in visits[i].orders:
        listed = [k for entry in ranking_at(visits[i], t) for k in matches(visits, i, entry)]
        visits[i].orders[t] = list(dict.fromkeys([*listed, i, *range(len(visits))]))
    return visits[i].orders[t]


def acceptable(visits, i, t):
    full = order(visits, i, t)
    return full[: full.index(i) + 1]


def best(visits, i, items, t):
    return next(k for k in order(visits, i, t) if k in items)


def delta(visits, agents=None):
    agents = range(len(visits)) if agents is None else agents
    return sorted(agents, key=lambda i: visits[i].d)


def alpha(visits, agents):
    return sorted(agents, key=lambda i: visits[i].a)


def arrived(visits, t):
    return {i for i, visit in enumerate(visits) if visit.a < t}


def static_sd(visits, permutation):
    M, j = {}, 0
    for leaver in delta(visits):
        t = visits[leaver].d
        pi = permutation(visits, arrived(visits, t))
        while leaver not in M:
            M[pi[j]] = best(visits, pi[j], arrived(visits, t) - set(M.values()), t)
            j += 1
    return M


def reserving_sd(visits, permutation, choose):
    """Algorithms 2 and 3, which differ only in how an agent chooses."""
    M = {}
    for leaver in delta(visits):
        t = visits[leaver].d
        agents, items = arrived(visits, t) - set(M), arrived(visits, t) - set(M.values())
        for picker in permutation(visits, agents):
            agents = agents - {picker}
            pick = choose(visits, picker, agents, items, t)
            items = items - {pick}
            if picker == leaver:
                M[leaver] = pick
                break
    return M


def choose_best(visits, i, others, items, t):
    return best(visits, i, items, t)


def can_all_be_served(visits, agents, items, t):
    graph = nx.Graph()
    graph.add_nodes_from(agents)
    graph.add_edges_from((i, ~k) for i in agents for k in acceptable(visits, i, t) if k in items)
    return len(nx.bipartite.hopcroft_karp_matching(graph, agents)) == 2 * len(agents)


def choose_best_safe(visits, i, others, items, t):
    return next(
        k
        for k in acceptable(visits, i, t)
        if k in items and can_all_be_served(visits, others, items - {k}, t)
    )


def choose_for_most_trades(visits, i, others, items, t):
    agents = [i, *others]
    trades = {
        allocation: sum(k != agent for agent, k in zip(agents, allocation, strict=True))
        for allocation in permutations(items)
        if all(k in acceptable(visits, j, t) for j, k in zip(agents, allocation, strict=True))
    }
    most = max(trades.values())
    return best(visits, i, {allocation[0] for allocation, n in trades.items() if n == most}, t)


def ttc(visits, group, t):
    M, remaining = {}, set(group)
    while remaining:
        graph = nx.DiGraph((i, best(visits, i, remaining, t)) for i in remaining)
        for cycle in nx.simple_cycles(graph):
            M.update(zip(cycle, cycle[1:] + cycle[:1], strict=True))
            remaining -= set(cycle)
    return M


def online_ttc(visits, partition):
    M = {}
    for leaver in delta(visits):
        if leaver not in M:
            M.update(ttc(visits, next(s for s in partition if leaver in s), visits[leaver].d))
    return M


def gamma(visits):
    B, parts = set(), []
    for i in delta(visits):
        if i not in B:
            parts += [{i}, arrived(visits, visits[i].d) - B - {i}]
            B = arrived(visits, visits[i].d)
    return parts


def theta(visits, window):
    """`window(time)` is 0 in ξ₀. Agents are grouped by the departure that they declared."""

    def declared(i):
        return 0 if visits[i].declared is None else window(visits[i].declared)

    A, B, parts = {0}, set(), []
    for i in delta(visits):
        j = window(visits[i].d_time)
        if j not in A and i not in B and j == declared(i):
            S = {k for k in arrived(visits, visits[i].d) - B if declared(k) == j}
            parts.append(S)
            A.add(j)
            B |= S
        elif i not in B:
            parts.append({i})
            B.add(i)
    return parts


def zeta(visits, threshold):
    passed, B, parts = False, set(), []
    for i in delta(visits):
        if not passed and visits[i].d_time >= threshold:
            passed = True
            parts += [{i}, arrived(visits, visits[i].d) - B - {i}]
            B = arrived(visits, visits[i].d)
        elif i not in B:
            parts.append({i})
            B.add(i)
    return parts


def chains(visits, excludes_leaver):
    """Not from the paper. After each cycle, it follows the pointers from the start again."""
    M = {}
    for leaver in delta(visits):
        t, start = visits[leaver].d, leaver
        if leaver in M:
            continue
        if excludes_leaver:
            start = best(visits, leaver, arrived(visits, t) - set(M), t)
            M[leaver] = leaver
        while start not in M:
            pool, path = arrived(visits, t) - set(M), [start]
            while (target := best(visits, path[-1], pool, t)) not in path:
                path.append(target)
            cycle = path[path.index(target) :]
            M.update(zip(cycle, cycle[1:] + cycle[:1], strict=True))
    return M


def in_listed_windows(time):
    return 1 if 2 <= time < 5 else 2 if 5 <= time < 7 else 3 if 9 <= time < 14 else 0


MECHANISMS = {
    "sd-departure": lambda v: static_sd(v, delta),
    "sd-arrival": lambda v: static_sd(v, alpha),
    "sd-dynamic": lambda v: reserving_sd(v, alpha, choose_best),
    "sd-safe": lambda v: reserving_sd(v, delta, choose_best_safe),
    "sd-safe-arrival": lambda v: reserving_sd(v, alpha, choose_best_safe),
    "ttc-excluded": lambda v: online_ttc(v, gamma(v)),
    "ttc-scheduled:every=6": lambda v: online_ttc(v, theta(v, lambda t: t // 6 + 1)),
    "ttc-scheduled:every=4,origin=9": lambda v: online_ttc(v, theta(v, lambda t: (t - 9) // 4 + 9)),
    "ttc-scheduled:windows=2/5;5/7;9/14": lambda v: online_ttc(v, theta(v, in_listed_windows)),
    "ttc-threshold:after=4": lambda v: online_ttc(v, zeta(v, 4)),
    "max-trades": lambda v: reserving_sd(v, delta, choose_for_most_trades),
    "ttc-chain": lambda v: chains(v, excludes_leaver=False),
    "ttc-chain-excluded": lambda v: chains(v, excludes_leaver=True),
}


def decide(mechanism, events):
    """(agent, item, owner, rank, time) for each departure of a log that ends with `close`."""
    visits = read_timeline(events)
    M = (MECHANISMS[mechanism] if isinstance(mechanism, str) else mechanism)(visits)
    rows = []
    for i in delta(visits):
        entries = ranking_at(visits[i], visits[i].d)
        ranks = [n for n, entry in enumerate(entries, 1) if M[i] in matches(visits, i, entry)]
        owner = visits[M[i]]
        rank = ranks[0] if ranks else None
        rows.append((visits[i].name, owner.item, owner.name, rank, visits[i].d_time))
    return rows
