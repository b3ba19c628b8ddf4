"""pgcore as a custom method of `scipy.optimize.minimize`."""

import inspect
import math
import warnings
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np

from ._arrays import Array, as_array, require_finite
from ._extras import require
from ._minimize import minimize
from ._objectives.base import Objective
from ._result import State
from ._sets.affine import Affine
from ._sets.base import ConvexSet
from ._sets.polyhedron import Polyhedron
from ._sets.sections import BoxSection, Halfspace, Hyperplane
from ._sets.simple import Box, Simplex

_OPTIONS = {"method", "tol", "gtol", "maxiter", "maxfev", "maxtime", "progress"}
_ONLY_LINEAR = """\
constraints must be LinearConstraint objects; pg.scipy_method cannot honour a {kind}, because it \
cannot see into its function. Write
    LinearConstraint(np.ones(n), 1, 1)  for  {{"type": "eq", "fun": lambda x: x.sum() - 1}}
    LinearConstraint(A, b, np.inf)      for  {{"type": "ineq", "fun": lambda x: A @ x - b}}
and for a curved set call pg.minimize(fun, x0, pg.Ball(radius)), or use pg.Projection(fn)."""


def _spread(name: str, values: object, n: int) -> Array:
    array = as_array(name, values)
    if array.shape not in ((), (1,), (n,)):
        raise ValueError(f"{name} has shape {array.shape}, but needs {n} entries")
    if np.isnan(array).any():
        raise ValueError(f"{name} contains NaN")
    return np.broadcast_to(array, n).copy()


def _read_bounds(optimize: Any, bounds: Any, n: int) -> tuple[Array, Array]:
    if bounds is None:
        bounds = [(None, None)]
    if isinstance(bounds, optimize.Bounds):
        pairs = list(zip(*np.broadcast_arrays(bounds.lb, bounds.ub), strict=True))
    else:
        pairs = list(bounds)
    if any(not hasattr(pair, "__len__") or len(pair) != 2 for pair in pairs):
        raise ValueError("bounds must be a Bounds object or a sequence of (lower, upper) pairs")
    lower = [-math.inf if low is None else low for low, _ in pairs]
    upper = [math.inf if high is None else high for _, high in pairs]
    return _spread("bounds", np.ravel(lower), n), _spread("bounds", np.ravel(upper), n)


def _read_rows(optimize: Any, constraints: Any, n: int) -> tuple[Array, Array, Array]:
    """Return the rows that constrain anything, with their lower and upper limits."""
    if not isinstance(constraints, (list, tuple)):
        constraints = [] if constraints is None else [constraints]
    blocks = [(np.zeros((0, n)), np.zeros(0), np.zeros(0))]
    for constraint in constraints:
        if not isinstance(constraint, optimize.LinearConstraint):
            raise ValueError(_ONLY_LINEAR.format(kind=type(constraint).__name__))
        A = np.atleast_2d(as_array("constraints", constraint.A))
        require_finite("the matrix of constraints", A)
        if A.shape[1] != n:
            raise ValueError(f"constraints has a matrix of shape {A.shape}, but x0 has {n} entries")
        limits = (_spread("constraints", side, len(A)) for side in (constraint.lb, constraint.ub))
        blocks.append((A, next(limits), next(limits)))
    rows, floor, ceiling = (np.concatenate(part) for part in zip(*blocks, strict=True))
    empty = ~rows.any(axis=1)
    unreachable = (floor > ceiling) | (floor == math.inf) | (ceiling == -math.inf)
    if (unreachable | empty & ((floor > 0) | (ceiling < 0))).any():
        raise ValueError("constraints has a row that no x can meet, so the set is empty")
    used = ~empty & (np.isfinite(floor) | np.isfinite(ceiling))
    return rows[used], floor[used], ceiling[used]


def _section(a: Array, floor: float, ceiling: float, lower: Array, upper: Array) -> ConvexSet:
    equality = floor == ceiling
    a, b = (-a, -floor) if ceiling == math.inf else (a, ceiling)
    if np.isinf(lower).all() and np.isinf(upper).all():
        return Hyperplane(a, b) if equality else Halfspace(a, b)
    if equality and (a == a[0]).all() and not lower.any() and 0 <= b / a[0] <= upper.min():
        return Simplex(b / a[0])
    return BoxSection(lower, upper, a, b, equality=equality)


def cheapest_set(optimize: Any, bounds: Any, constraints: Any, n: int) -> ConvexSet:
    lower, upper = _read_bounds(optimize, bounds, n)
    rows, floor, ceiling = _read_rows(optimize, constraints, n)
    single = np.count_nonzero(rows, axis=1) == 1  # such a row is a bound
    for row, *limits in zip(rows[single], floor[single], ceiling[single], strict=True):
        (j,) = np.flatnonzero(row)
        low, high = sorted(limit / row[j] for limit in limits)
        lower[j], upper[j] = max(lower[j], low), min(upper[j], high)
    if (lower > upper).any():
        raise ValueError("bounds and constraints put a lower bound above an upper one")
    rows, floor, ceiling = rows[~single], floor[~single], ceiling[~single]

    equal = floor == ceiling
    has_floor, has_ceiling = np.isfinite(floor) & ~equal, np.isfinite(ceiling) & ~equal
    if len(rows) == 0:
        return Box(lower, upper)
    if len(rows) == 1 and not (has_floor & has_ceiling).any():
        return _section(rows[0], floor[0], ceiling[0], lower, upper)
    if equal.all() and np.isinf(lower).all() and np.isinf(upper).all():
        return Affine(rows, ceiling)
    A = np.concatenate([rows[has_ceiling], -rows[has_floor]])
    b = np.concatenate([ceiling[has_ceiling], -floor[has_floor]])
    return Polyhedron(A, b, rows[equal], ceiling[equal], lower, upper)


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
        sparse = require("scipy.sparse", "pg.scipy_method", "scipy")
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

    It takes `bounds` in either form and any number of `LinearConstraint` objects, and picks the
    cheapest set that matches. Any other constraint is an error. `options` may hold `maxiter`,
    `maxfev` (or `maxfun`), `maxtime`, `gtol`, `method`, `progress` and `disp`. A `hess`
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
    optimize = require("scipy.optimize", "pg.scipy_method", "scipy")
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
    result = minimize(
        fun,
        x0,
        cheapest_set(optimize, bounds, constraints, np.size(x0)),
        args=args,
        jac=None if isinstance(fun, Objective) else jac,
        hess=_matrices_from(hess) if callable(hess) and not isinstance(fun, Objective) else None,
        callback=None if callback is None else _adapt_callback(optimize, callback),
        **{name: value for name, value in options.items() if name in _OPTIONS},
    )
    if display:
        print(result)
    names = [item.name for item in fields(result) if item.name != "history"]
    return optimize.OptimizeResult({name: getattr(result, name) for name in [*names, "success"]})
