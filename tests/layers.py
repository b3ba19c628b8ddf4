"""Small batches of every objective that has a derivative, and every set that has one."""

import numpy as np

import pgcore as pg

from . import catalogue
from .catalogue import N

PROBLEMS, ROWS = 2, 12
UNCOVERED = {"psd_cone", "spectraplex", "nuclear_ball", "projection"}
SETS = {
    name: region
    for name, (region, shape) in catalogue.SETS.items()
    if name not in UNCOVERED and shape == (N,)
} | {
    "everywhere": pg.Box(),
    "turnover": pg.Intersection(pg.Simplex(), pg.L1Ball(0.6, 1 / N)),
    "own_caps": pg.BoxSection(0, [[0.2], [0.4]]),
}
WITHOUT_PENALTY = {"second_order_cone", "dykstra"}
UNBOUNDED = {"box", "halfspace", "hyperplane", "affine", "second_order_cone", "everywhere"}


def _covariances(rng):
    factors = rng.normal(size=(PROBLEMS, N, 2 * N))
    return factors @ factors.swapaxes(1, 2) / N


# name: (the class, its differentiable data from a generator, and its arguments from that)
OBJECTIVES = {
    "quadratic": (
        pg.Quadratic,
        lambda rng: (_covariances(rng), rng.normal(size=(PROBLEMS, N))),
        lambda Q, c: (Q, c),
    ),
    "factor_model": (
        pg.Quadratic,
        lambda rng: (rng.normal(size=(N, 2)), rng.uniform(1, 2, N), rng.normal(size=(PROBLEMS, N))),
        lambda F, d, c: (pg.LowRank(F, d), c),
    ),
    "least_squares": (
        pg.LeastSquares,
        lambda rng: (rng.normal(size=(ROWS, N)), rng.normal(size=(PROBLEMS, ROWS))),
        lambda A, b: (A, b),
    ),
    "sharpe": (
        pg.Sharpe,
        lambda rng: (rng.uniform(0.5, 1.5, (PROBLEMS, N)), _covariances(rng)[0], np.array(0.02)),
        lambda mean, cov, risk_free: (mean, cov, risk_free),
    ),
    "logistic": (
        pg.Logistic,
        lambda rng: (2 * rng.normal(size=(ROWS, N)), rng.uniform(0.1, 0.2, PROBLEMS)),
        lambda A, l2: (A, np.arange(ROWS) % 2, l2),
    ),
    "mixture": (
        pg.Mixture,
        lambda rng: (
            0.01 + rng.random((3 * N, N)) ** 4,
            rng.uniform(0.02, 0.05, (PROBLEMS, 3 * N)),
        ),
        lambda L, weights: (L, weights),
    ),
}


def has_minimum(objective, region, penalised):
    if objective == "mixture":
        return region not in UNBOUNDED | {"box_section"}
    return objective != "sharpe" or region not in UNBOUNDED or penalised


CASES = [
    (objective, region, penalised)
    for objective in OBJECTIVES
    for region in SETS
    for penalised in (False, True)
    if has_minimum(objective, region, penalised) and not (penalised and region in WITHOUT_PENALTY)
]


def case(minimize_batch, objective, region, penalised):
    """Return a function from data to x, fun and jac, and some data for it."""
    kind, draw, arguments = OBJECTIVES[objective]
    penalty = pg.L1(0.05, np.linspace(0, 0.1, N)) if penalised else None

    def solve(*data):
        start = np.full(N, 0.3) if objective == "mixture" else None
        results = minimize_batch(
            kind, arguments(*data), start, SETS[region], penalty=penalty, tol=1e-11, workers=1
        )
        assert results.success.all()
        return results.x, results.fun, results.jac

    return solve, draw(np.random.default_rng(0))
