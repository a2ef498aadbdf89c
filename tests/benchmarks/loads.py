"""The logs that the benchmarks run."""

import json
import random
from datetime import UTC, datetime

START_S = 1_788_000_000
MECHANISMS = {
    "sd-departure": "sd-departure",
    "sd-arrival": "sd-arrival",
    "ttc-excluded": "ttc-excluded",
    "ttc-scheduled": "ttc-scheduled:every=5m",
    "ttc-threshold": f"ttc-threshold:after={START_S + 1000}",
    "ttc-chain": "ttc-chain",
    "ttc-chain-excluded": "ttc-chain-excluded",
    "sd-safe": "sd-safe",
    "sd-dynamic": "sd-dynamic",
}


def stamp(seconds):
    return datetime.fromtimestamp(START_S + seconds, UTC).isoformat().replace("+00:00", "Z")


def nearby(length=20):
    def choose(rng, k, agents, present):
        near = range(max(0, k - present), min(agents, k + present))
        return {"ranking": [f"item-{j}" for j in rng.sample(near, min(length, len(near)))]}

    return choose


def same_few(rng, k, agents, present):
    """Everyone ranks the same 20 of each generation's items."""
    first = k - k % present
    return {"ranking": [f"item-{first + j * present // 20}" for j in range(20)]}


def tags_only(rng, k, agents, present):
    return {"tags": [rng.choice("abcd")], "ranking": [f"tag:{t}" for t in rng.sample("abcd", 2)]}


def empty(rng, k, agents, present):
    return {"ranking": []}


def market(agents=60_000, present=1000, choose=None, name="bench", seed=1):
    """One arrival a second. Stays are exponential, the hardest case for the arrival order."""
    rng, choose, timed = random.Random(seed), choose or nearby(), []
    for k in range(agents):
        leaves = k + 1 + int(rng.expovariate(1 / present))
        who = {"market": name, "agent": f"agent-{k}"}
        wishes = choose(rng, k, agents, present)
        times = {"at": stamp(k), "departs_at": stamp(leaves)}
        timed.append((k, 0, {"type": "arrival", **who, "item": f"item-{k}", **wishes, **times}))
        timed.append((leaves, 1, {"type": "departure", **who, "at": stamp(leaves)}))
    return [event for *_, event in sorted(timed, key=lambda row: row[:2])]


def small_markets(count=10_000):
    markets = [market(6, 4, nearby(3), f"m{n}", seed=n) for n in range(count)]
    return [event for step in zip(*markets, strict=True) for event in step]


def write(path, events):
    path.write_text("".join(json.dumps(event) + "\n" for event in events))
    return path
