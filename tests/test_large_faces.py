"""Dense quadratics with more free variables than the active sets hold, around planted solutions."""

from fractions import Fraction
from functools import partial
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pgcore as pg

from .polyhedra import work_to_solve


def spectrum(rng, n, condition, rank=None):
    """Return a matrix's square root."""
    values = np.geomspace(1, 1 / condition, n)[:rank]
    return np.sqrt(values)[:, None] * np.linalg.qr(rng.normal(size=(n, n)))[0][:rank]


def planted(rng, n, row):
    """A set, a point of it, and a gradient that the set balances there."""
    x, side = rng.normal(size=n), rng.choice([0, 1, -1], n, p=[0.7, 0.15, 0.15])
    lower = x - (side != 1) * rng.uniform(0.1, 1, n)
    upper = x + (side != -1) * rng.uniform(0.1, 1, n)
    a, g = rng.normal(size=n), side * rng.uniform(0.001, 0.1, n)
    if row == "none":
        return pg.Box(lower, upper), x, g
    region = pg.BoxSection(lower, upper, a, a @ x + (row == "slack"), equality=row == "equality")
    return region, x, g - 0.05 * a * (row != "slack")


def both_forms(root, x, g):
    """A Quadratic and a LeastSquares with this root of their Hessian, and the gradient g at x."""
    Q = root.T @ root
    return pg.Quadratic(Q, g - Q @ x), pg.LeastSquares(root, root @ x - np.linalg.solve(root.T, g))


every_row = pytest.mark.parametrize("row", ["none", "equality", "binding", "slack"])


@every_row
@pytest.mark.parametrize("condition", [10, 1e8])
@pytest.mark.parametrize("seed", range(3))
def test_a_definite_quadratic_takes_few_products(seed, condition, row):
    rng = np.random.default_rng(seed)
    root, (region, x, g) = spectrum(rng, 260, condition), planted(rng, 260, row)
    for objective in both_forms(root, x, g):
        result = pg.minimize(objective, None, region)
        assert result.success
        assert_allclose(result.x, x, atol=1e-6)
        assert result.nfev < 100


@every_row
@pytest.mark.parametrize("rank", [100, 220])
def test_a_singular_quadratic_reaches_its_least_value(rng, rank, row):
    root, (region, x, g) = spectrum(rng, 260, 1e3, rank), planted(rng, 260, row)
    Q = root.T @ root
    result = pg.minimize(pg.Quadratic(Q, g - Q @ x), None, region)
    assert result.success
    assert region.contains(result.x, 1e-13)
    assert_allclose(root @ result.x, root @ x, atol=1e-10)
    assert abs(g @ (result.x - x)) < 1e-11


@pytest.mark.parametrize("limit", [0.02, 0.04, 0.2, np.inf])
def test_long_short_minimum_variance_on_fewer_days_than_stocks(rng, limit):
    returns = rng.normal(size=(150, 1)) * rng.normal(1, 0.3, 300) + rng.normal(size=(150, 300))
    cov = np.cov(returns.T)
    result = pg.minimize(pg.Quadratic(cov), None, pg.BoxSection(-limit, limit))
    assert result.success
    assert result.nfev < 100
    assert result.x.sum() == pytest.approx(1, abs=1e-13)
    # No weight that may fall has a steeper slope than one that may rise.
    slopes = cov @ result.x
    assert slopes[result.x > -limit].max() <= slopes[result.x < limit].min() + 1e-12


def exact_residual(Q, x, c):
    exact = np.vectorize(Fraction, otypes=[object])
    return (exact(Q) @ exact(x) + exact(c)).astype(float)


