"""Sets of matrices, projected through their eigenvalues or singular values."""

import math
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, Shape, as_array
from .._deferred import whole
from .._spec import Fields, Layout, Spec
from .affine import first_fault
from .base import EPSILON, ConvexSet, largest
from .simple import L1Ball, Simplex


class _Host(NamedTuple):
    owner: "_Spectral"
    shape: Shape
    bounds: Array  # the trace or radius, flattened: one, or one for each problem

    def bound(self, row: int) -> float:
        return float(self.bounds.flat[row if self.bounds.ndim == 2 else 0])

    def project(self, row: int, z: Array) -> tuple[Array, float]:
        scale = 2.0**-96 if largest(z) > 1e280 else 1.0  # the spectrum must not overflow
        nearest, spread = self.owner._nearest(z * scale, self.bound(row) * scale)
        error = 2 * math.sqrt(max(self.shape)) * EPSILON * spread / scale
        return (nearest / scale).reshape(-1), error

    def extreme(self, row: int, g: Array) -> Array | None:
        point = self.owner._extreme(g, self.bound(row))
        return None if point is None else point.reshape(-1)


class _Spectral(ConvexSet):
    def _limit(self, given: object, fault: str) -> None:
        (name,) = self._AXES
        (given,) = self._aligned(**{name: given})
        self._bound = bound = as_array(name, given).copy()
        self._verdict = first_fault((~((bound >= 0) & (bound < math.inf)), fault))

    def _matrix_shape(self, shape: Shape) -> Shape:
        raise NotImplementedError

    def _nearest(self, z: Array, bound: float) -> tuple[Array, float]:
        """Return the projection, and the size of the spectrum that its rounding comes from."""
        raise NotImplementedError

    def _extreme(self, g: Array, bound: float) -> Array | None:
        raise NotImplementedError

    def _spec(self, layout: Layout) -> Spec:
        (name,) = self._AXES
        bounds = whole(layout.data(name, self._bound, ""))
        verdict = layout.data(name, self._verdict, "")
        fields: Fields = {"verdict": verdict, "size": bounds, "unverified": False}
        host = _Host(self, self._matrix_shape(layout.shape), bounds)
        return Spec("host", layout.n, fields, host=host)


class PSDCone(_Spectral):
    """Symmetric positive semidefinite matrices, with the given trace if there is one.

    x is a square matrix, or one flattened row by row.

    >>> pg.PSDCone().project([[1, 2], [2, 1]])
    array([[1.5, 1.5],
           [1.5, 1.5]])
    """

    _AXES: ClassVar = {"trace": ""}

    def __init__(self, trace: ArrayLike | None = None) -> None:
        self._has_trace = trace is not None
        self._limit(0.0 if trace is None else trace, "BAD_TRACE")
        self._arguments = {"trace": self._bound if self._has_trace else None}

    def _matrix_shape(self, shape: Shape) -> Shape:
        side = math.isqrt(math.prod(shape))
        if shape not in ((side, side), (side * side,)):
            raise ValueError(f"x must be a square matrix for PSDCone; it has shape {shape}")
        return side, side

    def _nearest(self, z: Array, bound: float) -> tuple[Array, float]:
        symmetric = 0.5 * (z + z.T)
        values, vectors = np.linalg.eigh(symmetric)
        if not self._has_trace and values[0] >= 0:
            return symmetric, 0.0
        weights = Simplex(bound).project(values) if self._has_trace else values
        factor = vectors[:, weights > 0] * np.sqrt(weights[weights > 0])
        return factor @ factor.T, largest(values)

    def _extreme(self, g: Array, bound: float) -> Array | None:
        if not self._has_trace:
            return None
        vector = np.linalg.eigh(0.5 * g + 0.5 * g.T)[1][:, 0]
        return np.outer(bound * vector, vector)


class NuclearBall(_Spectral):
    """Matrices whose singular values sum to at most `radius`.

    >>> pg.NuclearBall(2).project([[3, 0], [0, 2]])
    array([[1.5, 0. ],
           [0. , 0.5]])
    """

    _AXES: ClassVar = {"radius": ""}

    def __init__(self, radius: ArrayLike = 1.0) -> None:
        self._limit(radius, "BAD_RADIUS")
        self._arguments = {"radius": self._bound}

    def _matrix_shape(self, shape: Shape) -> Shape:
        if len(shape) != 2:
            raise ValueError(f"x must be a matrix for NuclearBall; it has shape {shape}")
        return shape

    def _nearest(self, z: Array, bound: float) -> tuple[Array, float]:
        left, values, right = np.linalg.svd(z, full_matrices=False)
        if values.sum() <= bound:
            return z, 0.0
        return (left * L1Ball(bound).project(values)) @ right, largest(values)

    def _extreme(self, g: Array, bound: float) -> Array | None:
        left, _, right = np.linalg.svd(g, full_matrices=False)
        return np.outer(-bound * left[:, 0], right[0])
