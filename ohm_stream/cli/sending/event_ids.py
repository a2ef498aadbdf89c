"""Ids for a log's events, made from the log itself, so that sending it again repeats them.

A market knows most repeats by their content. An id decides only whether a rerank or a tick is new:

- It covers all that the log has said of the same agent so far, or all its ticks. So equal lines
  differ, and appending a line, or mending another agent's, changes no id. Mending one of her own
  renews her later ones, which must then apply after it.
- Unless the log has her arrival, it also covers the log's first event that names anyone in that
  market. That tells one day's log from the next.

Journals keep these ids, so a change here would make a log that was sent before look new.
"""

import json
from collections import defaultdict
from dataclasses import dataclass, field
from hashlib import blake2b

from ohm_stream.market.events import Event, lacks_id

_ID_BYTES = 12


@dataclass
class _MarketSoFar:
    first_named: bytes = b""
    # By agent, and under None for the events that name none.
    latest: dict[str | None, bytes] = field(default_factory=dict)
    arrived: set[str | None] = field(default_factory=set)


class EventIds:
    """Give it every event of one log, in order. Another `salt` makes every id another."""

    def __init__(self, salt: bytes = b"") -> None:
        self._salt = salt
        self._markets: defaultdict[str, _MarketSoFar] = defaultdict(_MarketSoFar)

    def of(self, event: Event, market: str) -> str:
        so_far, agent = self._markets[market], event.get("agent")
        content = self._digest(json.dumps({**event, "market": market}, sort_keys=True).encode())
        if not so_far.first_named and (agent or "item" in event):
            so_far.first_named = content
        if event["type"] == "arrival":
            so_far.arrived.add(agent)
        which_log = b"" if agent in so_far.arrived else so_far.first_named
        link = so_far.latest[agent] = self._digest(
            b"|".join([so_far.latest.get(agent, b""), which_log, content])
        )
        return f"log-{link.hex()}"

    def _digest(self, data: bytes) -> bytes:
        return blake2b(data, digest_size=_ID_BYTES, salt=self._salt).digest()


def could_be_meant_again(event: Event) -> bool:
    """Whether nothing in the event tells a resend from a second event that says the same."""
    return lacks_id(event) and "at" not in event
