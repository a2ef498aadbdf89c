"""Solves a program, aim after aim. Its work is bounded by counts, so the answer never varies."""

from typing import NamedTuple

import numpy as np

from ohm_stream.solver.diving import dive, near
from ohm_stream.solver.program import Floats, Program
from ohm_stream.solver.relaxing import Rest


class Effort(NamedTuple):
    """The most variables for an exact search: at once, or after a guess has missed its bound."""

    at_once: int
    for_first_aim: int
    for_later_aims: int


class Solved(NamedTuple):
    """`bounds` are of the first aims. Each holds if the aims before it are at theirs."""

    x: Floats | None
    bounds: list[int]


def optimise(program: Program, effort: Effort) -> Solved:
    rest, best = Rest.of(program.rows), None
    bounds: list[int] = []
    for number, gain in enumerate(program.gains):
        bound, could_gain, gains = np.inf, rest, program.gains[number:]
        if rest.size > effort.at_once:
            if (relaxed := rest.relaxed(gain)) is None:
                break
            bound = relaxed.bound
            if best is None or (best @ gain < bound and not len(program.bundles)):
                best = _better(best, dive(rest, gains, program.bundles), gain)
            if best is not None and best @ gain < bound and len(program.bundles):
                best = _better(best, near(rest, gains, program.bundles, best), gain)
            value = _value(best, gain)
            could_gain = rest.only(relaxed.allows(value + 1))
            rest = rest.only(relaxed.allows(value))
        limit = effort.for_later_aims if number else effort.for_first_aim
        if _value(best, gain) < bound and could_gain.size <= limit:
            searched = could_gain.searched(gain)
            best = _better(best, searched.x, gain)
            bound = min(bound, max(searched.bound, _value(best, gain)))
        if not np.isfinite(bound):
            break
        bounds.append(int(bound))
        if _value(best, gain) < bound:
            break
        rest = rest.with_at_least(gain, bound)
    return Solved(best, bounds)


def _value(x: Floats | None, gain: Floats) -> float:
    return -np.inf if x is None else float(x @ gain)


def _better(old: Floats | None, new: Floats | None, gain: Floats) -> Floats | None:
    return new if _value(new, gain) > _value(old, gain) else old
