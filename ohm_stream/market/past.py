"""The names that a market has used, which it must recognise until it forgets them."""

import json
from typing import Final, Literal
from zlib import crc32

from ohm_stream.market.events import Event

FINGERPRINT_BITS: Final = 32
_sorted_json: Final = json.JSONEncoder(sort_keys=True).encode  # `dumps` would make one each time
_ENDING_BITS: Final = 5
Kind = Literal["agents", "items", "ids", "withdrawn", "proposals"]
# A key to look up: the market, one of `Past`'s tables, and a name in it.
Name = tuple[str, Kind, str]


class Past:
    """Everything in a market that grows with its history.

    A replay keeps it all here. The service keeps it in the journal, and fills this with just the
    names that the next batch mentions.
    """

    __slots__ = ("agents", "ids", "items", "left", "proposals", "withdrawn")

    def __init__(self) -> None:
        # Her arrival's number above its fingerprint: one integer, to keep the departed small.
        self.agents: dict[str, int] = {}
        # A dict of names takes less memory than a set of them.
        self.items: dict[str, None] = {}
        self.withdrawn: dict[str, None] = {}
        self.ids: dict[str, int] = {}  # each with the market's time then
        self.left: dict[str, int] = {}  # the same, in a market that can forget
        self.proposals: dict[str, int] = {}  # by number, what `ended` gives

    def recall(self, kind: Kind, name: str, value: int, left_us: int | None = None) -> None:
        """Take up a name that the journal knows, with the value that it has here, if any."""
        if kind == "items" or kind == "withdrawn":
            (self.items if kind == "items" else self.withdrawn)[name] = None
        else:
            {"agents": self.agents, "ids": self.ids, "proposals": self.proposals}[kind][name] = (
                value
            )
        if left_us is not None:
            self.left[name] = left_us

    def forget(self, before_us: int) -> None:
        for agent in [agent for agent, at_us in self.left.items() if at_us < before_us]:
            del self.left[agent]
            self.agents.pop(agent, None)
            self.withdrawn.pop(agent, None)
        self.ids = {name: at_us for name, at_us in self.ids.items() if at_us >= before_us}
        self.proposals = {n: x for n, x in self.proposals.items() if not ended_before(x, before_us)}

    def ending_of(self, proposal: int) -> int | None:
        """Its place in `ENDINGS`."""
        value = self.proposals.get(str(proposal))
        return None if value is None else ending_in(value)

    def number_of(self, agent: str) -> int:
        return self.agents[agent] >> FINGERPRINT_BITS

    def repeats(self, arrival: Event) -> bool:
        """Whether a known agent's arrival says the same as her first."""
        return self.agents[arrival["agent"]] % (1 << FINGERPRINT_BITS) == fingerprint(arrival)


def ended(ending: int, at_us: int) -> int:
    """How and when a proposal ended, as the one integer that journals store."""
    return (at_us + 1) << _ENDING_BITS | ending


def ending_in(value: int) -> int:
    return value % (1 << _ENDING_BITS)


def time_of_ending(value: int) -> int | None:
    return (value >> _ENDING_BITS) - 1 if value >> _ENDING_BITS else None


def ended_before(value: int, before_us: int) -> bool:
    """Not if it has no time, as builds before this release stored it."""
    return 0 < value >> _ENDING_BITS <= before_us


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
