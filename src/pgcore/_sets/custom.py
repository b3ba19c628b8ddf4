"""The user's own set."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

from numpy.typing import ArrayLike

from .._arrays import Array, Shape, require_finite
from .._callbacks import like_x
from .._pointers import PROJECTION, NativeFunction, is_native
from .._spec import Layout, Spec
from .base import ConvexSet


class _Host(NamedTuple):
    function: Callable[[Array], ArrayLike]
    shape: Shape

    def project(self, z: Array) -> Array:
        name = "the projection returned by fn"
        nearest = like_x(name, self.function(z), self.shape)
        require_finite(name, nearest)
        return nearest


class Projection(ConvexSet):
    """The set onto which `fn` projects.

    `fn` is a Python callable x → P(x), or a native function as in `Compiled`, with optional `data`:

        int projection(int64_t n, const double *x, double *nearest, void *data);

    It must return the nearest point of a closed convex set in the Euclidean norm, to rounding.

    >>> pg.Projection(lambda x: np.maximum(x, 0)).project([-1, 2])
    array([0., 2.])
    """

    _AXES: ClassVar = {"data": "k"}

    def __init__(self, fn: Any, data: ArrayLike | None = None) -> None:
        (data,) = self._aligned(data=data)
        self._native = None
        if is_native(fn):
            self._native = NativeFunction("fn", fn, data, PROJECTION)
        elif not callable(fn):
            raise TypeError(f"fn must be a callable x -> P(x) or a native function, not {fn!r}")
        elif data is not None:
            raise ValueError("data is only for a native fn; a Python one can be a closure")
        self._arguments = {"fn": fn, "data": None if self._native is None else self._native.data}

    def _spec(self, layout: Layout) -> Spec:
        if self._native is not None:
            return self._native.spec(layout)
        return Spec("host", layout.n, {}, host=_Host(self._arguments["fn"], layout.shape))
