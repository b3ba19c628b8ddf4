"""The small bound-constrained CUTEst problems, from S2MPJ as the optiprofiler package ships it."""

import sys
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from optiprofiler.problem_libs.s2mpj import s2mpj_load, s2mpj_select
from scipy.optimize import Bounds, minimize
from threadpoolctl import threadpool_limits

import pgcore as pg
from pgcore._arrays import Array

GTOL, BUDGET = 1e-6, 2000
MOST_CALLS = 6000  # per gradient: a few milliseconds, by a measure that is the same on any machine

Objective = Callable[[Array], tuple[float, Array]]


class Outcome(NamedTuple):
    solved: bool  # judged here, from the returned point
    claimed: bool
    evaluations: int
    value: float


def _calls_per_gradient(problem: Any) -> int:
    calls = 0

    def count(frame: object, event: str, argument: object) -> None:
        nonlocal calls
        calls += event in ("call", "c_call")

    sys.setprofile(count)
    try:
        problem.grad(np.clip(problem.x0, problem.xl, problem.xu))
    finally:
        sys.setprofile(None)
    return calls


def names() -> list[str]:
    return sorted(s2mpj_select({"ptype": "b", "maxdim": 100}))


def with_pgcore(fun: Objective, x0: Array, lower: Array, upper: Array) -> Any:
    return pg.minimize(fun, x0, pg.Box(lower, upper), jac=True, gtol=GTOL, maxfev=BUDGET)


def with_lbfgsb(fun: Objective, x0: Array, lower: Array, upper: Array) -> Any:
    options = {"gtol": GTOL, "ftol": 0, "maxfun": BUDGET}
    bounds = Bounds(lower, upper)
    return minimize(fun, x0, jac=True, bounds=bounds, method="L-BFGS-B", options=options)


def attempt(solver: Callable[..., Any], problem: Any) -> Outcome:
    evaluations = 0

    def fun(x: Array) -> tuple[float, Array]:
        nonlocal evaluations
        evaluations += 1
        return problem.fun(x), problem.grad(x)

    lower, upper = problem.xl, problem.xu
    with np.errstate(all="ignore"):
        result = solver(fun, np.clip(problem.x0, lower, upper), lower, upper)
        step = np.clip(problem.grad(result.x), result.x - upper, result.x - lower)
    solved = bool(np.abs(step).max() <= GTOL) and evaluations <= BUDGET
    return Outcome(solved, bool(result.success), evaluations, float(result.fun))


def attempt_both(name: str) -> tuple[Outcome, Outcome] | None:
    """pgcore's outcome and L-BFGS-B's, unless the problem is slow to evaluate."""
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        problem = s2mpj_load(name)
        if _calls_per_gradient(problem) > MOST_CALLS:
            return None
        return attempt(with_pgcore, problem), attempt(with_lbfgsb, problem)
