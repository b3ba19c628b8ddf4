"""Faces that conjugate gradients judge, with a direction too soft for the gradient to show it."""

import math

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import pgcore as pg

from .polyhedra import work_to_solve
from .test_ill_conditioned import nearly_singular


def exact_gradient(Q, c, x):
    """Halves of 26 bits have exact products, and fsum adds them exactly."""

    def halves(values):
        stretched = values * (2**27 + 1)
        lead = stretched - (stretched - values)
        return lead, values - lead

    terms = np.hstack([a * b for a in halves(Q) for b in halves(x)] + [c[:, None]])
    return np.array([math.fsum(row) for row in terms])


@pytest.mark.parametrize("weight", [1e-2, 1e-4])
def test_a_faint_tail_among_many_settled_variables_is_no_minimum(weight):
    n = 65
    for seed in range(8):
        rng = np.random.default_rng(seed)
        level = rng.uniform(0.5, 1, n)
        level /= np.linalg.norm(level)
        centre = rng.random(n) / n
        B = np.logspace(0, 0.5, n)[:, None] * np.linalg.qr(rng.normal(size=(n, n)))[0]
        B -= np.outer(B @ level, level)

        def fun(x, B=B, centre=centre, level=level):
            residual, tail = B @ (x - centre), weight * np.exp(-level @ x)
            return residual @ residual / 2 + tail, B.T @ residual - tail * level

        assert not pg.minimize(fun, np.ones(n) / n, jac=True).success


