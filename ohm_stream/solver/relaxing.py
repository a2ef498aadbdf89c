"""A program in which some variables are settled, and what HiGHS makes of the rest."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, linprog, milp
from scipy.sparse import csr_array, vstack

from ohm_stream.solver.graph import Flags, Ints
from ohm_stream.solver.program import Floats, Rows

BRANCHES = 100
_EPSILON = 1e-4
_INFEASIBLE = 2


class Relaxed(NamedTuple):
    """The best fractions. A variable's `loss` is what the gain falls by, at least, if it is 1."""

    x: Floats
    gain: float
    loss: Floats

    @property
    def bound(self) -> int:
        return _whole(self.gain)

    def allows(self, gain: float) -> Flags:
        """The variables that can be 1 in an answer that gains so much."""
        return self.loss <= self.gain - gain + 100 * _EPSILON


class Searched(NamedTuple):
    """The best answer that was found, if any. `bound` is -inf if there is none."""

    x: Floats | None
    bound: float


class Rest(NamedTuple):
    """Those that are not free keep their values in `x`."""

    rows: Rows
    x: Floats
    is_free: Flags

    @staticmethod
    def of(rows: Rows) -> "Rest":
        return Rest(rows, np.zeros(rows.matrix.shape[1]), np.ones(rows.matrix.shape[1], bool))

    @property
    def size(self) -> int:
        return int(self.is_free.sum())

    def only(self, variables: Flags) -> "Rest":
        """The other free ones are 0."""
        return self._replace(is_free=self.is_free & variables)

    def with_at_least(self, gain: Floats, least: float) -> "Rest":
        return self._replace(rows=self.rows.plus(csr_array(gain[None, :]), least, np.inf))

    def with_ones(self, ones: Ints) -> "Rest":
        """Whatever would then overfill a row is 0."""
        rows, x, is_free = self.rows, self.x.copy(), self.is_free.copy()
        x[ones], is_free[ones] = 1, False
        is_full = (rows.matrix @ x > rows.upper - 0.5) & ~((rows.matrix < 0) @ is_free)
        return Rest(rows, x, is_free & ~(is_full @ (rows.matrix > 0)))

    def relaxed(self, gain: Floats) -> Relaxed | None:
        if (rows := self._free_rows()) is None:
            return None
        x, loss = self.x.copy(), np.zeros(len(gain))
        if self.size:
            equal = rows.lower == rows.upper
            above, below = np.isfinite(rows.upper) & ~equal, np.isfinite(rows.lower) & ~equal
            result = linprog(
                -gain[self.is_free],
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
            x[self.is_free], loss[self.is_free] = result.x, result.lower.marginals
        return Relaxed(x, float(x @ gain), loss)

    def searched(self, gain: Floats) -> Searched:
        if (rows := self._free_rows()) is None:
            return Searched(None, -np.inf)
        x = self.x.copy()
        if not self.size:
            return Searched(x, float(x @ gain))
        # scipy 1.13 takes only 32-bit indices.
        indices, starts = rows.matrix.indices.astype(np.int32), rows.matrix.indptr.astype(np.int32)
        matrix = csr_array((rows.matrix.data, indices, starts), shape=rows.matrix.shape)
        result = milp(
            -gain[self.is_free],
            integrality=1,
            bounds=Bounds(0, 1),
            constraints=LinearConstraint(matrix, rows.lower, rows.upper),
            options={"node_limit": BRANCHES, "mip_rel_gap": 0},
        )
        if result.x is None:
            return Searched(None, -np.inf if result.status == _INFEASIBLE else np.inf)
        x[self.is_free] = np.round(result.x)
        bound = x @ gain if result.success else self.x @ gain - result.mip_dual_bound
        return Searched(x, float(np.floor(bound + _EPSILON)))

    def _free_rows(self) -> Rows | None:
        """Over the free variables, and without those that hold anyway. None if one cannot."""
        rows, used = self.rows, self.rows.matrix @ self.x
        free, lower, upper = rows.matrix[:, self.is_free], rows.lower - used, rows.upper - used
        most, least = free.maximum(0).sum(axis=1), free.minimum(0).sum(axis=1)
        if (least > upper).any() or (most < lower).any():
            return None
        matter = np.flatnonzero((most > upper) | (least < lower))
        return Rows(free[matter], lower[matter], upper[matter])


def _whole(bound: float) -> int:
    return int(np.floor(bound + _EPSILON))
