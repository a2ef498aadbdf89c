"""When each edge of a growing graph first lies on a cycle."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

Numbers = NDArray[np.int32]


def first_on_a_cycle(tails: Numbers, heads: Numbers, added: Numbers, stages: int) -> Numbers:
    """Edges are `added` at stages below `stages`, which is the answer for one that never does.

    One binary search for all edges at once, with one search for strong components for each bit
    of the answer. Edges whose answers agree so far form a graph of their own, in which whatever
    was strongly connected before their range is one node.
    """
    answer = added.copy()
    edges = np.arange(len(tails), dtype=np.int32)
    earliest = np.zeros_like(edges)
    for bit in reversed(range(stages.bit_length())):
        # A loop's ends were connected before it came, so it lies on a cycle at once.
        is_open = tails != heads
        edges, earliest = edges[is_open], earliest[is_open]
        if not len(edges):
            return answer
        tails, heads, nodes = _renumbered(tails[is_open], heads[is_open])
        is_there = added[edges] < earliest + (1 << bit)
        links = np.ones(np.count_nonzero(is_there), bool), (tails[is_there], heads[is_there])
        _, parts = connected_components(csr_array(links, shape=(nodes, nodes)), connection="strong")
        is_later = ~is_there | (parts[tails] != parts[heads])
        earliest[is_later] += 1 << bit
        tails, heads = (np.where(is_later, nodes + parts[ends], ends) for ends in (tails, heads))
    answer[edges] = np.minimum(earliest, stages)
    return answer


def _renumbered(tails: Numbers, heads: Numbers) -> tuple[Numbers, Numbers, int]:
    """Without the nodes that no edge touches, and with the count of the rest."""
    is_used = np.zeros(max(tails.max(), heads.max()) + 1, bool)
    is_used[tails] = is_used[heads] = True
    numbers = np.cumsum(is_used, dtype=np.int32) - 1
    return numbers[tails], numbers[heads], int(numbers[-1]) + 1
