"""The walk along pointers that every form of top trading cycles makes."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import TypeVar

T = TypeVar("T", bound=Hashable)


def trade(
    members: Iterable[T], choices: Callable[[T], Iterator[T]], remove: Callable[[T], object]
) -> dict[T, T]:
    """Walk from each member until she is settled, and clear each cycle as it closes.

    `choices` gives an agent's best item, and once that is removed, her next. The answer maps
    everyone who was settled to her item's owner.
    """
    outcome: dict[T, T] = {}
    for start in members:
        if start in outcome:
            continue
        path, pointers = [start], {start: choices(start)}
        while path:
            first = target = next(pointers[path[-1]])
            if target not in pointers:
                path.append(target)
                pointers[target] = choices(target)
                continue
            while first not in outcome:
                member = path.pop()
                outcome[member], target = target, member
                remove(member)
    return outcome
