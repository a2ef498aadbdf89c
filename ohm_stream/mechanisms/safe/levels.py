"""What `sd-safe` remembers of dead ends, so that no later leaver explores them again.

Every node has a level, and no edge leads upward. A swap is a cycle, so it stays within one level,
and a search reads nothing else. Many dead ends sink together to a level of their own. A new wish
that would lead upward lifts the wisher, with all who want what she holds.
"""

from bisect import bisect_left
from collections.abc import Iterable
from operator import attrgetter
from typing import Final

from ohm_stream.mechanisms.safe.graph import ABSENT, TOP, Node

# Once halving has used it up, all levels are forgotten.
GAP = 1 << 32
_age_of: Final = attrgetter("age")


def highest_allowed(node: Node) -> int:
    level: int = TOP
    for tag in node.tags:
        level = min(level, tag.level)
    for seat in node.wishers:
        if seat.held is not None:
            level = min(level, seat.held.level)
    return level


def sink(dead_ends: list[Node]) -> bool:
    """False if there is no room below their level."""
    level = dead_ends[0].level
    floor = max(level - GAP, ABSENT)
    for node in dead_ends:
        floor = max(floor, node.floor)
        for following in node.successors:
            if floor < following.level < level:
                floor = following.level
    if floor + 1 >= level:
        return False
    for node in dead_ends:
        node.level = (floor + level) // 2
    for tag in {tag: None for node in dead_ends for tag in node.tags if tag.level == level}:
        _drop_lower_items(tag)
    return True


def lift(item: Node) -> None:
    """To the level of the highest entry that its holder accepts."""
    level = item.level
    for entry in item.successors:
        level = max(level, entry.level)
    if level == item.level:
        return
    item.level, lifted = level, [item]
    for node in lifted:
        for before in node.tags + [seat.held for seat in node.wishers if seat.held is not None]:
            if before.level < level:
                before.level = level
                lifted.append(before)
    for node in lifted:
        if node.members:
            _drop_lower_items(node)
        file_under_tags(node)


def flatten(nodes: Iterable[Node]) -> None:
    here = [node for node in nodes if node.level != ABSENT]
    for node in here:
        node.level, node.floor = TOP, ABSENT
    for node in here:
        file_under_tags(node)


def file_under_tags(item: Node) -> None:
    for tag in item.tags:
        items = tag.successors
        if item.level < tag.level:
            tag.floor = max(tag.floor, item.level)
        elif not items or items[-1].age < item.age:
            items.append(item)
        elif items[place := bisect_left(items, item.age, key=_age_of)] is not item:
            items.insert(place, item)


def remove_from_tags(item: Node) -> None:
    for tag in item.tags:
        if item.level == tag.level:
            tag.successors.pop(bisect_left(tag.successors, item.age, key=_age_of))


def _drop_lower_items(tag: Node) -> None:
    for item in tag.successors:
        if item.level < tag.level:
            tag.floor = max(tag.floor, item.level)
    tag.successors = [item for item in tag.successors if item.level == tag.level]
