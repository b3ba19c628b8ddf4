"""The pivots and the steepest edges, which solve quadratics on a simplex or an orthant."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import nnls

import pgcore as pg

from .polyhedra import work_to_solve

SIMPLEX, ORTHANT = pg.Simplex(), pg.Box(lower=0)
both_sets = pytest.mark.parametrize("region", [SIMPLEX, ORTHANT], ids=["simplex", "orthant"])


def library(rng, bands, members):
    """Nearly parallel spectra."""
    A = np.cumsum(np.cumsum(rng.normal(size=(bands, members)), axis=0), axis=0)
    return 0.1 + (A - A.min(axis=0)) / np.ptp(A, axis=0) + 0.002 * rng.normal(size=A.shape)


def mixtures(rng, A, count, held, noise):
    weights = np.zeros((count, A.shape[1]))
    for row in weights:
        row[rng.choice(len(row), held, replace=False)] = rng.dirichlet(np.ones(held))
    return weights @ A.T + noise * rng.normal(size=(count, len(A)))


def by_nnls(A, b, region):
    if region is ORTHANT:
        return nnls(A, b, maxiter=10_000)[0]
    cone = np.vstack([A - b[:, None], np.ones(A.shape[1])])
    y = nnls(cone, np.eye(len(cone))[-1], maxiter=10_000)[0]
    return y / y.sum()


def mean_work(A, B, region):
    return np.mean([work_to_solve(pg.LeastSquares(A, b), region) for b in B])


@both_sets
@pytest.mark.parametrize("noise", [1e-2, 1e-5])
@pytest.mark.parametrize("n", [40, 128, 129, 136, 141, 152, 160, 255])
def test_unmixing_takes_few_evaluations(rng, n, noise, region):
    A = library(rng, 100, n)
    B = mixtures(rng, A, 8, 12, noise)
    results = pg.minimize_batch(pg.LeastSquares(A, B), None, region, workers=1)
    assert results.success.all()
    assert np.median(results.nfev) <= 4
    assert_allclose(results.x, [by_nnls(A, b, region) for b in B], atol=1e-9)
    assert_array_equal(results.x[-1], pg.minimize(pg.LeastSquares(A, B[-1]), None, region).x)


@pytest.mark.parametrize("kind", [pg.Quadratic, pg.Sharpe])
def test_each_wide_problem_has_its_own_matrix(rng, kind):
    A = rng.normal(size=(4, 160, 140)) * rng.uniform(0.1, 10, (4, 1, 140))
    b = rng.normal(size=(4, 160))
    Q, pull = A.transpose(0, 2, 1) @ A, np.einsum("kij,ki->kj", A, b)
    expected = np.array([by_nnls(*pair, ORTHANT) for pair in zip(A, b, strict=True)])
    if kind is pg.Sharpe:
        results = pg.minimize_batch(kind(pull, Q), None, SIMPLEX, workers=1)
        expected /= expected.sum(axis=1, keepdims=True)
    else:
        results = pg.minimize_batch(kind(Q, -pull), None, ORTHANT, workers=1)
    assert results.success.all()
    assert results.nfev.max() == 2
    assert_allclose(results.x, expected, atol=1e-11)


def test_a_wide_problem_heeds_the_time_limit(rng):
    A = library(rng, 100, 200)
    objective = pg.LeastSquares(A, mixtures(rng, A, 1, 30, 1e-5)[0])
    assert pg.minimize(objective, None, SIMPLEX, maxtime=0).status is pg.Status.MAX_TIME


def test_pivots_have_room_to_sweep_some_variables_twice(rng):
    A = np.cumsum(rng.normal(size=(256, 128)), axis=0)
    A = (A - A.min(axis=0)) / np.ptp(A, axis=0)
    B = rng.dirichlet(np.full(128, 3), 10) @ A.T + 1e-3 * rng.normal(size=(10, 256))
    assert mean_work(A, B, SIMPLEX) < 1.25e6


def work_of_sweeps(A, B, region):
    """The work beyond that for a solution at a vertex, in units of the Hessian's size."""
    outside = 10 * A[:, :1].T - 9 * A.mean(axis=1)
    return (mean_work(A, B, region) - mean_work(A, outside, region)) / A.shape[1] ** 2


@both_sets
@pytest.mark.parametrize("n", [13, 14, 15, 16, 19, 25, 33, 64])
def test_a_dense_mixture_starts_from_the_interior(rng, n, region):
    A = rng.random((100, n))
    B = mixtures(rng, A, 12, n - 2, 1e-3)
    results = pg.minimize_batch(pg.LeastSquares(A, B), None, region, workers=1)
    assert results.success.all()
    assert np.median(results.nfev) == 2
    assert_allclose(results.x, [by_nnls(A, b, region) for b in B], atol=1e-12)
    assert_array_equal(results.x[-1], pg.minimize(pg.LeastSquares(A, B[-1]), None, region).x)
    assert work_of_sweeps(A, B, region) < 1


@both_sets
def test_a_sparse_mixture_does_not(rng, region):
    A = rng.random((100, 60))
    B = 1.1 * mixtures(rng, A, 40, 2, 1e-4) - 0.1 * A.mean(axis=1)
    assert work_of_sweeps(A, B, region) < 0.5


@both_sets
def test_a_nearly_singular_interior_is_no_start(rng, region):
    A = rng.random((100, 20))
    A[:, 0] = A[:, 1] + 1e-6 * rng.normal(size=100)
    B = mixtures(rng, A, 50, 20, 1e-2)
    results = pg.minimize_batch(pg.LeastSquares(A, B), None, region)
    assert np.mean(results.nfev == 2) > 0.95
    assert_allclose(results.x, [by_nnls(A, b, region) for b in B], atol=1e-9)


