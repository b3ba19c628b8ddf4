"""Batches: each row is the problem solved alone, whatever runs beside it."""

import dataclasses
import pickle
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pgcore as pg
from pgcore import Status

from .catalogue import CONVEX, OBJECTIVES, SEARCHES, SETS

FIELDS = [field.name for field in dataclasses.fields(pg.BatchResult)]
COUNT, N = 7, 4
_rng = np.random.default_rng(3)


def draw(*shape, low=0.1, high=1.0):
    return _rng.uniform(low, high, (COUNT, *shape))


_roots = draw(N, N, low=-1)
_covariances = _roots @ _roots.transpose(0, 2, 1) + 0.1 * np.eye(N)
PER_PROBLEM = {
    pg.Quadratic: [_covariances, draw(N, low=-1)],
    pg.LeastSquares: [draw(9, N), draw(9)],
    pg.Sharpe: [draw(N), _covariances, draw(high=0.11, low=0.01)],
    pg.LinearFractional: [draw(N, low=-1), draw(), draw(N), draw()],
    pg.Logistic: [draw(9, N, low=-1), draw(9).round(), draw()],
    pg.Box: [-draw(N), draw(N)],
    pg.Ball: [draw(), draw(N)],
    pg.L1Ball: [draw(), draw(N)],
    pg.Simplex: [draw()],
    pg.Halfspace: [draw(N), -draw()],
    pg.Hyperplane: [draw(N), draw()],
    pg.BoxSection: [-draw(N), 1 + draw(1), draw(N), draw()],
    pg.Affine: [draw(2, N), draw(2)],
    pg.Polyhedron: [draw(3, N), draw(3), draw(1, N), draw(1) / 50, -draw(N), draw(N)],
    pg.PSDCone: [draw()],
}
ARGUMENTS = [(kind, k) for kind, data in PER_PROBLEM.items() for k in range(len(data))]
each_argument = pytest.mark.parametrize(("kind", "k"), ARGUMENTS)


def solve(minimize, kind, data):
    built = kind(*data)
    if hasattr(built, "project"):
        return minimize(pg.Quadratic(_covariances[0], [1, -2, 0.5, -1]), None, built)
    return minimize(built, None, pg.Simplex())


def assert_same(row, alone):
    for field in dataclasses.fields(pg.Result):
        assert_array_equal(getattr(row, field.name), getattr(alone, field.name))


@each_argument
def test_any_argument_may_have_a_value_per_problem(kind, k):
    data = [value if j == k else value[0] for j, value in enumerate(PER_PROBLEM[kind])]
    results = solve(pg.minimize_batch, kind, data)
    assert results.success.all()
    for i, row in enumerate(results):
        alone = solve(pg.minimize, kind, [v[i] if j == k else v for j, v in enumerate(data)])
        assert_allclose(row.x, alone.x, atol=1e-7)
        assert_allclose(row.fun, alone.fun, atol=1e-9)


@each_argument
@pytest.mark.parametrize("row", [0, 3])
def test_bad_data_spoils_only_its_own_row(kind, k, row):
    data = [value.copy() for value in PER_PROBLEM[kind]]
    clean = solve(pg.minimize_batch, kind, data)
    data[k].reshape(COUNT, -1)[row, -1] = np.nan
    results = solve(pg.minimize_batch, kind, data)
    assert results[row].status is Status.INVALID_DATA
    assert np.isnan(results.x[row]).all()
    assert_array_equal(np.delete(results.x, row, axis=0), np.delete(clean.x, row, axis=0))
    with pytest.raises(ValueError, match=re.escape(results[row].message)):
        solve(pg.minimize, kind, [value[row] for value in data])


def test_every_kind_of_bad_row():
    mean = [[1, 1], [-1, -1], [1, 1], [1, 1], [1, 1]]
    x0 = [[0, 1], [0, 1], [np.inf, 0], [0, 1], [0, 1]]
    upper = [[1], [1], [1], [0.3], [-1]]
    results = pg.minimize_batch(pg.Sharpe(mean, np.eye(2)), x0, pg.BoxSection(0, upper))
    assert results.status.tolist() == [Status.CONVERGED] + 4 * [Status.INVALID_DATA]
    for row, cause in zip(results[1:], ["risk-free", "x0", "empty", "lower exceeds"], strict=True):
        assert cause in row.message
    assert "1 CONVERGED, 4 INVALID_DATA" in repr(results)
    empty_polyhedron = pg.Polyhedron([[1, 1]], [[1], [-1]], lower=0)
    assert pg.minimize_batch(pg.Quadratic(np.eye(2)), None, empty_polyhedron).status.tolist() == [
        0,
        9,
    ]


