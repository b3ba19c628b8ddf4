"""The planted problems are what they claim to be. Nothing here calls the solver."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pgcore as pg

from . import planted_sets as sets
from .planted import UNITS, planted
from .planted_objectives import BUILT_IN, CALLABLES

WIDE = np.longdouble


def constraints(region, x):
    """Return the value and the gradient at x of each constraint, from the set's rounded data."""
    n, identity = len(x), np.eye(len(x), dtype=WIDE)
    if region is None:
        return []
    if isinstance(region, pg.SecondOrderCone):
        rim = np.sqrt(x[1:] @ x[1:])
        return [(rim - x[0], np.r_[-1, x[1:] / rim])]
    data = {name: np.asarray(value, WIDE) for name, value in region._arguments.items()}
    if isinstance(region, pg.Ball):
        outward = x - data["center"]
        length = np.sqrt(outward @ outward)
        return (
            [(length - data["radius"], outward / length)] if length > 0.9 * data["radius"] else []
        )
    if isinstance(region, (pg.Simplex, pg.L1Ball)):
        total = data.get("total", data.get("radius"))
        return [(np.abs(x).sum() - total, np.sign(x)), *zip(x, identity, strict=True)]
    rows = [(identity, data[name]) for name in ("lower", "upper") if name in data]
    rows += [(data[A], data[b]) for A, b in (("a", "b"), ("A", "b"), ("A_eq", "b_eq")) if A in data]
    pairs = ((A.reshape(-1, n), b) for A, b in rows)
    return [pair for A, b in pairs for pair in zip(A @ x - b, A, strict=True)]


def displacement(problem):
    """Newton's step from the planted point, with residuals in the widest precision at hand."""
    x, unit = problem.solution.astype(WIDE), problem.site.unit
    data = {name: np.asarray(value, WIDE) for name, value in problem.fun._arguments.items()}
    if "Q" in data:
        hessian, gradient = data["Q"], data["Q"] @ x + data["c"]
    else:
        hessian, gradient = data["A"].T @ data["A"], (data["A"] @ x - data["b"]) @ data["A"]
    hessian, gradient = hessian * np.outer(unit, unit), gradient * unit
    hessian, gradient = hessian / hessian.max(), gradient / hessian.max()

    scaled = [np.r_[row * unit, value] for value, row in constraints(problem.constraint, x)]
    scaled = [row / np.abs(row[:-1]).max() for row in scaled]
    active = np.reshape([row for row in scaled if abs(row[-1]) < 1e-9], (-1, len(x) + 1))
    rows, values = active[:, :-1], active[:, -1]
    system = np.block([[hessian, rows.T], [rows, np.zeros((len(rows), len(rows)))]])
    right, step = -np.r_[gradient, values], np.zeros(len(system), WIDE)
    for _ in range(2):
        step += np.linalg.solve(system.astype(float), (right - system @ step).astype(float))
    return unit * step[: len(x)]


# The other sets are made from these, but for the PSD cone.
@pytest.mark.parametrize(
    "region",
    [
        s
        for s in sets.SETS
        if s not in (sets.product, sets.intersection, sets.custom, sets.psd_cone)
    ],
)
def test_rounding_in_the_data_does_not_move_the_solution(region):
    # A Polyhedron projects as it is made, which mixed units can defeat.
    units = ["common"] if region is sets.polyhedron else UNITS
    for seed in range(20):
        problem = planted(seed, [region], BUILT_IN, units=units, gradients=[True], sizes=[(2, 12)])
        assert problem.error(problem.solution + displacement(problem)) < 1e-8, problem.label


@pytest.mark.parametrize("region", sets.SETS)
def test_a_projected_gradient_step_stays_at_the_solution(region):
    for seed in range(15):
        problem = planted(seed, [region], units=["common"], gradients=[True], decades=0)
        x, constraint = problem.solution, problem.constraint or pg.Box()
        assert problem.error(constraint.project(x - 0.01 * problem.fun(x)[1])) < 1e-9, problem.label


@pytest.mark.parametrize("kind", CALLABLES)
def test_the_gradient_is_that_of_the_value(kind, rng):
    for seed in range(10):
        problem = planted(seed, objectives=[kind], starts=["cold"], gradients=[True], offsets=[0])
        x, step = problem.site.unit * rng.normal(size=(2, len(problem.x0)))
        rise = problem.fun(x + 1e-6 * step)[0] - problem.fun(x - 1e-6 * step)[0]
        assert_allclose(rise / 2e-6, problem.fun(x)[1] @ step, rtol=1e-5, err_msg=problem.label)


def test_the_error_is_in_each_variables_own_terms():
    problem = planted(0, [sets.free], units=["mixed"], zeros=[True], sizes=[(30, 30)])
    solution, unit = problem.solution, problem.site.unit
    assert 0 < np.count_nonzero(solution) < 30
    for moved in np.eye(30):
        x = solution + 1e-3 * moved * np.where(solution == 0, unit, solution)
        assert_allclose(problem.error(x), 1e-3)
