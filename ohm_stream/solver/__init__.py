"""Chooses a round's swaps. It is outside the core: another scipy may choose other, equal ones."""

from collections.abc import Callable, Mapping, Sequence

from ohm_stream.market.rounds.problem import Answer, Problem

# For an agent, what each entry of her ranking costs in place of its rank.
Costs = Mapping[str, Sequence[int]]
# It is told, in a few words, what the search does next.
Progress = Callable[[str], object]


def solve(problem: Problem, costs: Costs | None = None, progress: Progress | None = None) -> Answer:
    from ohm_stream.solver.search import search  # scipy is slow to import

    return search(problem, costs, progress or (lambda _: None))
