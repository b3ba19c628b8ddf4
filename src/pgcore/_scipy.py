"""pgcore as a custom method of `scipy.optimize.minimize`."""

import inspect
import warnings
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np

from ._arrays import Array, as_array
from ._minimize import minimize
from ._objectives.base import Objective
from ._probing import FAR
from ._result import State
from ._scipy_constraints import read_bounds, read_constraints
from ._scipy_sets import cheapest_set

_OPTIONS = {"method", "tol", "gtol", "maxiter", "maxfev", "maxtime", "progress"}


def _adapt_callback(optimize: Any, callback: Callable[..., object]) -> Callable[[State], object]:
    """SciPy tells its two styles apart by the name of the parameter."""
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # a builtin with no signature
        wants_result = False
    if not wants_result:
        return lambda state: callback(state.x)
    return lambda state: callback(
        intermediate_result=optimize.OptimizeResult(x=state.x, fun=state.fun, nit=state.nit)
    )


def _matrices_from(hess: Callable[..., Any]) -> Callable[..., Any]:
    """SciPy also lets `hess` return an operator, which has no diagonal to scale steps by."""

    def matrix_or_unknown(x: Array, *args: object) -> Any:
        matrix = hess(x, *args)
        if not hasattr(matrix, "matvec"):
            return matrix
        from scipy import sparse

        return sparse.diags(np.full(x.size, np.nan))

    return matrix_or_unknown


def scipy_method(
    fun: Any,
    x0: Any,
    args: Any = (),
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., object] | None = None,
    **options: Any,
) -> Any:
    """A `method` for `scipy.optimize.minimize`, which returns an `OptimizeResult`.

    It takes `bounds` in either form and any number of linear constraints, and picks the cheapest
    set that matches. A constraint may be a `LinearConstraint`, or a dict or `NonlinearConstraint`
    whose function is linear for every x; one that is not is an error. `options` may hold
    `maxiter`, `maxfev` (or `maxfun`), `maxtime`, `gtol`, `method`, `progress` and `disp`. A `hess`
    that returns a matrix gives Newton's steps; any other, and `hessp`, is unused.

    >>> from scipy.optimize import LinearConstraint, minimize
    >>> result = minimize(
    ...     lambda x: x[0] ** 2 + 3 * x[1] ** 2,
    ...     [0.5, 0.5],
    ...     bounds=[(0, 1), (0, 1)],
    ...     constraints=LinearConstraint([1, 1], 1, 1),
    ...     method=pg.scipy_method,
    ... )
    >>> result.x.round(6)
    array([0.75, 0.25])
    """
    from scipy import optimize

    options = {name: value for name, value in options.items() if value is not None}
    if "maxfun" in options:
        options.setdefault("maxfev", options.pop("maxfun"))
    display = options.pop("disp", False)
    if unknown := sorted(options.keys() - _OPTIONS):
        message = f"Unknown solver options: {', '.join(unknown)}"
        warnings.warn(message, optimize.OptimizeWarning, stacklevel=3)
    # For jac=True SciPy splits fun in two around a cache; the original is much cheaper to call.
    if type(fun).__name__ == "MemoizeJac" and jac == fun.derivative:
        fun, jac = fun.fun, True
    lower, upper = read_bounds(optimize, bounds, np.size(x0))
    rows, functions = read_constraints(optimize, constraints, x0)

    def verify_around(x: object) -> None:
        for function in functions:
            function.verify_around(as_array("x0", x), lower, upper)

    try:
        region = cheapest_set(lower, upper, rows)
    except ValueError:
        verify_around(x0)  # the set may look empty only because a function is not linear
        raise
    result = minimize(
        fun,
        x0,
        region,
        args=args,
        jac=None if isinstance(fun, Objective) else jac,
        hess=_matrices_from(hess) if callable(hess) and not isinstance(fun, Objective) else None,
        callback=None if callback is None else _adapt_callback(optimize, callback),
        **{name: value for name, value in options.items() if name in _OPTIONS},
    )
    # Even a linear function may overflow at the end of a solve that ran away.
    verify_around(result.x if result.success or (np.abs(result.x) < FAR).all() else x0)
    if display:
        print(result)
    names = [item.name for item in fields(result) if item.name != "history"]
    return optimize.OptimizeResult({name: getattr(result, name) for name in [*names, "success"]})
