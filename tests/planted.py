"""Random problems built around a chosen solution, at any scale.

A set comes with a point and a vector of its normal cone there. An objective whose gradient at that
point is minus the vector, and which is strictly pseudo-convex, has the point as its only minimiser.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

import pgcore as pg


def _some(rng, n, share=0.4):
    return rng.random(n) < share


def _force(rng, size=None):
    """Multipliers, of which a few are zero: a degenerate solution."""
    return rng.uniform(0.1, 2, size) * (rng.random(size) > 0.1)


def _bounds_around(rng, x):
    n = len(x)
    side = rng.choice([-1, 0, 0, 1], n)
    lower = np.where(side < 0, x, np.where(_some(rng, n, 0.2), -np.inf, x - rng.uniform(0.1, 2, n)))
    upper = np.where(side > 0, x, np.where(_some(rng, n, 0.2), np.inf, x + rng.uniform(0.1, 2, n)))
    return lower, upper, side * _force(rng, n)


# Each returns the point, the normal, and a function from the unit of x to the set.
def free(rng, n):
    return rng.normal(size=n), np.zeros(n), lambda unit: None


def box(rng, n):
    x = rng.normal(size=n)
    lower, upper, normal = _bounds_around(rng, x)
    return x, normal, lambda unit: pg.Box(unit * lower, unit * upper)


def ball(rng, n):
    x, outward = rng.normal(size=n), rng.normal(size=n)
    inside = rng.random() < 0.3
    radius = np.linalg.norm(outward) * (1.5 if inside else 1)
    normal = outward * (0 if inside else _force(rng))
    return x, normal, lambda unit: pg.Ball(unit * radius, unit * (x - outward))


def _sparse_weights(rng, n):
    zero = _some(rng, n)
    zero[rng.integers(n)] = False
    return np.where(zero, 0, rng.uniform(0.1, 1, n)), zero


def simplex(rng, n):
    x, zero = _sparse_weights(rng, n)
    return x, rng.normal() - zero * _force(rng, n), lambda unit: pg.Simplex(unit * x.sum())


def l1_ball(rng, n):
    size, zero = _sparse_weights(rng, n)
    signs = rng.choice([-1, 1], n)
    normal = _force(rng) * signs * np.where(zero, rng.random(n), 1)
    return size * signs, normal, lambda unit: pg.L1Ball(unit * size.sum())


def halfspace(rng, n):
    x, a = rng.normal(size=(2, n))
    slack = rng.choice([0, 0, 1])
    normal = a * (0 if slack else _force(rng))
    return x, normal, lambda unit: pg.Halfspace(a, unit * (a @ x + slack))


def hyperplane(rng, n):
    x, a = rng.normal(size=(2, n))
    return x, rng.normal() * a, lambda unit: pg.Hyperplane(a, unit * (a @ x))


def box_section(rng, n):
    x, a = rng.normal(size=(2, n))
    lower, upper, normal = _bounds_around(rng, x)
    equality = bool(rng.integers(2))
    normal = normal + a * (rng.normal() if equality else _force(rng))
    b = a @ x
    return x, normal, lambda u: pg.BoxSection(u * lower, u * upper, a, u * b, equality=equality)


def affine(rng, n):
    x, A = rng.normal(size=n), rng.normal(size=(n // 2, n))
    return x, rng.normal(size=n // 2) @ A, lambda unit: pg.Affine(A, unit * (A @ x))


def second_order_cone(rng, n):
    rim = rng.normal(size=n - 1)
    x = np.r_[np.linalg.norm(rim), rim]
    return x, _force(rng) * np.r_[-x[0], rim], lambda unit: pg.SecondOrderCone()


def product(rng, n):
    sizes = n // 2, n - n // 2
    kinds = [(box, simplex, ball, l1_ball)[k] for k in rng.integers(4, size=2)]
    points, normals, makers = zip(
        *(kind(rng, m) for kind, m in zip(kinds, sizes, strict=True)), strict=True
    )

    def make(unit):
        return pg.Product([(maker(unit), m) for maker, m in zip(makers, sizes, strict=True)])

    return np.concatenate(points), np.concatenate(normals), make


def polyhedron(rng, n):
    x, A, E = rng.normal(size=n), rng.normal(size=(n + 2, n)), rng.normal(size=(n // 4, n))
    tight = np.arange(n + 2) < rng.integers(n // 2 + 1)
    b = A @ x + ~tight * rng.uniform(0.1, 2, n + 2)
    lower = x - ~_some(rng, n, 0.15) * rng.uniform(0.1, 2, n)
    normal = (tight * _force(rng, n + 2)) @ A + rng.normal(size=n // 4) @ E
    normal -= (lower == x) * _force(rng, n)
    return x, normal, lambda u: pg.Polyhedron(A, u * b, E, u * (E @ x), u * lower)


def intersection(rng, n):
    x, normal, make_ball = ball(rng, n)
    a = rng.normal(size=n)
    a *= np.sign(a @ normal) or 1  # an obtuse corner, so that the sets overlap well

    def make(unit):
        return pg.Intersection(make_ball(unit), pg.Halfspace(a, unit * (a @ x)))

    return x, normal + _force(rng) * a, make


def custom(rng, n):
    x, normal, make = (box, simplex, ball)[rng.integers(3)](rng, n)
    return x, normal, lambda unit: pg.Projection(make(unit).project)


def psd_cone(rng, n):
    side = max(2, int(np.sqrt(n)))
    basis = np.linalg.qr(rng.normal(size=(side, side)))[0]
    values, zero = _sparse_weights(rng, side)
    has_trace = rng.integers(2)
    pull = has_trace * rng.normal() - zero * _force(rng, side)
    x, normal = (((basis * spectrum) @ basis.T).ravel() for spectrum in (values, pull))
    return x, normal, lambda unit: pg.PSDCone(unit * values.sum() if has_trace else None)


SETS = [
    free, box, ball, simplex, l1_ball, halfspace, hyperplane, box_section, affine,
    second_order_cone, product, polyhedron, intersection, custom, psd_cone,
]  # fmt: skip

# Convex functions of r = R(x - solution), with value and gradient zero at zero.
BOWLS = {
    "quadratic": lambda r: (0.5 * r @ r, r),
    "quartic": lambda r: (0.5 * r @ r + 0.25 * np.sum(r**4), r + r**3),
    "huber": lambda r: (np.sum(np.sqrt(1 + r * r) - 1), r / np.sqrt(1 + r * r)),
    "exponential": lambda r: (np.sum(np.exp(r) - r - 1), np.exp(r) - 1),
}
OBJECTIVES = [*BOWLS, "quasi-convex", "differences", "Quadratic", "LeastSquares"]


@dataclass
class Planted:
    label: str
    fun: Any
    jac: Any
    x0: np.ndarray
    constraint: Any
    solution: np.ndarray

    def error(self, x):
        """The distance to the solution, relative to the solution's size."""
        return np.abs(x - self.solution).max() / np.abs(self.solution).max()

    def solve(self, **options):
        return pg.minimize(self.fun, self.x0, self.constraint, jac=self.jac, **options)


