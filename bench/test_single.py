"""One problem at a time."""

import cvxpy as cp
import daqp
import numpy as np
import pytest
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import Bounds, linprog
from threadpoolctl import threadpool_limits

import pgcore as pg

from . import peers, workloads
from .targets import CALLBACK, FRACTIONAL, TORSION


def converged(result):
    assert result.success
    return result.x


def quadratic(Q, c):
    def fun(x):
        product = Q @ x
        return x @ (0.5 * product + c), product + c

    return fun


@pytest.mark.parametrize("name", ["pgcore", "L-BFGS-B"])
def test_torsion(race, name):
    Q, c, bound, h = workloads.torsion(300)
    gtol = 5e-5 * h * h
    solvers = {
        "pgcore": lambda: converged(
            pg.minimize(pg.Quadratic(Q, c), None, pg.Box(-bound, bound), gtol=gtol)
        ),
        "L-BFGS-B": lambda: peers.lbfgsb(quadratic(Q, c), 0 * c, Bounds(-bound, bound), gtol).x,
    }
    expected = converged(pg.minimize(pg.Quadratic(Q, c), None, pg.Box(-bound, bound)))
    with threadpool_limits(1):  # BLAS's threads make L-BFGS-B slower
        assert race(TORSION, name, solvers[name], expected) <= 1e-5


@pytest.mark.parametrize("name", ["pgcore", "L-BFGS-B"])
def test_callback(race, name, lap):
    weights, x0 = np.geomspace(1, 1e3, 10), np.zeros(10)
    centres = np.random.default_rng(0).normal(size=(10, 10))

    def function(centre):
        def fun(x):
            offset = x - centre
            gradient = weights * offset
            return 0.5 * (offset @ gradient), gradient

        return fun

    def solve(fun):
        if name == "pgcore":
            return converged(pg.minimize(fun, x0, pg.Box(-1, 1), jac=True, gtol=1e-6))
        return peers.lbfgsb(fun, x0, Bounds(-1, 1), 1e-6).x

    functions, expected = list(map(function, centres)), np.clip(centres, -1, 1)
    with threadpool_limits(1):
        assert race(CALLBACK, name, lambda: list(map(solve, functions)), expected, 10) <= 1e-5


@pytest.mark.parametrize("name", ["pgcore", "CVXPY qcp", "HiGHS on its LP"])
def test_linear_fractional(race, name, lap):
    rng = np.random.default_rng(0)
    n, m = 20, 30
    A, limit = rng.normal(size=(m, n)), rng.uniform(0.5, 2, m)
    a, b = rng.normal(size=n), rng.random(n)

    def ours():
        region = pg.Polyhedron(A, limit, lower=0, upper=3)
        return converged(pg.minimize(pg.LinearFractional(a, 1, b, 2), None, region))

    def bisection():
        x, denominator = cp.Variable(n), cp.Variable(pos=True)
        constraints = [A @ x <= limit, x >= 0, x <= 3, denominator == b @ x + 2]
        cp.Problem(cp.Minimize((a @ x + 1) / denominator), constraints).solve(
            qcp=True, solver="HIGHS"
        )
        return x.value

    def charnes_cooper():
        rows = np.block([[A, -limit[:, None]], [np.eye(n), np.full((n, 1), -3)]])
        scaled = linprog([*a, 1], rows, np.zeros(m + n), [[*b, 2]], [1]).x
        return scaled[:n] / scaled[n]

    def value(solver):
        x = solver()
        return (a @ x + 1) / (b @ x + 2)

    solver = {"pgcore": ours, "CVXPY qcp": bisection}.get(name, charnes_cooper)
    assert race(FRACTIONAL, name, lambda: value(solver), value(charnes_cooper)) <= 1e-5


@pytest.mark.parametrize("n", [100, 1000])
@pytest.mark.parametrize(
    ("region", "name"),
    [
        *((region, "pgcore") for region in ("box", "simplex", "polyhedron", "free")),
        *((region, "DAQP") for region in ("box", "simplex", "polyhedron")),
        ("box", "L-BFGS-B"),
        ("free", "Cholesky"),
    ],
)
def test_dense(race, region, name, n):
    Q, c = workloads.dense_quadratic(n)
    A = np.random.default_rng(1).normal(size=(n // 2, n))
    rows = A, np.ones(n // 2), np.full(n // 2, -peers.HUGE), np.zeros(n // 2, np.intc)
    make_set, constraints = {
        "box": (lambda: pg.Box(lower=0), peers.orthant(n)),
        "simplex": (lambda: pg.Simplex(n / 3), peers.simplex(n, n / 3)),
        "polyhedron": (lambda: pg.Polyhedron(A, rows[1]), rows),
        "free": (lambda: None, None),
    }[region]
    solvers = {
        "pgcore": lambda: converged(pg.minimize(pg.Quadratic(Q, c), None, make_set())),
        "DAQP": lambda: daqp.solve(Q, c, *constraints, primal_tol=1e-9)[0],
        "L-BFGS-B": lambda: peers.lbfgsb(quadratic(Q, c), 0 * c, Bounds(0, np.inf), 1e-9).x,
        "Cholesky": lambda: cho_solve(cho_factor(Q), -c),
    }
    expected = solvers["Cholesky" if region == "free" else "DAQP"]()
    with threadpool_limits(1 if name == "L-BFGS-B" else None):
        error = race(f"dense {region}, n={n}", name, solvers[name], expected)
    assert error <= 1e-6 or name != "pgcore"
