"""A guess at prices for many who join `max-trades` at once. Any guess leads to the same decisions.

Whoever is on no cycle keeps her item, so all that she wants must cost more than it. The Hungarian
method would find that out one step of price at a time, reading everyone again for each.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import chain
from typing import TypeVar

from ohm_stream.mechanisms.components import lowest_first

T = TypeVar("T", bound=Hashable)
FEW = 64


def opening_prices(
    wishes: Mapping[T, Sequence[str]], labels: Mapping[T, Sequence[str]]
) -> dict[T, int]:
    """For each member, from the entries that she wants and those that match her item."""
    if len(wishes) <= FEW:
        return dict.fromkeys(wishes, 0)
    matches: defaultdict[str, list[T]] = defaultdict(list)
    for member, own in labels.items():
        for label in own:
            matches[label].append(member)

    def following(vertex: T | str) -> Iterable[T | str]:
        return matches.get(vertex, ()) if isinstance(vertex, str) else wishes[vertex]

    prices: dict[T | str, int] = {}
    starts: Iterable[T | str] = wishes
    for component in reversed(list(lowest_first(starts, following))):
        price = max(prices.get(vertex, 0) for vertex in component)
        is_alone = sum(not isinstance(vertex, str) for vertex in component) == 1
        for wanted in dict.fromkeys(chain.from_iterable(map(following, component))):
            prices[wanted] = max(prices.get(wanted, 0), price + is_alone)
        prices.update(dict.fromkeys(component, price))
    return {member: prices[member] for member in wishes}
