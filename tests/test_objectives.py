"""The built-in objectives against NumPy, in every storage and at many sizes."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import pgcore as pg
from pgcore._backend import core

from .catalogue import OBJECTIVES, N


@pytest.mark.parametrize("name", OBJECTIVES)
def test_value_and_gradient(rng, name):
    objective, formula = OBJECTIVES[name]
    x = rng.normal(size=N)
    for own, expected in zip(objective(x), formula(x), strict=True):
        assert_allclose(own, expected, rtol=1e-12, atol=1e-14)
    assert pg.check_gradient(objective, x) < 1e-7


@pytest.mark.parametrize("columns", [1, 3, 4, 7, 16, 33, 129, 300])
@pytest.mark.parametrize("rows", [1, 6, 17, 40, 301])
def test_least_squares_of_any_shape(rng, rows, columns):
    A, b = rng.normal(size=(rows, columns)), rng.normal(size=rows)
    x = rng.normal(size=columns) * (rng.random(columns) < 0.6)
    for objective in (
        pg.LeastSquares(A, b),
        pg.LeastSquares(sp.csr_array(A), b),
        pg.LeastSquares([A], [b]),
    ):
        value, gradient = objective(x)
        assert_allclose(value, 0.5 * np.sum((A @ x - b) ** 2))
        assert_allclose(gradient.ravel(), A.T @ (A @ x - b), atol=1e-10)


@pytest.mark.parametrize("n", [1, 5, 130, 1500])
@pytest.mark.parametrize("pattern", ["banded", "scattered", "empty"])
def test_sparse_quadratics_that_are_not_symmetric(rng, n, pattern):
    if pattern == "banded":
        offsets = sorted({0, -min(1, n - 1), n // 3, -(n // 3), min(1, n - 1)})
        Q = sp.diags_array([rng.normal(size=n - abs(k)) for k in offsets], offsets=offsets)
    else:
        Q = sp.random_array((n, n), density=0.02 * (pattern == "scattered"), rng=rng)
    x, dense = rng.normal(size=n), Q.toarray()
    value, gradient = pg.Quadratic(Q, 2)(x)
    assert_allclose(value, 0.5 * x @ dense @ x + 2 * x.sum())
    assert_allclose(gradient, 0.5 * (dense + dense.T) @ x + 2, atol=1e-12)


@pytest.mark.parametrize("n", [1, 3, 4, 6, 13, 131, 300])
def test_a_batch_of_matrices_with_one_asymmetric_entry(rng, n):
    root = rng.normal(size=(20, n, n))
    Q = root + root.transpose(0, 2, 1)
    Q[np.arange(1, 20), *rng.integers(n, size=(2, 19))] += 1
    x = rng.normal(size=n)
    expected = 0.5 * (Q + Q.transpose(0, 2, 1)) @ x
    assert_allclose(pg.Quadratic(Q)(x)[1], expected, atol=1e-11)


@pytest.mark.parametrize("noise", [1e-2, 1e-6, 1e-10])
def test_a_close_fit_reports_an_accurate_value(rng, noise):
    A = rng.random((200, 5))
    B = rng.dirichlet(np.ones(5), 4) @ A.T + noise * rng.normal(size=(4, 200))
    results = pg.minimize_batch(pg.LeastSquares(A, B), None, pg.Simplex())
    residuals = results.x @ A.astype(np.longdouble).T - B
    assert_allclose(
        results.fun, 0.5 * np.sum(residuals**2, axis=1).astype(float), rtol=1e-14 / noise
    )
    single = pg.minimize(pg.LeastSquares(A, B[0]), None, pg.Simplex(), history=True)
    assert single.history.fun[-1] == single.fun == results.fun[0]


def test_an_ill_conditioned_fit_does_not_lose_digits_to_the_gram_matrix(rng):
    A = np.vander(np.linspace(0, 1, 50), 8)
    x = rng.normal(size=8)
    result = pg.minimize(pg.LeastSquares(A, A @ x))
    assert result.success
    assert_allclose(result.x, x, atol=1e-7)


def test_logistic_does_not_overflow():
    value, gradient = pg.Logistic([[1.0], [1.0]], [1, -1])([2000.0])
    assert (value, gradient[0]) == (1000, 0.5)


def test_a_fraction_is_defined_only_where_its_denominator_is_positive():
    objective = pg.LinearFractional([1], 0, [1], -1)
    assert np.isnan(objective([0.5])[0])
    with pytest.raises(ValueError, match="denominator"):
        pg.minimize(objective, [0.5], pg.Box(0, 3))


def test_check_gradient_finds_one_wrong_entry_and_stays_in_bounds():
    def entropy(x):
        assert (x >= 0.1).all()
        return x @ np.log(x)

    x, box = [0.1, 0.5, 2.0], pg.Box(0.1, 2)
    assert pg.check_gradient(entropy, x, box, jac=lambda x: np.log(x) + 1) < 1e-7
    assert pg.check_gradient(entropy, x, box, jac=lambda x: np.log(x) + np.r_[1, 1.01, 1]) > 1e-3
    assert pg.check_gradient(lambda x: (x @ x, 2 * x), [2, 0.5], pg.Box([2, -1], [2, 1])) < 1e-7
    with pytest.raises(ValueError, match="not finite"):
        pg.check_gradient(lambda x: (np.nan, x), x)


@pytest.mark.parametrize("rows", [1, 47, 48, 49, 200])
@pytest.mark.parametrize("columns", [1, 4, 7, 13, 30])
def test_the_cores_gram_matrix(rng, rows, columns):
    A = rng.integers(-9, 10, (rows, columns)).astype(float)
    assert_array_equal(core.gram(A), A.T @ A)
