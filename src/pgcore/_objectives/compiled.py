"""The user's own native objective."""

from typing import Any, ClassVar

from numpy.typing import ArrayLike

from .._arrays import Array
from .._backend import core
from .._pointers import OBJECTIVE, NativeFunction
from .._spec import Layout, Spec
from .base import Objective


class Compiled(Objective):
    """A native function, called without the GIL.

        int objective(int64_t n, const double *x, double *value, double *gradient, void *data);

    `function` is a ctypes or cffi pointer, a Numba cfunc, a capsule or a `scipy.LowLevelCallable`,
    or else a function(x, grad, data) under `jit` or `numba.njit`. A non-zero return ends the solve
    with `OBJECTIVE_FAILED`. `data` is a float64 array; in a batch a 2-D one gives each problem its
    row. `size` is the length of x, which makes `x0` optional.

    >>> @pg.jit
    ... def cosh(x, grad, data):
    ...     grad[:] = np.sinh(x - data)
    ...     return np.cosh(x - data).sum()
    >>> pg.minimize(pg.Compiled(cosh, [0.5, 3.0], size=2), None, pg.Box(0, 1)).x.round(6)
    array([0.5, 1. ])
    """

    _AXES: ClassVar = {"data": "k"}

    def __init__(
        self, function: Any, data: ArrayLike | None = None, *, size: int | None = None
    ) -> None:
        (data,) = self._aligned(data=data)
        self._native = NativeFunction("function", function, data, OBJECTIVE)
        self._size = None if size is None else core.whole("size", size, 1)
        self._arguments = {"function": function, "data": self._native.data, "size": self._size}

    def _batch_axes(self) -> int:
        """All but the first axis of its data belong to one problem."""
        return min(super()._batch_axes(), 1)

    def _is_batch(self, points: Array) -> bool:
        """Beside a single point, as in `minimize`, data of any shape is one problem's."""
        return points.ndim > 1 and super()._is_batch(points)

    def _spec(self, layout: Layout) -> Spec:
        if self._size is not None:
            layout.require_size("the compiled objective", self._size)
        return self._native.spec(layout)
