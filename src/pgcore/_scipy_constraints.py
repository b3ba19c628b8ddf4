"""SciPy's `bounds` and `constraints`, read into arrays."""

import inspect
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ._arrays import Array, as_array, require_finite
from ._probing import ProbedFunction

_NOT_PAIRS = "bounds must be a Bounds object or a sequence of (lower, upper) pairs"
_CEILINGS = {"eq": 0.0, "ineq": math.inf}


class LinearRows(NamedTuple):
    """floor ≤ matrix @ x ≤ ceiling."""

    matrix: Array
    floor: Array
    ceiling: Array


def _spread(name: str, values: object, n: int) -> Array:
    array = as_array(name, values)
    if array.shape not in ((), (1,), (n,)):
        raise ValueError(f"{name} has shape {array.shape}, but needs {n} entries")
    if np.isnan(array).any():
        raise ValueError(f"{name} contains NaN")
    return np.broadcast_to(array, n).copy()


def _read_side(limits: list[Any], missing: float, n: int) -> Array:
    parts = [as_array("bounds", missing if limit is None else limit).ravel() for limit in limits]
    if len({part.size for part in parts}) > 1:
        raise ValueError("bounds has an array of several entries where one number belongs")
    return _spread("bounds", np.ravel(parts), n)


def read_bounds(optimize: Any, bounds: Any, n: int) -> tuple[Array, Array]:
    if bounds is None:
        bounds = [(None, None)]
    if isinstance(bounds, optimize.Bounds):
        bounds = zip(*np.broadcast_arrays(bounds.lb, bounds.ub), strict=True)
    if not np.iterable(bounds):
        raise TypeError(f"{_NOT_PAIRS}, not {type(bounds).__name__}")
    pairs = [tuple(pair) if np.iterable(pair) else () for pair in bounds]
    if any(len(pair) != 2 for pair in pairs):
        raise ValueError(_NOT_PAIRS)
    lower = _read_side([low for low, _ in pairs], -math.inf, n)
    upper = _read_side([high for _, high in pairs], math.inf, n)
    if (lower > upper).any():
        raise ValueError("bounds has a lower bound above an upper one")
    return lower, upper


def _named(constraints: Any) -> dict[str, Any]:
    if constraints is None:
        return {}
    if isinstance(constraints, np.ndarray):
        constraints = constraints.ravel()
    if isinstance(constraints, (Mapping, str)) or not np.iterable(constraints):
        return {"constraints": constraints}
    # basinhopping passes one object to every solve, and the second must not run unconstrained.
    fresh = (
        inspect.isgenerator(constraints)
        and inspect.getgeneratorstate(constraints) == inspect.GEN_CREATED
    )
    named = {f"constraints[{i}]": item for i, item in enumerate(constraints)}
    if not named and isinstance(constraints, Iterator) and not fresh:
        raise ValueError("constraints is an iterator with nothing left in it; pass a list")
    return named


def _read_function(optimize: Any, name: str, constraint: Any) -> tuple[Any, Any, Any, Any]:
    """Return the function, its extra arguments, and its lower and upper limits."""
    if isinstance(constraint, optimize.NonlinearConstraint):
        return constraint.fun, (), constraint.lb, constraint.ub
    if not isinstance(constraint, Mapping):
        raise ValueError(
            f"{name} must be a LinearConstraint, a NonlinearConstraint or a dict, "
            f"not {type(constraint).__name__}"
        )
    kind, args = constraint.get("type"), constraint.get("args", ())
    if not isinstance(kind, str) or kind.lower() not in _CEILINGS:
        raise ValueError(f'{name} needs a "type" of "eq" or "ineq", not {kind!r}')
    if not np.iterable(args):
        raise ValueError(f'{name} needs a tuple as its "args", not {type(args).__name__}')
    return constraint.get("fun"), tuple(args), 0.0, _CEILINGS[kind.lower()]


def _probe(name: str, fun: Any, args: tuple[Any, ...], x0: Any) -> ProbedFunction:
    if not callable(fun):
        raise ValueError(f'{name} needs a function as its "fun", not {type(fun).__name__}')
    start = as_array("x0", x0)
    require_finite("x0", start)
    return ProbedFunction(name, lambda x: fun(x, *args), start)


def _read_matrix(name: str, A: object, n: int) -> Array:
    matrix = np.atleast_2d(as_array(name, A))
    require_finite(f"the matrix of {name}", matrix)
    if matrix.shape[1] != n:
        raise ValueError(f"{name} has a matrix of shape {matrix.shape}, but x0 has {n} entries")
    return matrix


def read_constraints(
    optimize: Any, constraints: Any, x0: Any
) -> tuple[LinearRows, list[ProbedFunction]]:
    """Return all the rows, and the functions that some of them stand for."""
    n, functions = np.size(x0), []
    blocks = [LinearRows(np.zeros((0, n)), np.zeros(0), np.zeros(0))]
    for name, constraint in _named(constraints).items():
        if isinstance(constraint, optimize.LinearConstraint):
            matrix, lb, ub = _read_matrix(name, constraint.A, n), constraint.lb, constraint.ub
            offset = np.zeros(len(matrix))
        else:
            fun, args, lb, ub = _read_function(optimize, name, constraint)
            functions.append(_probe(name, fun, args, x0))
            matrix, offset = functions[-1].matrix, functions[-1].offset
        floor = _spread(f"the lb of {name}", lb, len(matrix)) - offset
        ceiling = _spread(f"the ub of {name}", ub, len(matrix)) - offset
        blocks.append(LinearRows(matrix, floor, ceiling))
    return LinearRows(*(np.concatenate(part) for part in zip(*blocks, strict=True))), functions