@pytest.mark.parametrize("n", [30, 128, 129, 200])
@pytest.mark.parametrize("condition", [1e8, 1e11])
def test_rounding_in_the_gradient_does_not_limit_the_answer(rng, n, condition):
    root = spectrum(rng, n, condition)
    Q = root.T @ root
    c = -Q @ rng.normal(size=n)
    result = pg.minimize(pg.Quadratic(Q, c))
    assert result.success
    assert result.nfev < 30
    error = np.linalg.solve(Q, exact_residual(Q, result.x, c))
    assert (abs(error) <= 1e-7 * abs(result.x)).all()


def test_a_face_of_several_panels(rng):
    n = 1100
    F, x = rng.normal(size=(n, 40)) * np.geomspace(1, 1e-3, 40), rng.normal(size=n)
    Q = F @ F.T + 1e-5 * np.eye(n)
    result = pg.minimize(pg.Quadratic(Q, -Q @ x))
    assert result.success
    assert result.nfev < 40
    assert_allclose(result.x, x, atol=1e-6)


def test_gradient_steps_spare_a_factorisation_where_the_face_soon_shrinks(rng):
    n = 400
    F = rng.normal(1, 0.3, (n, 1))
    objective = pg.Quadratic(F @ F.T + np.diag(rng.uniform(0.2, 1, n)))
    assert work_to_solve(objective, pg.BoxSection(0, 0.1)) < n**3 / 6


@pytest.mark.parametrize("least", [0, -0.1])
def test_no_minimum_is_no_success(rng, least):
    root = spectrum(rng, 200, 10)
    Q = root[1:].T @ root[1:] + least * np.outer(root[0], root[0])
    assert pg.minimize(pg.Quadratic(Q, rng.normal(size=200))).status is pg.Status.DIVERGED


def test_an_indefinite_quadratic_ends_at_a_local_minimum(rng):
    root = spectrum(rng, 200, 10)
    Q = root[3:].T @ root[3:] - 0.1 * root[:3].T @ root[:3]
    result = pg.minimize(pg.Quadratic(Q, 0.01 * rng.normal(size=200)), None, pg.Box(-1, 1))
    free = abs(result.x) < 1
    assert result.success
    assert abs(result.jac[free]).max() < 1e-9
    assert np.linalg.eigvalsh(Q[free][:, free])[0] > 0


@pytest.mark.parametrize("region", [None, pg.Box(-2, 2)])
def test_a_shared_factor_leaves_each_problem_as_it_is_alone(rng, region):
    root = spectrum(rng, 150, 1e6)
    Q = root.T @ root
    c = -(rng.normal(size=(6, 150)) * [[0.1], [0.1], [1], [0.1], [1], [1]]) @ Q
    results = pg.minimize_batch(pg.Quadratic(Q, c), None, region, workers=1)
    assert results.success.all()
    assert_array_equal(results.x, [pg.minimize(pg.Quadratic(Q, row), None, region).x for row in c])


def library(rng, bands=40, members=150):
    grid = np.linspace(0, 1, bands)[:, None]
    return 0.3 + np.exp(-(((grid - rng.random(members)) / rng.uniform(0.05, 0.3, members)) ** 2))


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_pixels_against_a_wide_library_are_solved_as_each_is_alone(rng, dtype):
    A = library(rng)
    B = rng.dirichlet(np.full(150, 0.02), 4003) @ A.T + 0.01 * rng.normal(size=(4003, 40))
    B = B.astype(dtype)
    B[6, 0] = np.nan
    results = pg.minimize_batch(pg.LeastSquares(A, B), None, pg.Simplex(), workers=3)
    assert np.flatnonzero(~results.success).tolist() == [6]
    for k in [*range(6), *range(7, 4003, 333)]:
        assert_array_equal(
            results.x[k], pg.minimize(pg.LeastSquares(A, B[k]), None, pg.Simplex()).x
        )
    good = results[results.success]
    slopes = (good.x @ A.T - B[results.success]) @ A
    assert ((slopes * good.x).sum(axis=1) - slopes.min(axis=1)).max() < 1e-10
    assert np.median(good.nfev) == 2