def test_one_nan_among_a_hundred_thousand(rng):
    targets = rng.normal(size=(100_000, 3))
    expected = pg.Simplex().project_batch(targets)
    targets[54_321, 1] = expected[54_321] = np.nan
    results = pg.minimize_batch(pg.LeastSquares(np.eye(3), targets), None, pg.Simplex())
    assert np.flatnonzero(~results.success).tolist() == [54_321]
    assert_allclose(results.x, expected, atol=1e-12)


@pytest.mark.parametrize("method", SEARCHES)
@pytest.mark.parametrize("region", [pg.Simplex(), pg.BoxSection(0, 0.3), pg.L1Ball()])
def test_results_do_not_depend_on_workers_or_neighbours(rng, region, method):
    A, B = rng.normal(size=(20, 10)), rng.normal(size=(400, 20))
    options = {"method": SEARCHES[method], "maxiter": 50}
    first = pg.minimize_batch(pg.LeastSquares(A, B), None, region, workers=1, **options)
    for workers in (2, 7, None):
        other = pg.minimize_batch(pg.LeastSquares(A, B), None, region, workers=workers, **options)
        for name in FIELDS:
            assert_array_equal(getattr(other, name), getattr(first, name))
    for i in (0, 123, -1):
        assert_same(first[i], pg.minimize(pg.LeastSquares(A, B[i]), None, region, **options))


@pytest.mark.parametrize("count", [0, 1])
def test_tiny_batches_keep_their_leading_axis(count):
    objective = pg.Sharpe(np.ones((count, 3)), np.tile(np.eye(3), (count, 1, 1)))
    results = pg.minimize_batch(objective, None, pg.Simplex(np.ones(count)))
    assert results.x.shape == results.jac.shape == (count, 3)
    assert results.success.shape == (len(results),) == (count,)
    assert len(results.to_frame()) == count
    assert pg.Simplex().project_batch(np.ones((count, 3))).shape == (count, 3)
    with pytest.raises(IndexError):
        results[count]


@pytest.mark.parametrize("workers", [None, 2])
def test_python_callables(rng, workers):
    def both(x):
        return np.sum((x - 1) ** 2), 2 * (x - 1)

    upper = rng.uniform(0, 2, (9, 3))
    for fun, jac in ((both, None), (both, True), (lambda x: both(x)[0], None)):
        results = pg.minimize_batch(fun, np.zeros(3), pg.Box(0, upper), jac=jac, workers=workers)
        assert results.success.all()
        assert_allclose(results.x, np.minimum(upper, 1), atol=1e-7)
    with pytest.raises(ZeroDivisionError):
        pg.minimize_batch(lambda x: 1 / 0, upper, workers=workers)


def test_to_frame():
    results = solve(pg.minimize_batch, pg.Quadratic, PER_PROBLEM[pg.Quadratic])
    frame = results.to_frame()
    assert_array_equal(frame[["x0", "x1", "x2", "x3"]], results.x)
    assert_array_equal(frame["nit"], results.nit)
    assert set(frame["status"]) == {"CONVERGED"}


def round_trip(value):
    return pickle.loads(pickle.dumps(value))


@pytest.mark.parametrize("name", SETS)
def test_sets_methods_and_results_pickle(name):
    (region, shape), objective = SETS[name], CONVEX["quadratic"][0]
    method = pg.CalamaiMore(0.3)
    copied = pg.minimize(objective, np.ones(shape), round_trip(region), method=round_trip(method))
    assert_same(round_trip(copied), pg.minimize(objective, np.ones(shape), region, method=method))


@pytest.mark.parametrize("name", OBJECTIVES)
def test_objectives_pickle(name):
    objective = OBJECTIVES[name][0]
    copied = round_trip(pg.minimize_batch(round_trip(objective), None, pg.Simplex()))
    assert_same(copied[0], pg.minimize(objective, None, pg.Simplex()))


def test_normals_per_problem_may_share_a_large_offset():
    nearest = pg.Halfspace(np.eye(2), 1e10).project_batch(np.full((2, 2), 2e10))
    assert_allclose(nearest, [[1e10, 2e10], [2e10, 1e10]])
