"""`pg.scipy_method` inside SciPy, against SLSQP."""

import numpy as np
import pytest
import scipy.optimize as so
import scipy.sparse as sp
from numpy import inf
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, LinearConstraint

import pgcore as pg
from pgcore._scipy import cheapest_set

X0, ONES, TILT = np.full(4, 0.25), np.ones(4), [1, -1, 2, 0]
CENTRE = np.array([1.0, -0.5, 0.7, 0.2])


def fun(x, centre=CENTRE):
    return np.sum([1, 2, 3, 4] * (x - centre) ** 2)


def jac(x, centre=CENTRE):
    return np.array([2, 4, 6, 8]) * (x - centre)


def solve(function=fun, **arguments):
    return so.minimize(function, X0, method=pg.scipy_method, **arguments)


CASES = [
    (None, [], pg.Box),
    ([(0, None), (None, 0.1), (0.3, 0.3), (None, None)], [], pg.Box),
    (Bounds(0, 0.5), [LinearConstraint(-2 * np.eye(4), -0.8, inf)], pg.Box),
    (Bounds(0, 0.5), [LinearConstraint(ONES)], pg.Box),
    ([(0, 1)] * 4, [LinearConstraint(ONES, 1, 1)], pg.Simplex),
    (Bounds(0, inf), [LinearConstraint(-2 * ONES, -1, -1)], pg.Simplex),
    (Bounds(0, 0.4), [LinearConstraint(ONES, 1, 1)], pg.BoxSection),
    (Bounds(0, 1), [LinearConstraint(ONES, ub=1)], pg.BoxSection),
    (Bounds(0, 1), [LinearConstraint(ONES, lb=3)], pg.BoxSection),
    (None, [LinearConstraint(TILT, 1, 1)], pg.Hyperplane),
    (None, [LinearConstraint(TILT, lb=4)], pg.Halfspace),
    (None, [LinearConstraint(sp.csr_array([ONES, TILT]), 1, 1)], pg.Affine),
    (None, [LinearConstraint(TILT, -1, 1)], pg.Polyhedron),
    (Bounds(0, 1), [LinearConstraint(ONES, 1, 1), LinearConstraint(TILT, ub=0.5)], pg.Polyhedron),
    (Bounds(0, 1), [LinearConstraint([ONES, TILT], 1, 1)], pg.Polyhedron),
]


@pytest.mark.parametrize(("bounds", "constraints", "kind"), CASES)
@pytest.mark.parametrize("gradient", [jac, None])
def test_the_cheapest_set_gives_slsqps_answer(bounds, constraints, kind, gradient):
    assert type(cheapest_set(so, bounds, constraints, 4)) is kind
    result = solve(jac=gradient, bounds=bounds, constraints=constraints)
    binding = [c for c in constraints if np.isfinite([c.lb, c.ub]).any()]
    expected = so.minimize(
        fun, X0, jac=jac, bounds=bounds, constraints=binding, method="SLSQP", tol=1e-13
    )
    assert isinstance(result, so.OptimizeResult)
    assert (result.success, result.status) == (True, 0)
    assert_allclose(result.x, expected.x, atol=1e-6)


def test_args_tol_maxiter_and_unknown_options():
    both = solve(lambda x, c: (fun(x, c), jac(x, c)), jac=True, args=(-CENTRE,))
    assert_allclose(both.x, -CENTRE)
    assert solve(so.rosen, jac=so.rosen_der, tol=0.01).nit < solve(so.rosen, jac=so.rosen_der).nit
    limited = solve(so.rosen, options={"maxiter": 3})
    assert (limited.nit, limited.success) == (3, False)
    assert_allclose(solve(pg.Quadratic(np.eye(4), -CENTRE), jac=True).x, CENTRE)
    with pytest.warns(so.OptimizeWarning, match="ftol"):
        solve(options={"ftol": 1e-9})


def test_both_styles_of_callback():
    points, results = [], []

    def modern(intermediate_result):
        results.append(intermediate_result)
        if len(results) == 2:
            raise StopIteration

    assert solve(jac=jac, callback=points.append).nit == len(points)
    assert solve(jac=jac, callback=modern).status == pg.Status.STOPPED
    assert_array_equal([result.x for result in results], points[:2])
    assert results[1].fun == fun(points[1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"constraints": {"type": "eq", "fun": lambda x: x.sum() - 1}},
            r"LinearConstraint\(np.ones",
        ),
        ({"constraints": [so.NonlinearConstraint(np.linalg.norm, 0, 1)]}, "pg.Ball"),
        ({"constraints": LinearConstraint([1, 1], 0, 1)}, "constraints"),
        ({"constraints": LinearConstraint(0 * ONES, 1, 2)}, "empty"),
        ({"constraints": LinearConstraint(ONES, 5, 5), "bounds": Bounds(0, 1)}, "empty"),
        ({"bounds": [(0, 1)] * 3}, "bounds"),
        ({"bounds": [(1, 0)] * 4}, "bounds"),
        ({"bounds": (0, 1)}, "bounds"),
    ],
)
def test_what_cannot_be_honoured_is_an_error(arguments, message):
    with pytest.raises(ValueError, match=message):
        solve(**arguments)


def test_inside_basinhopping():
    def bumpy(x):
        return np.sum(x**2 - 2 * np.cos(5 * x))

    local = {"method": pg.scipy_method, "bounds": [(-3, 3)] * 2}
    assert so.minimize(bumpy, [2.4, -2.4], **local).fun > 0
    result = so.basinhopping(bumpy, [2.4, -2.4], 60, stepsize=1.5, minimizer_kwargs=local, rng=0)
    assert_allclose(result.x, 0, atol=1e-6)
    assert result.minimization_failures == 0
