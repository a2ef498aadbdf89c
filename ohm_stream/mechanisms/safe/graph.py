"""The graph in which `sd-safe` searches. A name is looked up once, and is an object from then on.

Its nodes are ranking entries. An item points to each entry that its holder accepts, and a tag
points to each item that has it. An agent may take an item exactly when a path leads from it to
the item that she holds: everyone on the path then moves one step along.
"""

from typing import Final

from ohm_stream.mechanisms.agent import Agent

# Levels: see `safe_levels`. A name that has not come, or has gone, lies below them all.
TOP: Final = 0
ABSENT: Final = -(1 << 60)
NO_NODES: Final["list[Node]"] = []  # shared, so never changed


class Node:
    __slots__ = (
        "age",
        "floor",
        "holder",
        "level",
        "link",
        "mark",
        "members",
        "owner",
        "read",
        "successors",
        "tags",
        "wishers",
    )

    def __init__(self) -> None:
        self.level: int = ABSENT
        # Left by the last search that came here: see `safe_search`.
        self.mark = 0
        self.link: Node | None = None
        self.read = 0
        # A tag's are those of its items that share its level, oldest first.
        self.successors: list[Node] = NO_NODES
        self.wishers: list[Seat] = []  # with some who have left
        # An item's.
        self.owner: Agent | None = None
        self.age = 0
        self.holder: Seat | None = None
        self.tags: list[Node] = NO_NODES
        # A tag's: how many items have it, and a bound on the levels of those below it.
        self.members = 0
        self.floor: int = ABSENT


class Seat:
    """An agent's side of the matching."""

    __slots__ = ("accepts", "held")

    def __init__(self, accepts: list[Node]) -> None:
        self.accepts = accepts  # best first, and her own item last
        self.held: Node | None = None

    def hold(self, item: Node) -> None:
        self.held, item.holder, item.successors = item, self, self.accepts
