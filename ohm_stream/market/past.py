"""The names that a market has used, which it must recognise for ever."""

import json
from typing import Final, Literal
from zlib import crc32

from ohm_stream.market.events import Event

FINGERPRINT_BITS: Final = 32
_sorted_json: Final = json.JSONEncoder(sort_keys=True).encode  # `dumps` would make one each time
Kind = Literal["agents", "items", "ids", "withdrawn", "proposals"]
# A key to look up: the market, one of `Past`'s tables, and a name in it.
Name = tuple[str, Kind, str]


class Past:
    """Everything in a market that grows with its history.

    A replay keeps it all here. The service keeps it in the journal, and fills this with just the
    names that the next batch mentions.
    """

    __slots__ = ("agents", "ids", "items", "proposals", "withdrawn")

    def __init__(self) -> None:
        # Her arrival's number above its fingerprint: one integer, to keep the departed small.
        self.agents: dict[str, int] = {}
        # A dict of names takes less memory than a set of them.
        self.items: dict[str, None] = {}
        self.ids: dict[str, None] = {}
        self.withdrawn: dict[str, None] = {}
        self.proposals: dict[str, int] = {}  # by number, where its end stands in `ENDINGS`

    def recall(self, kind: Kind, name: str, value: int | None) -> None:
        """Take up a name that the journal knows. Only agents and proposals have a value."""
        if kind == "agents":
            self.agents[name] = value or 0
        elif kind == "proposals":
            self.proposals[name] = value or 0
        else:
            {"items": self.items, "ids": self.ids, "withdrawn": self.withdrawn}[kind][name] = None

    def number_of(self, agent: str) -> int:
        return self.agents[agent] >> FINGERPRINT_BITS

    def repeats(self, arrival: Event) -> bool:
        """Whether a known agent's arrival says the same as her first."""
        return self.agents[arrival["agent"]] % (1 << FINGERPRINT_BITS) == fingerprint(arrival)


def fingerprint(arrival: Event) -> int:
    """Journals store this, so it must never change.

    It leaves out `at` and `id`, which a producer's retry may renew. A collision can only turn a
    receipt from `rejected` into `duplicate`: neither changes the market.
    """
    ranking, item = "\x1f".join(arrival["ranking"]), arrival.get("item") or arrival["agent"]
    text = f"{ranking}\x1e{item}\x1e{arrival.get('departs_at')}"
    if arrival.get("tags"):
        text += f"\x1e{json.dumps(sorted(set(arrival['tags'])))}"
    if "meta" in arrival:
        text += f"\x1d{_sorted_json(json.loads(arrival['meta']))}"
    if "person" in arrival or "expires_at" in arrival or arrival.get("groups"):
        more = arrival.get("person"), arrival.get("expires_at"), arrival.get("groups") or None
        text += f"\x1c{_sorted_json(more)}"
    if "priority" in arrival or "slots" in arrival:
        priority = arrival.get("priority")
        whole = int(priority) if priority is not None and not priority % 1 else priority
        text += f"\x1b{json.dumps([whole, arrival.get('slots')])}"
    if "bundle" in arrival:
        text += f"\x1a{_sorted_json(arrival['bundle'])}"
    return crc32(text.encode())
