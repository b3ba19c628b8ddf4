"""Polyhedra, against DAQP and HiGHS."""

import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import isotonic_regression

import pgcore as pg

from . import polyhedra
from .polyhedra import KINDS, by_daqp, by_highs, definite, gap, with_balls

every_kind = pytest.mark.parametrize("kind", KINDS)


@every_kind
def test_projections_and_quadratics_match_daqp(kind, rng):
    compared = steps = 0
    for index in range(400):
        case = kind(rng, n := rng.integers(2, 25))
        region, c = case.region(sparse=index % 2), 10 ** rng.uniform(-1, 3) * rng.normal(size=n)
        Q = definite(rng, n)
        result = pg.minimize(pg.Quadratic(Q, c), None, region)
        # At an angle of 1e-7, rounding alone moves a small variable by more than is promised.
        is_beyond_reach = kind is polyhedra.nearly_parallel and abs(result.x).min() < 1e-2
        assert result.success or (is_beyond_reach and result.status is pg.Status.STALLED)
        steps += result.nit
        for x, hessian in ((region.project(-c), np.eye(n)), (result.x, Q)):
            assert case.violation(x) <= 1e-9 * (1 + abs(x).max())
            expected = by_daqp(case, hessian, c)
            # Between nearly parallel rows, DAQP's own tolerance moves its answer.
            if expected is not None and case.violation(expected) <= 1e-14 * n:
                assert abs(x - expected).max() <= 1e-6 * (1 + abs(x).max())
                compared += 1
    assert compared >= 400
    assert steps <= 440


@every_kind
def test_a_polyhedron_is_called_empty_only_when_highs_agrees(kind, rng):
    empty = 0
    for _ in range(100):
        case = kind(rng, n := rng.integers(2, 12))
        case = case._replace(b=case.b - rng.random(len(case.b)) * rng.random() ** 2 * case.b.any())
        margins = [
            by_highs(case._replace(b=case.b + by), np.zeros(n)).status for by in (-1e-6, 1e-6)
        ]
        if margins == [0, 0]:
            assert case.violation(case.region().project(np.zeros(n))) <= 1e-9
        elif margins == [2, 2]:
            with pytest.raises(ValueError, match="empty"):
                case.region()
            empty += 1
    assert empty >= 10


# HiGHS itself gives up on some nearly parallel rows.
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind is not polyhedra.nearly_parallel])
def test_linear_programs_with_l1_balls_match_highs(kind, rng):
    for _ in range(40):
        case = with_balls(rng, kind(rng, n := rng.integers(2, 20)))
        c = rng.normal(size=n)
        result = pg.minimize(pg.Quadratic(np.zeros((n, n)), c), None, case.region())
        assert result.success
        assert case.violation(result.x) <= 1e-9
        assert result.fun <= by_highs(case, c).fun + 1e-7


@pytest.mark.parametrize("kind", [polyhedra.degenerate, polyhedra.redundant, polyhedra.sectors])
def test_a_callable_is_stationary_where_it_succeeds(kind, rng):
    for _ in range(60):
        case = kind(rng, n := rng.integers(2, 25))
        quadratic = pg.Quadratic(definite(rng, n), 3 * rng.normal(size=n))
        result = pg.minimize(quadratic.__call__, np.zeros(n), case.region(), jac=True)
        assert result.success
        assert gap(case, result.x, result.jac) <= 1e-6


@pytest.mark.parametrize("low_rank", [False, True])
def test_the_best_ratio_takes_one_step(low_rank, rng):
    for _ in range(40):
        case = polyhedra.sectors(rng, n := rng.integers(4, 25))
        F, d, mean = rng.normal(size=(n, 3)), rng.uniform(0.5, 2, n), rng.uniform(-0.2, 1, n) + 0.3
        cov = pg.LowRank(F, d) if low_rank else F @ F.T + np.diag(d)
        result = pg.minimize(pg.Sharpe(mean, cov, 0.05), None, case.region())
        assert result.success
        assert result.nit <= 1
        assert gap(case, result.x, result.jac) <= 1e-9


