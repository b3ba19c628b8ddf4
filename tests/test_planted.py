"""No false success, over objectives, sets and scalings. bench/trust.py runs this at length."""

import pytest

import pgcore as pg

from . import planted as family
from .planted import planted

EXACT_GRADIENTS = [name for name in family.OBJECTIVES if name != "differences"]
DIRECT_SETS = [region for region in family.SETS if region is not family.intersection]


@pytest.mark.parametrize("first", range(0, 600, 100))
def test_the_default_method_converges_and_a_restart_agrees(first):
    for seed in range(first, first + 100):
        problem = planted(seed, DIRECT_SETS, EXACT_GRADIENTS)
        result = problem.solve()
        assert result.success, problem.label
        assert problem.error(result.x) <= 1e-6, problem.label
        problem.x0 = result.x
        again = problem.solve()
        assert again.success, problem.label
        assert again.nfev <= 6, problem.label


@pytest.mark.parametrize(
    "method",
    [
        None,
        pg.FeasibleDirection(),
        pg.FeasibleDirection(1.0),
        pg.ConstantStep(0.5),
        pg.ProjectionArc(),
        pg.Exogenous(),
        pg.CalamaiMore(),
    ],
    ids=repr,
)
@pytest.mark.parametrize("decades", [0, 12])
def test_no_method_succeeds_falsely(method, decades):
    successes = 0
    for seed in range(1000, 1100):
        problem = planted(seed, DIRECT_SETS, decades=decades)
        result = problem.solve(method=method, maxiter=300, maxfev=3000)
        assert not result.success or problem.error(result.x) <= 1e-6, problem.label
        successes += result.success
    assert successes > 0 or decades > 0


@pytest.mark.parametrize("seed", [6553, 11046, 11541, 24598])
def test_differences_whose_errors_nearly_hide(seed):
    problem = planted(seed)
    for method in (None, pg.FeasibleDirection()):
        result = problem.solve(method=method)
        assert not result.success or problem.error(result.x) <= 1e-6


@pytest.mark.parametrize("seed", [2797, 44407, 55182])
def test_progress_that_only_the_derivatives_show(seed):
    problem = planted(seed)
    result = problem.solve()
    assert result.success
    assert problem.error(result.x) <= 1e-6


@pytest.mark.parametrize("tol", [1e-3, 1e-5, 1e-11])
def test_accuracy_follows_tol(tol):
    for seed in range(2000, 2150):
        problem = planted(seed, DIRECT_SETS, EXACT_GRADIENTS, condition=1e2)
        result = problem.solve(tol=tol)
        assert result.success, problem.label
        assert problem.error(result.x) <= 100 * tol, problem.label


def test_intersections_succeed_and_never_falsely():
    successes = 0
    for seed in range(40):
        problem = planted(seed, [family.intersection], EXACT_GRADIENTS, condition=10)
        result = problem.solve(maxiter=300)
        assert not result.success or problem.error(result.x) <= 1e-6, problem.label
        successes += result.success
    assert successes >= 36


@pytest.mark.parametrize(
    "region",
    [
        family.free,
        family.box,
        family.simplex,
        family.box_section,
        family.l1_ball,
        family.affine,
        family.product,
    ],
)
def test_faces_too_large_to_factor(region):
    for seed in range(8):
        problem = planted(
            seed, [region], ["Quadratic", "LeastSquares", "quartic"], sizes=(120, 330)
        )
        result = problem.solve()
        assert result.success, problem.label
        assert problem.error(result.x) <= 1e-6, problem.label
