"""Constraints given to `pg.scipy_method` as functions: solved if linear, and refused if not."""

import math

import numpy as np
import pytest
import scipy.optimize as so
from numpy import inf
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint, NonlinearConstraint

import pgcore as pg
from pgcore._probing import ProbedFunction

from .test_scipy import CASES, CENTRE, ONES, TILT, X0, fun, jac, set_for, solve


def ineq(function):
    return {"type": "ineq", "fun": function}


def nearest(target, x0, constraints, unit=1.0, **arguments):
    def distance(x):
        return np.sum(((x - target) / unit) ** 2), 2 * (x - target) / unit**2

    return so.minimize(
        distance, x0, jac=True, constraints=constraints, method=pg.scipy_method, **arguments
    )


@pytest.mark.parametrize(("bounds", "constraints", "kind"), CASES)
def test_a_function_gives_the_set_and_the_answer_of_its_matrix(bounds, constraints, kind):
    functions = [NonlinearConstraint(c.A.dot, c.lb, c.ub) for c in constraints]
    assert type(set_for(bounds, functions)) is kind
    result = solve(jac=jac, bounds=bounds, constraints=functions)
    assert result.success
    assert_array_equal(result.x, solve(jac=jac, bounds=bounds, constraints=constraints).x)


@pytest.mark.parametrize(
    "budget", [lambda x: x.sum() - 1, lambda x: 1 - sum(x), lambda x: [x.mean() - 0.25]]
)
def test_a_budget_is_a_simplex(budget):
    assert repr(set_for([(0, 1)] * 4, {"type": "eq", "fun": budget})) == repr(pg.Simplex(1.0))


@pytest.mark.parametrize(
    "constraints",
    [
        {"type": "EQ", "fun": lambda x, a, b: a @ x - b, "args": (np.array(TILT), 1)},
        {"type": "Ineq", "fun": lambda x, b: b - x.sum(), "jac": lambda x, b: -ONES, "args": [1]},
        [ineq(np.diff), {"type": "eq", "fun": lambda x: x.sum() - 1}],
        [ineq(lambda x: x.sum() - 1), ineq(lambda x: 1 - x.sum())],
        [ineq(lambda x: 0.3 - x.sum() + x[0]), ineq(lambda x: 2.0)],
        NonlinearConstraint(lambda x: np.cumsum(x) + 7, 7, [7.5, inf, 7.8, 8]),
    ],
)
def test_against_slsqp(constraints):
    result = solve(jac=jac, constraints=constraints)
    expected = so.minimize(fun, X0, jac=jac, constraints=constraints, method="SLSQP", tol=1e-13)
    assert result.success
    assert_allclose(result.x, expected.x, atol=1e-6)


@pytest.mark.parametrize("start", [0, 1, -1e15])
@pytest.mark.parametrize("offset", [0, 1, 1e15])
def test_coefficients_are_exact_in_any_units(start, offset):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(5, 30)) * 10 ** rng.uniform(-20, 20, 30) * (rng.random((5, 30)) < 0.6)
    b = offset * rng.normal(size=5)
    probed = ProbedFunction("g", lambda x: A @ x - b, np.full(30, float(start)))
    assert_array_equal(probed.matrix, A)
    assert_array_equal(probed.offset, -b)


@pytest.mark.parametrize("start", [0, 1e6])
@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
@pytest.mark.parametrize("shift", [0, 1e6])
def test_the_nearest_point_of_a_plane_in_any_units(start, unit, shift):
    a, through = np.array([0.3, -1.7, 0.9, 2.1]), shift * unit * ONES
    plane = {"type": "eq", "fun": lambda x: a @ ((x - through) / unit)}
    result = nearest(through + unit * CENTRE, start * unit * ONES, plane, unit)
    assert result.success
    expected = CENTRE - a * (a @ CENTRE) / (a @ a)
    assert_allclose(result.x / unit, shift + expected, rtol=1e-10, atol=1e-6)


@pytest.mark.parametrize(
    ("function", "row", "target"),
    [
        (lambda x: (x[0] + 1) - (x[1] + 1), [1, -1, 0, 0], 0 * ONES),
        (lambda x: (x - [1e5, -1e5, 0.1, -0.1]).sum(), ONES, CENTRE),
        (lambda x: (x - [1e9, -1e9, 0, 0]).sum(), ONES, [1e9, -1e9, 1, 2]),
        (lambda x: x.sum() - x[0], [0, 1, 1, 1], [1e8, 0.1, 0.2, 0.3]),
    ],
)
def test_rounding_inside_a_function_is_not_taken_for_a_bend(function, row, target):
    result = nearest(target, 0 * ONES, {"type": "eq", "fun": function})
    expected = nearest(target, 0 * ONES, LinearConstraint(row, 0, 0))
    assert result.success
    assert_allclose(result.x, expected.x, atol=1e-9)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_variable_that_cancels_is_not_pinned_by_its_rounding(sign):
    def second(x):
        return sign * (0.1 * x[0] + 0.2 * x[0] + x[1] - 0.3 * x[0])

    assert second([1, 0]) != 0
    result = nearest(np.ones(2), np.zeros(2), {"type": "eq", "fun": second}, bounds=[(0, 2)] * 2)
    assert result.success
    assert_allclose(result.x, [1, 0])


