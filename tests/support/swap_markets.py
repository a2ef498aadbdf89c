"""Random logs of markets that settle together, and shorthand for small ones."""

import json
from collections import Counter

from ohm_stream import Decision, replay

SETTINGS = [
    ("together", "sd-safe"),
    ("together", "sd-safe:longest=2"),
    ("together", "sd-safe:longest=3"),
    ("together", "max-trades"),
    ("at-once", "sd-safe"),
    ("at-once", "sd-safe:longest=1"),
    ("at-once", "sd-safe:longest=3"),
]
FIELDS = ("seq", "agent", "item", "owner", "rank", "swap", "swap_size", "freed", "withdrawn")


def opening(settle="together", mechanism="sd-safe", **fields):
    return {"type": "open", "settle": settle, "mechanism": mechanism, "clock": "event", **fields}


def vacancy(item, **fields):
    return {"type": "vacancy", "item": item, "id": f"open {item}", **fields}


def withdraw(agent, **fields):
    return {"type": "withdraw", "agent": agent, **fields}


def random_swap_log(rng, agents, setting=None, *, market=None):
    """It has every field and entry, and some events that must be refused. It ends with `close`."""
    copies = rng.random() < 0.4
    items = [f"i{k}" for k in range(rng.choice([3, agents]) if copies else agents + 1)]
    tags = [f"tag:{tag}" for tag in "xyz"[: rng.choice([0, 1, 2, 3])]]
    persons = rng.choice([[], ["ana", "ben"], [f"p{k}" for k in range(agents // 2 + 1)]])
    odds = {name: rng.choice([0, 0.15, 0.4]) for name in ("not", "one", "nothing", "vacancy")}
    longest, leaving = rng.choice([1, 2, 4]), rng.choice([0.03, 0.2])
    events, now, came = [opening(*(setting or rng.choice(SETTINGS)), copies=copies, at=0)], 0, 0

    def some_entries():
        def entry():
            if rng.random() < odds["one"]:
                return f"one:{rng.choice('gh')}"
            if rng.random() < odds["nothing"] / 2:
                return "(nothing)"
            return "not:" * (rng.random() < odds["not"]) + rng.choice(
                rng.choice([items, tags]) or items
            )

        return [entry() for _ in range(rng.randint(longest // 2, longest + 1))]

    def wishes():
        fields = {"ranking": some_entries()}
        if any(entry.startswith("one:") for entry in fields["ranking"]) or rng.random() < 0.05:
            fields["groups"] = {name: some_entries() for name in "gh"}
        return fields

    def listing():
        fields = {"item": rng.choice(items) if copies or rng.random() < 0.2 else items[came]}
        fields["tags"] = [tag[4:] for tag in tags if rng.random() < 0.5]
        if rng.random() < 0.3:
            fields["expires_at"] = now + rng.randint(0, agents)
        return fields

    while came < agents or rng.random() < 0.7:
        now += rng.choice([0, 0, 1, 2])
        event, roll = {"at": max(0, now - rng.choice([0, 0, 0, 0, 3]))}, rng.random()
        someone = f"a{rng.randrange(max(0, came - 2 * agents // 3), came + 1)}"
        if roll < leaving:
            event |= {"type": rng.choice(["departure", "departure", "withdraw"]), "agent": someone}
        elif roll < leaving + 0.12:
            event |= {"type": "rerank", "agent": someone, **wishes()}
            event |= rng.choice([{}, {"tags": listing()["tags"]}, {"departs_at": now + 2}])
        elif roll < leaving + 0.15:
            event["type"] = "tick"
        elif rng.random() < odds["vacancy"]:
            event |= {"type": "vacancy", "id": f"v{len(events)}", **listing()}
            event["item"] = rng.choice(items)
            if rng.random() < 0.25:
                event = {key: event[key] for key in ("at", "id", "item")} | {"type": "withdraw"}
        elif came < agents:
            event |= {"type": "arrival", "agent": f"a{came}", **listing(), **wishes()}
            event |= {"item": "(nothing)"} if rng.random() < odds["nothing"] else {}
            event |= {"person": rng.choice(persons)} if persons and rng.random() < 0.7 else {}
            if rng.random() < 0.4:
                latest = event.get("expires_at", now + agents)
                event["departs_at"] = rng.randint(event["at"], latest)
            came += 1
        else:
            continue
        events.append(event)
    events.append({"type": "close"})
    return [event | {"market": market} for event in events] if market else events


def fields_of(decision):
    whole = json.loads(decision.to_json())
    return {key: whole[key] for key in FIELDS if key in whole}


def played(events):
    """As the reference gives them: the decisions, and the numbers of the refused events."""
    refused = []
    decisions = replay(events, on_rejected=lambda r: refused.append(int(r.message.split()[1][:-1])))
    return [fields_of(d) | {"at": d.at.timestamp()} for d in decisions], refused


def half_swaps(texts):
    """Those of one market's decisions whose swap is not all there."""
    decisions = [Decision.from_json(text) for text in texts]
    sizes = Counter(d.swap for d in decisions)
    return [d for d in decisions if d.swap and sizes[d.swap] != d.swap_size]
