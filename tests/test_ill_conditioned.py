"""Problems whose flattest directions are near rounding, against answers in rational arithmetic."""

from fractions import Fraction
from itertools import product

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import pgcore as pg

rational = np.vectorize(Fraction, otypes=[object])


def solve_exactly(matrix, target):
    rows = np.column_stack([matrix, target])
    for k in range(len(rows)):
        rows[k] /= rows[k, k]
        others = np.arange(len(rows)) != k
        rows[others] -= np.outer(rows[others, k], rows[k])
    return rows[:, -1]


def exact_minimiser(Q, c, bounds):
    """Of a definite rational quadratic whose first variables have these lower bounds."""
    count = len(bounds)
    for held in product([False, True], repeat=count):
        free = np.r_[np.logical_not(held), np.ones(len(c) - count, bool)]
        x = rational(np.r_[bounds, np.zeros(len(c) - count)]) * ~free
        x[free] = solve_exactly(Q[np.ix_(free, free)], -(Q @ x + c)[free])
        if all(x[:count] >= rational(bounds)) and all(Q @ x + c >= 0):
            return x.astype(float)
    raise AssertionError("no face is optimal")


def nearly_singular(rng, n, condition):
    axes = np.linalg.qr(rng.normal(size=(n, n)))[0]
    Q = (axes * np.r_[rng.uniform(0.1, 1, n - 1), 1 / condition]) @ axes.T
    return (Q + Q.T) / 2


def floors(bounds, n, kind):
    lower = np.r_[bounds, np.full(n - len(bounds), -100)]
    if kind == "box":
        return pg.Box(lower=lower)
    if kind == "halfspace":
        return pg.Halfspace(-np.eye(n)[0], -lower[0])
    return pg.Polyhedron(np.vstack([-np.eye(n), np.ones(n)]), np.r_[-lower, 1000])


