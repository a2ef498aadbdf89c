"""Random valid logs, and shorthand for writing small ones."""

import json

from ohm_stream import replay
from ohm_stream.analysis.log_reading import read_markets


def random_log(rng, agents, *, tags="abc", longest=6, reranks=True, market=None):
    """Short lists, tags, deadlines, ties, late events and reranks. It ends with `close`."""
    tags = rng.choice(["", tags[:1], tags])
    entries = [f"i{k}" for k in range(agents)] + [f"tag:{tag}" for tag in tags] * (agents // 4 + 1)
    leaving = rng.choice([0.05, 0.2, 0.4])
    events, rankings, deadlines, now = [], {}, {}, 0

    def some_entries():
        return [rng.choice(entries) for _ in range(rng.randint(0, longest))]

    arrivals = 0
    while arrivals < agents or (rankings and rng.random() < 0.9):
        now += rng.choice([0, 0, 1, 2])
        event = {"at": max(0, now - rng.choice([0, 0, 0, 0, 3]))}
        present = [k for k in rankings if deadlines.get(k, now) >= now]
        roll = rng.random()
        if present and reranks and roll < 0.1:
            k = rng.choice(present)
            own, old = f"i{k}", rankings[k]
            above = (old[: old.index(own)] if own in old else old) + some_entries()
            above = [entry for entry in above if entry != own]
            rng.shuffle(above)
            rankings[k] = above + rng.choice([[], [own, *some_entries()]])
            event |= {"type": "rerank", "agent": f"a{k}", "ranking": rankings[k]}
        elif roll < 0.15:
            event |= {"type": "tick"}
            deadlines = {k: -1 if due <= now else due for k, due in deadlines.items()}
        elif rankings and (arrivals == agents or roll < 0.15 + leaving):
            k = rng.choice(list(rankings))
            del rankings[k]
            event |= {"type": "departure", "agent": f"a{k}"}
        elif arrivals < agents:
            k, arrivals = arrivals, arrivals + 1
            rankings[k] = some_entries()
            event |= {"type": "arrival", "agent": f"a{k}", "item": f"i{k}", "ranking": rankings[k]}
            event["tags"] = [tag for tag in tags if rng.random() < 0.5]
            if rng.random() < 0.7:
                deadlines[k] = event["departs_at"] = now + rng.randint(0, 2 * agents)
        events.append(event)
    events.append({"type": "close"})
    return [event | {"market": market} for event in events] if market else events


def timeline(steps, rankings):
    """`timeline("a1 a2 d1 d2", {1: [2], 2: [1]})`: step n happens at second n, from 1."""
    steps = steps.split()
    events = []
    for at, step in enumerate(steps, 1):
        event = {"type": "departure", "agent": step[1:], "at": at}
        if step[0] == "a":
            event["type"] = "arrival"
            event["ranking"] = [str(item) for item in rankings.get(int(step[1:]), [])]
            event["departs_at"] = steps.index(f"d{step[1:]}") + 1
        events.append(event)
    return events


def decisions_of(mechanism, events):
    """Runs it as a shadow, where even ttc-scheduled accepts agents with no deadline."""
    binding = "sd-arrival" if mechanism == "sd-departure" else "sd-departure"
    return [d for d in replay(events, mechanisms=[binding, mechanism]) if not d.binding]


def logs_of(events):
    def fail(rejection):
        raise rejection

    return read_markets(events, fail)


def rows(decisions):
    return [(d.agent, d.item, d.owner, d.rank, d.at.timestamp()) for d in decisions]


def arrival(agent, ranking=(), **fields):
    return {"type": "arrival", "agent": agent, "ranking": list(ranking), **fields}


def departure(agent, **fields):
    return {"type": "departure", "agent": agent, **fields}


SWAP = [
    arrival("ana", ["room-7"], item="room-12"),
    arrival("ben", ["room-12"], item="room-7"),
    departure("ana"),
    departure("ben"),
]


def jsonl(events):
    return "".join(json.dumps(event, ensure_ascii=False) + "\n" for event in events)


PADDING = ["", "", " ", "\t", "\u00a0", "\u2003", "\u3000", "\r\n"]


def untidy(event, rng):
    """The same event as it comes out of a spreadsheet or a form, and with a `meta`."""

    def padded(name):
        kind, colon, rest = name.rpartition(":")
        rest += rng.choice(["\u00e9", "e\u0301"])
        before, within, after = (rng.choice(PADDING) for _ in range(3))
        return before + kind + colon + within * len(colon) + rest + after

    spoilt = {key: padded(event[key]) for key in ("agent", "item") if key in event}
    spoilt |= {key: [*map(padded, event[key])] for key in ("ranking", "tags") if key in event}
    if event["type"] == "arrival":
        spoilt["meta"] = rng.choice([None, {"n": 1e22, "\u2028": "\x00"}, "long\U0001f600" * 60])
    return event | spoilt
