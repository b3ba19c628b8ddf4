"""The default method's steps within faces, against other solvers."""

import daqp
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import nnls, rosen, rosen_der

import pgcore as pg

from .catalogue import SETS, N, iterates, stationarity


def with_condition(rng, n, condition):
    basis = np.linalg.qr(rng.normal(size=(n, n)))[0]
    Q = (basis * np.geomspace(1, 1 / condition, n)) @ basis.T
    return (Q + Q.T) / 2


def by_daqp(Q, c, lower, upper, floor, ceiling):
    n = len(c)
    limits = np.r_[np.full(n, float(upper)), ceiling], np.r_[np.full(n, float(lower)), floor]
    sense = np.r_[np.zeros(n), 5 * (floor == ceiling)].astype(np.intc)
    x, _, flag, _ = daqp.solve(Q, c, np.ones((1, n)), *limits, sense, primal_tol=1e-12)
    assert flag == 1
    return x


SECTIONS = [
    (pg.Simplex(), (0, 1e30, 1, 1)),
    (pg.Box(-0.3, 0.5), (-0.3, 0.5, -1e30, 1e30)),
    (pg.BoxSection(-0.1, 0.6), (-0.1, 0.6, 1, 1)),
    (pg.BoxSection(0, 0.6, equality=False), (0, 0.6, -1e30, 1)),
    (pg.Hyperplane(1, 1), (-1e30, 1e30, 1, 1)),
]


@pytest.mark.parametrize(("region", "limits"), SECTIONS)
@pytest.mark.parametrize("n", [2, 3, 7, 8, 11, 12, 13, 40])
def test_newton_solves_ill_conditioned_quadratics_at_once(rng, region, limits, n):
    Q = with_condition(rng, n, 1e6)
    C = -(rng.normal(size=(40, n)) * rng.choice([0.1, 1], (40, 1)) + 1 / n) @ Q
    expected = [by_daqp(Q, c, *limits) for c in C]
    for matrix in (Q, np.tile(Q, (40, 1, 1))):  # a shared Hessian takes another path
        results = pg.minimize_batch(pg.Quadratic(matrix, C), None, region)
        assert results.success.all()
        assert results.nit.max() <= 2
        assert_allclose(results.x, expected, atol=1e-7)


@pytest.mark.parametrize("n", [4, 10, 25])
def test_exact_fits_where_every_multiplier_is_zero(rng, n):
    A = 1 + 0.1 * rng.normal(size=(60, n))
    X = pg.Simplex().project_batch(rng.normal(size=(300, n)) / 3)
    results = pg.minimize_batch(pg.LeastSquares(A, X @ A.T), None, pg.Simplex())
    assert results.success.all()
    assert_allclose(results.x, X, atol=1e-9)
    assert (results.x >= 0).all()
    assert_allclose(results.x.sum(axis=1), 1, rtol=1e-14)


