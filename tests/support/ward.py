"""A small market with every board rule, and what a replay says of any such log."""

import random
from contextlib import suppress
from itertools import count

from ohm_stream import Market, Rejected, replay
from tests.support.markets import arrival
from tests.support.swap_markets import opening


def confirm(number):
    return {"type": "confirm", "proposal": number}


def decline(number, **fields):
    return {"type": "decline", "proposal": number, **fields}


def pair(n, **fields):
    """Two who want each other's shift. In a `WARD` that makes a proposal."""
    return [
        arrival(f"a{n}", [f"fri{n}"], item=f"mon{n}", person="ana", slots=[f"mon{n}"], **fields),
        arrival(f"b{n}", [f"mon{n}"], item=f"fri{n}", slots=[f"fri{n}"], **fields),
    ]


OPEN_WARD = opening(
    "at-once", "sd-safe:longest=3", confirm_within="1h", calendars=True, gap="11h", waitlist=True
)
NIGHT = [["2027-01-07T22:00:00Z", "2027-01-08T06:00:00Z"]]
# Proposal 1 is confirmed, 2 is declined, and 3 stays open.
WARD = [
    OPEN_WARD,
    {"type": "book", "id": "night", "person": "ana", "item": "night", "slots": NIGHT},
    *pair(1, meta={"note": ',"meta":"id":'}),
    *pair(2, priority=1),
    confirm(1),
    decline(2),
    *pair(3),
]
LIVE_WARD = [OPEN_WARD | {"clock": "wall"}, *WARD[1:]]


def replayed_notices(events, market="m"):
    named = [event | {"market": market} for event in events]
    return [each.to_json() for each in replay(named, notices=True, on_rejected=lambda _: None)]


def endless_ward(market, seed):
    """Accepted events with ids. Proposals are confirmed, declined, brought down or left alone."""
    rng, rules = random.Random(seed), {"confirm_within": "20s", "calendars": True, "waitlist": True}
    yield opening("at-once", "sd-safe:longest=3", copies=True, market=market, at=0, **rules)
    check = Market("sd-safe:longest=3", settle="at-once", copies=True, name=market, **rules)
    for now in count(1):
        person, shift = f"p{now // 100}.{rng.randrange(12)}", rng.randrange(8)
        held = {"person": person, "item": f"s{shift}", "slots": [[shift, shift + 2]]}
        wishes = {"ranking": [f"s{n}" for n in rng.sample(range(8), 3)], "priority": shift % 3}
        choices = [arrival(f"n{now}", **held, **wishes, departs_at=now + 60)] * 4
        choices += [
            {"type": "book", **held},
            {"type": "vacancy", "item": "s0", "expires_at": now + 9},
        ]
        for waiting in check.proposals[-1:]:
            choices += [confirm(waiting.proposal), decline(waiting.proposal)]
        event = rng.choice(choices) | {"market": market, "at": now, "id": f"e{now}"}
        with suppress(Rejected):
            check.apply(event)
            yield event