NOT_LINEAR = {
    "l1": lambda x: 1.5 - abs(x).sum(),
    "max": lambda x: 0.4 - x.max(),
    "ball": lambda x: 1 - x @ x,
    "slight square": lambda x: 1 - x.sum() - 1e-30 * x[0] ** 2,
    "slight product": lambda x: 1 - x.sum() - 1e-12 * x[0] * x[1],
    "cube": lambda x: 1 - x[0] ** 3,
    "median": lambda x: 0.1 - np.median(x),
    "kink beside a steep row": lambda x: 1 + 1e15 * x[0] - abs(x[1]),
    "distant kink": lambda x: 1 - np.minimum(x, 1e9).sum(),
    "one entry": lambda x: [1 - x.sum(), 1e-9 * (1 - abs(x[2]))],
    "nan": lambda x: 1 - (np.sqrt(x) ** 2).sum(),
    "raises": lambda x: 1 - math.exp(math.log(x[0])),
    "ripple": lambda x: 1 - x.sum() + 1e-7 * np.sin(x[0]),
    "steps": lambda x: 1 - x.round(5).sum(),
    "float32": lambda x: 1 - x.astype(np.float32).sum(),
    "changing length": lambda x: 1 - x[x > 0],
    "truth value": lambda x: x.sum() <= 1,
}


@pytest.mark.parametrize("start", [0, 0.25, 1e12])
@pytest.mark.parametrize("bounds", [None, [(0, 1)] * 4])
@pytest.mark.parametrize("name", NOT_LINEAR)
def test_what_is_not_linear_is_an_error_that_shows_the_sets(name, bounds, start):
    constraints = [LinearConstraint(ONES, ub=9), ineq(NOT_LINEAR[name])]
    sets = "L1Ball.*Box.*Ball.*Ellipsoid.*Projection"
    with pytest.raises(ValueError, match=rf"(?s)constraints\[1\] is not linear.*{sets}"):
        nearest(CENTRE, start * ONES, constraints, bounds=bounds)


@pytest.mark.parametrize("unit", [1e-15, 1, 1e15])
@pytest.mark.parametrize("height", [-1e-4, 1e-4])
def test_a_bump_at_the_answer_alone_is_found(unit, height):
    answer = CENTRE - (CENTRE.sum() - 1) / 4

    def bumpy(x):
        return 1 - x.sum() / unit + height * max(0, 1 - 1e3 * abs(x / unit - answer).max())

    with pytest.raises(ValueError, match="not linear"):
        nearest(unit * CENTRE, 0 * ONES, ineq(bumpy), unit)


def test_a_set_is_not_called_empty_for_a_function_that_is_not_linear():
    with pytest.raises(ValueError, match="not linear"):
        solve(bounds=[(0, 1)] * 4, constraints=ineq(lambda x: x[0] - 1.0001 + 1e-3 * np.sin(x[0])))


def test_a_plainly_curved_function_is_called_only_near_the_start():
    seen = []
    with pytest.raises(ValueError, match="bends near x0"):
        solve(constraints=ineq(lambda x: seen.append(x) or 1 - x @ x))
    assert np.abs(seen).max() < 1


def test_an_unbounded_problem_fails_as_it_does_with_a_matrix():
    result = solve(np.sum, jac=np.ones_like, constraints=ineq(lambda x: x[0] - x[1]))
    expected = solve(np.sum, jac=np.ones_like, constraints=LinearConstraint([1, -1, 0, 0], 0))
    assert (result.success, result.status) == (False, expected.status)


def test_a_function_may_write_to_its_argument_and_reuse_its_result():
    start, out = X0.copy(), np.empty(1)

    def budget(x):
        x -= 0.25
        return np.sum(x, keepdims=True, out=out)

    result = nearest(CENTRE, start, {"type": "eq", "fun": budget})
    assert_allclose(result.x, CENTRE - (CENTRE.sum() - 1) / 4)
    assert_array_equal(start, X0)


def test_the_functions_own_error_is_the_cause():
    with pytest.raises(ValueError, match="raised IndexError") as caught:
        solve(constraints=ineq(lambda x: x[4]))
    assert isinstance(caught.value.__cause__, IndexError)
    with pytest.raises(TypeError, match="the value of constraints must hold real numbers"):
        solve(constraints=ineq(lambda x: None))
