"""The most trades that anyone could have made who knew the whole log in advance."""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from ohm_stream.analysis.compare.growing_cycles import Numbers, first_on_a_cycle
from ohm_stream.analysis.market_log import MarketLog

MOST_PAIRS = 20_000_000
_MOST_ROUNDS = 50


class Bounds(NamedTuple):
    """On the trades, with everyone given an acceptable item that came before she left."""

    at_any_risk: int
    safe: int  # no safe allocation has more, though none need have as many


def most_trades(log: MarketLog) -> Bounds | None:
    """None if there are over `MOST_PAIRS` pairs of an agent and an item that she could take."""
    if (pairs := _pairs(log)) is None:
        return None
    safe = _maybe_safe(log, *pairs)
    most = _most(*pairs, len(log.visits))
    return Bounds(most, most if len(safe[0]) == len(pairs[0]) else _most(*safe, len(log.visits)))


def _maybe_safe(log: MarketLog, takers: Numbers, items: Numbers) -> tuple[Numbers, Numbers]:
    """Without the pairs that lie on no cycle among those who had arrived when the taker left.

    After a safe departure, those who have arrived can all be served among themselves, so her pair
    is on such a cycle. The cycle's other pairs pass this test too, so it can be repeated on what
    is left. Stopping early leaves a bound that is looser, but still holds.
    """
    # A stage is the departures between one arrival and the next.
    seen, leaves = np.unique([v.arrivals_seen for v in log.visits], return_inverse=True)
    joins = np.searchsorted(seen, np.arange(len(leaves)), "right").astype(np.int32)
    for _ in range(min(_MOST_ROUNDS, MOST_PAIRS // len(takers))):
        added = np.maximum(joins[takers], joins[items])
        is_kept = first_on_a_cycle(takers, items, added, len(seen)) <= leaves[takers]
        if is_kept.all():
            break
        takers, items = takers[is_kept], items[is_kept]
    return takers, items


def _pairs(log: MarketLog) -> tuple[Numbers, Numbers] | None:
    """The takers in order, and their items. Each could keep her own."""
    tagged = {tag: np.array(numbers, np.int32) for tag, numbers in log.by_tag.items()}
    rows, pairs = [], 0
    for visit in log.visits:
        choices, seen = visit.choices(), visit.arrivals_seen
        entries = choices[: choices.index(visit.item) + 1]
        owners = filter(None, map(log.by_item.get, entries))
        named = np.array([owner.number for owner in owners if owner.number < seen], np.int32)
        matches = [tagged[e][: bisect_left(log.by_tag[e], seen)] for e in entries if e in tagged]
        rows.append(np.unique(np.concatenate([named, *matches])))
        if (pairs := pairs + len(rows[-1])) > MOST_PAIRS:
            return None
    takers = np.repeat(np.arange(len(rows), dtype=np.int32), [len(row) for row in rows])
    return takers, np.concatenate(rows)


def _most(takers: Numbers, items: Numbers, agents: int) -> int:
    starts = np.searchsorted(takers, np.arange(agents + 1)).astype(np.int32)
    costs = csr_array((1.0 + (takers == items), items, starts), shape=(agents, agents))
    rows, taken = min_weight_full_bipartite_matching(costs)
    return int(np.count_nonzero(rows != taken))