@pytest.mark.parametrize("kind", ["box", "halfspace", "polyhedron"])
@pytest.mark.parametrize(("n", "condition"), [(5, 1e11), (5, 1e12), (14, 1e12)])
def test_a_bound_that_only_rounding_presses_on_holds_nothing(n, condition, kind):
    bounds = np.ones(1 if kind == "halfspace" else 2)
    for seed in range(200 // n):
        rng = np.random.default_rng(seed)
        Q = nearly_singular(rng, n, condition)
        x = np.r_[bounds + 10 ** rng.uniform(-7, -4), rng.uniform(1, 2, n - len(bounds))]
        start = np.r_[bounds, x[len(bounds) :]]
        result = pg.minimize(pg.Quadratic(Q, -Q @ x), start, floors(bounds, n, kind))
        expected = exact_minimiser(rational(Q), rational(-Q @ x), bounds)
        assert result.success, seed
        assert_allclose(result.x, expected, rtol=1e-6, err_msg=str(seed))


def test_a_trace_that_the_flattest_direction_lifts_off_its_bound_is_found():
    for seed in range(40):
        rng = np.random.default_rng(seed)
        Q, x = nearly_singular(rng, 5, 1e9), np.r_[0, 1e-5, rng.uniform(0.1, 1, 3)]
        region = pg.Polyhedron(rng.normal(size=(2, 5)), [50, 50], lower=0)
        result = pg.minimize(pg.Quadratic(Q, -Q @ x), None, region)
        expected = exact_minimiser(rational(Q), rational(-Q @ x), np.zeros(1))
        assert result.success, seed
        assert_allclose(result.x[1:], expected[1:], rtol=1e-6, err_msg=str(seed))


@pytest.mark.parametrize("condition", [1e9, 1e11, 1e12])
def test_a_gradient_that_is_zero_by_the_chance_of_its_rounding_proves_nothing(condition):
    for seed in range(30):
        rng = np.random.default_rng(seed)
        Q, x = nearly_singular(rng, 5, condition), rng.uniform(1, 2, 5)
        result = pg.minimize(pg.Quadratic(Q, -Q @ x).__call__, np.ones(5), jac=True)
        assert result.success or condition > 1e9, seed
        assert not result.success or np.allclose(result.x, x, rtol=1e-6, atol=0), seed


@pytest.mark.parametrize("noise", [0, 1e-9, 1e-3])
@pytest.mark.parametrize(("weight", "trace"), [(1e4, 1e-8), (1e6, 1e-3), (1e8, 0.1)])
@pytest.mark.parametrize("kind", ["box", "polyhedron"])
def test_heavy_rows_do_not_drown_the_others(kind, weight, trace, noise):
    for seed in range(15):
        rng = np.random.default_rng(seed)
        A, x = rng.random((20, 5)), np.r_[trace, rng.uniform(0.1, 1, 4)]
        A[: 1 + seed % 2] *= weight
        b = A @ x + noise * rng.normal(size=20)
        result = pg.minimize(pg.LeastSquares(A, b), None, floors([0], 5, kind))
        A, b = rational(A), rational(b)
        assert result.success, seed
        expected = exact_minimiser(A.T @ A, -A.T @ b, np.zeros(1))
        assert_allclose(result.x, expected, rtol=1e-6, atol=1e-14, err_msg=str(seed))


@pytest.mark.parametrize("seed", range(5))
def test_columns_that_differ_in_single_precision_are_fitted_as_lstsq_fits_them(seed):
    rng = np.random.default_rng(seed)
    A = (rng.random((70, 4)) @ rng.random((4, 9))).astype(np.float32).astype(float)
    b = A @ rng.random(9) + 1e-3 * rng.normal(size=70)
    result, expected = pg.minimize(pg.LeastSquares(A, b), None), np.linalg.lstsq(A, b, rcond=0)[0]
    assert result.success
    assert_allclose(result.x, expected, atol=1e-6 * np.abs(expected).max())


def by_callable(A, b):
    return lambda x: (0.5 * np.sum((A @ x - b) ** 2), A.T @ (A @ x - b))


def test_a_stiff_variable_of_a_simplex_does_not_drown_the_others():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        A, x = rng.normal(size=(30, 5)) * [1e8, 1, 1, 1, 1], rng.dirichlet([90, 9, 9, 9, 9])
        result = pg.minimize(by_callable(A, A @ x), np.full(5, 0.2), pg.Simplex(), jac=True)
        assert result.success, seed
        assert_allclose(result.x, x, rtol=1e-6, err_msg=str(seed))


def test_a_pixel_of_the_library_is_an_exact_fit_though_one_of_its_bands_is_zero(rng):
    A = rng.dirichlet(np.ones(6), 200) @ rng.random((6, 60)) + 0.01 * rng.random((200, 60))
    A[np.arange(60), np.arange(60)] = 0
    A = A.T
    results = pg.minimize_batch(pg.LeastSquares(A, A.T[:60]), None, pg.Simplex())
    assert results.success.all()
    assert_allclose(results.x, np.eye(200)[:60], atol=1e-12)
    assert results.nfev.max() < 10


@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, sp.csr_array])
def test_terms_that_cancel_in_a_row_leave_an_exact_fit_exact(rng, form):
    A = rng.normal(size=(60, 200))
    X = rng.permuted(np.c_[rng.dirichlet(np.ones(6), 20), np.zeros((20, 194))], axis=1)
    results = pg.minimize_batch(pg.LeastSquares(form(A), X @ A.T), None, pg.Simplex())
    assert results.success.all()
    assert_allclose(results.x, X, atol=1e-12)
    assert results.nfev.max() < 10


OBJECTIVES = {
    "least squares": pg.LeastSquares,
    "quadratic": lambda A, b: pg.Quadratic(A.T @ A, -A.T @ b),
    "Sharpe": lambda A, b: pg.Sharpe(A.T @ b / len(b), A.T @ A / len(b)),
    "callable": by_callable,
}


@pytest.mark.parametrize("kind", OBJECTIVES)
def test_duplicates_share_the_weight_of_their_original(kind):
    def solve(A, b):
        n = A.shape[1]
        options = {"x0": np.ones(n) / n, "jac": True} if kind == "callable" else {"x0": None}
        return pg.minimize(OBJECTIVES[kind](A, b), constraint=pg.Simplex(), **options)

    for seed in range(200):
        rng = np.random.default_rng(seed)
        n = rng.integers(2, 12)
        rows = rng.integers(n + 1, 60)
        A = rng.random((rows, n)) + (3 * rng.random((rows, 1)) if seed % 2 else 0)
        originals = np.r_[np.arange(n), rng.integers(0, n, rng.integers(1, 4))]
        rng.shuffle(originals)
        b = A @ rng.dirichlet(np.full(n, 0.5))
        b += rng.normal(size=rows) * 10.0 ** rng.integers(-8, -1)
        result, distinct = solve(A[:, originals], b), solve(A, b)
        assert result.success, seed
        assert_allclose(np.bincount(originals, result.x), distinct.x, rtol=1e-6, atol=1e-9)


