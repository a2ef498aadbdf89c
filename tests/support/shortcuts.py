"""Lowers the sizes at which the searches change their ways, so that small markets reach them."""

from ohm_stream.mechanisms.max_trades import opening_prices, optimum
from ohm_stream.mechanisms.swaps import (
    chains,
    cycle_members,
    first_swap,
    heights,
    index,
    nodes,
    search_bounds,
    vetoed_search,
)


def use_every_shortcut(monkeypatch, rng, seed):
    monkeypatch.setattr(index, "CROWD", rng.choice([1, 3]))
    monkeypatch.setattr(search_bounds, "FREE_STEPS", rng.choice([-1, -20, -1000]))
    monkeypatch.setattr(search_bounds, "FIRST_PATIENCE", rng.choice([0, 1, 1]))
    monkeypatch.setattr(search_bounds, "UPKEEP", 0)
    monkeypatch.setattr(optimum, "MANY_DEAD_ENDS", 0)
    monkeypatch.setattr(optimum, "LONG_SEARCH", seed % 3)
    monkeypatch.setattr(opening_prices, "FEW", 0)
    monkeypatch.setattr(heights, "_GAP", 256)
    monkeypatch.setattr(heights, "_LARGE_KNOT", rng.choice([1, 256]))
    monkeypatch.setattr(first_swap, "_SHORTEST_SCAN", 1)
    monkeypatch.setattr(first_swap, "_FORWARD_STRIDE", rng.choice([1, 8, 1000]))
    monkeypatch.setattr(first_swap, "_BACKWARD_STRIDE", rng.choice([1, 32]))
    monkeypatch.setattr(nodes, "_FEW_STRIKES", 64 * (seed % 2))
    monkeypatch.setattr(chains, "CROWD", index.CROWD)
    monkeypatch.setattr(vetoed_search, "_SHORT_ROW", seed % 3)
    monkeypatch.setattr(cycle_members, "_FEW", 0)


def choose_a_slot_graph(monkeypatch, rng):
    """Never, or from the first veto on, or whenever the other thresholds would have one."""
    if (roll := rng.random()) < 0.5:
        monkeypatch.setattr(search_bounds, "_GRAPH_IN_ALL", -1)
    elif roll < 0.9:
        monkeypatch.setattr(search_bounds, "FREE_STEPS", 0)
        monkeypatch.setattr(search_bounds, "FIRST_PATIENCE", 0)
