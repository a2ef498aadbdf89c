"""A graph's strongly connected components, by Gabow's method and without recursion."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Final, TypeVar

T = TypeVar("T", bound=Hashable)
_DONE: Final = -1


def lowest_first(starts: Iterable[T], following: Callable[[T], Iterable[T]]) -> Iterator[list[T]]:
    """Each comes after all that it leads to."""
    place_of: dict[T, int] = {}
    unfinished: list[T] = []
    bounds: list[int] = []  # where each component that is still open begins in `unfinished`
    path: list[tuple[int, Iterator[T]]] = [(_DONE, iter(starts))]
    while path:
        place, rest = path[-1]
        for vertex in rest:
            if (known := place_of.get(vertex)) is None:
                place_of[vertex] = len(unfinished)
                bounds.append(len(unfinished))
                path.append((len(unfinished), iter(following(vertex))))
                unfinished.append(vertex)
                break
            while known != _DONE and bounds[-1] > known:
                bounds.pop()
        else:
            path.pop()
            if bounds and bounds[-1] == place:
                component = unfinished[bounds.pop() :]
                del unfinished[place:]
                place_of.update(dict.fromkeys(component, _DONE))
                yield component