def test_simplices_of_many_sizes_share_the_interior(rng):
    A, totals = rng.random((50, 18)), np.array([1, 3, 0, 1e-3, 0, 200])
    B = mixtures(rng, A, 6, 17, 1e-3) * np.where(totals, totals, 1)[:, None]
    results = pg.minimize_batch(pg.LeastSquares(A, B), None, pg.Simplex(totals), workers=1)
    assert results.success.all()
    for x, b, total in zip(results.x, B, totals, strict=True):
        assert_allclose(x, total * by_nnls(A, b / (total or 1), SIMPLEX), atol=1e-12 * total)


@both_sets
def test_pivots_do_not_chase_rounding(rng, region):
    A = abs(rng.normal(size=(20, 16)))
    B = mixtures(rng, A, 200, 3, 0)
    results = pg.minimize_batch(pg.LeastSquares(A, B), None, region, maxiter=1)
    assert np.count_nonzero(results.x, axis=1).mean() < 4


def test_pivots_give_up_before_they_lose_their_digits(rng):
    grid = np.linspace(0, 1, 60)[:, None]
    A = 0.3 + np.exp(-(((grid - rng.random(120)) / rng.uniform(0.05, 0.3, 120)) ** 2))
    assert mean_work(A, mixtures(rng, A, 20, 12, 1e-2), SIMPLEX) < 3.5e5


def test_a_pivot_is_judged_beside_the_vertex_too(rng):
    A = rng.normal(size=(1000, 10, 20)) * 10 ** rng.uniform(-4, 4, (1000, 1, 20))
    B = np.einsum("kij,kj->ki", A, rng.dirichlet(np.full(20, 0.3), 1000))
    B += 0.01 * rng.normal(size=B.shape)
    results = pg.minimize_batch(pg.LeastSquares(A, B), None, SIMPLEX, maxiter=5)
    assert np.mean(results.nfev <= 4) > 0.85


def test_edges_give_up_where_f_is_flat(rng):
    A = rng.normal(size=(5, 30))
    objective = pg.Quadratic(A.T @ A, 0.01 * rng.normal(size=(200, 30)))
    results = pg.minimize_batch(objective, None, SIMPLEX)
    assert results.success.all()
    assert np.sum(results.nfev > 2) < 5


def test_pivots_give_up_on_gains_that_overflow(rng):
    A, planted = rng.normal(size=(30, 20)), rng.dirichlet(np.ones(20))
    Q = 1e160 * A.T @ A
    result = pg.minimize(pg.Quadratic(Q, -Q @ planted), None, SIMPLEX)
    assert (result.success, result.nfev) == (True, 2)
    assert_allclose(result.x, planted, atol=1e-13)


@both_sets
def test_a_wide_library_is_not_left_to_the_pivots(rng, region):
    A = library(rng, 100, 250)
    assert mean_work(A, mixtures(rng, A, 6, 12, 1e-4), region) < 1.4e6


@both_sets
def test_edges_do_not_chase_rounding(rng, region):
    A = library(rng, 100, 200)
    assert mean_work(A, mixtures(rng, A, 10, 3, 0), region) < 3.8e5


@both_sets
def test_copies_in_a_library_cost_measurements_of_a_small_face_only(rng, region):
    A = library(rng, 100, 200)
    A[:, :60] = A[:, -60:]
    B = mixtures(rng, A, 60, 8, 1e-2)
    results = pg.minimize_batch(pg.LeastSquares(A, B), None, region, maxiter=20)
    assert results.success.all()
    assert results.nfev.max() < A.shape[1]  # which measuring every column would take
    for x, b in zip(results.x, B, strict=True):
        assert_allclose(A @ x, A @ by_nnls(A, b, region), atol=1e-8)


@both_sets
def test_near_copies_are_not_certified_on_sight_unless_they_are_told_apart(rng, region):
    for apart in np.geomspace(1e-9, 1e-6, 20):
        A = rng.normal(size=(20, 16))
        A[:, :4] = A[:, -4:] + apart * rng.normal(size=(20, 4))
        B = rng.dirichlet(np.ones(16), 10) @ A.T + 1e-8 * rng.normal(size=(10, 20))
        results = pg.minimize_batch(pg.LeastSquares(A, B), None, region, maxfev=5)
        for x, b in zip(results.x[results.success], B[results.success], strict=True):
            assert_allclose(x, by_nnls(A, b, region), atol=1e-5)


def test_a_soft_face_grows_past_the_size_of_a_small_one(rng):
    A = library(rng, 180, 250)
    B = mixtures(rng, A, 3, 120, 1e-5)
    results = pg.minimize_batch(pg.LeastSquares(A, B), None, SIMPLEX)
    assert results.success.all()
    assert np.count_nonzero(results.x, axis=1).min() > 128
    assert results.nfev.max() <= 6
    assert_allclose(results.x, [by_nnls(A, b, SIMPLEX) for b in B], atol=1e-9)


def test_a_stiff_face_that_large_is_left_to_gradient_steps(rng):
    A = rng.normal(size=(800, 400))
    Q = A.T @ A
    assert work_to_solve(pg.Quadratic(Q, -Q @ rng.uniform(1, 2, 400)), ORTHANT) < 2.4e7


def test_a_face_that_outgrows_the_edges_is_finished_by_other_steps(rng):
    A = library(rng, 400, 300)
    planted = rng.uniform(1, 2, 300)
    result = pg.minimize(pg.LeastSquares(A, A @ planted), None, ORTHANT)
    assert result.success
    assert_allclose(result.x, planted, rtol=1e-8)
