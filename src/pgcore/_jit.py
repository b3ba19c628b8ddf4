"""Objectives compiled by Numba."""

import contextlib
import ctypes
import functools
import pickle
import sys
import traceback
from collections.abc import Callable
from types import FunctionType
from typing import Any

import numpy as np

from ._extras import require
from ._models import is_compiled

_READ_ONLY = (
    "{0} writes to {1}, which is a readonly array; make a new one, as in `x = x - data` for "
    "`x -= data`, or start with `{1} = {1}.copy()`"
)


def _compile_entry_point(dispatcher: Any) -> Any:
    """Wrap the function in the C signature. `data` points to csrc/base/user_data.h's struct."""
    numba = require("numba", "pg.jit", "numba")
    types, carray = numba.types, numba.carray
    doubles = types.CPointer(types.float64)

    def entry_point(n: Any, x: Any, value: Any, gradient: Any, data: Any) -> int:
        length = carray(data, 1, types.int64)[0]
        try:
            value[0] = dispatcher(
                carray(x, n), carray(gradient, n), carray(values_of(data), length)
            )
        except Exception:
            return 1
        return 0

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        slots = builder.bitcast(arguments[0], context.get_value_type(types.CPointer(doubles)))
        return builder.load(builder.gep(slots, [context.get_constant(types.intp, 1)]))

    values_of = numba.extending.intrinsic(lambda typing, data: (doubles(data), generate))
    signature = types.intc(types.int64, doubles, doubles, doubles, types.voidptr)
    return numba.cfunc(signature)(entry_point)


class _Interpreted:
    """Stands in for a dispatcher and its entry point where NUMBA_DISABLE_JIT is set."""

    def __init__(self, py_func: Callable[..., float]) -> None:
        self.py_func = py_func
        prototype = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int64, *[ctypes.c_void_p] * 4)
        self._callback = prototype(self._enter)
        self.address = ctypes.cast(self._callback, ctypes.c_void_p).value

    def __call__(self, x: Any, grad: Any, data: Any) -> float:
        x, data = x.view(), data.view()
        x.flags.writeable = data.flags.writeable = False
        with np.errstate(all="ignore"):
            return self.py_func(x, grad, data)

    def _enter(self, n: int, x: int, value: int, gradient: int, data: int) -> int:
        def array(address: int | None, length: int) -> Any:
            return np.asarray((ctypes.c_double * length).from_address(address or 0))

        try:
            length = ctypes.c_int64.from_address(data).value
            values = ctypes.c_void_p.from_address(data + ctypes.sizeof(ctypes.c_int64)).value
            row = array(values, length) if length else np.empty(0)
            array(value, 1)[0] = float(self(array(x, n), array(gradient, n), row))
        except BaseException:  # ctypes would swallow it, and return any code
            traceback.print_exc()  # the setting is for debugging
            return 1
        return 0

    def __reduce__(self) -> tuple[Any, ...]:
        # By value, as Numba does it: the function's name now stands for its Jitted.
        return _unpickled, (sys.modules["numba"].core.serialize.dumps(self.py_func),)


def _unpickled(function: bytes) -> Any:
    return jit(pickle.loads(function))._dispatcher


class Jitted:
    """What `jit` returns: callable as the original, and accepted by `Compiled`."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        functools.update_wrapper(self, dispatcher.py_func, updated=())

    def _address(self) -> int:
        if isinstance(self._dispatcher, _Interpreted):
            return int(self._dispatcher.address or 0)
        # Kept on the dispatcher, which Numba reuses when it unpickles the same function again.
        kept = vars(self._dispatcher)
        if "_pgcore_entry_point" not in kept:
            kept.setdefault("_pgcore_entry_point", _compile_entry_point(self._dispatcher))
        return int(kept["_pgcore_entry_point"].address)

    def __call__(self, x: Any, grad: Any, data: Any) -> float:
        return float(self._dispatcher(x, grad, data))

    def __reduce__(self) -> tuple[Any, ...]:
        return Jitted, (self._dispatcher,)

    def __repr__(self) -> str:
        return f"pg.jit({self._dispatcher.py_func.__qualname__})"


def _takes_three(function: Any) -> bool:
    code = getattr(getattr(function, "py_func", function), "__code__", None)
    return code is not None and code.co_argcount == 3


def _compile(numba: Any, function: Any, writable: tuple[str, ...] = ()) -> Any:
    x, grad, data = (
        numba.types.Array(numba.float64, 1, "C", readonly=name not in ("grad", *writable))
        for name in ("x", "grad", "data")
    )
    signature = numba.float64(x, grad, data)
    return numba.njit(signature, nogil=True, boundscheck=True, error_model="numpy")(function)


def _written_input(numba: Any, function: Any) -> str | None:
    """Numba's errors for a write take many forms, so see whether allowing it is the cure."""
    for names in (("x",), ("data",), ("x", "data")):
        with contextlib.suppress(Exception):
            _compile(numba, function, names)
            return names[0]
    return None


def jit(function: Callable[..., float]) -> Jitted:
    """Compile `function(x, grad, data) -> float` with Numba, for use in `Compiled`.

    All three are 1-D float64 arrays. Write the whole gradient into `grad`; `x` and `data` are
    read-only. An exception, an index out of range included, ends that solve with
    `OBJECTIVE_FAILED`. Division by zero gives infinity, as in NumPy.

    >>> @pg.jit
    ... def distance(x, grad, data):
    ...     grad[:] = 2 * (x - data)
    ...     return ((x - data) ** 2).sum()
    >>> objective = pg.Compiled(distance, [[0.5, 2.0], [-1.0, 0.25]], size=2)
    >>> pg.minimize_batch(objective, constraint=pg.Box(0, 1)).x.round(6)
    array([[0.5 , 1.  ],
           [0.  , 0.25]])
    """
    numba = require("numba", "pg.jit", "numba")
    function = getattr(function, "py_func", function)
    if not _takes_three(function):
        raise TypeError(f"function must be a def with the arguments (x, grad, data): {function!r}")
    if numba.config.DISABLE_JIT:
        return Jitted(_Interpreted(function))
    try:
        return Jitted(_compile(numba, function))
    except Exception as error:
        if written := _written_input(numba, function):
            raise numba.TypingError(_READ_ONLY.format(function.__name__, written)) from error
        raise


def jitted_from_njit(function: Any) -> Jitted | None:
    """Return `jit(function)` if it is what `numba.njit` makes of a function(x, grad, data)."""
    numba = sys.modules.get("numba")
    if numba is None or not _takes_three(function):
        return None
    if not is_compiled(function):
        is_disabled = numba.config.DISABLE_JIT and isinstance(function, FunctionType)
        return jit(function) if is_disabled else None
    kept: dict[str, Jitted] = vars(function)
    if "_pgcore_jitted" not in kept:
        kept.setdefault("_pgcore_jitted", jit(function))
    return kept["_pgcore_jitted"]