@pytest.mark.parametrize(("n", "difference"), [(260, 1e-7), (300, 1e-6)])
def test_each_of_many_columns_is_told_from_its_twin(rng, n, difference):
    A = rng.random((400, n // 2))
    A = np.c_[A, A * (1 + difference * rng.normal(size=A.shape))]
    x = rng.random(n) * (rng.random(n) < 0.25)
    result = pg.minimize(pg.LeastSquares(A, A @ x), None, pg.Box(lower=0))
    assert result.success
    assert_allclose(result.x, x, atol=1e-6)


@pytest.mark.parametrize(("n", "seeds"), [(140, 8), (520, 1)])
def test_a_bound_that_only_rounding_presses_on_holds_no_large_face(n, seeds):
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        Q, x = nearly_singular(rng, n, 1e11), rng.uniform(1, 2, n)
        c = -Q @ x
        for _ in range(5):
            x -= np.linalg.solve(Q, exact_gradient(Q, c, x))
        lower = np.r_[x[0] - 1e-5, np.full(n - 1, -100)]
        start = np.r_[lower[0], x[1:] - np.linalg.solve(Q[1:, 1:], Q[1:, 0] * -1e-5)]
        result = pg.minimize(pg.Quadratic(Q, c), start, pg.Box(lower))
        assert result.success
        assert_allclose(result.x, x, rtol=1e-6)


def test_a_sparse_matrix_is_surveyed_by_its_cheap_products_rather_than_measured(rng):
    n = 300
    second = sp.diags([1.0, -2, 1], [0, 1, 2], (n - 2, n))
    Q, x = (second.T @ second + 1.6e-4 * sp.eye(n)).tocsr(), rng.uniform(1, 2, n)
    result = pg.minimize(pg.Quadratic(Q, -Q @ x))
    assert result.success
    assert_allclose(result.x, x, rtol=1e-6)
    assert work_to_solve(pg.Quadratic(Q, -Q @ x), pg.Box()) < 2 * n**3


def test_a_face_whose_factor_is_singular_needs_no_survey(rng):
    returns = rng.normal(size=(120, 300))
    result = pg.minimize(pg.Quadratic(np.cov(returns.T)), None, pg.BoxSection(-0.05, 0.05))
    assert result.success
    assert result.fun < 1e-15
    assert result.nfev < 45


@pytest.mark.parametrize("per_problem", [False, True])
def test_conjugate_gradients_that_crawl_give_way_to_the_whole_model(rng, per_problem):
    n = 160
    root = np.geomspace(1, 1e-4, n)[:, None] * np.linalg.qr(rng.normal(size=(n, n)))[0]
    x = rng.uniform(1, 2, n)
    if per_problem:
        result = pg.minimize_batch(pg.LeastSquares(root[None], (root @ x)[None]))[0]
    else:
        blocks = pg.Product([(pg.Ball(100), n // 2)] * 2)
        result = pg.minimize(pg.Quadratic(root.T @ root, -root.T @ (root @ x)), None, blocks)
    assert result.success
    assert_allclose(result.x, x, rtol=1e-6)
    assert result.nfev < 6000


@pytest.mark.parametrize("seed", [3, 4])
def test_conjugate_gradients_do_not_chase_rounding_along_a_level_direction(seed):
    rng = np.random.default_rng(seed)
    A = rng.integers(-1, 3, (128, 130)).astype(float)
    b, start = 1e-10 * rng.normal(size=(5, 128))[2], rng.normal(size=(5, 130))[2]
    result = pg.minimize_batch(pg.LeastSquares(A[None], b[None]), start)[0]
    assert result.success
    assert_allclose(A @ result.x, b, atol=1e-11)


@pytest.mark.parametrize("region", [None, pg.Box(lower=0)])
def test_a_level_face_of_a_callable_is_not_measured_whole(rng, region):
    n = 500
    A = rng.normal(size=(40, n))
    b = A @ rng.uniform(0, 2, n)

    def fun(x):
        residual = A @ x - b
        return residual @ residual / 2, A.T @ residual

    result = pg.minimize(fun, rng.uniform(0, 3, n), region, jac=True)
    assert result.success
    assert_allclose(A @ result.x, b, atol=1e-9)
    assert result.nfev < n


@pytest.mark.parametrize("depth", [1e-3, 1e-5])
def test_a_shallow_saddle_that_no_step_has_crossed_is_left(rng, depth):
    n = 100
    curvatures, saddle = np.r_[-depth, np.geomspace(1, 1e-2, n - 1)], rng.uniform(1, 2, n)
    axes = np.linalg.qr(rng.normal(size=(n, n)))[0]

    def fun(x):
        d = axes @ (x - saddle)
        value = curvatures @ d**2 / 2 + depth * d[0] ** 4 / 4
        return value, axes.T @ (curvatures * d) + depth * d[0] ** 3 * axes[0]

    result = pg.minimize(fun, saddle + 1e-3 * axes[1], jac=True)
    assert result.success
    assert result.fun == pytest.approx(-depth / 4)


def test_a_faint_slope_along_a_large_level_face_is_no_minimum():
    n = 140
    for seed in range(6):
        rng = np.random.default_rng(seed)
        B = rng.normal(size=(n // 2, n))
        c = B.T @ rng.normal(size=n // 2) + 1e-8 * rng.normal(size=n)
        assert not pg.minimize(pg.Quadratic(B.T @ B, c), maxiter=100).success


def test_one_unsettled_round_of_products_does_not_buy_the_whole_model(rng):
    n = 400
    A, x = rng.normal(size=(n // 2, n)), rng.normal(size=n)
    objective = pg.Quadratic(A.T @ A, -A.T @ (A @ x))
    assert work_to_solve(objective, pg.L1Ball(0.6 * abs(x).sum())) < 2 * n**3


@pytest.mark.parametrize("zeros", [0, 10])
def test_a_face_whose_factor_is_regular_needs_no_survey(rng, zeros):
    n = 300
    root = np.geomspace(1, 1e-4, n)[:, None] * np.linalg.qr(rng.normal(size=(n, n)))[0]
    Q, x = np.round(2**40 * root.T @ root), np.r_[np.zeros(zeros), rng.integers(1, 4, n - zeros)]
    result = pg.minimize(pg.Quadratic(Q, -Q @ x))
    assert result.success
    assert_allclose(result.x, x, atol=1e-10)
    assert result.nfev < 100


def test_level_ground_that_bends_is_not_measured_whole(rng):
    side = 40
    matrix = rng.normal(size=(side, 3)) * [3, 2, 1] @ rng.normal(size=(3, side))

    def fun(x):
        left, right = x.reshape(2, side, 2)
        misfit = left @ right.T - matrix
        return (misfit**2).sum() / 2, np.r_[(misfit @ right).ravel(), (misfit.T @ left).ravel()]

    result = pg.minimize(fun, rng.normal(size=4 * side), jac=True)
    assert result.success
    assert result.fun == pytest.approx(np.linalg.svd(matrix)[1][2] ** 2 / 2)
    assert result.nfev < 4 * side
