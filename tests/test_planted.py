"""No false success, over objectives, sets, units and starts. bench/trust.py runs this at length."""

import pytest

import pgcore as pg

from . import planted_sets as sets
from .planted import planted

SMALL = [(2, 8)]
# An intersection refuses a start far outside it, and DAQP may refuse rows in mixed units.
DIRECT_SETS = [region for region in sets.SETS if region not in (sets.intersection, sets.polyhedron)]


def judge(problems, accuracy=1e-6, **options):
    """Fail on any false success, and count the right answers and the successes."""
    false, right, successes = [], 0, 0
    for problem in problems:
        result = problem.solve(**{"maxfev": problem.budget} | options)
        error = problem.error(result.x)
        if result.success and not error <= accuracy:
            false.append(f"{problem.label}: error {error:.1e}")
        right += error <= accuracy
        successes += result.success
    assert not false, "\n".join(false)
    return right, successes


def share_solved(problems, accuracy=1e-6, **options):
    return judge(problems, accuracy, **options)[1] / len(problems)


def draw(first, count, regions=DIRECT_SETS, *objectives, **axes):
    axes = {"gradients": [True], "sizes": SMALL} | axes
    return [planted(seed, regions, *objectives, **axes) for seed in range(first, first + count)]


@pytest.mark.parametrize(("units", "least"), [("common", 0.9), ("mixed", 0.8)])
@pytest.mark.parametrize(
    ("first", "start"), [(0, "cold"), (100, "warm"), (200, "flat"), (300, "far"), (400, "large")]
)
def test_the_default_method_with_a_gradient(first, start, units, least):
    assert share_solved(draw(first, 30, starts=[start], units=[units]), maxfev=1500) >= least


def test_the_default_method_without_a_gradient():
    problems = draw(500, 800, gradients=[False])
    right, succeeded = judge(problems)
    assert right >= 0.85 * len(problems)
    assert succeeded >= 0.95 * right


def test_a_restart_from_the_answer_succeeds_too():
    for problem in draw(600, 60, starts=["cold"], units=["common"], condition=1e2):
        for _ in range(2):
            result = problem.solve()
            assert result.success, problem.label
            assert problem.error(result.x) <= 1e-6, problem.label
            problem.x0 = result.x


@pytest.mark.parametrize(
    ("method", "least"),
    [
        (pg.FeasibleDirection(), 0.8),
        (pg.FeasibleDirection(1.0), 0.5),
        (pg.ConstantStep(0.5), 0.5),
        (pg.ProjectionArc(), 0.5),
        (pg.Exogenous(), 0.05),
        (pg.CalamaiMore(), 0.5),
    ],
    ids=repr,
)
@pytest.mark.parametrize("gradient", [True, False], ids=["gradient", "differences"])
def test_no_strategy_succeeds_falsely(method, least, gradient):
    # A fixed step can only succeed where it suits the scale, so the floor is set on such problems.
    suited = {"decades": 0, "condition": 5, "units": ["common"], "starts": ["cold", "warm"]}
    easy = draw(1000, 20, gradients=[gradient], sizes=[(2, 4)], offsets=[0, 1], **suited)
    assert share_solved(easy, method=method, maxfev=400 if gradient else 1200) >= least
    share_solved(draw(1100, 30, gradients=[gradient]), method=method, maxfev=300)


@pytest.mark.parametrize("tol", [1e-3, 1e-5, 1e-11])
def test_accuracy_follows_tol(tol):
    problems = draw(2000, 60, starts=["cold", "flat"], units=["common"], condition=1e2)
    assert share_solved(problems, 100 * tol, tol=tol) == 1


@pytest.mark.parametrize("region", [sets.intersection, sets.polyhedron])
def test_sets_whose_projections_iterate(region):
    problems = draw(3000, 30, [region], starts=["cold", "warm"], units=["common"], condition=10)
    assert share_solved(problems, maxiter=300) >= 0.9


@pytest.mark.parametrize(
    "region",
    [sets.free, sets.box, sets.simplex, sets.box_section, sets.l1_ball, sets.affine, sets.product],
)
def test_faces_too_large_to_factor(region):
    objectives = ["Quadratic", "LeastSquares", "quartic"]
    large = {"sizes": [(130, 300)], "starts": ["cold", "flat"]}
    assert share_solved(draw(4000, 4, [region], objectives, units=["common"], **large)) == 1
    share_solved(draw(4100, 2, [region], objectives, units=["mixed"], **large), maxfev=1000)
