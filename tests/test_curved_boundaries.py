"""Balls, ellipsoids and the second-order cone."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import brentq

import pgcore as pg

from . import polyhedra
from .polyhedra import KINDS, definite, plus_quartic, with_balls
from .rounds import gap_within, spectrum, trust_region


def test_a_trust_region_problem_reaches_its_global_minimum():
    for seed in range(400):
        objective, radius, start, least = trust_region(seed, [2, 3, 5, 10, 30])
        result = pg.minimize(objective, start, pg.Ball(radius))
        assert result.success
        assert result.fun - least <= 1e-8 * abs(least) + 1e-15 * radius**2


def test_a_hard_case_of_faint_negative_curvature_is_solved_at_once():
    objective, radius, start, least = trust_region(640, [2, 3, 5, 10, 30, 100, 200])
    result = pg.minimize(objective, start, pg.Ball(radius), maxfev=100)
    assert result.success
    assert result.fun - least <= 1e-8 * abs(least)


def test_a_callable_that_curves_down_faster_than_the_sphere_converges():
    for seed in range(200):
        rng = np.random.default_rng(seed)
        Q, values, _ = spectrum(rng, n := rng.integers(2, 12), rng.uniform(1.1, 3))
        result = pg.minimize(pg.Quadratic(-Q).__call__, rng.normal(size=n), pg.Ball(), jac=True)
        assert result.success
        assert result.fun == pytest.approx(-values.max() / 2, rel=1e-10)


def test_the_greater_of_two_close_curvatures_is_found():
    result = pg.minimize(pg.Quadratic(-np.diag([9, 10])), [1, 1], pg.Ball())
    assert result.success
    np.testing.assert_allclose(result.x, [0, 1], atol=1e-9)


@pytest.mark.parametrize("ridge", [1e-4, 1, 1e4])
def test_least_squares_on_a_ball_is_ridge_regression_in_raw_units(ridge, rng):
    A = (rng.normal(size=(300, 1)) + 0.1 * rng.normal(size=(300, 30)) + 3) * np.geomspace(
        1e-3, 1e3, 30
    )
    b = 1.0 * (rng.random(300) < 0.5)
    x = np.linalg.lstsq(np.vstack([A, np.sqrt(ridge) * np.eye(30)]), np.r_[b, np.zeros(30)])[0]
    result = pg.minimize(pg.LeastSquares(A, b), None, pg.Ball(np.linalg.norm(x)))
    assert result.success
    assert result.nit <= 3
    np.testing.assert_allclose(result.x, x, rtol=1e-6)


def test_an_ill_conditioned_quadratic_is_solved_on_the_cone():
    for seed in range(200):
        rng = np.random.default_rng(seed)
        Q = spectrum(rng, n := rng.integers(3, 20), 10 ** rng.uniform(0, 8))[0]
        x = rng.normal(size=n)
        x[0] = np.linalg.norm(x[1:])
        push = 10 ** rng.uniform(-7, 1) * np.r_[-1, x[1:] / x[0]]
        result = pg.minimize(pg.Quadratic(Q, -Q @ x - push), None, pg.SecondOrderCone())
        assert result.success
        assert abs(result.x - x).max() <= 1e-6 * x[0]


def shape_of(rng, n, form):
    """A matrix as it is given, and dense."""
    if form in ("definite", "singular"):
        return (spectrum(rng, n, 10 ** rng.uniform(0, 5), form)[0],) * 2
    factors = rng.normal(size=(n, 0 if form == "diagonal" else 3))
    diagonal = 10 ** rng.uniform(-2, 0, n) * (form != "factors alone")
    dense = factors @ factors.T + np.diag(diagonal)
    return sp.csr_array(dense) if form == "diagonal" else pg.LowRank(factors, diagonal), dense


FORMS = ["definite", "singular", "diagonal", "factors", "factors alone"]


@pytest.mark.parametrize("form", FORMS)
def test_the_projection_is_that_in_the_ellipsoid_s_own_axes(form, rng):
    for _ in range(50):
        given, Q = shape_of(rng, n := rng.integers(2, 20), form)
        center, radius, z = rng.normal(size=n), rng.uniform(0.1, 1), 10 * rng.normal(size=n)
        values, axes = np.linalg.eigh(Q)
        values, offset = values.clip(min=0), axes.T @ (z - center)

        def excess(multiplier, values=values, offset=offset, radius=radius):
            return values @ (offset / (1 + multiplier * values)) ** 2 - radius**2

        multiplier = brentq(excess, 0, 1e12, rtol=1e-15) if excess(0) > 0 else 0
        region = pickle.loads(pickle.dumps(pg.Ellipsoid(given, radius, center)))
        x = region.project(z)
        np.testing.assert_allclose(
            x, center + axes @ (offset / (1 + multiplier * values)), atol=1e-8
        )
        assert region.contains(x)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind is not polyhedra.nearly_parallel])
def test_a_polyhedron_within_an_ellipsoid_is_solved_exactly(kind, form, rng):
    for index in range(8):
        case = kind(rng, n := rng.integers(3, 20))
        case = with_balls(rng, case) if index % 3 == 0 else case
        (given, Q), center = shape_of(rng, n, form), case.inside + 0.1 * rng.normal(size=n)
        radius = np.sqrt((case.inside - center) @ Q @ (case.inside - center)) + 0.1
        region = pg.Intersection(case.region(index % 2), pg.Ellipsoid(given, radius, center))
        c, weight = rng.normal(size=n), rng.random(n) * (index % 4 == 1)
        x = region.project(c)
        assert gap_within(case, Q, radius, center, x, x - c) <= 1e-6
        hessians = [definite(rng, n), pg.LowRank(rng.normal(size=(n, 2)), 0.1)]
        hessians += [np.zeros((n, n))] * (form not in ("singular", "factors alone"))
        penalty = pg.L1(weight, case.inside) if weight.any() else None
        for fun in (objectives := [pg.Quadratic(H, c) for H in hessians]):
            result = pg.minimize(fun, None, region, penalty=penalty)
            assert result.success
            assert (
                gap_within(case, Q, radius, center, result.x, result.jac, weight, case.inside)
                <= 1e-6
            )
        result = pg.minimize(plus_quartic(objectives[0]), c, region, jac=True, penalty=penalty)
        assert result.success
        assert (
            gap_within(case, Q, radius, center, result.x, result.jac, weight, case.inside) <= 1e-4
        )


def test_a_batch_of_volatility_limits_is_empty_only_below_the_least_variance(rng):
    case = polyhedra.sectors(rng, n := 12)
    cov, mean = np.array([definite(rng, n) for _ in range(60)]), rng.random((60, n))
    least = np.array([(x := polyhedra.by_daqp(case, Q, np.zeros(n))) @ Q @ x for Q in cov])
    radius = np.sqrt(least) * np.tile([1 - 1e-7, 1 + 1e-5, 1.05, 1.3], 15)
    cov[-1, 0, 1] = cov[-1, 1, 0] = 10
    region = pg.Intersection(case.region(), pg.Ellipsoid(cov, radius))
    solvable = (np.arange(60) % 4 > 0) & (np.arange(60) < 59)
    for objective in (pg.Quadratic(np.zeros((n, n)), -mean), pg.Sharpe(mean, np.eye(n))):
        results = pg.minimize_batch(objective, None, region)
        assert (results.status[~solvable] == pg.Status.INVALID_DATA).all()
        assert results.success[solvable].all()
        for k in np.flatnonzero(solvable):
            assert gap_within(case, cov[k], radius[k], 0, results.x[k], results.jac[k]) <= 1e-5


def test_a_linear_objective_needs_one_step_and_no_measuring(rng):
    cov, mean = np.array([definite(rng, 30) for _ in range(200)]), rng.random((200, 30))
    region = pg.Intersection(pg.BoxSection(0, 0.2), pg.Ellipsoid(cov, 0.25))
    results = pg.minimize_batch(pg.Quadratic(np.zeros((30, 30)), -mean), None, region)
    assert results.success.all()
    assert results.nfev.mean() <= 2.1


def test_a_factor_model_is_never_formed(rng):
    n = 100_000
    risk, mean = (
        pg.LowRank(rng.normal(size=(n, 2)), diagonal := rng.uniform(1, 2, n)),
        rng.random(n),
    )
    result = pg.minimize(pg.Quadratic(sp.csr_array((n, n)), -mean), None, pg.Ellipsoid(risk))
    push = risk._factors @ (risk._factors.T @ result.x) + diagonal * result.x
    assert result.success
    np.testing.assert_allclose(push * (mean @ result.x), mean, atol=1e-7)


@pytest.mark.parametrize("scale", [1e-100, 1, 1e100])
def test_units_and_a_radius_of_zero(scale):
    thin = pg.Ellipsoid(np.array([[4, 1], [1, 1]]) / scale**2)
    x = pg.Ellipsoid([[4, 1], [1, 1]]).project([3, 2])
    np.testing.assert_allclose(thin.project([3 * scale, 2 * scale]), scale * x)
    line = pg.Ellipsoid(np.ones((2, 2)), 0)
    np.testing.assert_allclose(line.project([3 * scale, scale]), [scale, -scale], rtol=1e-7)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[1, 2], [2, 1]],), "Q is not positive semidefinite"),
        ((np.diag([1, -1]),), "Q is not positive semidefinite"),
        ((pg.LowRank([[1], [1]], [1, -2]),), "Q is not positive semidefinite"),
        (([[1, np.nan], [0, 1]],), "Q contains NaN"),
        ((np.ones((2, 3)),), "Q must be square"),
        ((np.eye(2), -1), "radius must be"),
        ((np.eye(2), 1, [0, 0, 0]), "center has length 3"),
        ((np.eye(2), 1, np.inf), "center contains NaN or infinity"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        pg.Ellipsoid(*arguments)


def test_no_risk_at_all_leaves_the_riskless_asset():
    region = pg.Intersection(pg.Simplex(), pg.Ellipsoid(np.diag([0, 0.04, 0.09]), 0))
    result = pg.minimize(pg.Quadratic(np.zeros((3, 3)), [-1, -2, -3]), None, region)
    np.testing.assert_allclose(result.x, [1, 0, 0], atol=1e-9)


@pytest.mark.parametrize("far", [1e20, 1e200])
def test_a_far_point_keeps_its_part_along_an_open_direction(far):
    slab = pg.Ellipsoid(np.diag([0, 1]))
    for region in (slab, pg.Intersection(slab, pg.Box(lower=0))):
        x = region.project([far, far])
        assert x[0] == pytest.approx(far)
        assert region.contains(x)


@pytest.mark.parametrize("built_in", [False, True])
def test_a_start_at_the_apex_is_judged_by_the_dual_cone(built_in):
    for seed in range(40):
        rng, cone = np.random.default_rng(seed), pg.SecondOrderCone()
        slopes = rng.normal(size=(n := rng.integers(2, 8)))
        slopes[0] = np.linalg.norm(slopes[1:]) * rng.uniform(0.5, 2)
        fun = pg.Quadratic(np.eye(n), slopes)
        options = {} if built_in else {"jac": True}
        result = pg.minimize(fun if built_in else fun.__call__, np.zeros(n), cone, **options)
        assert result.success
        assert result.x == pytest.approx(cone.project(-slopes), abs=1e-9)