@pytest.mark.parametrize(("seed", "far"), [(165, 1e3), (24, 1e9)])
def test_a_far_point_does_not_zigzag_between_nearly_parallel_rows(seed, far):
    rng = np.random.default_rng(seed)
    case = with_balls(rng, polyhedra.nearly_parallel(rng, n := rng.integers(2, 25)))
    for z in case.inside + far * rng.normal(size=(3, n)):
        assert case.violation(case.region().project(z)) <= 1e-8


def test_rows_at_an_angle_of_rounded_decimals_still_meet():
    region = pg.Polyhedron([[0.142857, 0.285714, 0.571429]], [0.142857], [[1, 2, 4]], [1])
    assert region.contains([5, 0, -1])
    np.testing.assert_allclose(region.project([0, 0, 5]), [0.2, 0.4, 0], atol=1e-8)


def test_variables_in_mixed_units_do_not_make_a_polyhedron_empty(rng):
    for _ in range(200):
        case = polyhedra.general(rng, n := rng.integers(2, 12))
        unit = 10 ** rng.uniform(-5, 5, n)
        A, b, A_eq, b_eq, lower, upper = case[:6]
        region = pg.Polyhedron(A / unit, b, A_eq / unit, b_eq, lower * unit, upper * unit)
        x = region.project(unit * rng.normal(size=n)) / unit
        assert case.violation(x) <= 1e-9 * (1 + abs(x).max())


def test_one_long_row_needs_no_square_matrix(rng):
    n = 30_000
    z = rng.random(n)
    tracemalloc.start()
    x = pg.Polyhedron(np.ones((1, n)), [1], lower=0).project(z)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * z.nbytes
    np.testing.assert_allclose(x, pg.Simplex().project(z), atol=1e-12)


def test_a_long_sparse_chain_is_isotonic_regression(rng):
    n = 20_000
    y = np.linspace(0, 30, n) + rng.normal(size=n)
    rising = pg.Polyhedron(sp.eye_array(n - 1, n) - sp.eye_array(n - 1, n, k=1), 0)
    np.testing.assert_allclose(rising.project(y), isotonic_regression(y).x, atol=1e-9)
    weights = rng.uniform(0.5, 2, n)
    result = pg.minimize(pg.Quadratic(sp.diags_array(weights), -weights * y), None, rising)
    assert result.success
    np.testing.assert_allclose(result.x, isotonic_regression(y, weights=weights).x, atol=1e-9)


def test_many_sparse_groups_are_so_many_simplices(rng):
    groups, size = 2000, 10
    members = sp.kron(np.ones((1, size)), sp.eye_array(groups))
    z = rng.normal(size=(size, groups))
    x = pg.Polyhedron(None, None, members, 1, lower=0).project(z.ravel())
    np.testing.assert_allclose(x.reshape(z.shape).T, pg.Simplex().project_batch(z.T), atol=1e-12)


@pytest.mark.parametrize("bound", [np.inf, 0.5])
def test_a_quadratic_with_many_rows_takes_one_step(bound, rng):
    n = 90
    A, free = rng.normal(size=(60, n)), np.full(n, bound)
    case = polyhedra.Case(A, np.ones(60), A[:2] ** 2, np.ones(2), -free, free, np.zeros(n))
    Q, c = definite(rng, n), 3 * rng.normal(size=n)
    result = pg.minimize(pg.Quadratic(Q, c), None, case.region())
    assert result.success
    assert result.nit == 1
    np.testing.assert_allclose(result.x, by_daqp(case, Q, c), atol=1e-10)


def test_a_polyhedron_unpickles_from_read_only_buffers():
    buffers = []
    region = pg.Polyhedron([[1.0, 2.0]], [2.0], lower=[0.0, 0.0])
    data = pickle.dumps(region, protocol=5, buffer_callback=buffers.append)
    copy = pickle.loads(data, buffers=[bytes(buffer) for buffer in buffers])
    np.testing.assert_allclose(copy.project([2, 2]), [1.2, 0.4])