def _callback(kind, root, solution, normal, unit, scale, offset):
    bowl = BOWLS.get(kind, BOWLS["quartic"])

    def fun(u):
        shift = u / unit - solution
        with np.errstate(all="ignore"):
            value, slope = bowl(root @ shift)
            value, gradient = value - normal @ shift, slope @ root - normal
            if kind == "quasi-convex":
                value, gradient = np.arcsinh(value), gradient / np.hypot(1, value)
            value = scale * (value + offset)
            return value if kind == "differences" else (value, gradient * (scale / unit))

    return fun


def planted(seed, sets=SETS, objectives=OBJECTIVES, decades=12, condition=1e4, sizes=(2, 12)):
    rng = np.random.default_rng(seed)
    region, kind = sets[rng.integers(len(sets))], objectives[rng.integers(len(objectives))]
    solution, normal, make = region(rng, int(rng.integers(sizes[0], sizes[1] + 1)))
    n = len(solution)
    normal = normal * 10 ** rng.uniform(-2, 2)
    unit, scale = 10 ** rng.uniform(-decades, decades, 2)
    spread = condition ** rng.random()
    root = np.geomspace(1, spread**-0.5, n)[:, None] * np.linalg.qr(rng.normal(size=(n, n)))[0]

    jac = None
    if kind == "Quadratic":
        Q = root.T @ root
        fun = pg.Quadratic(Q * (scale / unit**2), -(Q @ solution + normal) * (scale / unit))
    elif kind == "LeastSquares":
        b = root @ solution + np.linalg.solve(root.T, normal)
        fun = pg.LeastSquares(root * (np.sqrt(scale) / unit), b * np.sqrt(scale))
    else:
        offset = rng.choice([0, 0, 1, 1e4, 1e8, 1e12])
        fun = _callback(kind, root, solution, normal, unit, scale, offset)
        jac = None if kind == "differences" else True
    x0 = unit * rng.normal(size=n) * rng.choice([0, 0.1, 1, 1, 5])
    label = f"seed {seed}: {kind} on {region.__name__}, n={n}, condition {spread:.0e}"
    return Planted(label, fun, jac, x0, make(unit), unit * solution)
