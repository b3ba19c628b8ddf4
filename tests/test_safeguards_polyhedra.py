"""Each case fails without one safeguard of the polyhedral code."""

import ctypes

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import pgcore as pg

from . import polyhedra
from .polyhedra import definite, gap, in_units, plus_quartic, with_balls


def corners(n, variant, seed, count=20_000):
    """Tiny sets with many rows through one point, and points to project, as a batch."""
    rng = np.random.default_rng([n, variant, seed])
    unit = 0.1 if variant & 4 else 1.0
    x = unit * rng.integers(-2, 3, (count, n))
    A = 1.0 * rng.integers(-1, 2, (count, 2 * n, n))
    A_eq = 1.0 * rng.integers(-1, 2, (count, 2, n)) * (rng.random((count, 2, 1)) < 0.5)
    if variant & 4:
        A *= rng.choice([1, 0.3, 0.7], A.shape)
    b = np.einsum("kij,kj->ki", A, x) + unit * rng.integers(0, 2, (count, 2 * n))
    lower = x - unit * rng.integers(0, 2, (count, n))
    upper = np.where(
        rng.random((count, n)) < 0.5, x + unit * rng.integers(0, 2, (count, n)), np.inf
    )
    z = [0 * x, 1.0 * rng.integers(-3, 4, (count, n)), rng.normal(size=(count, n))][seed % 3]
    radius = unit * rng.integers(0, 4, count)
    return A, b, A_eq, np.einsum("kij,kj->ki", A_eq, x), lower, upper, x, radius, z


def project_corners(variant, A, b, A_eq, b_eq, lower, upper, x, radius, z):
    balls = [pg.L1Ball(radius, x)] * (variant & 1)
    balls += [pg.L1Ball(abs(x).sum(axis=1) + radius)] * (variant >> 1 & 1)
    y = pg.Intersection(pg.Polyhedron(A, b, A_eq, b_eq, lower, upper), *balls).project_batch(z)
    assert (np.einsum("kij,kj->ki", A, y) - b).max() <= 1e-11
    assert abs(np.einsum("kij,kj->ki", A_eq, y) - b_eq).max() <= 1e-11
    assert ((z - y) * (x - y)).sum(axis=1).max() <= 1e-9  # x is in the set
    return y


@pytest.mark.parametrize(
    ("n", "variant", "seed", "index"),
    [
        *((2, 0, 0, 1742), (2, 4, 0, 2085), (2, 2, 0, 1548), (3, 4, 0, 3506)),  # not empty
        *((2, 2, 1, 14221), (3, 4, 2, 6038), (2, 4, 1, 16857), (4, 2, 2, 18823)),  # consistent
        *((4, 5, 1, 6333), (5, 6, 1, 5650), (7, 4, 2, 4688), (10, 4, 1, 2965)),  # no long search
        *((4, 0, 1, 17016), (5, 6, 0, 4344), (4, 7, 5, 17151), (7, 4, 5, 2392)),  # rows that vanish
        *((4, 0, 5, 15401), (10, 2, 3, 14450)),  # every row on a ray relents
    ],
)
def test_rounding_does_not_steer_a_projection(n, variant, seed, index):
    project_corners(variant, *(data[index : index + 1] for data in corners(n, variant, seed)))


def test_thousands_of_corners_are_met_and_few_keep_dust():
    dusty = 0
    for variant in range(8):
        data = corners(5, variant, variant, 3000)
        y, (lower, upper) = project_corners(variant, *data), data[4:6]
        room = np.minimum(y - lower, upper - y)
        dusty += ((room > 0) & (room < 1e-13)).any(axis=1).sum()
    assert dusty <= 0.0075 * 8 * 3000


