"""A fit's model and its Jacobian, as the core calls them: from Python, or compiled by Numba."""

import inspect
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from ._arrays import Array, as_array
from ._vector_math import vectorising_compiler

Model = Callable[..., Any]

_RAISED, _MISSHAPEN = 1, 2  # as in csrc/objectives/fit.c


def is_compiled(function: object) -> bool:
    numba = sys.modules.get("numba")
    return numba is not None and bool(numba.extending.is_jitted(function))


def require_parameters(name: str, function: Model, n: int) -> None:
    try:
        signature = inspect.signature(getattr(function, "py_func", function))
    except ValueError:  # a builtin with no signature
        return
    try:
        signature.bind(*range(1 + n))
    except TypeError as error:
        raise ValueError(
            f"x (or x0) has {n} entries, but {name}{signature} cannot take t and that many "
            f"parameters: {error}"
        ) from None


def _compile_entry_point(dispatcher: Any, n: int, axes: int, is_jacobian: bool) -> Any:
    import numba
    from numba.np.unsafe.ndarray import to_fixed_tuple

    carray, types = numba.carray, numba.types
    # Division by zero gives infinity, as it does for the NumPy numbers that SciPy passes.
    options = {"error_model": "numpy"} | dispatcher.targetoptions
    options["pipeline_class"] = vectorising_compiler()
    function = numba.jit(locals=dispatcher.locals, **options)(dispatcher.py_func)

    def write_values(returned: Any, m: int, out: Any) -> int:
        if returned.size != m and returned.ndim > 0:
            return _MISSHAPEN
        values = returned.flat
        for i in range(m):
            out[i] = values[i if returned.ndim > 0 else 0]
        return 0

    def write_columns(returned: Any, m: int, out: Any) -> int:
        if returned.size != m * n or (n > 1 and returned.shape[-1] != n):
            return _MISSHAPEN
        values = returned.flat
        for j in range(n):
            for i in range(m):
                out[j * m + i] = values[i * n + j]
        return 0

    write = numba.njit(write_columns if is_jacobian else write_values, inline="always")

    def entry_point(x: Any, t: Any, shape: Any, m: int, out: Any) -> Any:
        predictors = carray(t, to_fixed_tuple(carray(shape, axes), axes))
        arguments = (predictors,) + to_fixed_tuple(carray(x, n), n)  # noqa: RUF005, for Numba
        try:
            returned = function(*arguments)
        except Exception:
            return _RAISED
        return write(np.asarray(returned), m, out)

    doubles, integers = types.CPointer(types.float64), types.CPointer(types.int64)
    return numba.cfunc(types.intc(doubles, doubles, integers, types.int64, doubles))(entry_point)


def address_of(dispatcher: Any, n: int, axes: int, is_jacobian: bool) -> int:
    # Kept on the dispatcher, which Numba reuses when it unpickles the same function again.
    kept, key = vars(dispatcher).setdefault("_pgcore_entry_points", {}), (n, axes, is_jacobian)
    if key not in kept:
        try:
            kept.setdefault(key, _compile_entry_point(dispatcher, *key))
        except sys.modules["numba"].core.errors.TypingError as error:
            raise TypeError(
                f"Numba cannot compile {'jac' if is_jacobian else 'model'} for a float64 t of "
                f"{axes} axes and {n} parameters, with an array of real numbers as its result"
            ) from error
    return int(kept[key].address)


class PythonModel:
    """What the trampoline calls. In a batch, an exception fails that problem alone."""

    def __init__(
        self, model: Model, jac: Any, t_of: Callable[[Array], Any], n: int, batched: bool
    ) -> None:
        self.functions, self.t_of, self.shape = (model, jac), t_of, (n,)
        self.caught = Exception if batched else ()

    def respond(self, is_jacobian: int, t: Array, x: Array, entries: int) -> Array | None:
        try:
            with np.errstate(all="ignore"):  # a trial that overflows is only cut short
                returned = self.functions[is_jacobian](self.t_of(t), *x)
        except self.caught:
            return None
        array = as_array(f"the result of {'jac' if is_jacobian else 'model'}", returned)
        return (
            _columns(array, entries // len(x), len(x)) if is_jacobian else _values(array, entries)
        )


def _values(array: Array, points: int) -> Array:
    if array.ndim == 0:
        return np.full(points, array)
    if array.size != points:
        raise ValueError(f"model returned shape {array.shape}, but y has {points} points")
    return array


def _columns(array: Array, *needed: int) -> Array:
    if array.shape != needed and not (1 in needed and array.size == max(needed)):
        raise ValueError(f"jac returned shape {array.shape}, but needs {needed}")
    return np.ascontiguousarray(array.T)
