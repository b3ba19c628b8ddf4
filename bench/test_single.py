"""One problem at a time. A solve has one thread, but a large dense one may call on BLAS's."""

import numpy as np
import pytest
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import Bounds

import pgcore as pg

from . import exact, peers, workloads
from .ledger import OURS
from .race import TOLERANCES, Entry, converged, distance_from
from .targets import CALLBACK, DENSE, FRACTIONAL, FREE, TORSION
from .workloads import inequalities

PATIENCE = 3  # seconds; without a factorisation, a condition number of 1e8 would take minutes


def quadratic(Q, c):
    def fun(x):
        product = Q @ x
        return x @ (0.5 * product + c), product + c

    return fun


def bounds(n, **limits):
    return inequalities(np.zeros((0, n)), [], **limits)


def test_torsion(race):
    """Both stop at the same `gtol`. BLAS's threads only make L-BFGS-B slower."""
    Q, c, bound, h = workloads.torsion(300)
    gtol = 5e-5 * h * h

    def ours():
        return converged(pg.minimize(pg.Quadratic(Q, c), None, pg.Box(-bound, bound), gtol=gtol))

    def lbfgsb():
        return peers.lbfgsb(quadratic(Q, c), 0 * c, Bounds(-bound, bound), gtol).x

    expected = exact.in_sparse_box(Q, c, bound, ours())
    race(TORSION, {OURS: Entry(ours), "L-BFGS-B": Entry(lbfgsb)}, distance_from(expected), 1e-5)


@pytest.mark.parametrize("condition", CALLBACK)
def test_callback(race, condition):
    """Rotated quadratics whose least curvature is 1. Both stop at the same `gtol`."""
    n, count, gtol = 10, 20, 1e-6
    problems = [workloads.dense_quadratic(n, condition, seed) for seed in range(count)]
    Q, c = (condition * np.array(part) for part in zip(*problems, strict=True))
    functions, x0, calls = list(map(quadratic, Q, c)), np.zeros(n), []

    def solve(fun):
        return converged(pg.minimize(fun, x0, pg.Box(-1, 1), jac=True, gtol=gtol))

    def lbfgsb():
        return [peers.lbfgsb(fun, x0, Bounds(-1, 1), gtol).x for fun in functions]

    def noting(fun):
        return lambda x: calls.append((fun, x.copy())) or fun(x)

    def replay():
        for fun, x in calls:
            fun(x)

    guesses = np.array([solve(noting(fun)) for fun in functions])
    entries = {
        OURS: Entry(lambda: list(map(solve, functions)), count),
        "L-BFGS-B": Entry(lbfgsb, count),
        "its own evaluations": Entry(replay, count, judged=False),
    }
    expected = exact.minimisers(Q, c, bounds(n, lower=-1, upper=1), guesses)
    race(CALLBACK[condition], entries, distance_from(expected), accuracy=1e-5)


def test_linear_fractional(race):
    """The error is in f."""
    import cvxpy as cp

    rng = np.random.default_rng(0)
    n, m = 20, 30
    A, limit = rng.normal(size=(m, n)), rng.uniform(0.5, 2, m)
    a, b = rng.normal(size=n), rng.random(n)

    def ours():
        region = pg.Polyhedron(A, limit, lower=0, upper=3)
        return converged(pg.minimize(pg.LinearFractional(a, 1, b, 2), None, region))

    def bisection():
        x, denominator = cp.Variable(n, bounds=[0, 3]), cp.Variable(pos=True)
        constraints = [A @ x <= limit, denominator == b @ x + 2]
        cp.Problem(cp.Minimize((a @ x + 1) / denominator), constraints).solve(
            qcp=True, solver="HIGHS"
        )
        return x.value

    rows = np.block([[A, -limit[:, None]], [np.eye(n), np.full((n, 1), -3)], [b, 2]])
    sides = np.r_[np.full(m + n, -np.inf), 1], np.r_[np.zeros(m + n), 1]

    def charnes_cooper():
        scaled = peers.highs_solve(np.r_[a, 1], rows, *sides)
        return scaled[:n] / scaled[n]

    def value(x):
        return (a @ x + 1) / (b @ x + 2)

    # A vertex has the least ratio, r, if it minimises the numerator less r times the denominator.
    guess = ours()
    slope, limits = a - value(guess) * b, inequalities(A, limit, 0, 3)
    least = value(exact.minimiser(np.zeros((n, n)), slope, limits, guess))
    assert abs(least - value(guess)) <= exact.ROUNDING
    solvers = {OURS: ours, "CVXPY qcp": bisection, "HiGHS on its LP": charnes_cooper}
    entries = {name: Entry(solve) for name, solve in solvers.items()}
    race(FRACTIONAL, entries, lambda x: abs(value(x) - least))


@pytest.mark.parametrize(("region", "n"), DENSE)
def test_dense(race, region, n):
    Q, c = workloads.dense_quadratic(n)
    A, ones = np.random.default_rng(1).normal(size=(n // 2, n)), np.ones(n // 2)
    make_set, limits = {
        "box": (lambda: pg.Box(lower=0), workloads.orthant(n)),
        "simplex": (lambda: pg.Simplex(n / 3), workloads.simplex(n, n / 3)),
        "polyhedron": (lambda: pg.Polyhedron(A, ones), inequalities(A, ones)),
    }[region]
    # DAQP is faster if it is not told of infinite bounds.
    given = (A, *(side[n:] for side in limits[1:])) if region == "polyhedron" else limits

    def ours():
        return converged(pg.minimize(pg.Quadratic(Q, c), None, make_set()))

    def daqp(tolerance):
        return peers.daqp_loop([Q], c[None], given, tolerance)[0]

    def lbfgsb(gtol):
        return peers.lbfgsb(quadratic(Q, c), 0 * c, Bounds(0, np.inf), gtol).x

    entries = {
        OURS: Entry(ours, threads=n > 100),
        "DAQP": Entry(daqp, tolerances=peers.DAQP_TOLERANCES),
    }
    if region == "box":
        entries["L-BFGS-B"] = Entry(lbfgsb, threads=n > 100, tolerances=TOLERANCES[4:7])
    race(DENSE[region, n], entries, distance_from(exact.minimiser(Q, c, limits, ours())))


@pytest.mark.parametrize(("kind", "n"), FREE)
def test_unconstrained(race, kind, n):
    Q, c = (workloads.dense_quadratic if kind == "dense" else workloads.kernel_quadratic)(n, 1e8)

    def cholesky():
        """The transpose is in LAPACK's order already."""
        return cho_solve(cho_factor(Q.T, lower=True, check_finite=False), -c, check_finite=False)

    def ours():
        return converged(pg.minimize(pg.Quadratic(Q, c), maxtime=PATIENCE))

    entries = {OURS: Entry(ours, threads=True), "Cholesky": Entry(cholesky, threads=True)}
    race(FREE[kind, n], entries, distance_from(exact.minimiser(Q, c, bounds(n), 0 * c)))
