"""For each safeguard of the solver, a problem that goes wrong without it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import least_squares

import pgcore as pg

from .planted import planted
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


@pytest.mark.parametrize("start", [1e4, 1e8])
def test_a_nearly_linear_objective_is_not_followed_to_absurd_lengths(start):
    seen = []

    def fun(x):
        seen.append(np.abs(x).max())
        height = np.sqrt(1 + x @ x)
        return height, x / height

    pg.minimize(fun, [start, 0.3 * start], jac=True, maxfev=300)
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


def rotated_bowl(rng, spectrum, solution, unit=1.0):
    basis = np.linalg.qr(rng.normal(size=(len(solution),) * 2))[0]
    return bowl(basis * spectrum @ basis.T, solution, unit)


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
    "region", [pg.Hyperplane(np.ones(4), 1), pg.BoxSection(-1e12, 1e12)], ids=repr
)
def test_a_long_newton_step_ends_on_its_row(region, rng):
    for _ in range(10):
        centre = rng.uniform(1, 2, 4)
        result = pg.minimize(pg.Quadratic(np.eye(4), -centre), 1e11 * rng.normal(size=4), region)
        check(result, centre + (1 - centre.sum()) / 4)


def test_a_maximum_that_the_rounding_of_a_row_holds_against_a_wall():
    for level in np.linspace(0.1, 0.9, 9):
        fun = pg.Quadratic(-np.diag([1.0, 2]), [1 + level, level])
        result = pg.minimize(fun, [1, 0], pg.BoxSection(0, 2))
        assert_array_equal(result.x, [0, 1])


@pytest.mark.parametrize(
    "region", [pg.Simplex(), pg.BoxSection(0, 0.9), pg.BoxSection(-1, 2)], ids=repr
)
def test_short_steps_into_a_riskless_portfolio_are_no_solution(region, rng):
    for _ in range(20):
        exposure = rng.normal(size=(4, 2))
        exposure -= exposure.mean(axis=0)
        fun = pg.Sharpe(rng.uniform(0.5, 1, 4), exposure @ exposure.T)
        assert not pg.minimize(fun, rng.dirichlet(np.ones(4)), region).success


def test_a_differenced_plateau_is_not_given_the_slope_beyond_its_edge():
    def fun(x):
        return 1 + max(x[0] - 1.1, 0) ** 2 + (x[1] - 3) ** 2

    result = pg.minimize(fun, [1, 1])
    check(result, np.array([1, 3]))
    assert result.jac[0] == 0


def planted_case(family, seed):
    problem = planted(seed) if family == "any" else planted(seed, sizes=[(2, 8)])
    method = pg.FeasibleDirection() if family == "paper" else None
    result = problem.solve(method=method, maxfev=3000)
    assert not result.success or problem.error(result.x) <= 1e-6, problem.label
    return result


# Planted problems, by the name in the C sources of what each needs. A limit on evaluations lies
# between the counts with that safeguard and without it.
SOLVED = {
    "GUESSED_BLUR": ("small", 2956, 57),
    "RETRY_SHARE": ("paper", 372, 3000),
    "RIVAL_SHARE": ("small", 325, 41),
    "POOR": ("small", 1228, 3000),
    "model_is_cheap": ("small", 2424, 27),
    "RESPONSE": ("small", 2951, 53),
    "TRUSTED_REACH": ("small", 1819, 43),
    "MISMATCH": ("any", 32, 18),
    "DROWNED": ("small", 2900, 302),
    "UNKNOWN_UNIT": ("small", 548, 1187),
    "STEEP": ("small", 2587, 29),
    "EXCESSIVE": ("small", 2900, 300),
    "with_grain": ("paper", 346, 3000),
    "BETTER_FIT": ("small", 1472, 22),
    "retract": ("small", 757, 26),
    "DRIFT": ("small", 372, 3000),
}
ENDED = {
    "MOST_FUTILE": ("any", 240, 148),
    "MOST_CANCELLATION": ("paper", 269, 1349),
}
DECEPTIVE = {
    "pg_measure_scatter": ("paper", 230),
    "may_be_up_a_valley": ("small", 2879),
    "could_explain_f": ("small", 2879),
}


@pytest.mark.parametrize("safeguard", SOLVED)
def test_a_planted_problem_is_solved_promptly(safeguard):
    family, seed, limit = SOLVED[safeguard]
    result = planted_case(family, seed)
    assert result.success
    assert result.nfev <= limit


@pytest.mark.parametrize("safeguard", ENDED)
def test_a_planted_problem_ends_promptly(safeguard):
    family, seed, limit = ENDED[safeguard]
    assert planted_case(family, seed).nfev <= limit


@pytest.mark.parametrize("safeguard", DECEPTIVE)
def test_a_planted_problem_gives_no_false_success(safeguard):
    planted_case(*DECEPTIVE[safeguard])
