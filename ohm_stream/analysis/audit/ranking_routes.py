"""The ways in which a ranking gives an item, for an audit. It shares no code with the mechanisms.

A decision does not say which inner groups it went through. So the audit asks whether any choice of
routes uses no group twice.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from ohm_stream.formats.log_start import named_groups

Route = frozenset[str]
_STEPS = 20_000


class Routes(NamedTuple):
    by_rank: dict[int, list[Route]]
    are_all: bool


def routes_to(
    labels: Collection[str], ranking: Sequence[str], own: str, groups: Mapping[str, Sequence[str]]
) -> Routes:
    """To someone else's listing, which has these labels."""
    above = ranking[: ranking.index(own)] if own in ranking else ranking
    found: dict[int, list[Route]] = {}
    if own not in labels and (rank := _first_match(above, labels)):
        found[rank] = [frozenset()]
    leads = _leading_to(labels, named_groups(above), groups)
    are_all = True
    for name in dict.fromkeys(filter(leads.__contains__, named_groups(above))):
        routes = found[above.index(f"one:{name}") + 1] = []
        stack = [(name, frozenset([name]))]
        for _ in range(_STEPS):
            if not stack:
                break
            group, route = stack.pop()
            gives, inner = leads[group]
            if gives:  # any longer route would only use more
                routes.append(route)
            else:
                stack += [(each, route | {each}) for each in reversed(inner) if each not in route]
        are_all = are_all and not stack
    return Routes(dict(sorted(found.items())), are_all)


def can_share_out(needs: list[list[Route]]) -> bool | None:
    """Whether one route of each list can be had with no group twice. None if it takes too long."""
    needs = sorted(needs, key=len)
    stack = [(iter(needs[0]), frozenset[str]())]
    for _ in range(_STEPS + len(needs)):
        options, used = stack[-1]
        if (route := next(filter(used.isdisjoint, options), None)) is None:
            stack.pop()
            if not stack:
                return False
        elif len(stack) == len(needs):
            return True
        else:
            stack.append((iter(needs[len(stack)]), used | route))
    return None


def _first_match(entries: Sequence[str], labels: Collection[str]) -> int | None:
    for position, entry in enumerate(entries, 1):
        if entry in labels:
            return position
        if entry.startswith("not:") and entry.removeprefix("not:") in labels:
            return None
    return None


def _leading_to(
    labels: Collection[str], names: list[str], groups: Mapping[str, Sequence[str]]
) -> dict[str, tuple[bool, list[str]]]:
    """For each group that leads there: whether its own list gives it, and the next such groups."""
    inner: dict[str, list[str]] = {}
    outer: dict[str, list[str]] = {}
    for name in names:
        if name not in inner:
            inner[name] = list(dict.fromkeys(named_groups(groups[name])))
            names += inner[name]
            for each in inner[name]:
                outer.setdefault(each, []).append(name)
    giving = {name for name in inner if _first_match(groups[name], labels)}
    leading, queue = set(giving), list(giving)
    for name in queue:
        queue += (new := set(outer.get(name, ())) - leading)
        leading |= new
    return {name: (name in giving, [x for x in inner[name] if x in leading]) for name in leading}
