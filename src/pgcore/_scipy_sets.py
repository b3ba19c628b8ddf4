"""The cheapest set that equals given bounds and linear rows."""

import math

import numpy as np

from ._arrays import Array
from ._scipy_constraints import LinearRows
from ._sets.affine import Affine
from ._sets.base import EPSILON, ConvexSet
from ._sets.polyhedron import Polyhedron
from ._sets.sections import BoxSection, Halfspace, Hyperplane
from ._sets.simple import Box, Simplex

# Limits that cross by this share are meant to be equal, as 3 and 0.3 / 0.1 are: each has been
# rounded a few times.
_CROSSING = 8 * EPSILON


def _leave_nothing(low: Array, high: Array) -> bool:
    if (low == math.inf).any() or (high == -math.inf).any():
        return True
    crossed = low > high
    return bool((low[crossed] - high[crossed] > _CROSSING * np.abs(low[crossed])).any())


def _binding(rows: LinearRows) -> LinearRows:
    """Return the rows that constrain anything."""
    matrix, floor, ceiling = rows
    empty = ~matrix.any(axis=1)
    if _leave_nothing(floor, ceiling) or (empty & ((floor > 0) | (ceiling < 0))).any():
        raise ValueError("constraints has a row that no x can meet, so the set is empty")
    used = ~empty & (np.isfinite(floor) | np.isfinite(ceiling))
    return LinearRows(matrix[used], np.minimum(floor, ceiling)[used], ceiling[used])


def _tightened(lower: Array, upper: Array, singles: LinearRows) -> tuple[Array, Array]:
    """Return the bounds with rows on one variable each folded in."""
    low, high = lower.copy(), upper.copy()
    for row, *limits in zip(*singles, strict=True):
        (j,) = np.flatnonzero(row)
        least, most = sorted(limit / row[j] for limit in limits)
        low[j], high[j] = max(low[j], least), min(high[j], most)
    if _leave_nothing(low, high):
        raise ValueError("bounds and constraints put a lower bound above an upper one")
    # Where they cross by rounding, the bounds hold exactly: f may be undefined beyond them.
    low = np.minimum(low, upper)
    return low, np.maximum(low, high)


def _section(a: Array, floor: float, ceiling: float, lower: Array, upper: Array) -> ConvexSet:
    equality = floor == ceiling
    a, b = (-a, -floor) if ceiling == math.inf else (a, ceiling)
    if np.isinf(lower).all() and np.isinf(upper).all():
        return Hyperplane(a, b) if equality else Halfspace(a, b)
    if equality and (a == a[0]).all() and not lower.any() and 0 <= b / a[0] <= upper.min():
        return Simplex(b / a[0])
    return BoxSection(lower, upper, a, b, equality=equality)


def cheapest_set(lower: Array, upper: Array, constraints: LinearRows) -> ConvexSet:
    rows, floor, ceiling = _binding(constraints)
    single = np.count_nonzero(rows, axis=1) == 1
    singles = LinearRows(rows[single], floor[single], ceiling[single])
    lower, upper = _tightened(lower, upper, singles)
    rows, floor, ceiling = rows[~single], floor[~single], ceiling[~single]

    equal = floor == ceiling
    has_floor, has_ceiling = np.isfinite(floor) & ~equal, np.isfinite(ceiling) & ~equal
    if len(rows) == 0:
        return Box(lower, upper)
    if len(rows) == 1 and not (has_floor & has_ceiling).any():
        return _section(rows[0], floor[0], ceiling[0], lower, upper)
    if equal.all() and np.isinf(lower).all() and np.isinf(upper).all():
        return Affine(rows, ceiling)
    A = np.concatenate([rows[has_ceiling], -rows[has_floor]])
    b = np.concatenate([ceiling[has_ceiling], -floor[has_floor]])
    return Polyhedron(A, b, rows[equal], ceiling[equal], lower, upper)
