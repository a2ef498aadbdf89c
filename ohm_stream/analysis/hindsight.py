"""The most trades that anyone could have made who knew the whole log in advance."""

from bisect import bisect_left

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from ohm_stream.analysis.history import History

MOST_PAIRS = 20_000_000


def most_trades(history: History) -> int | None:
    """With everyone given an acceptable item that came before she left.

    None if there are over `MOST_PAIRS` such pairs of an agent and an item.
    """
    tagged = {tag: np.array(numbers, np.int32) for tag, numbers in history.by_tag.items()}
    rows, pairs = [], 0
    for visit in history.visits:
        choices, seen = visit.choices(), visit.arrivals_seen
        entries = choices[: choices.index(visit.item) + 1]
        owners = filter(None, map(history.by_item.get, entries))
        named = np.array([owner.number for owner in owners if owner.number < seen], np.int32)
        matches = [
            tagged[e][: bisect_left(history.by_tag[e], seen)] for e in entries if e in tagged
        ]
        rows.append(np.unique(np.concatenate([named, *matches])))
        if (pairs := pairs + len(rows[-1])) > MOST_PAIRS:
            return None
    lengths = [len(row) for row in rows]
    items = np.concatenate(rows)
    keeps_own = items == np.repeat(np.arange(len(rows), dtype=np.int32), lengths)
    starts = np.cumsum([0, *lengths]).astype(np.int32)
    costs = csr_array((1.0 + keeps_own, items, starts), shape=(len(rows), len(rows)))
    agents, taken = min_weight_full_bipartite_matching(costs)
    return int(np.count_nonzero(agents != taken))
