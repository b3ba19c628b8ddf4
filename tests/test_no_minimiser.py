"""Far along a tail or a falling valley, every local test passes. None of these may succeed."""

import numpy as np
import pytest

import pgcore as pg
from pgcore import Status

from .test_false_success import decay, either_gradient, solve, sum_of_squares


def tail(floor):
    def fun(x):
        return floor + np.exp(-x[0]) + (x[1] - 1) ** 2, [-np.exp(-x[0]), 2 * (x[1] - 1)]

    return fun


def slanted_tail(x):
    across, along = x[0] - x[1], np.exp(-x.sum())
    return across**2 + along, [2 * across - along, -2 * across - along]


def ridge(x):
    across = x[0] - x[1]
    return across**2 - x.sum(), [2 * across - 1, -2 * across - 1]


@either_gradient
@pytest.mark.parametrize("start", [[0, 0], [1.3, 2]], ids=str)
@pytest.mark.parametrize("fun", [tail(0), tail(1), tail(1e8), slanted_tail, ridge])
def test_one_direction_runs_off_while_another_settles(fun, start, gradient):
    assert not solve(fun, start, gradient=gradient).success


@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-10])
def test_underflow_is_not_a_minimum(tol):
    assert pg.minimize(tail(0), [0, 0], jac=True, tol=tol).status == Status.DIVERGED


def test_a_tail_is_left_once_f_stops_falling():
    result = pg.minimize(pg.Logistic([[1, 0]] * 4 + [[1, 1]] * 2, [1, 1, -1, 1, 1, 1]), [0, 0])
    assert result.status == Status.DIVERGED
    assert result.nfev < 100
    assert result.x[0] == pytest.approx(np.log(3))


def power_tail(x):
    return 1 + 1 / abs(x[0]) + (x[1] - 1) ** 2, [-1 / x[0] / abs(x[0]), 2 * (x[1] - 1)]


@pytest.mark.parametrize("fun", [tail(0), tail(1), power_tail, slanted_tail])
def test_a_differenced_tail_in_any_units(fun, rng):
    diverged = 0
    for _ in range(120):
        unit, scale = 10 ** rng.uniform(-3, 3, 2), 10 ** rng.uniform(-5, 5)
        with np.errstate(all="ignore"):
            result = pg.minimize(
                lambda x, unit=unit, scale=scale: scale * fun(x / unit)[0],
                unit * rng.uniform(0.5, 3, 2),
                maxfev=1500,
            )
        assert not result.success
        diverged += result.status == Status.DIVERGED
    assert diverged >= 88


def one_separating_column(rng):
    X, y = rng.normal(size=(60, 3)), rng.choice([-1.0, 1.0], 60)
    X[:, 0], y[:5] = np.arange(60) < 5, 1
    return X, y


@pytest.mark.parametrize("seed", [*range(30), 242, 302])
def test_a_differenced_regression_with_one_separating_column(seed):
    X, y = one_separating_column(np.random.default_rng(seed))
    result = pg.minimize(lambda x: np.logaddexp(0, -y * (X @ x)).mean(), np.zeros(3))
    assert result.status == Status.DIVERGED


@either_gradient
def test_a_separating_column_in_any_units(gradient, rng):
    for _ in range(30):
        X, y = one_separating_column(rng)
        result = solve(pg.Logistic(X * 10 ** rng.uniform(-3, 3, 3), y), np.zeros(3), None, gradient)
        assert result.status == Status.DIVERGED
        assert result.njev < 150


def test_a_stall_near_the_start_is_no_runaway(rng):
    counts = np.geomspace(1, 1e9, 6)
    for _ in range(10):
        rates = counts * 10 ** rng.uniform(-6, 3, 6)
        start = rates * (1 + 1e-3 * rng.normal(size=6))
        with np.errstate(all="ignore"):
            result = pg.minimize(lambda x, r=rates: counts @ (x / r - np.log(x)), start)
        assert result.status != Status.DIVERGED


def test_a_callable_that_falls_along_its_null_space_diverges_promptly(rng):
    results = []
    for _ in range(60):
        n = rng.integers(4, 9)
        root = rng.normal(size=(n, rng.integers(1, n - 2)))
        fun = pg.Quadratic(root @ root.T, rng.normal(size=n))
        results.append(pg.minimize(fun.__call__, np.zeros(n), jac=True, maxfev=5000))
    assert not any(result.success for result in results)
    assert sum(result.status == Status.DIVERGED for result in results) >= 55
    assert np.mean([result.nfev for result in results]) < 280


def test_a_leap_along_a_tail_among_many_settled_variables():
    def fun(x):
        fading, rest = 1e3 * np.exp(-x[0]), x[1:] - 1
        return fading + rest @ rest / 2, np.r_[-fading, rest]

    assert not pg.minimize(fun, np.zeros(100), jac=True, method=pg.ConstantStep(1)).success


@pytest.mark.parametrize("seed", [31, 133])
def test_differences_on_a_tail_do_not_grow_into_the_cliff_behind_it(seed):
    rng = np.random.default_rng(seed)
    rate, scale = 10 ** rng.uniform(-3, 3, 2), 10 ** rng.uniform(-5, 5)
    start = rng.uniform(0.5, 3, 2) / rate
    assert not solve(lambda x: (scale * tail(0)(x * rate)[0], None), start, gradient=False).success


@pytest.mark.parametrize("height", [1e3, 1e4, 1e5, 1e7])
def test_a_decay_fit_that_degenerates_into_a_line_or_a_spike(height):
    t, truth = np.linspace(0, 5, 40), np.array([2, 500, 2])
    fun = sum_of_squares(decay, t, decay(t, *truth)[0])
    for lifetime in np.geomspace(10, 1e3, 5):
        for floor in (0, 100):
            result = solve(fun, [lifetime, height, floor])
            assert not result.success or np.allclose(result.x, truth, rtol=1e-6)


@either_gradient
def test_separable_classes_from_a_large_start(gradient, rng):
    for _ in range(20):
        X = rng.normal(size=(40, 3))
        fun = pg.Logistic(X, np.sign(X @ rng.normal(size=3)))
        start = 1e3 * rng.normal(size=3)
        assert fun(start)[0] < 1 or not solve(fun, start, gradient=gradient).success
