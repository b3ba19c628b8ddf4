"""One problem."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Never

from numpy.typing import ArrayLike

from ._arrays import Array, Shape
from ._backend import core
from ._methods import Method
from ._options import settings
from ._penalty import L1, check_penalty
from ._problem import pose, refuse_keywords
from ._result import History, Result, State
from ._sets.base import ConvexSet
from ._status import INVALID_DATA

Observer = Callable[[Array, float, int], None]


@contextmanager
def observing(
    callback: Callable[[State], object] | None, progress: bool, shape: Shape
) -> Iterator[Observer]:
    bar = None
    if progress:
        from tqdm.auto import tqdm

        bar = tqdm(desc="minimize", unit=" iterations")

    def observe(x: Array, fun: float, nit: int) -> None:
        if bar is not None:
            bar.set_postfix_str(f"f={fun:.8g}", refresh=False)
            bar.update()
        if callback is not None:
            callback(State(x.reshape(shape), fun, nit))

    try:
        yield observe
    finally:
        if bar is not None:
            bar.close()


def minimize(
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
    callback: Callable[[State], object] | None = None,
    history: bool = False,
    progress: bool = False,
    **unknown: Never,
) -> Result:
    """Minimise a smooth function over a convex set.

    Parameters
    ----------
    fun
        A Python callable `fun(x, *args)`, a built-in objective or a compiled one.
    x0
        The start, of any shape; it is projected first. It may be None when the objective or the
        set knows the size, for the projection of zero.
    constraint
        A set such as `Box` or `Simplex`; None is all of Rⁿ.
    jac
        True if `fun` returns `(value, gradient)`; a callable `jac(x, *args)`; "jax" or "torch" for
        automatic differentiation; None for finite differences.
    hess
        A callable `hess(x, *args)` that gives a Python `fun`'s Hessian, dense or sparse, for
        Newton's steps. Success never rests on it.
    penalty
        An `L1` term to add to `fun`, on a polyhedral set with at most one `Ball` or `Ellipsoid`.
    method
        None for the fastest, or one of the five strategies such as `FeasibleDirection()`.
    tol
        The accuracy wanted in each variable, beside its size. Success means within about 100 * tol.
    gtol
        If given, stop instead when no entry of x − P(x − ∇f) exceeds it.
    maxiter, maxfev, maxtime
        Limits on iterations, evaluations and seconds.
    callback
        Called after each iteration with a `State`. Raising StopIteration ends the solve.
    history, progress
        Whether to fill in `Result.history`, and to show a progress bar.

    Examples
    --------
    >>> def fun(x):
    ...     return (x[0] - 2) ** 2 + (x[1] - 0.5) ** 2
    >>> result = pg.minimize(fun, [0, 0], pg.Box(0, 1))
    >>> result.success, result.x.round(6)
    (True, array([1. , 0.5]))
    """
    if unknown:
        refuse_keywords("minimize", unknown)
    options = settings(method, tol, gtol, maxiter, maxfev, maxtime)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a callable or None, not {callback!r}")
    if penalty is not None:
        check_penalty(penalty, options.rule)
    problem = pose(fun, x0, constraint, jac, args, False, penalty, hess)
    shape = problem.layout.shape
    solver = core.Solver(problem.objective, problem.constraint, problem.start, options)
    if callback is None and not progress:
        found = solver.solve_one(shape, None, history)
    else:
        with observing(callback, progress, shape) as observe:
            found = solver.solve_one(shape, observe, history)

    result = Result._from_core(found, problem.labels)
    if result.status is INVALID_DATA:
        raise ValueError(result.message)
    if history:
        result.history = History._from_steps(**solver.history(), last_residual=result.residual)
    return result
