"""The solutions that errors are measured from.

A solver's answer only suggests which constraints hold. The point on that face is computed here, and
checked against the KKT conditions, so no contender is measured against itself.
"""

from collections.abc import Callable, Iterable

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.optimize import nnls
from scipy.sparse.linalg import spsolve

from pgcore._arrays import Array

from .workloads import Constraints

CHECKED = 500  # the first problems of a batch
TOUCHING = 1e-9  # a guess this near a constraint is on it
ROUNDING = 1e-11  # the most by which a KKT condition may fail, relative to its terms
Wide = np.longdouble


def _touching(limits: Constraints, x: Array) -> tuple[Array, Array]:
    values = np.r_[x, limits.rows @ x]
    return values - limits.lower < TOUCHING, limits.upper - values < TOUCHING


def _on_face(Q: Array, c: Array, limits: Constraints, guess: Array) -> Array:
    """The stationary point on the guess's face, refined with residuals in extended precision."""
    n, (low, high) = len(c), _touching(limits, guess)
    held, level = low | high, np.where(low, limits.lower, limits.upper)
    x, free = np.where(held[:n], level[:n], guess).astype(Wide), np.flatnonzero(~held[:n])
    if not len(free):
        return x
    rows, level = limits.rows[held[n:]], level[n:][held[n:]]
    if len(rows):  # at a degenerate point, some follow from the others
        R, order = scipy.linalg.qr(rows[:, free].T, mode="r", pivoting=True)
        independent = order[: np.count_nonzero(np.abs(R.diagonal()) > TOUCHING)]
        rows, level = rows[independent], level[independent]
    A, curvature, multipliers = rows[:, free], Q[free].astype(Wide), np.zeros(len(rows), Wide)
    system = np.block([[curvature[:, free], A.T], [A, np.zeros((len(A), len(A)))]])
    factors = scipy.linalg.lu_factor(system.astype(float))
    for _ in range(3):
        residual = np.r_[curvature @ x + c[free] + A.T @ multipliers, rows @ x - level]
        step = scipy.linalg.lu_solve(factors, residual.astype(float))
        x[free] -= step[: len(free)]
        multipliers -= step[len(free) :]
    return x


def _verify(x: Array, gradient: Array, size: float, limits: Constraints) -> None:
    """x is feasible, and multipliers of the right signs cancel a gradient of terms of this size."""
    n, values = len(x), np.r_[x, limits.rows @ x]
    violation = np.maximum(limits.lower - values, values - limits.upper).max()
    assert violation <= ROUNDING * np.abs(values).max(), "the reference is infeasible"
    low, high = _touching(limits, x)
    inward = np.vstack([limits.rows[low[n:]], -limits.rows[high[n:]]])
    free = ~(low | high)[:n]

    def unbalanced(rest: Array) -> float:
        falling, rising = np.where(low[:n], 0, rest), np.where(high[:n], 0, -rest)
        return np.maximum(falling, rising).max()

    rest = gradient
    if len(inward) and free.any():
        rest = gradient - nnls(inward[:, free].T, gradient[free])[0] @ inward
    if len(inward) and unbalanced(rest) > ROUNDING * size:  # the free variables do not fix them
        inward = np.vstack([inward, np.eye(n)[low[:n]], -np.eye(n)[high[:n]]])
        rest = gradient - nnls(inward.T, gradient)[0] @ inward
    assert unbalanced(rest) <= ROUNDING * size, "the reference is not stationary"


def minimiser(Q: Array, c: Array, limits: Constraints, guess: Array) -> Array:
    """Of ½xᵀQx + cᵀx. Q and c may be in extended precision."""
    x = _on_face(Q, c, limits, guess).astype(float)
    columns, weights = Q[:, x != 0], x[x != 0]
    size = (np.abs(columns) @ np.abs(weights) + np.abs(c)).max()
    _verify(x, (columns @ weights + c).astype(float), size, limits)
    return x


