"""The polyhedral code's economies, in the multiply-adds that it counts. Each bound lies between the
work with its economy and the work without."""

import numpy as np
import scipy.sparse as sp

import pgcore as pg

from .polyhedra import definite, work_of, work_to_solve


def test_many_dense_rows_are_not_factored_again_for_each_that_comes_or_goes(rng):
    region, z = pg.Polyhedron(rng.normal(size=(300, 100)), 1), 3 * rng.normal(size=(5, 100))
    assert work_of(region, z) < 1.7e8


def test_a_quadratic_with_many_rows_is_solved_as_one_projection(rng):
    region = pg.Polyhedron(rng.normal(size=(300, 100)), 1)
    assert work_to_solve(pg.Quadratic(definite(rng, 100), 3 * rng.normal(size=100)), region) < 5.5e7


def test_a_gradient_step_spares_the_active_set_most_of_its_work(rng):
    n = 100
    region = pg.Polyhedron(np.kron(np.eye(4), np.ones(25)), 0.3, np.ones((1, n)), 1, 0, 0.03)
    F = rng.normal(size=(n, 3)) + np.array([1, 0, 0])
    cov, mean = F @ F.T + np.diag(rng.uniform(0.2, 1, n)), 0.3 * rng.normal(size=n) + 0.1
    assert work_to_solve(pg.Sharpe(mean, cov), region) < 2.95e5


def test_a_long_sparse_set_is_not_given_dense_faces(rng):
    n = 800
    rising = pg.Polyhedron(sp.eye_array(n - 1, n) - sp.eye_array(n - 1, n, k=1), 0)
    y = np.linspace(0, 3, n) + rng.normal(size=n)
    assert work_to_solve(pg.LeastSquares(sp.eye_array(n), y), rising) < 1.5e8


def test_many_rows_are_let_go_in_one_step(rng):
    groups = sp.kron(sp.eye_array(1000), np.ones((1, 5)), "csr")
    region = pg.Polyhedron(groups, 1.2e-3, np.ones((1, 5000)), 1, 0, 1e-3)
    assert work_of(region, 1e-3 * (3 + rng.normal(size=(1, 5000)))) < 1e8
