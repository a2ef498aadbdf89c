"""Solves a program, aim after aim. Its work is bounded by counts, so the answer never varies."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, linprog, milp
from scipy.sparse import csr_array, vstack

from ohm_stream.solver.graph import Flags, Ints
from ohm_stream.solver.program import Floats, Program, Rows

# The most variables for which an exact search is tried, and its branches.
EXACT_VARIABLES = 400
_BRANCHES = 200
_EPSILON = 1e-6
_SETTLED_AT_ONCE = 0.15


class Solved(NamedTuple):
    """`bounds` are of the first aims. Each holds if the aims before it are at theirs."""

    x: Floats | None
    bounds: list[int]


class _Relaxed(NamedTuple):
    """The best fractions. A variable's `loss` is what the gain falls by, at least, if it is 1."""

    x: Floats
    gain: float
    loss: Floats


class _Rest(NamedTuple):
    """A program in which some variables are settled, with the values that `x` has for them."""

    rows: Rows
    x: Floats
    is_free: Flags

    def settle(self, ones: Flags) -> "_Rest":
        """Whatever would then overfill a row is 0."""
        x, rows = np.where(ones, 1.0, self.x), self.rows
        can_fall = (rows.matrix < 0) @ (self.is_free & ~ones)
        is_full = (rows.matrix @ x > rows.upper - 0.5) & ~can_fall
        return _Rest(rows, x, self.is_free & ~ones & ~(is_full @ (rows.matrix > 0)))

    def free_rows(self) -> Rows | None:
        """Over the free variables, and without those that hold anyway. None if one cannot."""
        rows, used = self.rows, self.rows.matrix @ self.x
        free, lower, upper = rows.matrix[:, self.is_free], rows.lower - used, rows.upper - used
        most, least = free.maximum(0).sum(axis=1), free.minimum(0).sum(axis=1)
        if (least > upper + _EPSILON).any() or (most < lower - _EPSILON).any():
            return None
        matter = np.flatnonzero((most > upper) | (least < lower))
        return Rows(free[matter], lower[matter], upper[matter])

    def filled(self, free: Floats) -> Floats:
        x = self.x.copy()
        x[self.is_free] = free
        return x


def optimise(program: Program, exact_variables: int | None = None) -> Solved:
    count, most = program.rows.matrix.shape[1], exact_variables or EXACT_VARIABLES
    rest = _Rest(program.rows, np.zeros(count), np.ones(count, bool))
    best: Floats | None = None
    bounds: list[int] = []
    for number, gain in enumerate(program.gains):
        bound = None
        if rest.is_free.sum() > most:
            if (relaxed := _relax(rest, gain)) is None:
                break
            bound = int(np.floor(relaxed.gain + 1e-4))
            if best is None or best @ gain < bound:
                dived = _dive(rest, program, _blend(program.gains[number:]))
                best = _better(best, dived, gain)
            if best is not None:
                could_do = relaxed.loss <= relaxed.gain - best @ gain + 0.01
                rest = rest._replace(is_free=rest.is_free & could_do)
        if rest.is_free.sum() <= most and (best is None or bound is None or best @ gain < bound):
            found, proved = _search(rest, gain)
            best, bound = _better(best, found, gain), bound if proved is None else proved
        if bound is None:
            break
        bounds.append(bound)
        if best is None or best @ gain < bound:
            break
        rest = rest._replace(rows=rest.rows.plus(csr_array(gain[None, :]), bound, np.inf))
    return Solved(best, bounds)


def _better(old: Floats | None, new: Floats | None, gain: Floats) -> Floats | None:
    return new if old is None or (new is not None and new @ gain > old @ gain) else old


def _blend(gains: list[Floats]) -> Floats:
    """A later aim weighs so little that it seldom costs an earlier one anything."""
    blend: Floats = gains[-1] / max(1, np.abs(gains[-1]).max())
    for gain in reversed(gains[:-1]):
        blend = gain / max(1, np.abs(gain).max()) + blend / 100
    return blend


