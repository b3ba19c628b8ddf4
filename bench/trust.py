"""Count false successes on the problems of tests/planted.py: python -m bench.trust [problems]."""

import sys
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, minimize
from threadpoolctl import threadpool_limits

import pgcore as pg
from tests.planted import Planted, planted

from .ledger import markdown

SAMPLE = 4000  # the first seeds, of which SciPy gets those whose set it can express
COLUMNS = ["problems", "success, error > 1e-6", "success, error > 1e-2", "no success"]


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


def tally(counts: Counter, row: str, problem: Planted, result: Any) -> None:
    error = problem.error(result.x)
    wrong = [result.success and not error <= limit for limit in (1e-6, 1e-2)]
    for column, happened in zip(COLUMNS, [True, *wrong, not result.success], strict=True):
        counts[row, column] += bool(happened)


def run(seeds: range) -> Counter:
    counts: Counter = Counter()
    threadpool_limits(1)
    warnings.simplefilter("ignore")
    for seed in seeds:
        problem = planted(seed)
        result, differenced = problem.solve(), "differences" in problem.label
        row = "pgcore, finite differences" if differenced else "pgcore, gradient given"
        tally(counts, row, problem, result)
        unexpected = problem.error(result.x) > 1e-6 if result.success else not differenced
        if unexpected:
            print(problem.label, result.status.name, f"{problem.error(result.x):.0e}", flush=True)
        arguments = (
            seed < SAMPLE and not differenced and for_scipy(problem.constraint, len(result.x))
        )
        if arguments:
            tally(counts, "sample: pgcore", problem, result)
            for name, tol in (("defaults", None), ("tol=1e-14", 1e-14)):
                theirs = minimize(problem.fun, problem.x0, jac=True, tol=tol, **arguments)
                tally(counts, f"sample: SciPy, {name}", problem, theirs)
    return counts


def main(count: int) -> None:
    parts = [range(first, min(first + 250, count)) for first in range(0, count, 250)]
    with ProcessPoolExecutor() as pool:
        counts = sum(pool.map(run, parts), Counter())
    names = sorted({row for row, _ in counts})
    rows = [[name, *(f"{counts[name, column]:,}" for column in COLUMNS)] for name in names]
    print(markdown(["solver", *COLUMNS], rows))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100_000)
