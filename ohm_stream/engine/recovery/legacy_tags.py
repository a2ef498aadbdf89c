"""Ranking entries such as `tag: single`, which only journals of release 0.1.0 can hold.

That release stored one when the entry began with a tab or a no-break space, and decided as if it
matched nothing. Its recovery closed the gap, so after a restart that no decision contradicted, the
entry meant the tag. The journal does not say where it restarted: only the decisions tell.
"""

import re

from ohm_stream.market.decoding.codec import decode_stored, encode
from ohm_stream.market.events import Event
from ohm_stream.market.names import SPACES, matches_nothing
from ohm_stream.mechanisms.agent import TAG

may_have_spaced_tags = re.compile(rf'"{TAG}(?:[{SPACES}]|\\[tnrf]|\\u000[bB])').search


def close_up(event: Event) -> None:
    """Read it as that release's recovery did."""
    if "ranking" in event:
        event["ranking"] = [
            TAG + entry.removeprefix(TAG).lstrip(" ") if entry.startswith(TAG) else entry
            for entry in event["ranking"]
        ]


def respell(line: bytes, closed_up: bool) -> bytes:
    """A stored event, spelt so that a log's reader gives it the meaning that it had."""
    event = decode_stored(line)
    stored = event.get("ranking")
    if closed_up:
        close_up(event)
    if "ranking" in event:
        event["ranking"] = [TAG if matches_nothing(each) else each for each in event["ranking"]]
    return line if event.get("ranking") == stored else encode(event)