@pytest.mark.parametrize("shape", [(30, 10), (400, 300), (40, 500), (300, 400)])
@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
def test_non_negative_least_squares(rng, shape, storage):
    A, b = np.abs(rng.normal(size=shape)) - 0.6, rng.normal(size=shape[0])
    result = pg.minimize(pg.LeastSquares(storage(A), b), None, pg.Box(lower=0))
    assert result.success
    assert_allclose(result.fun, 0.5 * nnls(A, b, maxiter=10_000)[1] ** 2, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("n", [5, 20, 200])
@pytest.mark.parametrize("risk_free", [0, 0.02])
def test_maximum_sharpe_against_its_quadratic_program(rng, n, risk_free):
    cov, mean = with_condition(rng, n, 1e3), rng.normal(0.03, 0.05, n)
    scaled = by_daqp(cov, (risk_free - mean).copy(), 0, 1e30, -1e30, 1e30)
    for region in (pg.Simplex(), pg.Polyhedron(None, None, np.ones((1, n)), [1], lower=0)):
        result = pg.minimize(pg.Sharpe(mean, cov, risk_free), None, region)
        assert result.success
        assert_allclose(result.x, scaled / scaled.sum(), atol=1e-7)


@pytest.mark.parametrize("seed", range(8))
def test_portfolios_with_caps_and_sector_limits(seed):
    rng, n = np.random.default_rng(seed), 60
    returns = rng.normal(size=(300, 3)) @ rng.normal(0.5, 0.5, (3, n)) + rng.normal(
        0.05, 1, (300, n)
    )
    Q, c = np.cov(returns.T), -10 * returns.mean(axis=0)
    rows = np.vstack([np.arange(n) % 3 == np.arange(3)[:, None], np.ones(n)])
    limits = np.r_[np.full(n, 0.2), 0.4, 0.4, 0.4, 1], np.r_[np.zeros(n + 3), 1]
    expected = daqp.solve(Q, c, rows, *limits, np.r_[np.zeros(n + 3), 5].astype(np.intc))[0]
    region, objective = pg.Polyhedron(rows[:3], 0.4, rows[3:], 1, 0, 0.2), pg.Quadratic(Q, c)
    for fun in (objective, objective.__call__):
        result = pg.minimize(fun, np.full(n, 1 / n), region, jac=True)
        assert result.success
        assert_allclose(result.x, expected, atol=1e-6)


@pytest.mark.parametrize("shuffled", [False, True], ids=["banded", "scattered"])
def test_an_obstacle_problem_needs_few_products(rng, shuffled):
    side = 40
    second = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    order = rng.permutation(side**2) if shuffled else np.arange(side**2)
    Q = sp.csr_array(sp.kronsum(second, second))[order][:, order]
    result = pg.minimize(pg.Quadratic(Q, -0.01), None, pg.Box(upper=0.8))
    gradient = Q @ result.x - 0.01
    assert result.success
    assert np.abs(np.minimum(-gradient, 0.8 - result.x)).max() < 1e-9
    assert 50 < np.count_nonzero(result.x == 0.8) < side**2 / 2
    assert result.nfev < 600


@pytest.mark.parametrize("name", SETS)
@pytest.mark.parametrize("kind", ["indefinite", "singular", "zero"])
def test_hessians_that_cannot_be_factored(name, kind):
    region, shape = SETS[name]
    for seed in range(6):
        rng = np.random.default_rng(seed)
        root = rng.normal(size=(N, 3))
        Q = {
            "indefinite": root @ root.T - np.eye(N),
            "singular": root @ root.T,
            "zero": np.zeros((N, N)),
        }
        objective = pg.Quadratic(Q[kind], rng.normal(size=N))
        x0 = region.project(rng.normal(size=shape))
        result, points = iterates(pg.minimize, objective, x0, region, maxiter=800)
        values = np.r_[objective(x0)[0], result.history.fun]
        assert (
            np.diff(values)
            <= 1e-11 * np.abs(values[1:]).max(initial=1)
            + 1e-12 * np.abs(points[1:]).reshape(result.nit, -1).max(axis=1) ** 2
        ).all()
        assert region.contains(result.x)
        if result.success:
            assert stationarity(objective, result.x, region) < 1e-6
        else:
            assert not np.isfinite(result.gap), seed  # only an unbounded set can lack a solution


@pytest.mark.parametrize(
    "name",
    ["box", "simplex", "halfspace", "l1_ball", "capped_simplex", "affine", "rows", "polyhedron"],
)
def test_quasi_newton_beats_gradient_steps_on_polyhedral_sets(rng, name):
    region, shape = SETS[name]
    inside = region.project_batch(rng.normal(size=(30, *shape))).mean(axis=0).ravel()
    Q = with_condition(rng, N, 1e5)

    def fun(x):
        offset = x.ravel() - inside
        return 0.5 * offset @ Q @ offset, Q @ offset

    x0 = region.project(rng.normal(size=shape))
    result, points = iterates(pg.minimize, fun, x0, region, jac=True)
    plain = pg.minimize(fun, x0, region, jac=True, method=pg.FeasibleDirection())
    assert result.success
    assert_allclose(result.x.ravel(), inside, atol=1e-6)
    assert all(map(region.contains, points))
    assert (np.diff(result.history.fun) <= 1e-18).all()
    assert result.nfev < plain.nfev / 2


@pytest.mark.parametrize("region", [None, pg.Ball(10), pg.Projection(pg.Ball(10).project)])
def test_quasi_newton_works_inside_any_set(region):
    result = pg.minimize(rosen, [-1.2, 1, -1.2, 1, 1], region, jac=rosen_der)
    assert result.success
    assert stationarity(lambda x: (rosen(x), rosen_der(x)), result.x, pg.Box()) < 1e-7
    assert result.nfev < 150


def test_the_default_method_keeps_taking_gradient_steps():
    box = pg.Box(-2, 2)
    result, points = iterates(pg.minimize, rosen, np.full(30, -1.0), box, jac=rosen_der)
    alpha, beta = result.history.alpha[:, None], result.history.beta[:, None]
    gradients = np.array([rosen_der(x) for x in points[:-1]])
    by_algorithm_a = points[:-1] + alpha * (
        np.clip(points[:-1] - beta * gradients, -2, 2) - points[:-1]
    )
    taken = np.flatnonzero(np.abs(by_algorithm_a - points[1:]).max(axis=1) < 1e-15)
    assert result.nit > 120
    assert np.diff([-1, *taken, result.nit]).max() <= 41


@pytest.mark.parametrize("region", [pg.Box(lower=0), pg.Simplex()], ids=repr)
def test_the_products_of_an_active_set_solve_count_as_evaluations(region, rng):
    n = 3000  # too wide for a Gram matrix
    A = rng.uniform(size=(20, n))
    quadratic = pg.LeastSquares(A, rng.normal(0.5, 0.5, 20))
    whole = pg.minimize(quadratic, np.ones(n) / n, region)
    assert whole.success
    assert whole.nfev > np.count_nonzero(whole.x), "each free variable needs its row of the Hessian"
    for limit in range(1, whole.nfev):
        cut = pg.minimize(quadratic, np.ones(n) / n, region, maxfev=limit)
        assert cut.nfev <= limit
        assert cut.status == pg.Status.MAX_EVAL
