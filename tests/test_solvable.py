"""Kinds of problem that tempt a solver to give up, or to blame the wrong thing."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize, nnls, rosen
from scipy.special import softmax

import pgcore as pg
from pgcore import Status

from .catalogue import recording


@pytest.fixture(autouse=True)
def _quiet_logarithms():
    with np.errstate(divide="ignore", invalid="ignore"):
        yield


def check(result, expected):
    """Each variable is right to 1e-6 of its size, or to 1e-6 where it should be zero."""
    size = np.where(expected == 0, 1, np.abs(expected))
    assert_allclose(result.x / size, expected / size, rtol=0, atol=1e-6, err_msg=result.message)
    assert result.success, result.message


@pytest.mark.parametrize(
    ("offset", "start", "unit", "region"),
    [
        (1000, [-1.2, 1], 1, None),
        (-1000, [-1.2, 1], 1, None),
        (30, [2, -1], 1, None),
        (1000, [-1.2, 1], 1, pg.Box(-2, 2)),
        (1000, [-1.2, 1], 1, pg.Ball(3)),
        (1000, [-1.2, 1], 1e-6, None),
        (1000, [-1.2, 1], [1e4, 1e-3], None),
        (1000, [0.5, 0.5, 0.5], 1, None),
    ],
)
def test_a_constant_added_to_a_differenced_objective(offset, start, unit, region):
    unit = np.ones(len(start)) * unit
    check(pg.minimize(lambda x: rosen(x / unit) + offset, unit * start, region), unit)


@pytest.mark.parametrize(
    ("costs", "total", "region"),
    [
        ([0, 5, 10], 1, pg.Simplex()),
        ([0, 5, 10], 1, pg.BoxSection(0, 1)),
        ([0, 5, 10], 1e-6, pg.Simplex(1e-6)),
        ([9, 0, 3, 7], 1000, pg.Simplex(1000)),
        (np.linspace(0, 8, 12), 1, pg.Simplex()),
    ],
)
def test_a_differenced_entropy_with_small_weights(costs, total, region):
    x0 = np.full(len(costs), total / len(costs))
    result = pg.minimize(lambda x: x @ (np.log(x) + costs), x0, region)
    check(result, total * softmax(np.negative(costs)))


@pytest.mark.parametrize(
    ("w", "total", "region"),
    [
        (np.geomspace(1, 1e-12, 40), 1, pg.Simplex()),
        (np.geomspace(1, 1e-12, 40), 1, pg.BoxSection(0, 1)),
        (np.geomspace(1e-3, 1e9, 40), 1e6, pg.Simplex(1e6)),
        (np.geomspace(1, 1e-12, 5), 1, pg.Simplex()),
        (10 ** np.random.default_rng(0).uniform(-9, 0, 100), 1, pg.Simplex()),
    ],
)
def test_a_likelihood_whose_weights_span_many_decades(w, total, region):
    x0 = np.full(len(w), total / len(w))
    result = pg.minimize(lambda x: (-w @ np.log(x), -w / x), x0, region, jac=True)
    check(result, total * w / w.sum())


@pytest.mark.parametrize("built_in", [False, True], ids=["callable", "built_in"])
@pytest.mark.parametrize(
    ("n", "unit", "centre"),
    [(19, 1, 0), (19, 1e-6, 0), (19, 1e6, 0), (19, 1, 7), (5, 1, 0), (40, 1, 0)],
)
def test_a_linear_program_whose_solutions_form_a_line(n, unit, centre, built_in):
    """The least u with n xᵢ − Σx ≤ u. These sum to 0 ≤ n u, so u is 0 and the xᵢ are equal."""
    region = pg.Polyhedron(np.column_stack([n * np.eye(n) - 1, -np.ones(n)]), np.zeros(n))
    x0, last = unit * np.r_[np.arange(n) - n // 2 + centre, 0], np.eye(n + 1)[n]
    fun = pg.Quadratic(np.zeros((n + 1, n + 1)), last) if built_in else lambda x: (x[n], last)
    result = pg.minimize(fun, x0, region, jac=True)
    assert result.success, result.message
    assert abs(result.fun) <= 1e-6 * unit
    assert np.ptp(result.x[:n]) <= 1e-6 * unit


@pytest.mark.parametrize("n", [3, 6, 20])
@pytest.mark.parametrize(
    ("total", "region"),
    [
        (1, pg.Simplex()),
        (100, pg.Simplex(100)),
        (1, pg.BoxSection(0, 0.9)),
        (1, pg.Hyperplane(1, 1)),
    ],
    ids=["simplex", "percentages", "section", "hyperplane"],
)
def test_wide_differences_of_a_float32_objective_run_along_the_set(total, region, n, rng):
    target, stiffness = rng.dirichlet(np.full(n, 5)), np.float32(rng.uniform(1, 4, n))

    def single(x):
        return stiffness @ np.float32(x / total - target) ** 2 + np.float32(1)

    fun, points = recording(single)
    result = pg.minimize(fun, np.full(n, total / n), region)
    assert np.abs(np.sum(points, axis=1) / total - 1).max() <= 2e-5
    assert isinstance(region, pg.Hyperplane) or np.min(points) >= 0
    # Values alone place x to about the root of their rounding.
    assert_allclose(result.x / total, target, rtol=0, atol=2e-3)
    assert not result.success or np.allclose(result.x / total, target, rtol=1e-6, atol=0)


def similar_columns(rng, shape, level):
    trend = np.linspace(0.8, 1.2, shape[0])[:, None]
    return level * (trend * rng.uniform(0.9, 1.1, shape[1]) + 0.01 * rng.normal(size=shape))


def root_mean_square(Y, y):
    return lambda w: np.sqrt(np.mean((y - Y @ w) ** 2))


PANELS = pytest.mark.parametrize(
    ("seed", "shape", "level"),
    [(0, (19, 38), 1e4), (1, (19, 38), 1e4), (2, (19, 38), 1e-3), (3, (12, 20), 1e7)],
)


@PANELS
def test_a_differenced_root_mean_square_of_similar_columns(seed, shape, level):
    rng = np.random.default_rng(seed)
    Y, n = similar_columns(rng, shape, level), shape[1]
    y = Y @ rng.dirichlet(np.ones(n)) + 0.02 * level * rng.normal(size=len(Y))
    # With v = s w, ‖(Y − y)v‖² + (Σv − 1)² is least at the same w, so no penalty weight is needed.
    v = nnls(np.vstack([(Y - y[:, None]) / (0.1 * level), np.ones(n)]), np.r_[0 * y, 1])[0]
    result = pg.minimize(root_mean_square(Y, y), np.full(n, 1 / n), pg.Simplex(), maxfev=8000)
    check(result, v / v.sum())


@PANELS
def test_an_exact_fit_of_a_root_mean_square_ends_promptly(seed, shape, level):
    """The minimum is a kink, so either verdict may be honest."""
    rng = np.random.default_rng(seed)
    Y, n = similar_columns(rng, shape, level), shape[1]
    fun = root_mean_square(Y, Y @ rng.dirichlet(np.ones(n)))
    result = pg.minimize(fun, np.full(n, 1 / n), pg.Simplex(), maxfev=20_000)
    assert result.status in (Status.CONVERGED, Status.STALLED)
    assert result.fun <= level * (1e-8 if result.success else 1e-5)


@pytest.mark.parametrize(
    ("n", "variance", "correlation", "region", "x0"),
    [
        (3, 0.04, -0.6, pg.Simplex(), None),
        (3, 0.04, -0.6, pg.Simplex(), [0.9, 0.05, 0.05]),
        (3, 0.04, -0.6, pg.BoxSection(0, 0.8), None),
        (3, 1e-6, -0.9, pg.Simplex(), None),
        (8, 0.04, -0.2, pg.Simplex(), None),
    ],
)
def test_a_covariance_with_negative_variance_takes_the_blame(n, variance, correlation, region, x0):
    cov = variance * (correlation + (1 - correlation) * np.eye(n))
    try:
        result = pg.minimize(pg.Sharpe(np.linspace(0.05, 0.1, n), cov), x0, region)
    except ValueError as error:
        message = str(error)
    else:
        assert not result.success
        message = result.message
    assert "cov" in message
    assert "choose another x0" not in message


@pytest.mark.parametrize("decimals", [4, 8])
@pytest.mark.parametrize("seed", range(3))
def test_a_slightly_indefinite_covariance_still_solves(seed, decimals):
    rng = np.random.default_rng(seed)
    exposures, mean = rng.uniform(0, 0.2, (10, 4)), rng.uniform(0.05, 0.1, 10)
    cov = (exposures @ exposures.T).round(decimals)
    assert np.linalg.eigvalsh(cov)[0] < -(0.1 ** (decimals + 1))
    # SLSQP finds the assets held, and their weights then have a closed form.
    rough = minimize(
        lambda v: 0.5 * v @ cov @ v - mean @ v,
        mean,
        method="SLSQP",
        bounds=[(0, None)] * 10,
        tol=1e-14,
    )
    held, weights = rough.x > 1e-6, np.zeros(10)
    weights[held] = np.linalg.solve(cov[np.ix_(held, held)], mean[held])
    check(pg.minimize(pg.Sharpe(mean, cov), None, pg.Simplex()), weights / weights.sum())


@pytest.mark.parametrize("noise", [0.1, 1])
def test_a_differenced_fit_whose_solutions_form_a_curve(noise):
    t = np.arange(1, 9.0)
    y = 2 * t + noise * np.cos(5 * t)
    result = pg.minimize(lambda x: np.sum((x[0] * x[1] * t - y) ** 2), [1, 0.3])
    assert result.success, result.message
    assert result.x.prod() == pytest.approx(t @ y / (t @ t), rel=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_a_differenced_solution_at_the_corner_of_a_projection(seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(40, 3)) + 1
    b = rng.normal(size=40) - A @ rng.uniform(0.5, 2, 3)
    orthant = pg.Projection(lambda x: x.clip(0))
    check(pg.minimize(lambda x: np.sum((A @ x - b) ** 2), np.ones(3), orthant), nnls(A, b)[0])


@pytest.mark.parametrize("level", [1, 1e3])
@pytest.mark.parametrize("start", [[1, 0.3], [2, 5], [0.2, 0.7]], ids=str)
def test_the_floor_of_a_curved_valley_of_solutions_is_level(start, level):
    result = pg.minimize(lambda x: level * ((x[0] * x[1] - 3) ** 2 + 1), start)
    assert result.success
    assert result.x.prod() == pytest.approx(3, rel=1e-8)