def test_a_batch_gets_the_gram_matrix_of_a_very_wide_library(rng):
    A = library(rng, 20, 300)
    B = rng.dirichlet(np.full(300, 0.01), 50) @ A.T + 0.03 * rng.normal(size=(50, 20))
    results = pg.minimize_batch(pg.LeastSquares(A, B), None, pg.Simplex())
    assert results.success.all()
    assert np.median(results.nfev) < 5


def test_a_ratio_that_runs_off_is_no_success(rng):
    root, mean = rng.normal(size=(450, 150)), rng.normal(-0.05, 0.1, 150)
    cov = root.T @ root / 450
    assert np.linalg.solve(cov, mean).sum() < 0  # so there is no tangency portfolio
    assert not pg.minimize(pg.Sharpe(mean, cov), None, pg.BoxSection(-np.inf, np.inf)).success


def test_a_long_short_ratio_takes_few_steps(rng):
    root, mean = rng.normal(size=(150, 300)), rng.normal(0.05, 0.1, 300)
    objective = pg.Sharpe(mean, root.T @ root / 150 + 0.01 * np.eye(300))
    result = pg.minimize(objective, None, pg.BoxSection(-0.05, 0.05))
    other = pg.minimize(
        objective, None, pg.Polyhedron(None, None, np.ones((1, 300)), 1, -0.05, 0.05)
    )
    assert result.success
    assert result.nfev < 300
    assert_allclose(result.x, other.x, atol=1e-8)


def test_a_tight_limit_is_not_spent_on_gradient_steps(rng):
    root = spectrum(rng, 200, 1e4)
    assert pg.minimize(pg.Quadratic(root.T @ root, rng.normal(size=200)), maxiter=3).success


@pytest.mark.parametrize("n", [129, 200])
@pytest.mark.parametrize("budget", [-1e-4, -1e-6, 1e-4])
@pytest.mark.parametrize("seed", range(3))
def test_a_ratio_succeeds_only_if_its_best_direction_can_meet_the_budget(seed, budget, n):
    rng = np.random.default_rng(seed)
    variances, best = rng.uniform(0.1, 1, n), rng.normal(size=n)
    best += budget - best.mean()
    objective = pg.Sharpe(variances * best, np.diag(variances))
    result = pg.minimize(objective, np.full(n, 1 / n), pg.Hyperplane(np.ones(n), 1))
    assert result.success == (budget > 0)
    if result.success:
        assert_allclose(result.x, best / best.sum(), rtol=1e-6)


@pytest.mark.parametrize("n", [*range(41, 54), 96, 127, 128, 255, 256, 257])
def test_an_unbounded_quadratic_is_factored_at_once(rng, n):
    root, x = spectrum(rng, n, 1e4), rng.normal(size=n)
    objective = pg.Quadratic(root.T @ root, -root.T @ root @ x)
    result = pg.minimize(objective)
    assert result.success
    assert result.nfev < 8
    assert_allclose(result.x, x, atol=1e-10)
    if n >= 96:
        assert work_to_solve(objective, None) / n**3 < 0.5


def test_so_is_a_face_of_over_96_variables_within_wide_bounds(rng):
    root = spectrum(rng, 128, 1e4)
    objective = pg.Quadratic(root.T @ root, root.T @ root @ rng.normal(size=128))
    assert work_to_solve(objective, pg.Box(-9, 9)) / 128**3 < 0.6


def test_the_active_sets_take_back_a_face_that_cannot_be_factored(rng):
    root = spectrum(rng, 120, 1e6)
    Q = root[1:].T @ root[1:] - 1e-3 * np.outer(root[0], root[0])
    result = pg.minimize(pg.Quadratic(Q, Q @ rng.normal(size=120)), None, pg.Box(-9, 9))
    assert result.success
    assert result.nfev < 30


def affine(rng, x, rows):
    A = rng.normal(size=(rows, len(x)))
    return pg.Affine(A, A @ x), x, A.T @ rng.normal(size=rows) / 100


