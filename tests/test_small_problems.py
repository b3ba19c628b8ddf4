"""The quick ways through small problems: pivots, the leap before the loop, and thin matrices."""

import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import nnls

import pgcore as pg
from pgcore import Status

# Around each size of vector, register block and table.
SIZES = [1, 2, 3, 4, 5, 8, 11, 12, 13, 16, 20, 31, 32, 33, 37, 64, 65, 70, 130]
KINDS = ["sharpe", "quadratic", "unmixing", "nnls"]


def posed(kind, n, rng):
    """An objective, its set, and the solution by SciPy's NNLS."""
    A = (rng.normal(size=(n + 19, n)) + rng.normal(size=(n + 19, 1))) * rng.uniform(0.3, 3, n)
    b = A @ rng.dirichlet(np.full(n, 0.3)) + 0.3 * rng.normal(size=n + 19)
    if kind == "nnls":
        return pg.LeastSquares(A, b), pg.Box(lower=0), nnls(A, b)[0]
    if kind == "sharpe":
        y = nnls(A, b)[0]
        return pg.Sharpe(A.T @ b + 0.5, A.T @ A, 0.25), pg.Simplex(0.5), 0.5 * y / y.sum()
    # On the simplex Ax - b is linear in x, so a last row may fix the length of a cone's solution.
    y = nnls(np.vstack([A - b[:, None], np.ones(n)]), np.eye(n + 20)[-1])[0]
    objective = pg.LeastSquares(A, b) if kind == "unmixing" else pg.Quadratic(A.T @ A, -A.T @ b)
    return objective, pg.Simplex(), y / y.sum()


def assert_same(result, other):
    for field in dataclasses.fields(pg.Result):
        if field.name != "history":
            assert_array_equal(getattr(result, field.name), getattr(other, field.name))


@pytest.mark.parametrize("n", SIZES)
@pytest.mark.parametrize("kind", KINDS)
def test_one_step_finds_the_solution_whether_it_is_watched_or_not(rng, kind, n):
    for _ in range(5):
        objective, region, expected = posed(kind, n, rng)
        result = pg.minimize(objective, None, region)
        assert result.success
        assert result.nfev <= 2
        assert_allclose(result.x, expected, atol=1e-10)
        assert_array_equal(result.x == 0, expected == 0)
        assert_same(result, pg.minimize(objective, None, region, history=True))


@pytest.mark.parametrize("n", [6, 20])
@pytest.mark.parametrize("kind", KINDS)
def test_limits_and_a_start_at_the_solution(rng, kind, n):
    objective, region, expected = posed(kind, n, rng)
    assert pg.minimize(objective, None, region, maxiter=0).status is Status.MAX_ITER
    assert pg.minimize(objective, None, region, maxfev=1).status is Status.MAX_EVAL
    assert pg.minimize(objective, None, region, maxtime=0).status is Status.MAX_TIME
    assert pg.minimize(objective, None, region, maxiter=1, maxfev=2).success
    expected = region.project(expected)
    if (region.project(expected) > 0).sum() == (expected > 1e-12).sum():
        again = pg.minimize(objective, expected, region)
        assert (again.success, again.nit, again.nfev) == (True, 0, 1)


@pytest.mark.parametrize("n", [6, 20])
@pytest.mark.parametrize("region", [pg.Simplex(), pg.Box(lower=0)])
def test_doubtful_problems_go_through_the_loop_as_if_nothing_had_been_tried(rng, region, n):
    A = rng.random((40, n))
    weights = rng.dirichlet(np.ones(n), 30) * (np.arange(n) % 3 == 0)
    weights /= weights.sum(axis=1, keepdims=True)
    twinned = np.c_[A[:, :-1], A[:, 0]]
    for matrix in (A, twinned):  # multipliers of zero; and a singular face too
        Q, c = matrix.T @ matrix, -weights @ A.T @ matrix
        results = pg.minimize_batch(pg.Quadratic(Q, c), None, region)
        assert results.success.all() or matrix is twinned
        assert results.nfev.max() > 2
        assert_allclose(results.x @ matrix.T, weights @ A.T, atol=1e-9)
        for row, own in zip(results, c, strict=True):
            assert_same(row, pg.minimize(pg.Quadratic(Q, own), None, region, history=True))


