"""Seeded problems on balls and ellipsoids, and their solutions by other means."""

import numpy as np
from scipy.optimize import brentq

import pgcore as pg

from . import polyhedra


def spectrum(rng, n, condition, kind="definite"):
    """A matrix of this condition number in a random basis, with its eigenvalues and that basis."""
    basis = np.linalg.qr(rng.normal(size=(n, n)))[0]
    values = np.geomspace(1, 1 / condition, n)
    if kind == "singular":
        values[(n + 1) // 2 :] = 0
    elif kind != "definite":
        values *= np.r_[rng.choice([-1, 1], n - 1), -1]
    matrix = (basis * values) @ basis.T
    return 0.5 * (matrix + matrix.T), values, basis


def least_on_ball(values, slopes, radius):
    """The least of values.y^2 / 2 + slopes.y for |y| <= radius, by the dual, which has no gap."""
    gaps = values - min(values.min(), 0)

    def excess(shift):
        return np.linalg.norm(slopes / (gaps + shift)) - radius

    shift = 1e-100
    if excess(shift) > 0:
        shift = np.exp(brentq(lambda log: excess(np.exp(log)), -230, 200, xtol=1e-14))
    multiplier = shift - min(values.min(), 0)
    return -0.5 * (np.sum(slopes**2 / (gaps + shift)) + multiplier * radius**2)


def trust_region(seed, sizes):
    """A quadratic, a radius, a start and the least value. Hard cases are half of the seeds."""
    rng = np.random.default_rng(seed)
    kind = rng.choice(["definite", "indefinite"], p=[0.3, 0.7])
    Q, values, basis = spectrum(rng, n := rng.choice(sizes), 10 ** rng.uniform(0, 8), kind)
    slopes = 10 ** rng.uniform(-6, 1) * rng.normal(size=n) * abs(values) ** rng.choice([0, 0.5, 1])
    slopes[values.argmin()] *= rng.choice([0, 10 ** rng.uniform(-10, -3), 1, 1])
    slopes *= kind == "definite" or rng.random() < 0.9
    radius = 10 ** rng.uniform(-2, 2)
    start = None if seed % 2 else radius * rng.normal(size=n)
    return pg.Quadratic(Q, basis @ slopes), radius, start, least_on_ball(values, slopes, radius)


def gap_within(case, Q, radius, center, x, gradient, weight=0, kink=0):
    """As `polyhedra.gap`, with the plane that touches the ellipsoid at x if x is on it."""
    normal = Q @ (x - center)
    distance = np.sqrt(max(normal @ (x - center), 0))
    assert distance <= radius * (1 + 1e-7)
    assert case.violation(x) <= 1e-9 * (1 + abs(x).max())
    if distance >= radius * (1 - 1e-7):
        normal /= abs(normal).max()
        case = case._replace(A=np.vstack([case.A, normal]), b=np.r_[case.b, normal @ x])
    return polyhedra.gap(case, x, gradient, weight, kink)
