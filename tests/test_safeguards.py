"""For each safeguard of the solver, a problem that goes wrong without it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import least_squares

import pgcore as pg

from .test_false_success import bowl, check, either_gradient, peak, solve, sum_of_squares

paper_too = pytest.mark.parametrize("method", [None, pg.FeasibleDirection()], ids=["default", "A"])


@paper_too
@pytest.mark.parametrize("start", [150, 300])
def test_a_short_newton_step_on_a_tail_is_not_near_anything(start, method):
    def fun(x):
        return np.exp(-x[0]), -np.exp(-x)

    assert not pg.minimize(fun, [start], jac=True, tol=1e-2, method=method).success


@paper_too
@pytest.mark.parametrize("gap", [1e-9, 1e-10, 1e-12])
def test_a_short_step_into_a_pole_on_a_bound_is_not_a_solution(gap, method):
    def fun(x):
        return np.log(x[0] - 1), 1 / (x - 1)

    with np.errstate(all="ignore"):
        assert not pg.minimize(fun, [1 + gap], pg.Box(1, 2), jac=True, method=method).success


@either_gradient
def test_a_saddle_that_is_flat_along_each_variable(gradient):
    result = solve(lambda x: (x[0] * x[1], x[::-1]), [0, 0], pg.Box(-1, 1), gradient)
    assert result.success
    assert result.fun == -1


@pytest.mark.parametrize(
    "region", [pg.Box(0.1, 1), pg.Polyhedron([[-1], [1]], [-0.1, 1])], ids=repr
)
@pytest.mark.parametrize("built_in", [True, False])
def test_a_maximum_that_rounding_holds_against_a_wall(region, built_in):
    top = 0.1 if built_in else np.nextafter(0.1, 1)
    fun = pg.Quadratic([[-1]], top) if built_in else bowl(-np.eye(1), np.array([top]))
    check(pg.minimize(fun, [0.1], region, jac=None if built_in else True), np.ones(1))


@paper_too
def test_a_bound_that_lets_go_after_newtons_step(method):
    def fun(x):
        excess, shift = 1e11 * (x.sum() - 1), x[1] - 0.5
        return 0.5e-11 * excess**2 + 0.5 * shift**2, [excess, excess + shift]

    result = pg.minimize(fun, [1 + 1e-11, 0], pg.Box(0, 2), jac=True, method=method, maxfev=500)
    assert method is not None or result.success
    assert not result.success or np.allclose(result.x, 0.5, rtol=1e-6)


@paper_too
@pytest.mark.parametrize("hair", [1e-17, 1e-15, 1e-12])
def test_a_kink_that_ends_newtons_step_is_not_a_bound(hair, method):
    fun = pg.Quadratic(np.eye(3), -np.array([3, 3.25, 3.5]))
    start = np.array([-hair, 0.375, 0.625 - hair])
    check(pg.minimize(fun, start, pg.L1Ball(1), method=method), np.array([1, 4, 7]) / 12)


def test_a_step_onto_many_bounds_leaves_exact_zeros(rng):
    for _ in range(40):
        root, c = rng.normal(size=(8, 8)), 1e4 * rng.normal(size=8)
        start = pg.L1Ball(1).project(rng.normal(size=8) / 3)
        result = pg.minimize(pg.Quadratic(root @ root.T, c), start, pg.L1Ball(1))
        assert result.success
        assert_array_equal(result.x[np.abs(result.x) < 1e-9], 0)


@pytest.mark.parametrize("width", [1e-3, 1e-2, 1e-1])
def test_a_probe_that_jumps_a_peak_is_shortened(width):
    truth = np.array([5, 1e8, width, 1])
    t = truth[1] + width * np.linspace(-5, 6, 60)
    fun = sum_of_squares(peak, t, peak(t, *truth)[0])
    check(solve(fun, truth + 0.1 * np.array([5, width, width, 1])), truth)


def line_shape(t, height, centre, width, floor):
    z = (t - centre) / width
    bell = 1 / (1 + z**2)
    flank = 2 * height * bell**2 * z / width
    return height * bell + floor, np.column_stack([bell, flank, flank * z, np.ones_like(t)])


def test_a_probe_as_wide_as_a_peak_is_shortened(rng):
    centre = np.array([0, 9.19e9, 0, 0])
    for width in np.geomspace(300, 5000, 40):
        t = (centre[1] + width * np.linspace(-5, 6, 60)) - centre[1]
        y = line_shape(t, 5, 0, width, 1)[0] + 0.1 * rng.normal(size=60)
        start = np.array([6, 0.3 * width, 1.2 * width, 1.3])
        peer = least_squares(
            lambda p, t=t, y=y: line_shape(t, *p)[0] - y,
            start,
            lambda p, t=t: line_shape(t, *p)[1],
            method="lm",
            xtol=1e-15,
            ftol=1e-15,
            gtol=1e-15,
        )
        result = solve(sum_of_squares(line_shape, t + centre[1], y), start + centre)
        check(result, peer.x + centre)
        assert result.nfev < 200


@pytest.mark.parametrize("n", [200, 700])
@pytest.mark.parametrize("built_in", [True, False])
def test_a_flat_direction_that_the_first_products_miss(n, built_in, rng):
    basis = np.linalg.qr(rng.normal(size=(n, n)))[0]
    Q = basis * np.r_[1e-6, rng.uniform(1, 2, n - 1)] @ basis.T
    solution = rng.uniform(1, 2, n)
    start = solution + 1e-3 * basis[:, 0] + 1e-10 * rng.normal(size=n)
    fun = pg.Quadratic(Q, -Q @ solution) if built_in else bowl(Q, solution)
    check(pg.minimize(fun, start, jac=None if built_in else True), solution)


@pytest.mark.parametrize("unit", [1e8, 1e12])
def test_a_differenced_variable_that_starts_at_zero_in_a_huge_unit(unit):
    result = pg.minimize(lambda x: 1e6 + (x[0] / unit - 1) ** 2 + (x[1] - 1) ** 2, [0, 0])
    assert_allclose(result.x, [unit, 1], rtol=1e-4)


@pytest.mark.parametrize("centre", [1e5, 1e6])
def test_differences_shrink_to_fit_a_narrow_feature(centre):
    result = pg.minimize(
        lambda x: 1 + np.exp(x[0] - centre) - (x[0] - centre), [centre + 1], tol=1e-11
    )
    assert result.success
    assert result.x[0] - centre == pytest.approx(0, abs=1e-4)
    assert result.nfev < 100


def test_a_differenced_float32_objective_is_not_level_between_its_steps(rng):
    for _ in range(20):
        solution = rng.uniform(1, 2, 2)
        start = solution + 10 ** rng.uniform(-4, -2) * rng.normal(size=2)
        result = pg.minimize(
            lambda x, s=solution: np.float32(5 + (x - s) @ (x - s)), start, tol=1e-4
        )
        assert not result.success or np.allclose(result.x, solution, rtol=1e-2)
        strict = pg.minimize(lambda x, s=solution: np.float32(5 + (x - s) @ (x - s)), start)
        assert not strict.success or np.allclose(strict.x, solution, rtol=1e-6)


@pytest.mark.parametrize("n", [2, 3, 5])
def test_a_differenced_quartic_is_not_taken_for_level_ground(n, rng):
    for distance in np.geomspace(1e-6, 1e-3, 10):
        start = 1 + distance * rng.choice([-1, 1], n)
        result = pg.minimize(lambda x: 1 + np.sum((x - 1) ** 4), start)
        assert not result.success or np.allclose(result.x, 1, rtol=1e-6)


def test_steep_slopes_are_differenced_with_one_sample(rng):
    n = 20
    weights = np.geomspace(1, 10, n)
    result = pg.minimize(
        lambda x: weights @ (x - 1) ** 2, 1 + rng.uniform(0.01, 0.02, n), maxiter=4
    )
    assert result.nfev < 2 * n * result.njev


def test_a_rank_deficient_fit_moves_no_further_than_it_must(rng):
    A = rng.normal(size=(12, 2)) @ rng.normal(size=(2, 5))
    A /= np.linalg.norm(A, axis=0)
    b = rng.normal(size=12)
    check(pg.minimize(pg.LeastSquares(A, b), np.zeros(5), pg.Ball(1e6)), np.linalg.pinv(A) @ b)


@paper_too
@pytest.mark.parametrize("start", [1e4, 1e8])
def test_a_nearly_linear_objective_is_not_followed_to_absurd_lengths(start, method):
    seen = []

    def fun(x):
        seen.append(np.abs(x).max())
        height = np.sqrt(1 + x @ x)
        return height, x / height

    pg.minimize(fun, [start, 0.3 * start], jac=True, method=method, maxfev=300)
    assert max(seen) < 1e6 * start


def test_a_saddle_that_cannot_be_left_shows_a_wrong_gradient():
    def fun(x):
        return x[0] ** 2 + (x[1] - 1) ** 2, [-2 * x[0], 2 * (x[1] - 1)]

    assert pg.minimize(fun, [0, 1], jac=True).status == pg.Status.STALLED


@pytest.mark.parametrize("weight", [1e-25, 1e-30, 1e-40])
def test_a_variable_too_faint_to_show_in_f_is_not_on_a_tail(weight):
    def fun(x):
        height = np.hypot(1, x[1] - 1e4)
        value = 1 + (x[0] - 3) ** 2 + weight * height
        return value, [2 * (x[0] - 3), weight * (x[1] - 1e4) / height]

    check(solve(fun, [0, 5]), np.array([3, 1e4]))


def test_a_solution_at_zero_is_examined_before_x_underflows():
    weights = np.geomspace(1, 10, 5)
    method = pg.ConstantStep(0.1)
    result = pg.minimize(pg.Quadratic(np.diag(weights)), np.ones(5), method=method)
    assert result.success
    assert result.nit < 400


def rotated(rng, spectrum):
    basis = np.linalg.qr(rng.normal(size=(len(spectrum),) * 2))[0]
    return basis * spectrum @ basis.T


def rotated_bowl(rng, spectrum, solution, unit=1.0):
    return bowl(rotated(rng, spectrum), solution, unit)


def test_a_large_face_in_mixed_units(rng):
    n = 600
    unit = 10 ** rng.uniform(-3, 3, n)
    solution = unit * rng.uniform(1, 2, n)
    fun = rotated_bowl(rng, np.geomspace(1, 10, n), solution, unit)
    result = solve(fun, np.zeros(n))
    check(result, solution)
    assert result.nfev < 400


def test_a_face_too_stiff_for_products_is_measured_whole(rng):
    n = 80
    solution = rng.uniform(1, 2, n)
    fun = rotated_bowl(rng, np.geomspace(1e-8, 1, n), solution)
    check(pg.minimize(fun, np.ones(n), jac=True, maxfev=3000), solution)


@pytest.mark.parametrize("seed", range(3))
def test_tiny_variables_on_a_large_face(seed):
    rng, n = np.random.default_rng(seed), 600
    solution = rng.uniform(1, 2, n) * np.where(np.arange(n) % 2, 1, 1e-6)
    result = solve(rotated_bowl(rng, np.geomspace(1, 10, n), solution), np.ones(n))
    check(result, solution)


def test_a_start_beside_a_saddle_in_a_ball_is_left_promptly():
    fun = pg.Quadratic(np.diag([1.0, -1, 2]))
    result = pg.minimize(fun.__call__, np.full(3, 1e-45), pg.Ball(), jac=True)
    assert result.fun == pytest.approx(-0.5)
    assert result.nfev < 300


@pytest.mark.parametrize(
    "region", [pg.Hyperplane(np.ones(20), 1), pg.BoxSection(-1e12, 1e12)], ids=repr
)
def test_a_long_newton_step_ends_on_its_row(region, rng):
    for _ in range(10):
        centre = rng.uniform(1, 2, 20)
        result = pg.minimize(pg.Quadratic(np.eye(20), -centre), 1e11 * rng.normal(size=20), region)
        assert result.success
        assert_allclose(result.x, centre + (1 - centre.sum()) / 20, rtol=0, atol=1e-10)


def test_a_differenced_plateau_is_not_given_the_slope_beyond_its_edge():
    def fun(x):
        return 1 + max(x[0] - 1.1, 0) ** 2 + (x[1] - 3) ** 2

    result = pg.minimize(fun, [1, 1])
    check(result, np.array([1, 3]))
    assert result.jac[0] == 0


def dense_quadratic(n, condition, decades=0):
    rng = np.random.default_rng(0)
    Q = rotated(rng, np.geomspace(1, 1 / condition, n))
    return pg.Quadratic(Q, -Q @ (rng.normal(size=n) * 10 ** rng.uniform(-decades, 0, n)))


@pytest.mark.parametrize(
    ("n", "region", "decades", "limit"),
    [(600, pg.L1Ball(300), 0, 1000), (600, pg.Ball(12), 0, 500), (200, None, 8, 490)],
    ids=["walls cut steps short", "the face keeps changing", "terms cancel by chance"],
)
def test_a_large_quadratic_is_solved_promptly(n, region, decades, limit):
    result = pg.minimize(dense_quadratic(n, 1e3, decades), np.full(n, 1 / 3), region)
    assert result.success
    assert result.nfev <= limit


def test_a_saddle_on_a_large_face_is_left():
    weights = np.r_[-1, np.linspace(1, 2, 99)]
    result = solve(
        lambda x: (weights @ x**2 / 2 + x[0] ** 4 / 4, weights * x + x**3 * (weights < 0)),
        np.zeros(100),
    )
    assert result.success
    assert result.fun == pytest.approx(-0.25)


def test_a_wall_on_which_f_is_infinite_is_approached_in_long_steps():
    rates = np.geomspace(1, 1e8, 5)
    result = solve(
        lambda x: (np.sum(x / rates * 1e8 - np.log(x)), 1e8 / rates - 1 / x),
        np.full(5, 10.0),
        pg.Box(0),
    )
    check(result, rates / 1e8)
    assert result.nfev < 250


def test_a_stall_on_the_way_to_a_minimum_is_no_runaway():
    def fun(x):
        return (x[0] - 1) ** 2, 2 * (x - 1) if x[0] < 0.4 else [np.nan]

    assert pg.minimize(fun, [0], jac=True).status == pg.Status.STALLED


def test_a_stall_against_a_projection_is_no_runaway():
    def fun(x):
        return -x[0], [-1 if x[0] < 100 else np.nan]

    region = pg.Projection(lambda x: np.clip(x, -100, 100))
    assert pg.minimize(fun, [1], region, jac=True).status == pg.Status.STALLED


@pytest.mark.parametrize("start", [0, 150])
def test_short_exact_newton_steps_along_a_tail_are_no_solution(start):
    separable = pg.Logistic([[1], [1]], [1, 1])
    assert not pg.minimize(separable, [start], pg.Box(0), tol=1e-2).success


def test_level_ground_with_a_gentle_edge_is_no_tail():
    def fun(x):
        return max(x[0], 0) ** 6, [6 * max(x[0], 0) ** 5]

    for start in np.linspace(0.9, 1.5, 20):
        assert pg.minimize(fun, [start], jac=True, method=pg.ConstantStep(1)).success


def test_quasi_newton_steps_go_on_from_the_measured_curvature(rng):
    n, cost = 10, 0
    for _ in range(8):
        root = np.linalg.qr(rng.normal(size=(n, n)))[0] * np.geomspace(100, 0.01, n)

        def fun(x, root=root):
            z = (x - 1) @ root
            height = np.sqrt(1 + z**2)
            return np.sum(z**2 / (1 + height)), root @ (z / height)

        result = solve(fun, np.full(n, 3))
        check(result, np.ones(n))
        cost += result.nfev
    assert cost < 1300


def test_clipping_to_a_box_does_not_undo_a_conjugate_step():
    rng, n = np.random.default_rng(0), 300
    market = rng.normal(size=n) + 1
    Q = np.outer(market, market) + 0.01 * np.eye(n)
    for _ in range(5):
        fun = pg.Quadratic(Q, 10 * rng.normal(size=n))
        result = pg.minimize(fun, np.full(n, 0.5), pg.Box(0, 1))
        assert result.success
        assert result.nfev < 500


def test_a_fit_whose_terms_cancel(rng):
    for _ in range(10):
        centre, weights = 1e3 * rng.uniform(1, 2, 3), np.array([1, 0.1, 0.01])

        def fun(x, centre=centre, weights=weights):
            return weights @ (x**2 - 2 * centre * x + centre**2), 2 * weights * (x - centre)

        start = centre + 0.1 * rng.normal(size=3)
        check(pg.minimize(fun, start, jac=True, method=pg.FeasibleDirection()), centre)
