"""Mixture, against its optimality conditions in NumPy."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp

import pgcore as pg

from . import polyhedra


def scales(rng, m, n):
    z = rng.choice([0, 1, 3], m) * rng.standard_t(4, m) + rng.normal(size=m)
    widths = np.hypot(1, np.r_[0, np.geomspace(0.1, 2 * abs(z).max(), n - 1)])
    return np.exp(-0.5 * (z[:, None] / widths) ** 2) / widths


def locations(rng, m, n):
    z = rng.choice([-20, 0, 3], m) + 1.2 * rng.normal(size=m)
    return np.exp(-0.5 * (z[:, None] - np.linspace(z.min(), z.max(), n)) ** 2)


def reads(rng, m, n):
    L = np.zeros((m, n))
    L[np.arange(m)[:, None], (n * rng.random((m, 3)) ** 2).astype(int)] = rng.random((m, 3))
    return L


def returns(rng, m, n):
    return np.exp(rng.normal(5e-4, 0.02, (m, n)))


def gap(L, x, weights=None):
    """On the simplex the gradient's product with x is minus the total weight."""
    weights = np.full(len(L), 1 / len(L)) if weights is None else weights
    return (L.T @ (weights / (L @ x))).max() / weights.sum() - 1


@pytest.mark.parametrize("store", [np.asarray, sp.csr_array])
@pytest.mark.parametrize(("m", "n"), [(1, 3), (50, 2), (500, 37), (1000, 150), (600, 520)])
@pytest.mark.parametrize("family", [scales, locations, reads, returns])
def test_the_weights_are_optimal_after_few_steps(family, m, n, store, rng):
    L = family(rng, m, n)
    result = pg.minimize(pg.Mixture(store(L)), None, pg.Simplex())
    assert result.success
    assert gap(L, result.x) <= 1e-8
    assert result.fun == pytest.approx(-np.log(L @ result.x).mean(), abs=1e-13)
    assert result.nit <= 20


@pytest.mark.parametrize("store", [np.asarray, sp.coo_matrix])
def test_the_size_of_a_row_changes_only_the_value(store, rng):
    L, sizes = rng.random((200, 6)) ** 4, 10 ** rng.uniform(-305, 305, 200)
    plain, scaled = (
        pg.minimize(pg.Mixture(store(rows)), None, pg.Simplex()) for rows in (L, sizes[:, None] * L)
    )
    assert scaled.success
    np.testing.assert_allclose(scaled.x, plain.x, atol=1e-8)
    assert scaled.fun == pytest.approx(plain.fun - np.log(sizes).mean())


@pytest.mark.parametrize("store", [np.asarray, sp.csr_array])
def test_a_few_rows_that_once_ruled_the_hessian_leave_no_rounding_in_it(store, rng):
    L = np.r_[np.c_[np.ones(400), np.zeros(400)], np.c_[np.zeros(4), rng.random(4)]]
    weights = np.r_[np.ones(400), np.full(4, 1e-3)]
    for start in np.geomspace(1e-18, 1e-12, 20):
        result = pg.minimize(pg.Mixture(store(L), weights), [1, start], pg.Simplex())
        assert result.success
        assert result.x[1] == pytest.approx(weights[400:].sum() / weights.sum(), rel=1e-7)
        assert result.nit <= 70  # it doubles at each step


def test_a_batch_takes_weights_and_matrices_for_each_problem(rng):
    L, weights = rng.random((4, 100, 5)) ** 4, 1.0 * rng.poisson(1, (4, 100))
    L[2, 7], weights[3, 0] = 0, -1
    results = pg.minimize_batch(
        pickle.loads(pickle.dumps(pg.Mixture(L, weights))), None, pg.Simplex()
    )
    assert results.status[2:].tolist() == [pg.Status.INVALID_DATA] * 2
    assert results.success[:2].all()
    assert max(gap(L[k], results.x[k], weights[k]) for k in range(2)) <= 1e-8
    shared = pg.minimize_batch(pg.Mixture(L[0], weights[:3]), None, pg.Simplex())
    assert max(gap(L[0], shared.x[k], weights[k]) for k in range(3)) <= 1e-8


def test_kelly_portfolios_take_rows_and_costs(rng):
    for _ in range(20):
        case = polyhedra.sectors(rng, n := rng.integers(3, 30))
        objective, costs = pg.Mixture(returns(rng, 200, n)), pg.L1(5e-4, case.inside)
        result = pg.minimize(objective, None, case.region(), penalty=costs)
        assert result.success
        assert polyhedra.gap(case, result.x, result.jac, 5e-4, case.inside) <= 1e-9


def test_a_start_beside_the_pole_is_not_a_solution():
    """A short sale leaves a step that doubles L x tiny beside x."""
    result = pg.minimize(pg.Mixture([[1, 1], [2, 1]]), [1, -1 + 1e-12], pg.Box(-2, 2))
    assert result.success
    np.testing.assert_allclose(result.x, 2)


def test_the_value_is_infinite_outside_the_domain():
    objective = pg.Mixture([[1, 0], [1, 3]], [2, 1])
    assert objective([1, 1])[0] == pytest.approx(-np.log(4))
    np.testing.assert_allclose(objective([1, 1])[1], [-2.25, -0.75])
    assert objective([0, 1])[0] == np.inf
    assert pg.minimize(objective, [0, 1], pg.Simplex()).status is pg.Status.NOT_FINITE


@pytest.mark.parametrize("store", [np.asarray, sp.csr_array])
@pytest.mark.parametrize(
    ("row", "weights", "message"),
    [
        ([0, 0], None, "row 1 of L is all zero"),
        ([2, -1], None, "row 1 of L has a negative entry"),
        ([np.nan, 1], None, "L (has|contains) NaN"),
        ([1, 1], [1, -1, 1], r"weights\[1\] is negative"),
        ([1, 1], [0, 0, 0], "weights are all zero"),
        ([1, 1], [1, np.inf, 0], "weights contains NaN or infinity"),
        ([1, 1], [1, 1], "weights has length 2"),
    ],
)
def test_bad_input_is_named(row, weights, message, store):
    with pytest.raises(ValueError, match=message):
        pg.Mixture(store(np.array([[1.0, 2.0], row, [3, 4]])), weights)