@pytest.mark.parametrize(
    ("kind", "seed", "far"), [(polyhedra.degenerate, 4212, 1e30), (polyhedra.redundant, 3102, 1e3)]
)
def test_the_rounding_of_a_far_point_is_left_behind(kind, seed, far):
    rng = np.random.default_rng(seed)
    case = with_balls(rng, kind(rng, n := rng.integers(2, 25)))
    x = case.region(seed % 2).project(z := far * rng.normal(size=n))
    assert case.violation(x) <= 1e-9 * abs(x).max()
    assert gap(case, x, (x - z) / far) <= 1e-6


@pytest.mark.parametrize(("kind", "decades"), [(polyhedra.redundant, 4), (polyhedra.degenerate, 6)])
def test_dependent_rows_in_mixed_units_do_not_contradict_each_other(kind, decades):
    for seed in range(260):
        rng = np.random.default_rng(seed)
        case = kind(rng, n := rng.integers(2, 15))
        unit = 10 ** rng.uniform(-decades, decades, n)
        row_unit = 10 ** rng.uniform(-4, 4, len(case.A))
        region, z = in_units(case, unit, row_unit).region(), rng.normal(size=n)
        narrowest_angle = unit.min() / unit.max()
        for x in region.project_batch([0 * z, z, z * unit]) / unit:
            assert case.violation(x) <= max(1e-8, 1e-16 / narrowest_angle) * (1 + abs(x).max())