def nearly_neutral(n, total, seed):
    """A Sharpe ratio whose best direction has this mean weight; that direction; and a start."""
    rng = np.random.default_rng(seed)
    factors = rng.normal(0, 0.1, (n, 5))
    factors[:, 0] += 0.3 * (seed % 2)
    cov = factors @ factors.T + np.diag(rng.uniform(0.01, 0.09, n))
    neutral = rng.normal(size=n)
    neutral -= neutral.mean()
    return pg.Sharpe(0.01 * cov @ (neutral + total), cov), neutral + total, neutral + 1 / n


@pytest.mark.parametrize("total", [-1e-6, -1e-8, 0])
@pytest.mark.parametrize("n", [20, 140, 600])
def test_a_sharpe_ratio_that_barely_has_no_maximiser_diverges(n, total):
    for seed in range(2):
        ratio, _, start = nearly_neutral(n, total, seed)
        result = pg.minimize(ratio, start, pg.Hyperplane(np.ones(n), 1))
        assert result.status == pg.Status.DIVERGED


@pytest.mark.parametrize("total", [1e-8, 1e-6, 1e-5, 1e-4])
def test_a_maximiser_of_huge_leverage_succeeds_only_if_it_is_right(total):
    for seed in range(6):
        ratio, best, start = nearly_neutral(140, total, seed)
        result = pg.minimize(ratio, start, pg.Hyperplane(np.ones(140), 1))
        assert result.success or total < 1e-4
        assert not result.success or np.allclose(result.x, best / best.sum(), rtol=1e-6)


@pytest.mark.parametrize("seed", [35, 101, 103, 111, 145])
def test_a_quadratic_that_has_run_off_until_its_slope_is_rounding_fails(seed):
    rng = np.random.default_rng(seed)
    B = rng.normal(size=(48, 97)) * np.logspace(0, -2.5, 48)[:, None]
    result = pg.minimize(pg.Quadratic(B.T @ B, rng.normal(size=97)), rng.normal(size=97))
    assert result.status in (pg.Status.DIVERGED, pg.Status.STALLED)


def test_a_value_that_was_low_by_its_rounding_does_not_hold_back_the_last_step():
    for seed in range(12):
        rng = np.random.default_rng(seed)
        axes = np.linalg.qr(rng.normal(size=(100, 100)))[0]
        Q, c = (axes * np.geomspace(1, 1e8, 100)) @ axes.T, rng.normal(size=100)
        result = pg.minimize(pg.Quadratic((Q + Q.T) / 2, c))
        assert result.success
        assert result.nfev < 10
        assert_allclose(result.x, np.linalg.solve(Q, -c), atol=1e-7)


def test_an_exact_fit_in_gram_form_is_singular_and_mostly_succeeds():
    successes = 0
    for seed in range(200):
        rng = np.random.default_rng(seed)
        A, x = rng.random((32, 64)), rng.permutation(np.r_[rng.dirichlet(np.ones(7)), np.zeros(57)])
        fit = pg.Quadratic(A.T @ A, -A.T @ (A @ x))
        result = pg.minimize(fit, None, pg.Simplex(), maxiter=1000)
        successes += result.success
        assert_allclose(result.x, x, atol=1e-9)
    assert successes > 165


@pytest.mark.parametrize("form", ["shared", "own", "sparse"])
def test_weights_as_small_as_single_precision_noise_are_resolved(rng, form):
    library = rng.random((30, 3)) @ rng.dirichlet(np.ones(3), 60).T + 0.003 * rng.random((30, 60))
    for _ in range(10):
        b = (library[:, :4] @ rng.dirichlet(np.ones(4))).astype(np.float32).astype(float)
        if form == "own":
            result = pg.minimize_batch(pg.LeastSquares(library[None], b[None]), None, pg.Box(0))[0]
        else:
            A = np.vstack([library, np.zeros((3000, 60))]) if form == "sparse" else library
            target = np.r_[b, np.zeros(len(A) - 30)]
            A = sp.csr_array(A) if form == "sparse" else A
            result = pg.minimize(pg.LeastSquares(A, target), None, pg.Box(0))
        assert result.success
        used, target = rational(library[:, result.x > 0]), rational(b)
        weights = solve_exactly(used.T @ used, used.T @ target)
        assert_allclose(result.x[result.x > 0], weights.astype(float), rtol=1e-8)
        assert all(rational(library).T @ (used @ weights - target) >= 0)


