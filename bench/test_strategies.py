"""The paper's five strategies on a cheap set and two costly ones, to the same error in x."""

from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp

import pgcore as pg

from . import cores, workloads
from .race import converged, least_seconds
from .targets import STRATEGIES

ACCURACY, MOST_ITERATIONS = 1e-6, 2000

# Every objective has a greatest curvature of 1, so that one beta means the same on each.
METHODS = {
    "(a) constant, β=1": pg.ConstantStep(1),
    "(b) arc, default β=1": pg.ProjectionArc(),
    "(c) direction, β=1": pg.FeasibleDirection(1),
    "(b) arc, β=16": pg.ProjectionArc(16),
    "(c) direction, β=16": pg.FeasibleDirection(16),
    "(b) arc, β=256": pg.ProjectionArc(256),
    "(c) direction, β=256": pg.FeasibleDirection(256),
    "(c) direction, default": pg.FeasibleDirection(),
    "(d) exogenous": pg.Exogenous(),
    "(e) Calamai-Moré": pg.CalamaiMore(),
    "method=None": None,
}


def box(rng):
    return pg.Quadratic(*workloads.dense_quadratic(200, 100)), np.zeros(200), pg.Box(-1, 1)


def polyhedron(rng):
    region = pg.Polyhedron(rng.normal(size=(60, 60)), np.full(60, 5))
    return pg.Quadratic(*workloads.dense_quadratic(60, 100)), np.zeros(60), region


def psd(rng):
    """The nearest PSD matrix to an indefinite one, with a weight on each entry."""
    noise, exponents = rng.normal(size=(2, 100, 100))
    weights = np.geomspace(0.01, 1, 10**4)[(exponents + exponents.T).argsort(None).argsort()]
    target = (noise + noise.T).ravel()
    return pg.Quadratic(sp.diags_array(weights), -weights * target), np.eye(100), pg.PSDCone()


PROBLEMS = {"box, n=200": box, "polyhedron, 60×60": polyhedron, "PSD, 100×100": psd}


@cache
def solved(name):
    problem = PROBLEMS[name](np.random.default_rng(0))
    return problem, converged(pg.minimize(*problem, tol=1e-10))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", PROBLEMS)
def test_strategy(pace, ledger, name, method):
    def error(x):
        return np.abs(x - solution).max() / np.abs(solution).max()

    def stop_when_accurate(state):
        if error(state.x) <= ACCURACY:
            raise StopIteration

    def run(**options):
        return pg.minimize(*problem, method=METHODS[method], **options)

    with cores.limited(1):
        problem, solution = solved(name)
        needed = run(callback=stop_when_accurate, maxiter=MOST_ITERATIONS).nit
        seconds, result = least_seconds(lambda: run(maxiter=needed), pace.laps * pace.seconds)
    reached = error(result.x) <= 1.5 * ACCURACY
    assert reached or not result.success
    row = {"problem": name, "method": method, "projections": result.nproj}
    row |= {"evaluations": result.nfev, "ms": round(1e3 * seconds, 1 if seconds < 0.1 else None)}
    ledger.note(STRATEGIES, row | {"error": "reached" if reached else f"{error(result.x):.0e}"})