@pytest.mark.parametrize("rows", [25, 26, 27, 32, 48, 61, 103, 198])
@pytest.mark.parametrize("n", [1, 3, 6, 7, 12, 13, 21])
def test_close_fits_keep_their_value_and_gap(rng, rows, n):
    A = rng.random((rows, n))
    B = rng.dirichlet(np.ones(n), 6) @ A.T + np.geomspace(1, 1e-7, 6)[:, None] * rng.normal(
        size=rows
    )
    results = pg.minimize_batch(pg.LeastSquares(A, B), None, pg.Simplex())
    residuals = results.x @ A.T - B
    slopes = residuals @ A
    assert_allclose(results.fun, 0.5 * (residuals**2).sum(axis=1), rtol=1e-7)
    assert_allclose(results.jac, slopes, atol=1e-12)
    assert_allclose(results.gap, (slopes * results.x).sum(axis=1) - slopes.min(axis=1), atol=1e-12)
    B[np.arange(3), [0, rows // 2, -1]] = np.nan, np.inf, -np.inf
    spoiled = pg.minimize_batch(pg.LeastSquares(A, B), None, pg.Simplex())
    assert (spoiled.status[:3] == Status.INVALID_DATA).all()
    assert_array_equal(spoiled.x[3:], results.x[3:])


def test_a_trace_that_the_gram_matrix_blurs_is_confirmed_by_the_residual(rng):
    A = 0.5 + 0.01 * rng.normal(size=(200, 10))
    planted = rng.dirichlet(np.ones(10), 200)
    planted[:, 0] = 1e-7
    results = pg.minimize_batch(pg.LeastSquares(A, planted @ A.T), None, pg.Box(lower=0))
    assert results.success.all()
    assert abs(results.x / planted - 1).max() < 1e-6


@pytest.mark.parametrize("region", [pg.Simplex(), pg.Box(lower=0)])
@pytest.mark.parametrize("columns", [np.arange(10), np.arange(8) % 6, np.arange(200)])
def test_mixtures_without_noise_succeed_at_once(rng, columns, region):
    A = np.cumsum(rng.normal(size=(80, 200)), axis=0)[:, columns]
    A = 0.1 + (A - A.min(axis=0)) / np.ptp(A, axis=0)
    planted = np.zeros((200, len(columns)))
    for row in planted:
        row[rng.choice(len(row), 3, replace=False)] = rng.dirichlet(np.ones(3))
    results = pg.minimize_batch(pg.LeastSquares(A, planted @ A.T), None, region, maxiter=50)
    assert results.success.mean() >= 0.99
    assert np.median(results.nfev) <= 5
    same = columns[:, None] == np.unique(columns)
    assert abs((results.x - planted) @ same)[results.success].max() < 1e-10
    assert all(region.contains(x, 1e-12) for x in results.x)


@pytest.mark.parametrize("trace", [1e-10, 1e-11, 1e-12])
def test_an_exact_fit_passes_with_a_trace_below_rounding(rng, trace):
    A, planted = rng.random((50, 15, 5)), rng.uniform(0.2, 1, (50, 5))
    planted[:, 1] = trace
    for matrix, x in zip(A, planted, strict=True):
        result = pg.minimize(pg.LeastSquares(matrix, matrix @ x))
        assert result.success
        assert_allclose(result.x, x, rtol=0, atol=1e-13)


def regions(n):
    upper = np.r_[0, np.full(n - 1, 0.6)] if n > 2 else 0.6
    return [
        pg.Simplex(),
        pg.Box(lower=0),
        pg.Box(0, upper),
        pg.Hyperplane(np.arange(1.0, n + 1), 2),
        None,
    ]


@pytest.mark.parametrize("own_starts", [False, True])
@pytest.mark.parametrize("kind", ["least squares", "quadratic"])
@pytest.mark.parametrize("n", [1, 2, 3, 4, 7, 8, 10, 12, 13])
def test_a_problem_in_a_group_ends_as_it_does_alone(rng, n, kind, own_starts):
    A = rng.random((49 + n, n))
    noise = rng.choice([0, 1e-9, 0.01, 0.3, 1e9], (70, 1))
    B = rng.dirichlet(np.full(n, 0.3), 70) @ A.T + noise * rng.normal(size=(70, len(A)))
    B[[9, 33]] = 0
    spoiled = [0, 17, 18, 69]
    B[spoiled, 3] = np.nan
    data = B if kind == "least squares" else -B @ A

    def objective(data):
        return pg.LeastSquares(A, data) if kind == "least squares" else pg.Quadratic(A.T @ A, data)

    for region in regions(n):
        starts = rng.normal(size=(70, n)) if own_starts else None
        if own_starts:
            starts[::5] = pg.minimize_batch(objective(data), None, region).x[::5]
            starts[40] = np.inf
        results = pg.minimize_batch(objective(data), starts, region, workers=1)
        invalid = np.flatnonzero(results.status == Status.INVALID_DATA)
        assert set(invalid) == {*spoiled, *[40] * own_starts}
        for k in rng.choice(np.delete(np.arange(70), invalid), 20, replace=False):
            start = starts[k] if own_starts else None
            assert_same(results[k], pg.minimize(objective(data[k]), start, region))


@pytest.mark.parametrize(
    "limit", [{"maxiter": 0}, {"maxfev": 1}, {"maxtime": 0}, {"maxiter": 1, "maxfev": 2}]
)
def test_a_group_keeps_the_limits(rng, limit):
    A, B = rng.random((60, 6)), rng.random((50, 60))
    results = pg.minimize_batch(pg.LeastSquares(A, B), None, pg.Simplex(), workers=1, **limit)
    for row, b in zip(results, B, strict=True):
        assert_same(row, pg.minimize(pg.LeastSquares(A, b), None, pg.Simplex(), **limit))


@pytest.mark.parametrize("n", [3, 10, 20])
def test_results_do_not_depend_on_the_place_in_a_batch(rng, n):
    A = rng.random((198, n))
    B = (rng.dirichlet(np.full(n, 0.3), 700) @ A.T + rng.normal(0, 0.01, (700, 198))).astype("f4")
    expected = pg.minimize_batch(pg.LeastSquares(A, B.astype(float)), None, pg.Simplex(), workers=1)
    for workers, count in [(1, 700), (3, 699), (1, 11)]:  # converted by windows; and few slots
        order = rng.permutation(700)[:count]
        found = pg.minimize_batch(pg.LeastSquares(A, B[order]), None, pg.Simplex(), workers=workers)
        for name in ("x", "fun", "jac", "gap", "residual", "nfev"):
            assert_array_equal(getattr(found, name), getattr(expected, name)[order])


@pytest.mark.parametrize("scale", [1e-150, 1, 1e140])
@pytest.mark.parametrize("cancels", [False, True])
@pytest.mark.parametrize("rows", [48, 200, 2000])
def test_the_value_keeps_its_digits_however_close_the_fit(rng, rows, cancels, scale):
    A = scale * (1 + 0.01 * rng.normal(size=(rows, 4)))
    x = np.array([300, -300, 200, -199] if cancels else [0.1, 0.2, 0.3, 0.4])
    noise = scale * np.geomspace(3, 1e-4, 60)[:, None]
    B = A @ x + noise * rng.normal(size=(60, rows))
    results = pg.minimize_batch(pg.LeastSquares(A, B))
    residuals = (results.x.astype(np.longdouble) @ A.T - B) / scale
    assert_allclose(results.fun / scale**2, 0.5 * (residuals**2).sum(axis=1), rtol=3e-10)


def test_the_row_is_met_where_a_bound_stops_its_correction(rng):
    for _ in range(30):
        U, _, V = np.linalg.svd(rng.normal(size=(30, 3)), full_matrices=False)
        A = U * [1, 0.03, 0.001] @ V
        planted = np.c_[np.zeros(50), rng.dirichlet(np.ones(2), 50)]
        objective = pg.Quadratic(A.T @ A, -planted @ A.T @ A)
        results = pg.minimize_batch(objective, None, pg.Simplex())
        assert_allclose(results.x.sum(axis=1), 1, rtol=1e-15)
