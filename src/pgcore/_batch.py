"""Many problems."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, Never

import numpy as np
from numpy.typing import ArrayLike

from ._backend import core
from ._callbacks import EITHER
from ._methods import Method
from ._options import settings
from ._penalty import L1, check_penalty
from ._problem import pose, refuse_keywords
from ._result import BatchResult
from ._sets.base import ConvexSet
from ._status import raise_for
from ._threads import Worker, run_ranges, worker_count

# glibc keeps freed memory up to twice the largest block that it has seen, if that is below this.
_LARGEST_KEPT_BLOCK = 2**25 - 2**13


def _keep_pages_for(count: int, n: int) -> None:
    """Faulting in the results' pages takes a fifth of the time of small solves.

    Freeing an untouched block nearly as large as all of them lets later calls reuse their pages.
    """
    with suppress(MemoryError):
        np.empty(min(16 * count * (n + 4), _LARGEST_KEPT_BLOCK), np.uint8)


def minimize_batch(
    fun: Any,
    x0: ArrayLike | None = None,
    constraint: ConvexSet | None = None,
    *,
    args: Any = (),
    jac: bool | str | Callable[..., ArrayLike] | None = None,
    hess: Callable[..., Any] | None = None,
    penalty: L1 | None = None,
    method: Method | None = None,
    tol: float = 1e-8,
    gtol: float | None = None,
    maxiter: int = 10_000,
    maxfev: int | None = None,
    maxtime: float | None = None,
    workers: int | None = None,
    progress: bool = False,
    **unknown: Never,
) -> BatchResult:
    """Solve many problems of one kind, in parallel and without the GIL.

    Any data of the objective, the set or the penalty, and `x0`, may have extra leading axes with
    a value for each problem; data without them is shared. A problem whose data is bad gets
    `INVALID_DATA`, and the others are solved. The results are the same, bit for bit, for any number
    of `workers`.

    The arguments are those of `minimize`, except that:

    - `maxiter` and `maxfev` apply to each problem, but `maxtime` to the whole call;
    - `workers=None` uses every core the process may run on, or one thread for Python callables,
      which hold the GIL;
    - with `jac=None`, a Python `fun` may return either its value or `(value, gradient)`.

    Examples
    --------
    >>> means = [[0.08, 0.09], [0.04, 0.09]]
    >>> objective = pg.Sharpe(means, np.diag([0.04, 0.09]))
    >>> pg.minimize_batch(objective, constraint=pg.Simplex()).x.round(3)
    array([[0.667, 0.333],
           [0.5  , 0.5  ]])
    """
    if unknown:
        refuse_keywords("minimize_batch", unknown)
    options = settings(method, tol, gtol, maxiter, maxfev, maxtime)
    if penalty is not None:
        check_penalty(penalty, options.rule)
    jac = EITHER if jac is None else jac
    problem = pose(fun, x0, constraint, jac, args, batched=True, penalty=penalty, hess=hess)
    calls_python = problem.objective.calls_python() or problem.constraint.calls_python()
    threads = worker_count(workers, calls_python or options.rule.schedule is not None)
    if problem.shares_constraint:
        raise_for(core.Projector(problem.constraint).load())

    layout = problem.layout
    count = layout.problems
    if count * layout.n > core.MOST_ENTRIES:
        raise MemoryError(f"{count} problems of {layout.n} variables do not fit in memory")
    _keep_pages_for(count, layout.n)
    results = core.empty_results(count, layout.n)

    def make_worker(cancelled: Callable[[], None]) -> Worker:
        solver = core.Solver(
            problem.objective, problem.constraint, problem.start, options, count, cancelled
        )
        return partial(solver.solve_rows, results)

    smallest = max(1, min(count // (64 * threads), 32))
    if progress:
        from tqdm.auto import tqdm

        with tqdm(total=count, desc="minimize_batch", unit=" problems") as bar:
            run_ranges(make_worker, count, threads, smallest, bar.update)
    else:
        run_ranges(make_worker, count, threads, smallest)

    lead = layout.lead or (1,)
    shaped = {
        name: array.reshape(lead + layout.shape if array.ndim == 2 else lead)
        for name, array in results.items()
    }
    return BatchResult(_reason=shaped.pop("reason"), **shaped)._with(problem.labels)