def minimisers(Q: Iterable[Array], c: Array, limits: Constraints, guesses: Array) -> Array:
    problems = zip(Q, c[:CHECKED], guesses, strict=False)
    return np.array([minimiser(hessian, slope, limits, x) for hessian, slope, x in problems])


def least_squares(A: Array, B: Array, limits: Constraints, guesses: Array) -> Array:
    A, B = A.astype(Wide), B[:CHECKED]
    return minimisers([A.T @ A] * len(B), -B @ A, limits, guesses)


def within_risk(mean: Array, cov: Array, risk: float, limits: Constraints, guess: Array) -> Array:
    """The most return at a volatility of `risk`. On a face the efficient frontier is a line."""
    if guess @ cov @ guess < (1 - TOUCHING) * risk**2:
        return minimiser(0 * cov, -mean, limits, guess)
    safest = _on_face(cov, 0 * mean, limits, guess)
    along = _on_face(cov, -mean, limits, guess) - safest
    appetite = np.sqrt((risk**2 - safest @ cov @ safest) / (along @ cov @ along))
    x = minimiser(cov, -appetite * mean, limits, guess)
    assert abs(x @ cov @ x / risk**2 - 1) <= ROUNDING
    return x


def in_sparse_box(Q: sp.csr_array, c: Array, bound: Array, guess: Array) -> Array:
    """The minimiser with |x| ≤ bound, for an M-matrix, on which revising the face converges."""
    x = guess
    for _ in range(20):
        trial = x - (Q @ x + c) / Q.diagonal()
        free = np.abs(trial) < bound
        x = np.where(free, 0, np.clip(trial, -bound, bound))
        x[free] = spsolve(Q[free][:, free].tocsc(), -(Q @ x + c)[free], "MMD_AT_PLUS_A")
        if np.abs(np.clip(x - (Q @ x + c), -bound, bound) - x).max() <= 1e-14 * bound.max():
            return x
    raise AssertionError("the reference is not stationary")


def least_in_section(Q: Array, bound: float, guess: Array) -> float:
    """A bound from below on ½xᵀQx with Σx = 1 and |x| ≤ bound: convexity's, from any point."""
    gradient, n = Q.astype(Wide) @ guess, len(guess)
    vertex = np.clip(1 + n * bound - 2 * bound * np.arange(n), 0, 2 * bound) - bound
    return max(float(np.sort(gradient) @ vertex - gradient @ guess / 2), 0)


def by_newton(derivatives: Callable, guesses: Array, lower: Array, upper: Array) -> Array:
    """Minimisers in a box. `derivatives` gives every problem's gradient and a definite Hessian."""
    x = guesses
    for _ in range(50):
        gradient, hessian = derivatives(x)
        free = ~((x <= lower) & (gradient > 0) | (x >= upper) & (gradient < 0))
        reduced = np.where(free[:, :, None] & free[:, None], hessian, np.eye(x.shape[1]))
        step = np.linalg.solve(reduced, (gradient * free)[:, :, None])[:, :, 0]
        x = np.clip(x - step, lower, upper)
        if np.abs(step).max() <= 1e-14 * np.abs(x).max():
            return x
    raise AssertionError("the reference is not stationary")


def capped_simplex(Y: Array, cap: float = np.inf) -> Array:
    """Project along the last axis on 0 ≤ x ≤ cap with Σx = 1, by bisection on the multiplier."""
    low, high = Y.min(-1, keepdims=True) - 1, Y.max(-1, keepdims=True)
    for _ in range(60):
        shift = (low + high) / 2
        over = np.clip(Y - shift, 0, cap).sum(-1, keepdims=True) > 1
        low, high = np.where(over, shift, low), np.where(over, high, shift)
    shifted = Y.astype(Wide) - shift
    free = ((shifted > 0) & (shifted < cap)).sum(-1, keepdims=True)
    excess = np.clip(shifted, 0, cap).sum(-1, keepdims=True) - 1
    x = np.clip(shifted - excess / np.maximum(free, 1), 0, cap)
    assert np.abs(x.sum(-1) - 1).max() <= 1e-14
    return x.astype(float)