def l1_ball(rng, x):
    x = x * (rng.random(len(x)) < 0.7)
    return (
        pg.L1Ball(abs(x).sum()),
        x,
        -np.where(x, np.sign(x), rng.uniform(-0.9, 0.9, len(x))) / 100,
    )


def simplices(rng, x):
    held = rng.random(len(x)) < 0.2
    x = abs(x) * ~held
    blocks = [(pg.Simplex(block.sum()), len(block)) for block in np.split(x, 4)]
    return pg.Product(blocks), x, (np.repeat(rng.normal(size=4), len(x) // 4) + held) / 100


@pytest.mark.parametrize(
    ("plant", "n"),
    [
        *product([partial(affine, rows=2), partial(affine, rows=35), simplices], [40, 260]),
        (l1_ball, 40),
    ],
)
def test_sets_that_project_for_themselves_take_newton_steps_too(rng, plant, n):
    region, x, g = plant(rng, rng.uniform(1, 2, n) * rng.choice([-1, 1], n))
    root = spectrum(rng, n, 1e8)
    for objective in both_forms(root, x, g):
        result = pg.minimize(objective, None, region)
        assert result.success
        assert_allclose(result.x, x, atol=1e-6)
        assert result.nfev < 30
        assert isinstance(region, pg.Affine) or abs(result.gap) < 1e-9


@pytest.mark.parametrize("method", [pg.FeasibleDirection(), pg.ProjectionArc()])
def test_that_leaves_the_iterates_of_the_papers_methods_as_they_are(rng, method):
    region, x, g = simplices(rng, rng.normal(size=40))
    root = spectrum(rng, 40, 100)
    Q = root.T @ root
    c = g - Q @ x
    joined, apart = (
        pg.minimize(fun, np.ones(40), region, jac=True, method=method, maxiter=10).x
        for fun in (pg.Quadratic(Q, c), lambda x: (x @ Q @ x / 2 + c @ x, Q @ x + c))
    )
    assert_allclose(joined, apart, atol=1e-12)


@pytest.mark.parametrize("kind", ["ball", "ellipsoid", "with a row"])
def test_each_multiplier_of_a_round_set_costs_one_factorisation(rng, kind):
    n = 260
    root, x = spectrum(rng, n, 1e8), rng.normal(size=n)
    shape = np.eye(n) if kind == "ball" else np.cov(rng.normal(size=(n, 2 * n)))
    radius, g = np.sqrt(x @ shape @ x), -1e-3 * shape @ x
    region = pg.Ball(radius) if kind == "ball" else pg.Ellipsoid(shape, radius)
    if kind == "with a row":
        region, g = pg.Intersection(region, pg.Halfspace(np.ones(n), x.sum())), g - 1e-3
    objective = pg.Quadratic(root.T @ root, g - root.T @ (root @ x))
    result = pg.minimize(objective, None, region)
    assert result.success
    assert_allclose(result.x, x, atol=1e-9)
    assert work_to_solve(objective, region) < 4 * n**3


def test_the_centre_of_a_simplex_is_not_factored_for_a_solution_near_a_vertex(rng):
    n = 300
    returns = rng.normal(size=(2 * n, n)) + rng.normal(size=(2 * n, 1))
    region = pg.Intersection(pg.Simplex(), pg.Ellipsoid(np.cov(returns.T), 1.05))
    objective = pg.Quadratic(np.zeros((n, n)), -rng.random(n))
    assert work_to_solve(objective, region) < 0.2 * n**3


def test_a_large_face_of_an_l1_ball_is_left_to_conjugate_gradients(rng):
    n = 400
    region, x, g = l1_ball(rng, rng.normal(size=n))
    root = spectrum(rng, n, 10)
    objective = pg.Quadratic(root.T @ root, g - root.T @ (root @ x))
    assert work_to_solve(objective, region) < 0.5 * n**3
