"""The paper's results, on objectives that are quasi-convex but not convex."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import pgcore as pg

from .catalogue import RATIOS, SETS, N, iterates, stationarity

DELTA = 0.1
seeds = pytest.mark.parametrize("seed", range(12))


def quasi_convex_problem(seed):
    rng = np.random.default_rng(seed)
    centre, weights = rng.normal(size=N), rng.uniform(0.2, 3, N)

    def saturating(x):
        distance = weights @ (x - centre) ** 2
        return distance / (1 + distance), 2 * weights * (x - centre) / (1 + distance) ** 2

    fun = (saturating, RATIOS["linear_fractional"][1], RATIOS["sharpe"][1])[seed % 3]
    region = SETS[
        ("simplex", "capped_simplex", "ball", "l1_ball")[seed // 3 if seed % 3 < 2 else 0]
    ][0]
    return rng, fun, region, region.project(rng.normal(size=N))


def run(seed, **options):
    rng, fun, region, x0 = quasi_convex_problem(seed)
    method = pg.FeasibleDirection(None if seed % 2 else 30.0, DELTA)
    return (
        rng,
        fun,
        region,
        *iterates(pg.minimize, fun, x0, region, jac=True, method=method, **options),
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_objectives_are_not_convex(seed):
    rng, fun, region, _ = quasi_convex_problem(seed)
    pairs = region.project_batch(rng.normal(size=(400, N))).reshape(200, 2, N)
    values = np.array([[fun(x)[0], fun(y)[0], fun((x + y) / 2)[0]] for x, y in pairs])
    assert (values[:, 2] <= values[:, :2].max(axis=1) + 1e-15).all()
    assert (values[:, 2] > values[:, :2].mean(axis=1) + 1e-6).any()


@seeds
def test_lemma_1(seed):
    rng, fun, region, x = quasi_convex_problem(seed)
    g, solution = fun(x)[1], pg.minimize(fun, x, region, jac=True, tol=1e-11).x
    others = region.project_batch(rng.normal(size=(20, N)))
    for alpha in (1e-3, 1, 100):
        moved = region.project(x - alpha * g)
        assert ((others - moved) @ (moved - x + alpha * g) >= -1e-12).all()
        assert g @ (x - moved) >= np.sum((moved - x) ** 2) / alpha - 1e-13 > 0
        assert_allclose(region.project(solution - alpha * fun(solution)[1]), solution, atol=1e-7)


@seeds
def test_proposition_2_feasibility_and_descent(seed):
    _, fun, region, result, points = run(seed)
    assert result.nit > 0
    assert all(map(region.contains, points))
    for x, after in pairwise(points):
        f, g = fun(x)
        assert g @ (after - x) < 1e-15
        assert fun(after)[0] <= f + DELTA * g @ (after - x) + 1e-14


@seeds
def test_lemma_2_at_every_iteration(seed):
    rng, fun, region, result, points = run(seed)
    others = np.vstack([region.project_batch(rng.normal(size=(10, N))), result.x])
    steps = zip(pairwise(points), result.history.alpha, result.history.beta, strict=True)
    for (x, after), alpha, beta in steps:
        f, g = fun(x)
        # The paper's constant has the largest beta; the proof gives this sharper one.
        bound = np.sum((x - others) ** 2, axis=1) + 2 * beta / DELTA * (f - fun(after)[0] + 1e-15)
        bound += 2 * alpha * beta * (others - x) @ g
        assert (np.sum((after - others) ** 2, axis=1) <= bound + 1e-13).all()


@seeds
def test_theorem_1_the_whole_sequence_converges(seed):
    _, fun, region, result, _ = run(seed)
    assert result.success
    assert stationarity(fun, result.x, region) < 1e-8
    longer = run(seed, tol=0, maxiter=result.nit + 50)[-1]
    assert np.abs(longer[result.nit :] - result.x).max() < 1e-7


@pytest.mark.parametrize("method", [None, pg.FeasibleDirection()])
@pytest.mark.parametrize("seed", range(6))
def test_theorem_1_the_iterates_leave_and_f_tends_to_its_infimum(seed, method):
    a = np.random.default_rng(seed).uniform(0.5, 2, 3)

    def fun(x):
        return np.arctan(-a @ x), -a / (1 + (a @ x) ** 2)

    result = pg.minimize(fun, np.zeros(3), pg.Box(lower=0), jac=True, method=method)
    assert result.status is pg.Status.DIVERGED
    assert np.abs(result.x).max() > 1e15
    assert_allclose(result.fun, -np.pi / 2, rtol=1e-14)


def test_a_stationary_point_of_a_quasi_convex_function_need_not_be_optimal():
    def cube(x):
        return x[0] ** 3, 3 * x**2

    stationary = pg.minimize(cube, [0], pg.Box(-1, 1), jac=True)
    assert stationary.x == 0
    assert "stationary" in stationary.message
    assert pg.minimize(cube, [-0.1], pg.Box(-1, 1), jac=True).x == -1


@pytest.mark.parametrize("method", [None, pg.FeasibleDirection(), pg.CalamaiMore()])
@seeds
def test_linear_fractional_programs_agree_with_an_lp_solver(seed, method):
    rng = np.random.default_rng(seed)
    n, m = 8, 12
    A, limit = rng.normal(size=(m, n)), rng.uniform(0.5, 2, m)
    a, b = rng.normal(size=n), rng.random(n)
    # Charnes and Cooper: y = t x with t = 1 / denominator.
    rows = np.block([[A, -limit[:, None]], [np.eye(n), np.full((n, 1), -3)]])
    lp = linprog([*a, 1], rows, np.zeros(m + n), [[*b, 2]], [1])
    region = pg.Polyhedron(A, limit, lower=0, upper=3)
    result = pg.minimize(pg.LinearFractional(a, 1, b, 2), None, region, method=method)
    assert result.success
    assert_allclose(result.fun, lp.fun, atol=1e-9)
    assert_allclose(result.x, lp.x[:n] / lp.x[n], atol=1e-6)
