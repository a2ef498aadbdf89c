"""What passes between a market and a solver. It is plain data, so a solver may run anywhere."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

NOBODY = -1


class Tie(NamedTuple):
    """A bundle. If it asks for the `same` tag, `tags` gives those of each listing that has any."""

    members: list[int]
    tags: dict[int, list[int]] | None


class Problem(NamedTuple):
    """Its nodes are numbered: the agents in line, then the vacancies, and then the groups.

    Each agent takes one node or none, and each node is taken once at most. An agent or a group
    that is taken must take another.
    """

    aims: tuple[str, ...]
    agents: list[str]
    listings: int
    # A node's options stand from its start up to the next node's, each with its entry's rank.
    starts: Sequence[int]
    options: Sequence[int]
    ranks: Sequence[int]
    persons: list[int]  # of the agents
    # The most agents in a cycle, and in a chain.
    longest: int | None
    longest_chain: int | None
    bundles: list[Tie]
    # An agent, and a listing that her groups give but that is no option of hers.
    barred: list[tuple[int, int]]
    # With calendars, one list for each listing. Nobody may take two that share a number, and no
    # cycle or chain may have a person twice.
    clashes: list[list[int]] | None
    # If there were too many options to list them all, these agents may have any.
    may_trade: list[int] | None


class Reached(NamedTuple):
    """An aim's value. No set of swaps that is as good by the earlier aims can pass `bound`."""

    value: int
    bound: int | None = None

    @property
    def proved(self) -> bool:
        return self.value == self.bound

    def to_dict(self) -> dict[str, Any]:
        more = {} if self.bound is None or self.proved else {"bound": self.bound}
        return {"value": self.value, "proved": self.proved, **more}


class Answer(NamedTuple):
    taken: list[int]  # by each node, or `NOBODY`
    aims: dict[str, Reached]


Solver = Callable[[Problem], Answer]


class RoundReport(NamedTuple):
    """`aims` and `takes` are of all the chosen swaps. `waiting` counts the takes that wait."""

    aims: dict[str, Reached]
    takes: Sequence[Mapping[str, object]]
    waiting: int
    id: str
    present: int  # as it began
    swaps: int  # that it made or proposed
    # The number after which its own begin, and their last.
    decisions: tuple[int, int] = (0, 0)
    proposals: tuple[int, int] = (0, 0)
