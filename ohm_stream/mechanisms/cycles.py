"""Top trading cycles among agents who are all present."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from itertools import chain
from typing import Any, TypeVar, overload

from ohm_stream.mechanisms.walks import trade

T = TypeVar("T", bound=Hashable)


@overload
def top_trading_cycles(rankings: Mapping[T, Collection[T]]) -> dict[T, T]: ...
@overload
def top_trading_cycles(rankings: Collection[Collection[int]]) -> list[int]: ...
def top_trading_cycles(rankings: Any) -> Any:
    """Gale's offline top trading cycles. An item has the name of the agent who owns it.

    Give a mapping from each agent to her ranking, best first, or a list in which agent k's
    ranking stands at k. The answer has the same shape. An agent's own item follows her list.
    """
    if not isinstance(rankings, Mapping):
        return list(top_trading_cycles(dict(enumerate(rankings))).values())
    rankings = {
        agent: ranking.tolist() if hasattr(ranking, "tolist") else ranking  # numpy's, for one
        for agent, ranking in rankings.items()
    }
    remaining = set(rankings)
    for agent, ranking in rankings.items():
        if isinstance(ranking, str) or not isinstance(ranking, Sequence):
            raise TypeError(f"the ranking of {agent!r} must be a list, best first")
        if not remaining.issuperset(ranking):
            unknown = next(item for item in ranking if item not in remaining)
            raise ValueError(
                f"{agent!r} ranks {unknown!r}, which nobody owns: remove it or add its owner"
            )
    outcome = trade(
        rankings,
        lambda agent: chain(filter(remaining.__contains__, rankings[agent]), [agent]),
        remaining.remove,
    )
    return {agent: outcome[agent] for agent in rankings}