@pytest.mark.parametrize("n", [6, 12, 41])
def test_a_faint_level_slope_is_seen_from_where_the_way_along_it_began(n):
    for seed in range(60):
        rng = np.random.default_rng(seed)
        B = rng.normal(size=(n - 2, n))
        level = 10 ** rng.uniform(-6, -1) * rng.normal(size=2) @ np.linalg.svd(B)[2][-2:]
        objective = pg.Quadratic(B.T @ B, B.T @ rng.normal(size=n - 2) + level)
        start, region = 1e3 * rng.normal(size=n), pg.Halfspace(rng.normal(size=n), 0)
        assert not pg.minimize(objective, start, region, maxiter=200).success


def test_a_singular_quadratic_whose_solutions_are_far_from_the_start_succeeds(rng):
    for _ in range(30):
        B, x = rng.normal(size=(8, 10)), 1e6 * rng.normal(size=10)
        region = pg.Halfspace(rng.normal(size=10), 0)
        result = pg.minimize(pg.Quadratic(B.T @ B, -B.T @ (B @ x)), np.zeros(10), region)
        assert result.success
        assert_allclose(B @ result.x, B @ x, atol=1e-3)


@pytest.mark.parametrize("scale", [1e-150, 1e-153])
def test_a_step_that_underflows_is_no_sign_of_a_solution(rng, scale):
    for _ in range(10):
        A = rng.normal(size=(8, 3)) * [1, 1e-2, 1e-5] @ rng.normal(size=(3, 3)) * scale
        result = pg.minimize(pg.LeastSquares(A, A.sum(axis=1)))
        assert not result.success or np.allclose(result.x, 1, rtol=1e-6)


@pytest.mark.parametrize("region", [None, pg.Box(lower=0), pg.Simplex()])
@pytest.mark.parametrize("weight", [2.0**20, 2.0**22, 2.0**24])
def test_a_heavy_row_does_not_drown_columns_that_are_alike(weight, region):
    A = np.vstack([np.vander(np.arange(17) / 16, 8), np.full(8, weight)])
    x = np.array([1, 3, 2, 1, 4, 1, 2, 2]) / 16
    result = pg.minimize(pg.LeastSquares(A, A @ x), None, region)
    assert result.success
    assert_allclose(result.x, x, rtol=1e-6)


@pytest.mark.parametrize(("wide", "weight"), [(False, 3e6), (True, 3e6), (True, 1e7)])
def test_a_heavy_row_hides_neither_a_bound_nor_a_level_way_past_one(rng, wide, weight):
    light = rng.random((11, 20)) if wide else np.vander(np.linspace(0, 1, 30), 8)
    weights = rng.dirichlet(np.ones(light.shape[1]), 100)
    A = np.vstack([light, np.full(light.shape[1], weight)])
    b = np.column_stack([weights @ light.T, np.full(100, weight)])
    result = pg.minimize_batch(pg.LeastSquares(A, b), None, pg.Box(lower=0))
    assert result.success.mean() > 0.9
    assert_allclose(result.x[result.success] @ light.T, b[result.success, :-1], atol=1e-8)


@pytest.mark.parametrize("difference", [3e-4, 3e-2])
def test_a_noiseless_mixture_with_weights_of_every_size_is_fitted(rng, difference):
    library = rng.random((120, 6)) @ rng.dirichlet(np.full(6, 0.3), 60).T
    library += difference * rng.random((120, 60)) * 10 ** rng.uniform(-1, 0, 60)
    weights = rng.dirichlet(np.full(60, 0.1), 40)
    result = pg.minimize_batch(pg.LeastSquares(library, weights @ library.T), None, pg.Box(0))
    assert result.success.mean() > 0.85
    assert_allclose(result.x, weights, atol=1e-9)