def awkward(kind, seed):
    rng = np.random.default_rng(seed)
    case = kind(rng, n := rng.integers(2, 25))
    case = with_balls(rng, case) if seed % 3 == 0 else case
    fun = pg.Quadratic(definite(rng, n), 10 ** rng.uniform(-1, 2) * rng.normal(size=n))
    weight = rng.random(n) * (rng.random(n) < 0.8) * (seed % 4 == 1)
    penalty = pg.L1(weight, [0, case.inside][seed // 4 % 2]) if weight.any() else None
    return fun, {"x0": np.zeros(n), "constraint": case.region(seed % 2), "penalty": penalty}


def agree(result, fun, arguments):
    exact = pg.minimize(fun, **arguments)
    assert exact.success
    return abs(result.x - exact.x).max() <= 1e-6 * abs(exact.x).max()


@pytest.mark.parametrize(
    ("kind", "seed"),
    [(polyhedra.degenerate, 3424)]
    + [
        (polyhedra.nearly_parallel, seed) for seed in (179, 302, 1795, 2241, 2454, 3339, 3468, 6237)
    ],
)
def test_differences_find_the_solution_in_a_narrow_corner(kind, seed):
    fun, arguments = awkward(kind, seed)
    result = pg.minimize(lambda x: fun(x)[0], **arguments)
    assert result.success
    assert agree(result, fun, arguments)


def test_a_gap_of_a_few_roundings_in_a_corner_costs_no_success():
    fun, arguments = awkward(polyhedra.degenerate, 722)
    result = pg.minimize(fun.__call__, **arguments, jac=True)
    assert result.success
    assert agree(result, fun, arguments)


def test_the_paper_s_method_allows_for_the_sway_between_nearly_parallel_rows():
    for seed in range(100):
        fun, arguments = awkward(polyhedra.nearly_parallel, seed)
        result = pg.minimize(fun, **arguments, method=pg.FeasibleDirection())
        assert result.success
        assert agree(result, fun, arguments)


@pytest.mark.parametrize("angle", [1e-7, 3e-8])
def test_a_start_a_hair_from_two_nearly_parallel_rows_is_not_their_corner(angle):
    wedge = pg.Polyhedron([[angle, 1], [angle, -1]], [1 + angle, angle - 1])
    result = pg.minimize(lambda x: (-x[0], np.array([-1, 0])), [1 - 2e-5, 1], wedge, jac=True)
    assert not result.success or abs(result.x - 1).max() <= 1e-6


@pytest.mark.parametrize("seed", range(4))
def test_the_apex_of_many_rows_is_left_if_it_can_be(seed):
    rng, n = np.random.default_rng(seed), 60
    apex, A, free = rng.normal(size=n), rng.normal(size=(4 * n, n)), np.full(n, np.inf)
    A *= -np.sign(A.sum(axis=1, keepdims=True))
    case = polyhedra.Case(A, A @ apex, np.zeros((0, n)), np.zeros(0), -free, free, apex)
    fun = pg.Quadratic(np.eye(n), -apex - 0.05 - rng.normal(size=n))
    result = pg.minimize(fun.__call__, apex, case.region(), jac=True)
    assert result.success
    assert gap(case, result.x, result.jac) <= 1e-6


@pytest.mark.parametrize("penalised", [False, True])
def test_a_twin_column_stays_on_its_bound(penalised, rng):
    for _ in range(30):
        X = rng.normal(size=(80, 8))[:, [0, 0, 2, 3, 4, 5, 6, 7]]
        y = np.sign(X @ rng.normal(size=8) + rng.normal(size=80))
        arguments = {"penalty": pg.L1(0.01)} if penalised else {"constraint": pg.Box(lower=0)}
        twins, single = (pg.minimize(pg.Logistic(A, y), **arguments) for A in (X, X[:, 1:]))
        assert twins.success
        np.testing.assert_allclose(np.r_[twins.x[:2].sum(), twins.x[2:]], single.x, atol=1e-7)


def test_problems_that_share_their_start_project_it_once():
    real, seen = ctypes.POINTER(ctypes.c_double), []

    @ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int64, real, real, ctypes.c_void_p)
    def clip(n, z, out, data):
        seen.append(z[0])
        out[0] = max(z[0], 0)
        return 0

    fun = pg.Quadratic(np.eye(1), -np.arange(1.0, 6)[:, None])
    results = pg.minimize_batch(fun, [-77], pg.Projection(clip), workers=1)
    np.testing.assert_allclose(results.x[:, 0], np.arange(1, 6))
    assert seen.count(-77) == 1


def test_a_penalty_gives_the_same_answer_in_any_units():
    for seed in range(90, 240):
        rng = np.random.default_rng(seed)
        case = polyhedra.degenerate(rng, n := rng.integers(3, 16))
        unit, Q, c = 10 ** rng.uniform(-6, 6, n), definite(rng, n), rng.normal(size=n)
        weight, center = rng.random(n), case.inside
        fun = pg.Quadratic(Q, c - Q @ center)
        exact = pg.minimize(fun, None, case.region(), penalty=pg.L1(weight, center))
        result = pg.minimize(
            lambda y, fun=fun, unit=unit: fun(y / unit)[0],
            unit * case.inside,
            in_units(case, unit).region(),
            jac=lambda y, fun=fun, unit=unit: fun(y / unit)[1] / unit,
            penalty=pg.L1(weight / unit, center * unit),
        )
        assert result.success
        assert abs(result.x / unit - exact.x).max() <= 1e-6 * abs(exact.x).max()


@pytest.mark.parametrize("ball", [pg.Ball, pg.L1Ball])
@pytest.mark.parametrize("from_holdings", [False, True])
def test_steps_along_rows_leave_the_zeros_exact(from_holdings, ball):
    for seed in range(100, 150):
        rng = np.random.default_rng(seed)
        case = polyhedra.sectors(rng, n := rng.integers(3, 40))
        scale = 10 ** rng.uniform(-1, 1, n)
        fun = pg.Quadratic(scale * definite(rng, n) * scale[:, None], scale * rng.normal(size=n))
        penalty = pg.L1(scale * rng.random(n), center := case.inside * from_holdings)
        region = pg.Intersection(case.region(), ball(1e3))
        result = pg.minimize(plus_quartic(fun), np.zeros(n), region, jac=True, penalty=penalty)
        trades = abs(result.x - center)
        assert result.success
        assert not trades[trades < 1e-9].any()


def test_a_proximal_step_lands_on_holdings_that_the_rows_fix():
    for seed in range(30):
        rng = np.random.default_rng(seed)
        case = polyhedra.sectors(rng, n := rng.integers(3, 25))
        fun = pg.Quadratic(definite(rng, n), rng.normal(size=n))
        arguments = {"penalty": pg.L1(2 * rng.random(n), 1 / n), "method": pg.FeasibleDirection()}
        trades = abs(pg.minimize(fun, None, case.region(), **arguments).x - 1 / n)
        assert not trades[trades < 1e-9].any()


@pytest.mark.parametrize("seed", [269, 849])
def test_an_assignment_with_ties_is_certified(seed):
    rng = np.random.default_rng(seed)
    m = rng.integers(3, 12)
    cost = rng.integers(0, rng.choice([3, 10]), (m, m)) * rng.choice([1.0, -1.0])
    rows, columns = np.kron(np.eye(m), np.ones(m)), np.kron(np.ones(m), np.eye(m))
    if seed % 3:
        region = pg.Polyhedron(A_eq=np.vstack([rows, columns]), b_eq=1, lower=0, upper=1)
    else:
        region = pg.Polyhedron(rows, 1, columns, 1, 0)
    c = cost.ravel()
    result = pg.minimize(lambda x: (c @ x, c), rng.random(m * m), region, jac=True)
    assert result.success
    assert result.fun == pytest.approx(cost[linear_sum_assignment(cost)].sum(), abs=1e-9)


@pytest.mark.parametrize("tilt", np.geomspace(1e-11, 1e-4, 30))
def test_an_inverse_that_a_small_pivot_has_spoilt_certifies_nothing(tilt):
    segment = pg.Polyhedron([[1, 1], [-tilt, -1], [-1, -1], [-1, 1]], [-0.75, 0.05, 0.75, 0.75])
    result = pg.minimize(pg.Quadratic(np.eye(2), [3, -2]), None, segment)
    assert result.success
    np.testing.assert_allclose(result.x, [-0.75, 0], atol=1e-9)


def test_opposed_rows_beside_a_tiny_entry_give_no_false_success(rng):
    for _ in range(300):
        n = rng.integers(2, 6)
        x, pair = rng.integers(-3, 4, n) / 4 + 0.1, 1.0 * rng.choice([-1, 1, 2], (1, n))
        others = rng.choice([-1, 1], (n + 1, n)) * 10 ** rng.choice([0, 0, -5, -8.0], (n + 1, n))
        A = np.vstack([pair, others[:1], -pair, others[1:]])
        b, free = A @ x + np.r_[0, 0.05, 0, rng.random(n)], np.full(n, np.inf)
        case = polyhedra.Case(A, b, np.zeros((0, n)), np.zeros(0), -free, free, x)
        result = pg.minimize(pg.Quadratic(np.eye(n), 3 * rng.normal(size=n)), None, case.region())
        assert not result.success or gap(case, result.x, result.jac) <= 1e-6


def neutral_book(rng):
    returns = rng.normal(size=(60, n := rng.integers(3, 30))) + rng.normal(size=(60, 1))
    region = pg.Intersection(pg.Polyhedron(A_eq=np.ones((1, n)), b_eq=0), pg.L1Ball(2))
    return 1e-2 * returns.mean(axis=0) + 5e-4, 1e-4 * np.cov(returns.T), region


def test_a_neutral_book_has_a_ray_of_best_ratios():
    for seed in [*range(400, 600), 1796]:
        mean, cov, region = neutral_book(np.random.default_rng(seed))
        result = pg.minimize(pg.Sharpe(mean, cov), None, region)
        toward, least_risky = np.linalg.solve(cov, np.c_[mean, np.ones(len(mean))]).T
        best = toward - toward.sum() / least_risky.sum() * least_risky
        assert result.success
        assert result.fun == pytest.approx(-np.sqrt(mean @ best), rel=1e-10)


def test_a_penalty_leaves_a_neutral_book_no_best_ratio(rng):
    for _ in range(20):
        mean, cov, region = neutral_book(rng)
        assert not pg.minimize(pg.Sharpe(mean, cov), None, region, penalty=pg.L1(1e-3)).success
