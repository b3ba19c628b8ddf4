"""The kinds of problem on which solvers report a wrong answer as a success."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pgcore as pg
from pgcore import Status

from .catalogue import recording

adaptive = pytest.mark.parametrize("method", [None, pg.FeasibleDirection()], ids=["default", "A"])
WEIGHTS = np.array([1.0, 2.0, 4.0])


def valley(x):
    offset = x - [0.3, 0.6]
    return offset @ ([1, 100] * offset), [2, 200] * offset


def rescaled(fun, scale=1.0, unit=1.0, offset=0.0):
    def scaled(x):
        value, gradient = fun(x / unit)
        return scale * value + offset, scale / unit * np.asarray(gradient)

    return scaled


def check(fun, x0, constraint, expected, method, unit=1.0, **options):
    """Solve, and then solve again from the answer."""
    options = {"jac": True, "method": method} | options
    with np.errstate(all="ignore"):
        result = pg.minimize(fun, x0, constraint, **options)
        again = pg.minimize(fun, result.x, constraint, **options)
    for solved in (result, again):
        assert solved.success, solved
        assert_allclose(solved.x / unit, expected, rtol=0, atol=1e-6)
    assert method is not None or again.nfev <= 30 * len(expected)
    return result


@adaptive
@pytest.mark.parametrize("c", [1e-200, 1e-12, 1e-6, 1, 1e6, 1e12, 1e200])
def test_any_multiple_of_f(method, c):
    expected = np.array([4, 2, 1]) / 7
    for fun in (
        lambda x: (c * WEIGHTS @ x**2, 2 * c * WEIGHTS * x),
        pg.Quadratic(np.diag(2 * c * WEIGHTS)),
    ):
        check(fun, np.full(3, 1 / 3), pg.Simplex(), expected, method)


@pytest.mark.parametrize(
    "method",
    [None, pg.FeasibleDirection(), pg.ProjectionArc(), pg.CalamaiMore(), pg.FeasibleDirection(1.0)],
)
@pytest.mark.parametrize("offset", [0, 1e12, -1e15, 1e30])
def test_any_constant_added_to_f(method, offset):
    check(rescaled(valley, offset=offset), [1, 1], pg.Box(0, 1), [0.3, 0.6], method)


@adaptive
def test_a_constant_added_and_taken_away(method):
    check(lambda x: (valley(x)[0] + 1e12 - 1e12, valley(x)[1]), [1, 1], None, [0.3, 0.6], method)


@adaptive
@pytest.mark.parametrize("unit", [1e-60, 1e-6, 1e6, 1e60])
@pytest.mark.parametrize("start", [0, 1])
def test_any_unit_of_x(method, unit, start):
    for region in (pg.Box(0, unit), None):
        check(rescaled(valley, unit=unit), [start * unit] * 2, region, [0.3, 0.6], method, unit)


@pytest.mark.parametrize("unit", [[1e-3, 1e3], [1e6, 1e-6], [1e-6, 1e6], [1, 1e-9], [1e12, 1]])
@pytest.mark.parametrize("coupling", [0, 0.9])
def test_a_different_unit_for_each_variable(unit, coupling):
    unit, Q = np.array(unit), np.array([[1, coupling], [coupling, 1]])
    fun = rescaled(lambda x: ((x - 0.4) @ Q @ (x - 0.4), 2 * Q @ (x - 0.4)), unit=unit)
    x0 = unit * [1, 0.7]
    result = pg.minimize(fun, x0, pg.Box(0, unit), jac=True)
    assert result.success
    assert_allclose(result.x / unit, 0.4, atol=1e-6)
    plain = pg.minimize(fun, x0, pg.Box(0, unit), jac=True, method=pg.FeasibleDirection())
    assert not plain.success or np.abs(plain.x - 0.4 * unit).max() <= 1e-6 * unit.max()


@adaptive
@pytest.mark.parametrize("start", [40, -300])
@pytest.mark.parametrize("region", [None, pg.Ball(1000), pg.Halfspace([1, 1], 100)])
def test_a_huge_first_gradient(method, start, region):
    def fun(x):
        return np.cosh(x[0]) + (x[1] - 1) ** 2, [np.sinh(x[0]), 2 * (x[1] - 1)]

    check(fun, [start, 5], region, [0, 1], method)


@adaptive
@pytest.mark.parametrize("stiffness", [1e8, 1e12, 1e17])
def test_one_stiff_variable_does_not_hide_another(method, stiffness):
    weights = np.array([stiffness, 1])
    result = pg.minimize(
        lambda x: (weights @ (x - 1) ** 2, 2 * weights * (x - 1)), [3, 5], jac=True, method=method
    )
    assert result.success
    assert_allclose(result.x, 1, atol=1e-6)


@adaptive
@pytest.mark.parametrize("start", [1e3, 1e9])
def test_a_far_start_does_not_loosen_the_test(method, start):
    def fun(x):
        root = np.hypot(1, x - 1)
        return root @ [1, 3], [1, 3] * (x - 1) / root

    check(fun, [start, -start], None, [1, 1], method)


@adaptive
@pytest.mark.parametrize("start", [3, 10, 25])
def test_a_start_on_a_flat_tail(method, start):
    def well(x):
        depth = np.exp(-np.sum((x - 1) ** 2))
        return -depth, 2 * (x - 1) * depth

    check(well, [start], None, [1], method)


@adaptive
@pytest.mark.parametrize("size", [1e3, 1e8, 1e12, 1e15])
@pytest.mark.parametrize(
    "region", [pg.Simplex(), pg.Hyperplane(1, 1), pg.Projection(pg.Simplex().project)]
)
def test_a_large_gradient_normal_to_the_set(method, size, region):
    def fun(x):
        return WEIGHTS @ x**2 + size * x.sum(), 2 * WEIGHTS * x + size

    for objective in (fun, pg.Quadratic(np.diag(2 * WEIGHTS), size)):
        result = pg.minimize(objective, [0.1, 0.2, 0.7], region, jac=True, method=method)
        # Beyond 1e9, the gradient's rounding moves the solution by more than the tolerance.
        assert result.success or size > 1e9
        assert not result.success or np.abs(result.x - np.array([4, 2, 1]) / 7).max() < 1e-6


@adaptive
@pytest.mark.parametrize("size", [1e6, 1e20, 1e100])
def test_a_large_gradient_against_a_bound(method, size):
    def fun(x):
        return size * x[0] + (x[1] - 0.5) ** 2, [size, 2 * (x[1] - 0.5)]

    check(fun, [0.5, 1], pg.Box(0, 1), [0, 0.5], method)


@adaptive
@pytest.mark.parametrize("region", [None, pg.Box(-1, 5), pg.Ball(5), pg.Box(lower=0)])
def test_a_solution_at_zero(method, region):
    for fun in (
        lambda x: (WEIGHTS @ x**2, 2 * WEIGHTS * x),
        lambda x: (np.sum(np.exp(x) - x - 1), np.exp(x) - 1),
        lambda x: (np.sum(x**4), 4 * x**3),
    ):
        result = check(fun, [1, 2, 0.5], region, [0, 0, 0], method)
        assert result.nfev < (120 if method is None else 400)
        assert pg.minimize(fun, np.zeros(3), region, jac=True, method=method).nit == 0


@adaptive
def test_a_bound_is_reached_exactly_and_never_crossed(method):
    fun, points = recording(lambda x: (x[0], [1.0]))
    assert pg.minimize(fun, [1], pg.Box(0.1, 2), jac=True, method=method).x[0] == 0.1
    assert min(points) >= 0.1


@adaptive
def test_no_curvature(method):
    check(lambda x: (-x[0], [-1, 0]), [0, 0.5], pg.Box(-1, 1), [1, 0.5], method)
    check(lambda x: (x @ [3, 4], [3, 4]), [0, 0.5], pg.Ball(), [-0.6, -0.8], method)
    check(lambda x: (7.0, [0, 0]), [0.2, 0.8], pg.Simplex(), [0.2, 0.8], method)
    for region in (pg.Simplex(), pg.Projection(pg.Simplex().project)):
        check(lambda x: (x @ [1, 1, 2], [1, 1, 2]), [0, 0, 1], region, [0.5, 0.5, 0], method)


@adaptive
def test_an_infeasible_start(method):
    check(lambda x: ((x[0] - 2) ** 2, 2 * (x - 2)), [7], pg.Box(upper=1), [1], method)


@adaptive
def test_infinite_at_a_bound(method):
    check(lambda x: (10 * x[0] - np.log(x[0]), 10 - 1 / x), [1], pg.Box(0, 5), [0.1], method)
    counts = np.array([1, 1000, 30.0])
    check(
        lambda x: (-counts @ np.log(x), -counts / x), [1, 1, 1], pg.Simplex(), counts / 1031, method
    )
    costs = np.array([0, 3, 9.0])
    softmax = np.exp(-costs) / np.exp(-costs).sum()
    check(
        lambda x: (x @ (costs + np.log(x)), costs + np.log(x) + 1),
        [1, 1, 1],
        pg.Simplex(),
        softmax,
        method,
    )


@adaptive
@pytest.mark.parametrize("returned", [(np.nan, [1]), (np.inf, [1]), (1, [np.nan]), (1, [-np.inf])])
def test_not_finite_at_the_start(method, returned):
    result = pg.minimize(lambda x: returned, [1], jac=True, method=method)
    assert result.status is Status.NOT_FINITE
    assert result.x == 1


@adaptive
@pytest.mark.parametrize("wall", [np.nan, np.inf, -np.inf])
def test_a_wall_before_the_minimum_is_no_success(method, wall):
    result = pg.minimize(
        lambda x: (x[0] ** 2 if x[0] > 1 else wall, 2 * x), [3], jac=True, method=method
    )
    assert result.status is Status.STALLED
    assert_allclose([result.x[0], result.fun], 1)


@pytest.mark.parametrize(
    "method",
    [None, pg.FeasibleDirection(), pg.FeasibleDirection(1.0), pg.ProjectionArc(), pg.CalamaiMore()],
)
@pytest.mark.parametrize("start", [3, 0, 1e6])
@pytest.mark.parametrize("offset", [0, 1e12])
def test_a_gradient_of_the_wrong_sign(method, start, offset):
    result = pg.minimize(
        lambda x: ((x[0] - 1) ** 2 + offset, 2 * (1 - x)), [start], jac=True, method=method
    )
    assert result.status is Status.STALLED
    assert "gradient" in result.message
    assert result.fun <= ((start - 1) ** 2 + offset) * (1 + 1e-15)


UNBOUNDED = {
    "linear": (lambda x: (-x[0], [-1]), [0]),
    "concave": (lambda x: (-(x[0] ** 2), -2 * x), [1]),
    "overflowing": (lambda x: (-np.exp(x[0]), -np.exp(x)), [0]),
    "logarithm": (lambda x: (-np.log1p(x[0]), -1 / (1 + x)), [0]),
    "reciprocal": (lambda x: (1 / (1 + x[0]), -1 / (1 + x) ** 2), [0]),
    "underflowing": (lambda x: (np.exp(-x[0]), -np.exp(-x)), [0]),
    "saturating": (lambda x: (-np.tanh(x[0]), np.tanh(x) ** 2 - 1), [0]),
    "quadratic": (pg.Quadratic(np.diag([0, 1]), [-1, -1]), [1, 1]),
    "separable_classes": (pg.Logistic([[1], [2], [-1]], [1, 1, 0]), [0]),
}


@adaptive
@pytest.mark.parametrize("name", UNBOUNDED)
def test_no_minimiser(method, name):
    fun, x0 = UNBOUNDED[name]
    with np.errstate(all="ignore"):
        result = pg.minimize(fun, x0, pg.Box(lower=0), jac=True, method=method)
        assert result.status is Status.DIVERGED
        assert np.isfinite(result.fun)
        assert result.fun == fun(result.x)[0]


@adaptive
def test_level_ground_after_a_hinge_is_a_solution(method):
    def hinge(x):
        return max(5 - x[0], 0) ** 2, [-2 * max(5 - x[0], 0)]

    def barrier(x):
        return np.cosh(x[0] - 600), np.sinh(x - 600)

    assert pg.minimize(hinge, [0], jac=True, method=method).success
    check(barrier, [0], None, [1], method, unit=600)
    check(lambda x: (np.exp(-x[0]), -np.exp(-x)), [0], pg.Box(0, 50), [50], method)


@adaptive
def test_a_valley_that_falls_for_ever_is_no_success(method):
    def slanted(x):
        across = x[0] - x[1]
        return across**2 - x.sum(), [2 * across - 1, -2 * across - 1]

    def fading(x):
        return np.exp(-x[0]) + (x[1] - 1) ** 2, [-np.exp(-x[0]), 2 * (x[1] - 1)]

    for fun in (slanted, fading, pg.Quadratic([[2, -2], [-2, 2]], -1)):
        assert not pg.minimize(fun, [1, 0], jac=True, method=method).success


@pytest.mark.parametrize("seed", range(25))
def test_a_quadratic_that_falls_along_its_null_space_is_no_success(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(3, 7)
    root, c = rng.normal(size=(n - 2, n)), rng.normal(size=n)
    objective = pg.Quadratic(root.T @ root, c)
    for region in (None, pg.Halfspace(c, 0), pg.Hyperplane(rng.normal(size=n), 1)):
        for fun in (objective, objective.__call__):
            assert not pg.minimize(fun, np.zeros(n), region, jac=True, maxiter=1000).success


def test_runaways_that_end_in_rounding():
    no_tangency = pg.Sharpe([0.1, -0.1], np.diag([0.04, 0.01]))
    for result in (
        pg.minimize(pg.Quadratic(np.diag([0, 1]), -1), [3, 1], pg.Halfspace([-1, -1], 0)),
        pg.minimize(no_tangency, None, pg.Hyperplane(1, 1)),
        pg.minimize(lambda x: np.exp(-x[0]) + (x[1] - 0.5) ** 2, [5, 1]),
        pg.minimize(
            lambda x: np.exp(-x[0]) + np.sum((x[1:] - 0.5) ** 2),
            [6, 1, 1, 1, 1],
            pg.SecondOrderCone(),
        ),
    ):
        assert result.status is Status.DIVERGED


def test_a_tail_that_the_set_cuts_off_has_a_solution():
    def fading(x):
        return np.exp(-x[0]) + (x[1] - 0.5) ** 2, [-np.exp(-x[0]), 2 * x[1] - 1]

    check(fading, [5, 1], pg.Projection(lambda x: x.clip(0, 50)), [50, 0.5], None)


@pytest.mark.parametrize("stiffness", [1e6, 1e9, 1e12])
@pytest.mark.parametrize(
    "region",
    [
        pg.Simplex(),
        pg.Hyperplane(1, 1),
        pg.Affine([[1, 1, 1]], [1]),
        pg.Projection(lambda x: x.clip(0, 1)),
    ],
)
def test_a_stiff_variable_does_not_hide_others_off_a_box(stiffness, region):
    weights, target = np.array([stiffness, 1, 1]), np.array([1, 2, 3]) / 6

    def fun(x):
        return weights @ (x - target) ** 2, 2 * weights * (x - target)

    result = pg.minimize(fun, np.full(3, 1 / 3), region, jac=True)
    assert result.success
    assert_allclose(result.x, target, atol=1e-6)


def test_curvature_from_a_face_left_behind_does_not_count():
    def fun(x):
        return np.cosh(x[0]) + np.sum((x[1:] - [1, 3]) ** 2), [np.sinh(x[0]), *2 * (x[1:] - [1, 3])]

    for region in (
        pg.Halfspace([-1, 0, 0], -40),
        pg.Product([(pg.Box(40), 1), (pg.Simplex(4), 2)]),
    ):
        check(fun, [41, 4, 0], region, [40, 1, 3], None)
    opaque = pg.minimize(fun, [41, 4, 0], pg.Projection(pg.Box([40, -9, -9]).project), jac=True)
    assert not opaque.success or np.allclose(opaque.x, [40, 1, 3])


def test_weights_that_span_nine_orders_of_magnitude():
    costs = np.linspace(0, 20, 50)
    softmax = np.exp(-costs) / np.exp(-costs).sum()
    with np.errstate(all="ignore"):
        result = pg.minimize(
            lambda x: (x @ (costs + np.log(x)), costs + np.log(x) + 1),
            np.ones(50),
            pg.Simplex(),
            jac=True,
        )
    assert result.success
    assert_allclose(result.x, softmax, atol=1e-7)


@adaptive
def test_a_pole_is_no_success(method):
    with np.errstate(all="ignore"):
        for region, x0 in ((pg.Box(0, 1), [0.5, 0.5]), (pg.Simplex(), [0.5, 0.5])):
            result = pg.minimize(
                lambda x: (np.log(x[0]), [1 / x[0], 0]), x0, region, jac=True, method=method
            )
            assert not result.success
    riskless_gain = pg.Sharpe([0.01, 0.1], np.diag([0, 0.04]))
    for region in (pg.Simplex(), pg.BoxSection(-1, 1)):
        assert not pg.minimize(riskless_gain, None, region, method=method).success


@adaptive
def test_a_kink_is_no_success_unless_it_is_the_minimum(method, rng):
    for _ in range(5):
        A, x0 = rng.normal(size=(3, 3)), rng.normal(size=3)
        result = pg.minimize(
            lambda x, A=A: (np.abs(A @ (x - 1)).sum(), np.sign(A @ (x - 1)) @ A),
            x0,
            jac=True,
            method=method,
        )
        assert not result.success or np.abs(result.x - 1).max() < 1e-6


@adaptive
def test_an_objective_in_float32(method):
    def single(x):
        offset = x.astype(np.float32) - np.float32([0.3, 0.6])
        weights = np.float32([1, 100])
        return offset @ (weights * offset) + np.float32(5), 2 * weights * offset + np.float32(1e-8)

    result = pg.minimize(single, [1, 1], pg.Box(0, 1), jac=True, method=method)
    assert result.status in (Status.CONVERGED, Status.STALLED)
    assert_allclose(result.x, [0.3, 0.6], atol=1e-6)
    assert result.nfev < 200
    differenced = pg.minimize(lambda x: single(x)[0], [1, 1], pg.Box(0, 1), method=method)
    assert differenced.status is Status.STALLED
    assert_allclose(differenced.x, [0.3, 0.6], atol=1e-2)


@adaptive
def test_sharpe_ratios(method):
    simplex = pg.Simplex()
    result = check(
        pg.Sharpe([0.08, 0.09], np.diag([0.04, 0.09])), None, simplex, [2 / 3, 1 / 3], method
    )
    assert_allclose(result.fun, -0.5)
    trap = pg.Sharpe([-0.1, 0.01], [[0.04, -0.05], [-0.05, 0.09]])
    for region in (simplex, pg.BoxSection(0, 1), pg.Projection(simplex.project)):
        check(trap, [1, 0], region, [0, 1], method)
        with pytest.raises(ValueError, match="nothing beats the risk-free rate"):
            pg.minimize(pg.Sharpe([-0.02, -0.06], np.diag([0.04, 0.09])), None, region)


@adaptive
@pytest.mark.parametrize("region", [pg.Simplex(), pg.BoxSection(0, 0.9)])
@pytest.mark.parametrize("x0", [None, [0, 0, 1]])
def test_an_asset_that_never_moved(method, region, x0):
    objective = pg.Sharpe([0.08, 0.09, 0], np.diag([0.04, 0.09, 0]))
    result = pg.minimize(objective, x0, region, method=method)
    assert result.success
    assert_allclose(result.fun, -0.5, rtol=1e-12)


@pytest.mark.parametrize("region", [None, pg.Simplex(), pg.Box(lower=0), pg.Ball(3), pg.L1Ball(2)])
@pytest.mark.parametrize(("rows", "rank", "n"), [(20, 3, 6), (3, 3, 8), (40, 9, 20)])
def test_rank_deficient_least_squares(region, rows, rank, n):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        A, b = rng.normal(size=(rows, rank)) @ rng.normal(size=(rank, n)), rng.normal(size=rows)
        for fun in (pg.LeastSquares(A, b), lambda x, A=A, b=b: pg.LeastSquares(A, b)(x)):
            result = pg.minimize(fun, np.ones(n), region, jac=True)
            assert result.success, seed
            step = (region or pg.Box()).project(result.x - A.T @ (A @ result.x - b)) - result.x
            assert np.abs(step).max() < 1e-8 * np.linalg.norm(A, 2) ** 2


def test_only_the_symmetric_part_of_q_matters(rng):
    skew = rng.normal(size=(5, 5))
    Q, c = np.eye(5) + skew - skew.T, rng.normal(size=5)
    assert_allclose(pg.minimize(pg.Quadratic(Q, c)).x, -c)
    assert_allclose(pg.minimize_batch(pg.Quadratic([Q, 2 * Q], c)).x, [-c, -c / 2])


def test_a_beta_too_small_to_move_x_is_no_success():
    for method in (pg.FeasibleDirection(1e-30), pg.ConstantStep(1e-30), pg.ProjectionArc(1e-14)):
        for region in (pg.Box(0, 1), pg.Ball(2), pg.Projection(pg.Simplex().project)):
            assert not pg.minimize(valley, [1, 0], region, jac=True, method=method).success


def test_gtol_is_not_fooled_by_a_large_x():
    for region in (None, pg.Halfspace([-1], 0)):
        assert not pg.minimize(lambda x: (-x[0], [-1]), [1e17], region, jac=True, gtol=1e-6).success


def test_a_wrong_projection_is_no_success():
    def clip_and_rescale(x):
        return np.maximum(x, 1e-12) / np.maximum(x, 1e-12).sum()

    objective = pg.Quadratic(np.diag(WEIGHTS), [0.1, 0, 0.2])
    result = pg.minimize(objective, [0.2, 0.3, 0.5], pg.Projection(clip_and_rescale))
    assert result.status is Status.STALLED
    assert "nearest point" in result.message


@pytest.mark.parametrize("angle", [0.3, 0.03, 3e-3, 1e-5])
def test_an_inexact_projection_is_no_false_success(angle):
    wedge = pg.Intersection(pg.Halfspace([angle, 1], angle), pg.Halfspace([angle, -1], angle))
    result = pg.minimize(pg.Quadratic(np.eye(2), [-3, -0.1]), [0, 0], wedge)
    assert result.success or angle < 0.1
    assert not result.success or np.abs(result.x - [1, 0]).max() < 1e-6
    assert wedge.contains(result.x)


@adaptive
def test_trial_points_stay_non_negative_and_within_bounds(method):
    for seed in range(30):
        rng = np.random.default_rng(seed)
        objective = pg.LeastSquares(rng.normal(size=(9, 6)), 3 * rng.normal(size=9))
        lower, upper = -rng.random(6) / 3, rng.random(6)
        for region, low, high in (
            (pg.Simplex(), 0, np.inf),
            (pg.Box(lower, upper), lower, upper),
            (pg.BoxSection(lower, upper, b=0.1), lower, upper),
        ):
            fun, points = recording(objective)
            assert pg.minimize(fun, rng.normal(size=6), region, jac=True, method=method).success
            assert_array_equal(np.clip(points, low, high), points)
