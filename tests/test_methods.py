"""The five strategies: on every set, against their NumPy twins, and against the paper's rules."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pgcore as pg

from .catalogue import CONVEX, OBJECTIVES, SEARCHES, SETS, N, iterates, recording, stationarity

ALL_METHODS = SEARCHES | {"constant": pg.ConstantStep(0.3), "exogenous": pg.Exogenous()}


@pytest.mark.parametrize("method", ALL_METHODS)
@pytest.mark.parametrize("name", SETS)
def test_every_method_on_every_set_alone_and_in_a_batch(name, method):
    (region, shape), (objective, formula) = SETS[name], CONVEX["logistic"]
    options = {"method": ALL_METHODS[method], "maxiter": 300 if method == "exogenous" else 10_000}
    result = pg.minimize(objective, np.zeros(shape), region, **options)
    assert region.contains(result.x)
    if method == "exogenous":
        assert result.fun <= pg.minimize(objective, np.zeros(shape), region).fun + 1e-3
    else:
        assert result.success
        assert stationarity(formula, result.x, region) < 1e-8
    batch = pg.minimize_batch(objective, np.zeros((2, *shape)), region, workers=2, **options)
    assert (batch.x == result.x).all()


@pytest.mark.parametrize("method", SEARCHES)
@pytest.mark.parametrize("name", OBJECTIVES)
@pytest.mark.parametrize("region", ["simplex", "capped_simplex", "polyhedron"])
def test_every_search_on_every_objective(region, name, method):
    (region, _), (objective, formula) = SETS[region], OBJECTIVES[name]
    result = pg.minimize(objective, None, region, method=SEARCHES[method])
    assert result.success
    assert stationarity(formula, result.x, region) < 1e-7
    assert_allclose(result.fun, formula(result.x)[0], rtol=1e-12)
    assert_allclose(result.jac, formula(result.x)[1], atol=1e-12)


TWINS = [
    pg.FeasibleDirection(beta=3.0),
    pg.FeasibleDirection(beta=40.0, delta=0.4),
    pg.FeasibleDirection(beta=lambda k: 1 + 3 * (k % 3), beta_max=6),
    pg.ConstantStep(0.1),
    pg.ProjectionArc(5.0, 0.2),
    pg.Exogenous(),
    pg.Exogenous(lambda k: 0.3 / (k + 1) ** 0.7),
    pg.CalamaiMore(0.01, gamma1=0.05),
    pg.CalamaiMore(9.0, 0.1, 0.3, 2.0, 0.7),
    pg.CalamaiMore(9.0, 0.4, 0.01, 100.0),
]


@pytest.mark.parametrize("method", TWINS, ids=lambda method: type(method).__name__)
@pytest.mark.parametrize("objective", ["quadratic", "logistic"])
@pytest.mark.parametrize("name", ["box", "ball", "simplex", "halfspace", "l1_ball", "spectraplex"])
def test_the_c_loop_takes_the_reference_steps(rng, name, objective, method):
    (region, shape), (native, formula) = SETS[name], OBJECTIVES[objective]
    x0 = region.project(rng.normal(size=shape))
    options = {"method": method, "maxiter": 12, "jac": True}
    own, points = iterates(pg.minimize, native, x0, region, **options)
    twin, expected = iterates(
        pg.reference.minimize, lambda x: formula(x.ravel()), x0, region, **options
    )
    # Below the rounding of f, the two may break ties differently.
    count = 1 + np.count_nonzero(twin.history.fun[:-1] - twin.history.fun[-1] > 1e-11)
    assert_allclose(points[: count + 1], expected[: count + 1], atol=1e-11)
    assert_allclose(own.history.alpha[:count], twin.history.alpha[:count])
    assert_allclose(own.history.beta[:count], twin.history.beta[:count])


@pytest.mark.parametrize("method", [*SEARCHES.values(), pg.ConstantStep(0.3)])
@pytest.mark.parametrize("name", ["box", "ball", "simplex", "halfspace"])
def test_the_reference_finds_the_same_solution(name, method):
    region, objective = SETS[name][0], CONVEX["quadratic"][0]
    twin = pg.reference.minimize(objective, None, region, method=method)
    assert twin.success
    assert_allclose(twin.x, pg.minimize(objective, None, region).x, atol=1e-7)


@pytest.mark.parametrize("beta", [None, 0.5, 50.0])
def test_algorithm_a_by_the_letter(rng, beta):
    region, fun = SETS["simplex"][0], CONVEX["logistic"][1]
    method = pg.FeasibleDirection(beta, delta=0.3)
    x0 = region.project(rng.normal(size=N))
    result, points = iterates(pg.minimize, fun, x0, region, jac=True, method=method, maxiter=6)
    assert result.nit == 6
    for (x, after), step in zip(pairwise(points), result.history.beta, strict=True):
        f, g = fun(x)
        p = pg.reference.project_simplex(x - step * g, 2)
        trials = ((1 - 0.5**j) * x + 0.5**j * p for j in range(50))
        expected = next(z for z in trials if f - fun(z)[0] >= 0.3 * g @ (x - z))
        assert_allclose(after, expected, atol=1e-13)


@pytest.mark.parametrize("method", [None, pg.FeasibleDirection(), pg.FeasibleDirection(50.0)])
@pytest.mark.parametrize("gtol", [None, 1e-7])
def test_one_projection_per_iteration(method, gtol):
    project, calls = recording(pg.Simplex().project)
    objective = CONVEX["quadratic"][0]
    result = pg.minimize(objective, None, pg.Projection(project), method=method, gtol=gtol)
    assert result.success
    assert len(calls) == result.nproj <= result.nit + (2 if gtol is None else 4)


def test_the_spectral_step_respects_its_limits():
    method = pg.FeasibleDirection(beta_min=0.3, beta_max=0.9)
    betas = pg.minimize(CONVEX["quadratic"][0], method=method, history=True).history.beta
    assert (betas.min(), betas.max()) == (0.3, 0.9)


@pytest.mark.parametrize(
    ("first", "gamma1", "gamma2", "delta2"),
    [(1e-3, 1, 0.5, 0.2), (100, 50, 0.8, 0.2), (1e-3, 1e-4, 0.1, 0.1), (100, 50, 0.5, 1e-4)],
)
def test_calamai_more_meets_conditions_five_and_six(rng, first, gamma1, gamma2, delta2):
    region, fun = SETS["box"][0], CONVEX["logistic"][1]
    method = pg.CalamaiMore(first, 0.1, delta2, gamma1, gamma2)
    x0 = region.project(rng.normal(size=N))
    result, points = iterates(pg.minimize, fun, x0, region, jac=True, method=method, maxiter=7)

    def passes(x, beta, delta):
        f, g = fun(x)
        p = region.project(x - beta * g)
        return fun(p)[0] - f <= -delta * g @ (x - p)

    assert result.nit == 7
    for x, beta in zip(points[:-1], result.history.beta, strict=True):
        assert passes(x, beta, 0.1)
        witnesses = beta / np.linspace(gamma2, 1, 41)
        assert beta >= gamma1 or not all(passes(x, longer, delta2) for longer in witnesses)
    assert first > 1 or result.history.beta[0] > 100 * first


def test_exogenous_steps_solve_a_non_smooth_problem(rng):
    samples = rng.normal(size=(21, 3))
    fun, points = recording(lambda x: (np.abs(x - samples).sum(), np.sign(x - samples).sum(axis=0)))
    result = pg.minimize(fun, [1, 1, 1], pg.Box(-0.1, 2), jac=True, method=pg.Exogenous())
    assert_allclose(result.x, np.clip(np.median(samples, axis=0), -0.1, 2), atol=1e-3)
    assert not result.success or result.residual == 0
    assert_allclose(result.fun, min(np.abs(x - samples).sum() for x in points), rtol=1e-15)
    assert (
        np.linalg.norm(np.diff(points, axis=0), axis=1) <= 1 / np.arange(1, len(points)) + 1e-15
    ).all()


def test_a_constant_step_that_is_too_long_returns_the_best_point():
    result = pg.minimize(pg.Quadratic([[1.0]]), [1], method=pg.ConstantStep(3))
    assert result.status is pg.Status.DIVERGED
    assert (result.x[0], result.fun) == (1, 0.5)
    bouncing = pg.minimize(pg.Quadratic([[1.0]]), [1], method=pg.ConstantStep(2), maxiter=500)
    assert bouncing.status is pg.Status.MAX_ITER
