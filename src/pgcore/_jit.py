"""Objectives compiled by Numba."""

import functools
from collections.abc import Callable
from typing import Any

from ._extras import require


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


class Jitted:
    """What `jit` returns: callable as the original, and accepted by `Compiled`."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        functools.update_wrapper(self, dispatcher.py_func, updated=())

    def _address(self) -> int:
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
    code = getattr(function, "__code__", None)
    if code is None or code.co_argcount != 3:
        raise TypeError(f"function must be a def with the arguments (x, grad, data): {function!r}")
    vector = numba.types.Array(numba.float64, 1, "C")
    constant = vector.copy(readonly=True)
    compile_now = numba.njit(
        numba.float64(constant, vector, constant), nogil=True, boundscheck=True, error_model="numpy"
    )
    return Jitted(compile_now(function))
