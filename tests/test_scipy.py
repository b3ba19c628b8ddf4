"""`pg.scipy_method` inside SciPy, against SLSQP."""

import numpy as np
import pytest
import scipy.optimize as so
import scipy.sparse as sp
from numpy import inf
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, LinearConstraint

import pgcore as pg
from pgcore._scipy_constraints import read_bounds, read_constraints
from pgcore._scipy_sets import cheapest_set

X0, ONES, TILT = np.full(4, 0.25), np.ones(4), [1, -1, 2, 0]
CENTRE = np.array([1.0, -0.5, 0.7, 0.2])


def fun(x, centre=CENTRE):
    return np.sum([1, 2, 3, 4] * (x - centre) ** 2)


def jac(x, centre=CENTRE):
    return np.array([2, 4, 6, 8]) * (x - centre)


def solve(function=fun, **arguments):
    return so.minimize(function, X0, method=pg.scipy_method, **arguments)


def set_for(bounds, constraints):
    return cheapest_set(*read_bounds(so, bounds, 4), read_constraints(so, constraints, X0)[0])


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
    assert type(set_for(bounds, constraints)) is kind
    result = solve(jac=gradient, bounds=bounds, constraints=constraints)
    binding = [c for c in constraints if np.isfinite([c.lb, c.ub]).any()]
    expected = so.minimize(
        fun, X0, jac=jac, bounds=bounds, constraints=binding, method="SLSQP", tol=1e-13
    )
    assert isinstance(result, so.OptimizeResult)
    assert (result.success, result.status) == (True, 0)
    assert_allclose(result.x, expected.x, atol=1e-6)


@pytest.mark.parametrize(
    ("bounds", "row", "expected"),
    [
        ((3, 5), LinearConstraint(0.1 * np.eye(4), ub=0.3), 3),
        ((-5, -3), LinearConstraint(0.1 * np.eye(4), lb=-0.3), -3),
        ((3, 5), LinearConstraint(0.1 * np.eye(4), 0.3, 0.3), 3),
        ((3, 5), {"type": "ineq", "fun": lambda x: 0.3 - 0.1 * x}, 3),
    ],
)
def test_a_row_that_crosses_a_bound_by_rounding_leaves_the_bound(bounds, row, expected):
    result = solve(bounds=[bounds] * 4, constraints=row)
    assert result.success
    assert_array_equal(result.x, expected)


@pytest.mark.parametrize(
    "arguments",
    [
        {"constraints": LinearConstraint(ONES, 0.1 + 0.2, 0.3)},
        {"constraints": LinearConstraint(0.1 * ONES, ub=1.2), "bounds": Bounds(3, 5)},
        {"constraints": LinearConstraint([1, 1, 1, 0], 0.3, 0.3), "bounds": Bounds(0.1, 1)},
        {"bounds": [(0, np.array([0.5])), (np.zeros(1), 1), (None, np.ones((1, 1))), (0.3, None)]},
        {"bounds": np.array([[0, 0.5], [None, 1], [0, None], [0, 1]])},
    ],
)
def test_what_slsqp_takes(arguments):
    result = solve(jac=jac, **arguments)
    expected = so.minimize(fun, X0, jac=jac, method="SLSQP", tol=1e-13, **arguments)
    assert result.success
    assert_allclose(result.x, expected.x, atol=1e-6)


@pytest.mark.parametrize(
    "container",
    [tuple, iter, np.array, lambda c: (i for i in c), lambda c: dict(enumerate(c)).values()],
)
def test_bounds_and_constraints_in_any_iterable(container):
    constraints = [LinearConstraint(TILT, ub=0.5), {"type": "eq", "fun": lambda x: x.sum() - 1}]
    bounds = [(0, 1)] * 4
    result = solve(bounds=container(bounds), constraints=container(constraints))
    expected = so.minimize(fun, X0, bounds=bounds, constraints=constraints, tol=1e-13)
    assert_allclose(result.x, expected.x, atol=1e-6)


def test_a_spent_iterator_is_not_taken_for_no_constraints():
    assert_allclose(solve(constraints=(c for c in [])).x, CENTRE)
    constraints = (LinearConstraint(row, 1, 1) for row in [ONES])
    assert_allclose(solve(constraints=constraints).x.sum(), 1)
    with pytest.raises(ValueError, match="constraints is an iterator with nothing left"):
        solve(constraints=constraints)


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
        ({"constraints": {"fun": np.sum}}, 'constraints needs a "type"'),
        ({"constraints": [{"type": "le", "fun": np.sum}]}, r"constraints\[0\] .* not 'le'"),
        ({"constraints": {"type": "eq"}}, 'constraints needs a function as its "fun"'),
        ({"constraints": {"type": "eq", "fun": np.dot, "args": 2}}, 'tuple as its "args"'),
        ({"constraints": np.sum}, "constraints must be a LinearConstraint"),
        ({"constraints": so.NonlinearConstraint(np.sum, [0, 0], 1)}, "lb of constraints has shape"),
        ({"constraints": {"type": "ineq", "fun": lambda x: -1}}, "empty"),
        ({"constraints": LinearConstraint(ONES, 1 + 1e-12, 1)}, "empty"),
        (
            {"constraints": LinearConstraint(np.eye(4), ub=3 - 1e-12), "bounds": Bounds(3, 5)},
            "above an upper",
        ),
        ({"bounds": [(0, 1), (0, 1), (np.zeros(2), np.ones(2))]}, "bounds has an array"),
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