def _search(rest: _Rest, gain: Floats) -> tuple[Floats | None, int | None]:
    """The best that branching finds, and its bound."""
    if (rows := rest.free_rows()) is None:
        return None, None
    if not rest.is_free.any():
        return rest.x, round(float(rest.x @ gain))
    result = milp(
        -gain[rest.is_free],
        integrality=1,
        bounds=Bounds(0, 1),
        constraints=LinearConstraint(_for_highs(rows.matrix), rows.lower, rows.upper),
        options={"node_limit": _BRANCHES, "mip_rel_gap": 0},
    )
    if result.x is None:
        return None, None
    x = rest.filled(np.round(result.x))
    if result.success:
        return x, round(float(x @ gain))
    return x, int(np.floor(rest.x @ gain - result.mip_dual_bound + 1e-4))


def _relax(rest: _Rest, gain: Floats) -> _Relaxed | None:
    if (rows := rest.free_rows()) is None:
        return None
    equal = rows.lower == rows.upper
    above, below = np.isfinite(rows.upper) & ~equal, np.isfinite(rows.lower) & ~equal
    result = linprog(
        -gain[rest.is_free],
        vstack([rows.matrix[above], -rows.matrix[below]]),
        np.append(rows.upper[above], -rows.lower[below]),
        rows.matrix[equal],
        rows.upper[equal],
        bounds=(0, 1),
        method="highs-ipm",
        options={"presolve": False},
    )
    if not result.success:
        return None
    x, loss = rest.filled(result.x), np.zeros(len(gain))
    loss[rest.is_free] = result.lower.marginals
    return _Relaxed(x, float(x @ gain), loss)


def _dive(rest: _Rest, program: Program, gain: Floats) -> Floats | None:
    """Settle a few of the largest fractions at 1, and look again, until little is left."""
    before, chosen = rest, np.empty(0, np.int64)
    for _ in range(200):
        if rest.is_free.sum() <= 100:
            return _search(rest, gain)[0]
        if (relaxed := _relax(rest, gain)) is None:
            if not len(chosen):
                return None
            if len(chosen) == 1:
                before = before._replace(is_free=before.is_free & ~_flags(chosen, gain))
            chosen = chosen[: len(chosen) // 2]
            rest = before.settle(_flags(chosen, gain))
            continue
        x = relaxed.x
        is_fraction = np.abs(x - np.round(x)) > _EPSILON
        if not is_fraction.any():
            return np.round(x)
        among = program.first_settled
        if not is_fraction[among].any():
            among = (
                np.arange(program.moves)
                if is_fraction[: program.moves].any()
                else np.arange(len(x))
            )
        among = among[rest.is_free[among] & (x[among] > _EPSILON)]
        among = among[np.argsort(-x[among], kind="stable")]
        count = (
            (~is_fraction[among]).sum()
            + 1
            + int(_SETTLED_AT_ONCE * x[among][is_fraction[among]].sum())
        )
        before, chosen = rest, _apart(rest, among, count)
        rest = before.settle(_flags(chosen, gain))
    return None


def _apart(rest: _Rest, variables: Ints, count: int) -> Ints:
    """The first `count` of them that share no row with an earlier one."""
    columns = csr_array(rest.rows.matrix[np.isfinite(rest.rows.upper)][:, variables].T)
    seen: set[int] = set()
    chosen = []
    for place, variable in enumerate(variables.tolist()):
        rows = columns.indices[columns.indptr[place] : columns.indptr[place + 1]].tolist()
        if seen.isdisjoint(rows):
            seen.update(rows)
            chosen.append(variable)
            if len(chosen) == count:
                break
    return np.array(chosen, np.int64)


def _flags(places: Ints, like: Floats) -> Flags:
    flags = np.zeros(len(like), bool)
    flags[places] = True
    return flags


def _for_highs(rows: csr_array) -> csr_array:
    """scipy 1.13 takes only 32-bit indices."""
    indices, starts = rows.indices.astype(np.int32), rows.indptr.astype(np.int32)
    return csr_array((rows.data, indices, starts), shape=rows.shape)
