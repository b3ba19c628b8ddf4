"""Random sets, each built around a point and a vector of its normal cone there.

A builder takes each variable's unit, and whether to put exact zeros inside the set. It works in
natural units, z = x / unit, in which every entry of the point is zero or of the order of one.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

import pgcore as pg


class Site(NamedTuple):
    unit: np.ndarray  # as given, unless the set ties some variables' units together
    point: np.ndarray
    normal: np.ndarray
    active: np.ndarray  # a row for the normal of each constraint that holds with equality
    make: Callable[[], Any]  # the set, in x
    settle: Callable[[np.ndarray], np.ndarray]  # from z to a feasible z, near it in natural units


def _some(rng, n, share=0.4):
    return rng.random(n) < share


def _force(rng, size=None):
    """Multipliers, of which a few are zero: a degenerate solution."""
    return rng.uniform(0.1, 2, size) * (rng.random(size) > 0.1)


def _entries(rng, n, zeros=False):
    """None is small by chance, so that rounding in the data cannot move it by much of its size."""
    entries = rng.choice([-1, 1], n) * rng.uniform(0.2, 2, n)
    return np.where(_some(rng, n, 0.3) & zeros, 0, entries)


def _bounds_around(rng, z, side):
    n = len(z)
    lower = np.where(side < 0, z, np.where(_some(rng, n, 0.2), -np.inf, z - rng.uniform(0.1, 2, n)))
    upper = np.where(side > 0, z, np.where(_some(rng, n, 0.2), np.inf, z + rng.uniform(0.1, 2, n)))
    return lower, upper, side * _force(rng, n), np.eye(n)[side != 0]


def _scalable(unit, z, normal, active, make):
    """For a kind of set that is closed under scaling each variable: `make` takes the units."""
    active = np.reshape(active, (-1, len(z)))
    return Site(unit, z, normal, active, lambda: make(unit), make(np.ones(len(z))).project)


def free(rng, unit, zeros):
    n = len(unit)
    return Site(unit, _entries(rng, n, zeros), np.zeros(n), np.empty((0, n)), lambda: None, np.copy)


def box(rng, unit, zeros):
    z = _entries(rng, len(unit), zeros)
    lower, upper, normal, active = _bounds_around(rng, z, rng.choice([-1, 0, 0, 1], len(z)))
    return _scalable(unit, z, normal, active, lambda u: pg.Box(u * lower, u * upper))


def halfspace(rng, unit, zeros):
    z, a = _entries(rng, len(unit), zeros), _entries(rng, len(unit))
    slack = rng.choice([0, 0, 1])
    normal, active = (0 * a, []) if slack else (_force(rng) * a, a)
    return _scalable(unit, z, normal, active, lambda u: pg.Halfspace(a / u, a @ z + slack))


def hyperplane(rng, unit, zeros):
    z, a = _entries(rng, len(unit), zeros), _entries(rng, len(unit))
    return _scalable(unit, z, rng.normal() * a, a, lambda u: pg.Hyperplane(a / u, a @ z))


def box_section(rng, unit, zeros):
    n = len(unit)
    z, a, side = _entries(rng, n, zeros), _entries(rng, n), rng.choice([-1, 0, 0, 1], n)
    side[rng.integers(n)] = 0  # or else the rounding of b could empty the set
    lower, upper, normal, active = _bounds_around(rng, z, side)
    equality = bool(rng.integers(2))
    normal = normal + a * (rng.normal() if equality else _force(rng))

    def make(u):
        return pg.BoxSection(u * lower, u * upper, a / u, a @ z, equality=equality)

    return _scalable(unit, z, normal, np.vstack([active, a]), make)


def affine(rng, unit, zeros):
    n = len(unit)
    z, A = _entries(rng, n, zeros), rng.normal(size=(n // 2, n))
    return _scalable(unit, z, rng.normal(size=n // 2) @ A, A, lambda u: pg.Affine(A / u, A @ z))


def polyhedron(rng, unit, zeros):
    n = len(unit)
    z, A, E = _entries(rng, n, zeros), rng.normal(size=(n + 2, n)), rng.normal(size=(n // 4, n))
    tight, held = np.arange(n + 2) < rng.integers(n // 2 + 1), _some(rng, n, 0.15)
    held &= held.cumsum() <= n - tight.sum() - len(E)  # more than n could conflict once rounded
    b, lower = A @ z + ~tight * rng.uniform(0.1, 2, n + 2), z - ~held * rng.uniform(0.1, 2, n)
    sided = np.vstack([A[tight], -np.eye(n)[held]])
    normal = _force(rng, len(sided)) @ sided + rng.normal(size=len(E)) @ E

    def make(u):
        return pg.Polyhedron(A / u, b, E / u, E @ z, u * lower)

    return _scalable(unit, z, normal, np.vstack([sided, E]), make)


# The sets below keep their shape in x, so their solutions' entries differ in size instead.
def ball(rng, unit, zeros):
    z, outward = _entries(rng, len(unit), zeros), _entries(rng, len(unit))
    inside = rng.random() < 0.3
    centre, radius = z - outward, np.linalg.norm(unit * outward) * (1.5 if inside else 1)
    row = outward * (unit / unit.max()) ** 2
    normal, active = (0 * row, np.empty((0, len(z)))) if inside else (_force(rng) * row, row[None])

    def settle(y):
        return centre + (y - centre) * min(1, radius / np.linalg.norm(unit * (y - centre)))

    return Site(unit, z, normal, active, lambda: pg.Ball(radius, unit * centre), settle)


def _sparse_weights(rng, unit):
    """Return weights, which of them are zero, and the row that sums them."""
    zero = _some(rng, len(unit))
    zero[unit.argmax()] = False  # no variable's unit is larger than the set
    return np.where(zero, 0, rng.uniform(0.2, 2, len(unit))), zero, unit / unit.max()


def simplex(rng, unit, zeros):
    z, zero, row = _sparse_weights(rng, unit)
    normal = rng.normal() * row - zero * _force(rng, len(z))
    active = np.vstack([np.eye(len(z))[zero], row])

    def settle(y):
        y = np.abs(y) if y.any() else np.ones(len(z))
        return y * (row @ z) / (row @ y)

    return Site(unit, z, normal, active, lambda: pg.Simplex(unit @ z), settle)


def l1_ball(rng, unit, zeros):
    size, zero, row = _sparse_weights(rng, unit)
    signs = rng.choice([-1, 1], len(unit))
    normal = _force(rng) * signs * row * np.where(zero, rng.random(len(unit)), 1)
    active = np.vstack([np.eye(len(unit))[zero], signs * row])

    def settle(y):
        return y / max(1, row @ np.abs(y) / (row @ size))

    return Site(unit, size * signs, normal, active, lambda: pg.L1Ball(unit @ size), settle)


def second_order_cone(rng, unit, zeros):
    unit = np.r_[unit[1:].max(), unit[1:]]
    relative, rim = unit[1:] / unit[0], _entries(rng, len(unit) - 1, zeros)
    rim[relative.argmax()] = rng.uniform(0.2, 2)
    z = np.r_[np.linalg.norm(relative * rim), rim]
    row = np.r_[-z[0], relative**2 * rim]

    def settle(y):
        return np.r_[max(y[0], np.linalg.norm(relative * y[1:])), y[1:]]

    return Site(unit, z, _force(rng) * row, row[None], pg.SecondOrderCone, settle)


def psd_cone(rng, unit, zeros):
    side = max(2, int(np.sqrt(len(unit))))
    root = np.sqrt(np.resize(unit, side))
    unit, rank = np.outer(root, root).ravel(), rng.integers(1, side + 1)
    # Rows of one sign each, so that no entry of the product cancels to nearly nothing.
    factor = rng.choice([-1, 1], (side, 1)) * rng.uniform(0.2, 1.5, (side, rank)) / np.sqrt(rank)
    z, null = (factor @ factor.T).ravel(), np.linalg.svd(factor)[0][:, rank:]
    has_trace, trace = rng.integers(2), np.eye(side).ravel() * unit / unit.max()
    pull = (null * _force(rng, side - rank)) @ null.T
    normal = has_trace * rng.normal() * trace - pull.ravel()
    entries = np.eye(side**2).reshape(-1, side, side)
    skew = (entries - entries.transpose(0, 2, 1)).reshape(side**2, -1)
    active = np.vstack([skew, np.kron(null.T, null.T), has_trace * trace])

    def make():
        return pg.PSDCone(unit.max() * (trace @ z) if has_trace else None)

    def settle(y):
        y = pg.PSDCone().project(y.reshape(side, side)).ravel()
        y = y if trace @ y > 0 else np.eye(side).ravel()
        return y * (trace @ z) / (trace @ y) if has_trace else y

    return Site(unit, z, normal, active, make, settle)


def product(rng, unit, zeros):
    cut = len(unit) // 2
    kinds = [(box, simplex, ball, l1_ball)[k] for k in rng.integers(4, size=2)]
    head, tail = kinds[0](rng, unit[:cut], zeros), kinds[1](rng, unit[cut:], zeros)
    return Site(
        unit,
        np.r_[head.point, tail.point],
        np.r_[head.normal, tail.normal],
        block_diag(head.active, tail.active),
        lambda: pg.Product([(head.make(), cut), (tail.make(), len(unit) - cut)]),
        lambda y: np.r_[head.settle(y[:cut]), tail.settle(y[cut:])],
    )


def intersection(rng, unit, zeros):
    site, a = ball(rng, unit, zeros), _entries(rng, len(unit))
    a *= np.sign(site.active @ a).sum() or 1  # an obtuse corner, so that the sets overlap well
    b = a @ site.point

    def settle(y):
        for _ in range(20):
            y = site.settle(y - a * max(a @ y - b, 0) / (a @ a))
        return y

    return site._replace(
        normal=site.normal + _force(rng) * a,
        active=np.vstack([site.active, a]),
        make=lambda: pg.Intersection(site.make(), pg.Halfspace(a / unit, b)),
        settle=settle,
    )


def custom(rng, unit, zeros):
    site = (box, simplex, ball)[rng.integers(3)](rng, unit, zeros)
    return site._replace(make=lambda: pg.Projection(site.make().project))


SETS = [
    free, box, ball, simplex, l1_ball, halfspace, hyperplane, box_section, affine,
    second_order_cone, product, polyhedron, intersection, custom, psd_cone,
]  # fmt: skip
FLATS = [free, hyperplane, affine]  # whole lines run along their active rows
COSTLY = [polyhedron, intersection, psd_cone]  # their projections iterate or factor
