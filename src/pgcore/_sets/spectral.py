"""Sets of matrices, projected through their eigenvalues or singular values."""

import math
from typing import ClassVar

from numpy.typing import ArrayLike

from .._arrays import Array, as_array, shared_or
from .._spec import Layout, Spec
from .base import ConvexSet, verify


def _bound(kind: str, name: str, given: object) -> Array:
    bound = as_array(name, given).copy()
    verify(Spec(kind, 1, {"rows": 1, name: shared_or(bound, 0, 1)}))
    return bound


class PSDCone(ConvexSet):
    """Symmetric positive semidefinite matrices, with the given trace if there is one.

    x is a square matrix, or one flattened row by row.

    >>> pg.PSDCone().project([[1, 2], [2, 1]])
    array([[1.5, 1.5],
           [1.5, 1.5]])
    """

    _AXES: ClassVar = {"trace": ""}

    def __init__(self, trace: ArrayLike | None = None) -> None:
        (trace,) = self._aligned(trace=trace)
        self._trace = None if trace is None else _bound("psd_cone", "trace", trace)
        self._arguments = {"trace": self._trace}

    def _spec(self, layout: Layout) -> Spec:
        trace = None if self._trace is None else layout.data("trace", self._trace, "")
        side = math.isqrt(layout.n)
        if layout.shape not in ((side, side), (side * side,)):
            raise ValueError(f"x must be a square matrix for PSDCone; it has shape {layout.shape}")
        return Spec("psd_cone", layout.n, {"rows": side, "trace": trace})


class NuclearBall(ConvexSet):
    """Matrices whose singular values sum to at most `radius`.

    >>> pg.NuclearBall(2).project([[3, 0], [0, 2]])
    array([[1.5, 0. ],
           [0. , 0.5]])
    """

    _AXES: ClassVar = {"radius": ""}

    def __init__(self, radius: ArrayLike = 1.0) -> None:
        (radius,) = self._aligned(radius=radius)
        self._radius = _bound("nuclear_ball", "radius", radius)
        self._arguments = {"radius": self._radius}

    def _spec(self, layout: Layout) -> Spec:
        radius = layout.data("radius", self._radius, "")
        if len(layout.shape) != 2:
            raise ValueError(f"x must be a matrix for NuclearBall; it has shape {layout.shape}")
        return Spec("nuclear_ball", layout.n, {"rows": layout.shape[0], "radius": radius})
