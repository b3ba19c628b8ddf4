"""Objectives whose only stationary point on a set is the point of a given site.

Each has the gradient −normal there, and is strictly pseudo-convex, or is so after a change of
variables that maps the set onto itself. Its Hessian there, in natural units, is rootᵀ root.
"""

import numpy as np
from scipy.linalg import null_space

import pgcore as pg


def _quadratic(r):
    return 0.5 * r @ r, r


def _quartic(r):
    square = r * r
    return 0.5 * r @ r + 0.25 * square @ square, r + r * square


def _huber(r):
    length = np.hypot(1, r)
    return (length - 1).sum(), r / length


def _exponential(r):
    growth = np.exp(r)
    return (growth - r - 1).sum(), growth - 1


def _log_sum_exp(r):
    """Lopsided, so that the third derivatives, which spoil central differences, do not vanish."""
    n, top = len(r), max(r.max(), -2 * r.min())
    up, down = 2 * np.exp(r - top), np.exp(-2 * r - top)
    total = up.sum() + down.sum()
    return 0.5 * n * (top + np.log(total / (3 * n))), 0.5 * n * (up - 2 * down) / total


def _fit(r):
    """Fit exp(±asinh r) to data of 1.5. Each residual ends at −0.5, yet the sum is convex."""
    length = np.hypot(1, r)
    rising, falling = length + r, length - r
    over, under = rising - 1.5, falling - 1.5
    return 0.5 * (over @ over + under @ under), (over * rising - under * falling) / length


# Strictly convex functions of r = root (z − point), with a zero gradient at zero.
BOWLS = {
    "quadratic": _quadratic,
    "quartic": _quartic,
    "huber": _huber,
    "exponential": _exponential,
    "log-sum-exp": _log_sum_exp,
    "fit": _fit,
}
CALLABLES = [*BOWLS, "quasi-convex", "valley"]
BUILT_IN = ["Quadratic", "LeastSquares"]
OBJECTIVES = CALLABLES + BUILT_IN


def _quasi_convex(convex):
    def fun(shift):
        value, gradient = convex(shift)
        return np.arcsinh(value), gradient / np.hypot(1, value)

    return fun


def _valley(rng, convex, active):
    """Bend the floor into a parabola, by a shear that moves each point along the set."""
    n = active.shape[1]
    tangent = null_space(active) if len(active) else np.eye(n)
    m = tangent.shape[1]
    tangent = tangent @ np.linalg.qr(rng.normal(size=(m, m)))[0]
    # Orthogonal, so the shear has an inverse and makes no new stationary point.
    along, across = tangent[:, : m // 2], tangent[:, m - m // 2 :] * rng.uniform(0.5, 2)

    def fun(shift):
        travelled = shift @ along
        value, gradient = convex(shift - across @ travelled**2)
        return value, gradient - along @ (2 * travelled * (gradient @ across))

    return fun


def callable_objective(rng, kind, site, root, scale, offset):
    """Return a function from x to the value and the gradient."""
    bowl = BOWLS.get(kind, _quadratic if kind == "valley" else _quartic)

    def convex(shift):
        value, slope = bowl(root @ shift)
        return value - site.normal @ shift, slope @ root - site.normal

    natural = convex
    if kind == "quasi-convex":
        natural = _quasi_convex(convex)
    elif kind == "valley":
        natural = _valley(rng, convex, site.active)

    def fun(x):
        with np.errstate(all="ignore"):
            value, gradient = natural(x / site.unit - site.point)
            return scale * (value + offset), gradient * (scale / site.unit)

    return fun


def built_in_objective(kind, site, root, scale):
    if kind == "Quadratic":
        Q = root.T @ root
        c = -(Q @ site.point + site.normal)
        return pg.Quadratic(Q * (scale / np.outer(site.unit, site.unit)), c * (scale / site.unit))
    b = root @ site.point + np.linalg.solve(root.T, site.normal)
    return pg.LeastSquares(root * (np.sqrt(scale) / site.unit), b * np.sqrt(scale))
