"""Reads an event's ranking and groups, in a market that settles together."""

from itertools import chain

from ohm_stream.market import limits
from ohm_stream.market.errors import Rejected, quoted
from ohm_stream.market.events import Event
from ohm_stream.market.names import SPACES, clean_entry
from ohm_stream.mechanisms.swaps.nodes import NOT, ONE, Definitions, special_places

_NO_GROUPS: Definitions = {}


class Wishes:
    """Without gaps after `not:` and `one:`."""

    def __init__(self, ranking: list[str], groups: Definitions) -> None:
        self.ranking = ranking
        self.groups = groups


def read_wishes(event: Event) -> Wishes:
    """Raises `Rejected`."""
    if "groups" not in event and not special_places(event["ranking"]):
        return Wishes(event["ranking"], _NO_GROUPS)
    given = event.get("groups", {})
    if sum(map(len, given.values())) > limits.GROUP_ENTRIES:
        message = f"groups: over {limits.GROUP_ENTRIES:,} entries in all: shorten them"
        raise Rejected("limit_exceeded", message)
    ranking, level = _read(event["ranking"], "ranking", given)
    if not special_places(list(chain.from_iterable(given.values()))):
        return Wishes(ranking, given)
    groups, inner = {}, {}
    for name, entries in given.items():
        groups[name], inner[name] = _read(entries, f"groups, {quoted(name)}", given)
    for _ in range(limits.GROUP_DEPTH):
        if not (level := [each for name in level for each in inner.pop(name, ())]):
            return Wishes(ranking, groups)
    if any(name in inner for name in level):
        message = f"groups: nested over {limits.GROUP_DEPTH} deep: name the inner ones sooner"
        raise Rejected("limit_exceeded", message)
    return Wishes(ranking, groups)


def _read(entries: list[str], place: str, groups: Definitions) -> tuple[list[str], list[str]]:
    """The clean entries, and the groups that they name."""
    clean, named = list(entries), []
    for number in special_places(entries):
        if (entry := entries[number]).startswith(ONE):
            name = entry.removeprefix(ONE).lstrip(SPACES)
            if name not in groups:
                raise Rejected(
                    "unknown_group",
                    f"{place}, entry {number + 1}: this event defines no group {quoted(name)}: "
                    "add it to `groups`, even if an earlier event had it",
                )
            clean[number] = ONE + name
            named.append(name)
        else:
            struck = clean_entry(entry.removeprefix(NOT))
            if struck.startswith((NOT, ONE)):
                raise Rejected(
                    "invalid_event",
                    f"{place}, entry {number + 1}: `not:` takes an item or a tag: "
                    "write not:ITEM or not:tag:NAME",
                )
            clean[number] = NOT + struck
    return clean, named
