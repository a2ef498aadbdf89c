"""A good answer to a program that is too large to search: its fractions, rounded few at a time."""

import numpy as np
from scipy.sparse import csr_array

from ohm_stream.solver.graph import Flags, Ints
from ohm_stream.solver.program import Floats
from ohm_stream.solver.relaxing import Relaxed, Rest

_SHARE_AT_ONCE = 0.15
_FEW_VARIABLES = 60
# After the first look it keeps so many of the most promising variables for each one in use.
_RESERVES = 6
_STEPS = 12, 40
_MOST_WORK = 750_000  # the size of the program, times its steps
_BONUS = 3
_MOST_NEAR = 8_000  # variables


def dive(rest: Rest, gains: list[Floats], bundles: Ints) -> Floats | None:
    """`bundles` are the variables that say whether they trade."""
    gain = _blend(gains)
    if (relaxed := rest.relaxed(gain)) is None:
        return None
    if len(bundles):
        return _by_bonuses(rest, gain, relaxed.x, bundles)
    promising = np.zeros(len(gain), bool)
    by_promise = np.argsort(np.where(rest.is_free, relaxed.loss - relaxed.x, np.inf), kind="stable")
    promising[by_promise[: _RESERVES * np.count_nonzero(relaxed.x)]] = True
    return _by_settling(rest.only(promising), gain, relaxed)


def near(rest: Rest, gains: list[Floats], bundles: Ints, best: Floats) -> Floats | None:
    """A search in which a bundle gets only what the best answer or the best fractions give it."""
    if rest.size > _MOST_NEAR or (relaxed := rest.relaxed(gain := _blend(gains))) is None:
        return None
    return _with_bundles_of(rest, bundles, best + relaxed.x).searched(gain).x


def _with_bundles_of(rest: Rest, bundles: Ints, x: Floats) -> Rest:
    return rest.only(~np.isin(np.arange(len(x)), bundles[x[bundles] < 1e-6]))


def _by_settling(rest: Rest, gain: Floats, relaxed: Relaxed | None) -> Floats | None:
    while relaxed is not None:
        if not _fractions(relaxed.x).any():
            return np.round(relaxed.x)
        if rest.size <= _FEW_VARIABLES:
            return rest.searched(gain).x
        rest = rest.with_ones(_largest(rest, relaxed.x, rest.is_free, _SHARE_AT_ONCE))
        relaxed = rest.relaxed(gain)
    return None


def _by_bonuses(rest: Rest, gain: Floats, x: Floats, bundles: Ints) -> Floats | None:
    """A bundle that was settled at 1 could leave no answer at all. So it only gets a bonus, and
    is settled at 0 if even that does not make it 1. A search then settles what is left."""
    has_bonus, is_bundle = np.zeros(len(gain), bool), np.isin(np.arange(len(gain)), bundles)
    for left in range(np.clip(_MOST_WORK // rest.rows.matrix.nnz, *_STEPS), 0, -1):
        if not _fractions(x[bundles]).any():
            break
        if len(failed := np.flatnonzero(has_bonus & (_fractions(x) | (x < 0.5)))):
            has_bonus[failed] = False
            least = failed[np.argsort(x[failed], kind="stable")][: 1 + len(failed) // 4]
            rest = rest.only(~np.isin(np.arange(len(x)), least))
        else:
            has_bonus[_largest(rest, x, is_bundle, max(_SHARE_AT_ONCE, 2 / left))] = True
        if (relaxed := rest.relaxed(gain + _BONUS * has_bonus)) is None:
            return None
        x = relaxed.x
    return _with_bundles_of(rest, bundles, x).searched(gain).x


def _blend(gains: list[Floats]) -> Floats:
    """A later aim weighs so little that it seldom costs an earlier one anything."""
    blend: Floats = gains[0]
    for number, gain in enumerate(gains[1:], 1):
        blend = blend + gain * np.abs(gains[0]).max() / max(1, np.abs(gain).max()) / 100**number
    return blend


def _fractions(x: Floats) -> Flags:
    return np.abs(x - np.round(x)) > 1e-6


def _largest(rest: Rest, x: Floats, among: Flags, share: float) -> Ints:
    """Those at 1, and that share of the fractions: the largest that are not in the same row."""
    is_fraction = _fractions(x)
    order = np.flatnonzero(among & is_fraction)
    order = order[np.argsort(-x[order], kind="stable")]
    rows, wanted = csr_array(rest.rows.matrix[:, order].T), share * x[order].sum()
    seen: set[int] = set()
    chosen = []
    for place, variable in enumerate(order.tolist()):
        own = rows.indices[rows.indptr[place] : rows.indptr[place + 1]]
        if seen.isdisjoint(own := own[np.isfinite(rest.rows.upper[own])].tolist()):
            seen.update(own)
            chosen.append(variable)
            if len(chosen) > wanted:
                break
    return np.append(np.flatnonzero(among & ~is_fraction & (x > 0.5)), chosen)