def test_rows_that_differ_by_problem(rng):
    count, n = 200, 12
    betas, Q, c = rng.normal(size=(count, 1, n)), definite(rng, n), rng.normal(size=(count, n))
    caps = rng.uniform(0.2, 0.5, (count, 1))
    caps[7], betas[9, 0, 0] = 0.01, np.nan
    region = pg.Intersection(pg.Polyhedron(betas, [0.5], lower=-1, upper=caps), pg.Hyperplane(1, 1))
    one, two = (pg.minimize_batch(pg.Quadratic(Q, c), None, region, workers=k) for k in (1, 2))
    np.testing.assert_array_equal(one.x, two.x)
    assert np.flatnonzero(~one.success).tolist() == [7, 9]
    assert "empty" in one[7].message
    assert "A contains NaN" in one[9].message
    for k in np.flatnonzero(one.success):
        bounds = np.full(n, -1.0), np.full(n, caps[k, 0])
        case = polyhedra.Case(betas[k], [0.5], np.ones((1, n)), np.ones(1), *bounds, np.zeros(n))
        np.testing.assert_allclose(one.x[k], by_daqp(case, Q, c[k]), atol=1e-9)


def test_blocks_and_rows_join_an_intersection(rng):
    z = rng.normal(size=(4, 4))
    columns = pg.Affine(np.tile(np.eye(4), 4), np.ones(4))
    x = pg.Intersection(pg.Rows(pg.Simplex()), columns).project(z)
    sums = np.vstack([np.tile(np.eye(4), 4), np.repeat(np.eye(4), 4, axis=1)])[1:]
    bounds = np.zeros(16), np.full(16, np.inf)
    case = polyhedra.Case(np.zeros((0, 16)), [], sums, np.ones(7), *bounds, np.zeros(16))
    np.testing.assert_allclose(x.ravel(), by_daqp(case, np.eye(16), -z.ravel()), atol=1e-12)


@pytest.mark.parametrize("n", [20, 200])
@pytest.mark.parametrize("built_in", [True, False])
def test_the_lasso_on_a_ball_has_exact_zeros(n, built_in, rng):
    for _ in range(10):
        fun = pg.LeastSquares(rng.normal(size=(60, n)), rng.normal(size=60))
        result = pg.minimize(
            fun if built_in else fun.__call__, np.zeros(n), pg.L1Ball(0.5), jac=True
        )
        assert result.success
        inactive = abs(result.jac) < (1 - 1e-6) * abs(result.jac).max()
        assert inactive.any()
        assert not result.x[inactive].any()


def test_an_offset_that_is_zero_but_for_rounding_leaves_a_set():
    region = pg.Polyhedron([[1, 1, 0]], [0.3 - (0.1 + 0.2)], [[1, 1, 0]], [0], -1, 1)
    np.testing.assert_allclose(region.project([0.5, -0.2, 0.1]), [0.35, -0.35, 0.1])
    with pytest.raises(ValueError, match="empty"):
        pg.Polyhedron([[1, 1, 0]], [-1e-7], [[1, 1, 0]], [0], -1e10, 1e10)


def test_a_factor_model_with_many_sparse_groups(rng):
    n, groups = 600, 150
    F, d, c = rng.normal(size=(n, 4)), rng.uniform(1, 9, n), rng.normal(size=n) / 50
    members = sp.csr_array((np.ones(n), (np.arange(n) % groups, np.arange(n))))
    limits, bounds = np.full(groups, 1.2 / groups), (np.zeros(n), np.full(n, 0.005))
    case = polyhedra.Case(members.toarray(), limits, np.ones((1, n)), np.ones(1), *bounds, c)
    result = pg.minimize(pg.Quadratic(pg.LowRank(F, d), c), None, case.region(sparse=True))
    assert (result.success, result.nit) == (True, 1)
    np.testing.assert_allclose(result.x, by_daqp(case, F @ F.T + np.diag(d), c), atol=1e-10)


def test_a_huge_sparse_set_with_nearly_parallel_rows_is_not_empty():
    blocks = sp.eye_array(1000)
    A, A_eq = (sp.kron(blocks, [row]) for row in ([1 - 1e-7, 2 - 2e-7, 4 + 3e-7], [1, 2, 4]))
    x = pg.Polyhedron(A, 1 - 1e-7, A_eq, 1).project(np.tile([0, 0, 5], 1000))
    np.testing.assert_allclose(x, np.tile([0.2, 0.4, 0], 1000), atol=1e-6)
