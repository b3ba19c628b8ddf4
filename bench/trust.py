"""Judge `success` on the problems of tests/planted.py: python -m bench.trust [count [first seed]].

Exits with an error on any false success, or if too few right answers without a gradient succeed.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, minimize
from threadpoolctl import threadpool_limits

import pgcore as pg
from tests.planted import Planted, planted

from .tables import markdown

COUNT = 6000
SAMPLE = 2000  # the first seeds, of which SciPy gets the small ones whose set it can express
ACCURACY = 1e-6
LEAST_RECOGNISED = 0.95  # of the right answers without a gradient
GIVEN, DIFFERENCED = "gradient given", "no gradient"
COLUMNS = ["problems", "false successes", "right answers", "right, with success"]


class Outcome(NamedTuple):
    solver: str
    groups: dict[str, Any]  # the problem's place in each breakdown
    success: bool
    right: bool
    raised: bool = False


def for_scipy(region: Any, n: int) -> dict[str, Any] | None:
    data = region._arguments if hasattr(region, "_arguments") else {}
    bounds = Bounds(data.get("lower", -np.inf), data.get("upper", np.inf))
    if region is None or isinstance(region, pg.Box):
        return {"method": "L-BFGS-B", "bounds": bounds}
    if isinstance(region, pg.Simplex):
        bounds, rows = Bounds(0, np.inf), [(np.ones(n), data["total"], data["total"])]
    elif isinstance(region, (pg.Halfspace, pg.Hyperplane, pg.BoxSection)):
        rows = [(data["a"], data["b"] if region._equality else -np.inf, data["b"])]
    elif isinstance(region, pg.Affine):
        rows = [(data["A"], data["b"], data["b"])]
    elif isinstance(region, pg.Polyhedron):
        rows = [(data["A"], -np.inf, data["b"]), (data["A_eq"], data["b_eq"], data["b_eq"])]
    else:
        return None
    constraints = [LinearConstraint(*row) for row in rows if len(row[0])]
    return {"method": "SLSQP", "bounds": bounds, "constraints": constraints}


def groups_of(problem: Planted) -> dict[str, Any]:
    n = len(problem.x0)
    size = "  2 to 12" if n <= 12 else " 13 to 128" if n <= 128 else "129 to 300"
    return {"start": problem.start, "n": size, "units": problem.units, "offset": problem.offset}


def run(seed: int, sampled: bool) -> list[Outcome]:
    problem = planted(seed)
    solver, groups = GIVEN if problem.gradient else DIFFERENCED, groups_of(problem)
    try:
        result = problem.solve(maxfev=problem.budget)
    except ValueError as refusal:
        print(f"raised: {problem.label}: {refusal}", flush=True)
        return [Outcome(solver, groups, success=False, right=False, raised=True)]
    error = problem.error(result.x)
    ours = Outcome(solver, groups, result.success, bool(error <= ACCURACY))
    if ours.success and not ours.right:
        print(f"false success: {problem.label}: error {error:.1e}", flush=True)

    outcomes, n = [ours], len(problem.x0)
    arguments = sampled and problem.gradient and n <= 12 and for_scipy(problem.constraint, n)
    if arguments:
        outcomes.append(ours._replace(solver="sample: pgcore"))
        for name, tol in (("defaults", None), ("tol=1e-14", 1e-14)):
            theirs = minimize(problem.fun, problem.x0, jac=True, tol=tol, **arguments)
            right = bool(problem.error(theirs.x) <= ACCURACY)
            outcomes.append(Outcome(f"sample: SciPy, {name}", groups, bool(theirs.success), right))
    return outcomes


def prepare_worker() -> None:
    threadpool_limits(1)
    warnings.simplefilter("ignore")


def tally(outcomes: list[Outcome]) -> tuple[int, int, int, int]:
    return (
        len(outcomes),
        sum(o.success and not o.right for o in outcomes),
        sum(o.right for o in outcomes),
        sum(o.success and o.right for o in outcomes),
    )


def cells(outcomes: list[Outcome]) -> list[str]:
    counts = tally(outcomes)
    *_, right, recognised = counts
    texts = [f"{count:,}" for count in counts]
    return [*texts[:-1], texts[-1] + (f" ({recognised / right:.1%})" if right else "")]


def breakdown(axis: str, by_solver: dict[str, list[Outcome]]) -> str:
    rows = []
    for solver in (GIVEN, DIFFERENCED):
        for group in sorted({o.groups[axis] for o in by_solver[solver]}):
            name = group.strip() if isinstance(group, str) else f"{group:g}"
            members = [o for o in by_solver[solver] if o.groups[axis] == group]
            rows.append([solver, name, *cells(members)])
    return markdown(["solver", axis, *COLUMNS], rows)


def main(count: int = COUNT, first: int = 0) -> str | None:
    """Print the tables, and return what is wrong, if anything."""
    seeds = range(first, first + count)
    by_solver: dict[str, list[Outcome]] = {GIVEN: [], DIFFERENCED: []}
    with ProcessPoolExecutor(initializer=prepare_worker) as pool:
        for outcomes in pool.map(run, seeds, [k < SAMPLE for k in range(count)], chunksize=10):
            for outcome in outcomes:
                by_solver.setdefault(outcome.solver, []).append(outcome)

    for axis in ("start", "n", "units", "offset"):
        print("\n" + breakdown(axis, by_solver))
    rows = [[solver, *cells(outcomes)] for solver, outcomes in by_solver.items()]
    print("\n" + markdown(["solver", *COLUMNS], rows))
    ours = by_solver[GIVEN] + by_solver[DIFFERENCED]
    print(f"\n{sum(o.raised for o in ours):,} of the problems raised a ValueError.", flush=True)

    faults = []
    if false := tally(ours)[1]:
        faults.append(f"{false:,} false successes")
    *_, right, recognised = tally(by_solver[DIFFERENCED])
    if recognised < LEAST_RECOGNISED * right:
        faults.append(f"under {LEAST_RECOGNISED:.0%} of right answers without a gradient succeed")
    return "; ".join(faults) or None


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
