"""`pgcore.dask` on a cluster of two worker processes on loopback."""

import dataclasses
import os

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from dask.distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal

import pgcore as pg
import pgcore.dask

pytestmark = pytest.mark.integration

_rng = np.random.default_rng(0)
A, B = _rng.normal(size=(12, 4)), _rng.normal(size=(1000, 12))
B[17, 3] = np.nan
LAZY_B = da.from_array(B, chunks=(130, 5))


@pytest.fixture(scope="module")
def client():
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, processes=True, **options) as cluster, Client(cluster) as client:
        yield client


def assert_same(gathered, local):
    for field in dataclasses.fields(pg.BatchResult):
        assert_array_equal(getattr(gathered, field.name), getattr(local, field.name))


def test_the_same_results_as_a_local_run(client):
    method = pg.FeasibleDirection()
    lazy = pgcore.dask.minimize_batch(
        pg.LeastSquares, (A, LAZY_B), None, pg.Simplex(), method=method
    )
    local = pg.minimize_batch(pg.LeastSquares(A, B), None, pg.Simplex(), method=method)
    assert_same(lazy.compute(), local)
    assert_same(lazy.persist().compute(), local)
    assert lazy.success.sum().compute() == len(B) - 1


def test_starts_and_sets_with_a_value_per_problem(client):
    x0, totals = _rng.random((len(B), 4)), 1 + _rng.random(len(B))
    region = pg.Product([(pg.Simplex(totals), 3), (pg.Box(0, 1), 1)])
    lazy = pgcore.dask.minimize_batch(pg.LeastSquares, (A, LAZY_B), x0, region, maxiter=2)
    assert_same(lazy.compute(), pg.minimize_batch(pg.LeastSquares(A, B), x0, region, maxiter=2))


def test_a_jitted_objective(client):
    @pg.jit
    def distance(x, grad, data):
        grad[:] = 2 * (x - data)
        return np.sum((x - data) ** 2)

    lazy = pgcore.dask.minimize_batch(pg.Compiled, (distance, LAZY_B), np.zeros(12), pg.Ball())
    assert_same(
        lazy.compute(), pg.minimize_batch(pg.Compiled(distance, B), np.zeros(12), pg.Ball())
    )


def test_a_worker_may_die_midway(client, tmp_path):
    marker = tmp_path / "died"

    def die_once(block, block_id=None):
        if block_id[0] == 4 and not marker.exists():
            marker.touch()
            os._exit(1)
        return block

    data = LAZY_B.rechunk({1: -1}).map_blocks(die_once, meta=B[:0])
    gathered = pgcore.dask.minimize_batch(pg.LeastSquares, (A, data), None, pg.Simplex()).compute()
    assert marker.exists()
    assert_same(gathered, pg.minimize_batch(pg.LeastSquares(A, B), None, pg.Simplex()))


def test_lazy_with_one_single_threaded_solve_per_chunk(monkeypatch):
    solves, original = [], pg.minimize_batch

    def counting(*arguments, **options):
        results = original(*arguments, **options)
        solves.append((len(results), options["workers"]))
        return results

    monkeypatch.setattr("pgcore._batch.minimize_batch", counting)
    lazy = pgcore.dask.minimize_batch(pg.LeastSquares, (A, LAZY_B), None, pg.Simplex())
    assert solves == [(0, 1)]
    dask.compute(lazy.x, lazy.fun.sum(), lazy.success, scheduler="synchronous")
    assert sorted(solves[1:]) == [(90, 1)] + 7 * [(130, 1)]


def test_labels_and_bad_chunks_behave_as_in_a_local_run():
    mean = pd.DataFrame([[0.08, 0.09, 0.02]] * 4, columns=list("abc"))
    cov = pd.DataFrame(np.diag([0.01, 0.09, 0.04]), list("cba"), list("cba"))
    lazy = pgcore.dask.minimize_batch(
        pg.Sharpe, (mean, cov), da.ones((4, 3), chunks=2), pg.Simplex()
    )
    assert_allclose(lazy.x.compute(scheduler="synchronous"), [[0.4, 0.2, 0.4]] * 4)
    Q = da.concatenate([da.full((2, 2, 2), np.nan, chunks=2), da.ones((2, 2, 2), chunks=2)])
    lazy = pgcore.dask.minimize_batch(pg.Quadratic, (Q, 1), None, pg.Simplex())
    assert lazy.status.compute(scheduler="synchronous").tolist() == [9, 9, 0, 0]


def test_mistakes_are_found_before_any_work():
    for arguments, message in (
        ((pg.LeastSquares(A, B), (A, LAZY_B)), "objective_type"),
        ((pg.LeastSquares, (LAZY_B,)), "data does not fit"),
        ((pg.LeastSquares, (A, B)), "Dask array"),
        ((pg.LeastSquares, (A.T, LAZY_B)), "b has length"),
        ((pg.LeastSquares, (A, LAZY_B), np.ones((3, 4))), "x0 has shape"),
        ((pg.LeastSquares, (A, LAZY_B), None, pg.Simplex([1, 2])), "total has shape"),
        ((pg.LeastSquares, (A, LAZY_B[LAZY_B[:, 0] > 0])), "unknown chunk sizes"),
    ):
        with pytest.raises((TypeError, ValueError), match=message):
            pgcore.dask.minimize_batch(*arguments)
