"""Hessians from the user."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy import optimize
from scipy.optimize import rosen, rosen_der, rosen_hess
from scipy.sparse.linalg import aslinearoperator

import pgcore as pg

from .catalogue import SETS, N, stationarity
from .polyhedra import plus_quartic
from .rounds import spectrum


@pytest.mark.parametrize("name", SETS)
def test_every_set_takes_newton_s_steps(name, rng):
    (region, shape), Q = SETS[name], spectrum(rng, N, 1e3)[0]
    fun = plus_quartic(pg.Quadratic(Q, 0.1 * rng.normal(size=N)))
    result = pg.minimize(
        lambda x: fun(x.ravel()),
        np.zeros(shape),
        region,
        jac=True,
        hess=lambda x: Q + np.diag(3 * x.ravel() ** 2),
    )
    assert result.success
    assert stationarity(fun, result.x, region) <= 1e-7
    assert result.nit <= 15


@pytest.mark.parametrize("store", [sp.csr_array, sp.dia_matrix, lambda matrix: matrix.toarray()])
@pytest.mark.parametrize("n", [20, 200, 600])
def test_a_chain_is_solved_in_a_few_steps(n, store):
    Q = n * n * sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))

    def fun(x, load):
        return 0.5 * x @ Q @ x + np.sum(np.exp(x) - load * x), Q @ x + np.exp(x) - load

    def hess(x, load):
        return store(Q + sp.diags_array(np.exp(x)))

    result = pg.minimize(fun, np.zeros(n), pg.Box(upper=1), args=20, jac=True, hess=hess)
    assert result.success
    assert stationarity(lambda x: fun(x, 20), result.x, pg.Box(upper=1)) <= 1e-7 * n * n
    assert result.nit <= 8


@pytest.mark.parametrize("factor", [1e12, 1e-6, -1, 0, np.nan])
def test_a_wrong_hessian_costs_neither_the_truth_nor_much_time(factor):
    result = pg.minimize(rosen, [-1.2, 1], jac=rosen_der, hess=lambda x: factor * rosen_hess(x))
    assert result.success
    np.testing.assert_allclose(result.x, 1, rtol=1e-6)
    assert result.nit <= 100


def test_a_saddle_is_left():
    def fun(x):
        return x[0] ** 2 + (x[1] ** 2 - 1) ** 2, [2 * x[0], 4 * x[1] * (x[1] ** 2 - 1)]

    result = pg.minimize(fun, [1, 0], jac=True, hess=lambda x: np.diag([2, 12 * x[1] ** 2 - 4]))
    assert result.success
    np.testing.assert_allclose(abs(result.x), [0, 1], atol=1e-7)


def test_a_batch_and_differences_take_it_too():
    results = pg.minimize_batch(rosen, [[-1.2, 1], [2, 2]], hess=rosen_hess)
    assert results.success.all()
    assert results.nit.max() <= 30
    np.testing.assert_allclose(results.x, 1, rtol=1e-6)


@pytest.mark.parametrize(
    ("hess", "used"),
    [
        (rosen_hess, True),
        (lambda x: aslinearoperator(rosen_hess(x)), False),
        ("2-point", False),
        (optimize.BFGS(), False),
    ],
)
def test_scipy_method_uses_a_hess_that_gives_a_matrix(hess, used):
    result = optimize.minimize(rosen, [-1.2, 1], jac=rosen_der, hess=hess, method=pg.scipy_method)
    np.testing.assert_allclose(result.x, 1, rtol=1e-6)
    assert (result.nit <= 25) == used


class Broken(sp.csr_array):
    def __matmul__(self, other):
        raise KeyError("in a product")


@pytest.mark.parametrize(
    ("hess", "n", "error", "message"),
    [
        (np.eye(2), 2, TypeError, "hess must be None or a callable"),
        (lambda x: x, 2, ValueError, r"Hessian \(hess\) has shape \(2,\)"),
        (lambda x: 1j * sp.eye_array(600), 600, TypeError, "complex"),
        (lambda x: {}["own"], 2, KeyError, "own"),
        (lambda x: Broken(sp.eye_array(600)), 600, KeyError, "in a product"),
    ],
)
def test_a_bad_hess_raises(hess, n, error, message):
    with pytest.raises(error, match=message):
        pg.minimize(lambda x: (x @ x, 2 * x), np.ones(n), jac=True, hess=hess)


def test_a_built_in_objective_takes_none():
    with pytest.raises(ValueError, match="hess is only for Python callables"):
        pg.minimize(pg.Quadratic(np.eye(2)), hess=rosen_hess)
