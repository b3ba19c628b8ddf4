"""The ellipsoid."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, as_data, is_repeated, is_sparse, shaped_data, shared_or, vector_data
from .._low_rank import LowRank
from .._matrices import read_square, symmetric
from .._spec import Layout, Spec
from .._status import REASON, raise_for
from .base import ConvexSet
from .simple import Ball

# Beside its diagonal: how far below zero rounding may have left an eigenvalue of Q.
_INDEFINITE = 1e-10


def _fastest_form(Q: Any) -> Any:
    """A diagonal matrix is a factor model with no factors, and any other is dense."""
    if isinstance(Q, LowRank) or Q.ndim > 2 or Q.shape[0] != Q.shape[1]:
        return Q
    diagonal = Q.diagonal()
    if (Q.count_nonzero() if is_sparse(Q) else np.count_nonzero(Q)) == np.count_nonzero(diagonal):
        return LowRank(np.zeros((len(diagonal), 0)), diagonal)
    return Q.toarray() if is_sparse(Q) else Q


def _require_semidefinite(Q: Array) -> None:
    try:
        np.linalg.cholesky(Q + np.diag(_INDEFINITE * Q.diagonal() + 1e-300))
    except np.linalg.LinAlgError:
        raise_for(REASON["INDEFINITE_Q"])


class Ellipsoid(ConvexSet):
    """(x − center)ᵀQ(x − center) ≤ radius², such as a limit on volatility or tracking error.

    Q is positive semidefinite: dense, SciPy sparse or `LowRank`. Only its symmetric part matters.

    >>> pg.Ellipsoid(np.diag([4, 1])).project([3, 0]).round(6)
    array([0.5, 0. ])
    """

    _AXES: ClassVar = {"Q": "nn", "radius": "", "center": "N"}

    def __init__(self, Q: Any, radius: ArrayLike = 1.0, center: ArrayLike = 0.0) -> None:
        center, Q, radius = self._aligned(center=center, Q=Q, radius=radius)
        given = read_square("Q", Q)
        self._Q = symmetric("Q", _fastest_form(given))
        self._size = self._Q.columns
        self._radius = shaped_data("radius", radius, 0)
        self._center = as_data("center", center, 1)
        if self._center.ndim and self._center.shape[-1] != 1:
            vector_data("center", self._center, self._size, "Q")
        self._arguments = {"Q": given, "radius": self._radius, "center": self._center}
        Ball(shared_or(self._radius, 0, 1)[0], shared_or(self._center, 1, 0))
        values, diagonal = self._Q.values, self._Q.diagonal
        if diagonal is None and (values.ndim == 2 or (values.ndim == 3 and is_repeated(values))):
            _require_semidefinite(values if values.ndim == 2 else values[0])
        elif diagonal is not None and diagonal.ndim == 1 and diagonal.min() < 0:
            raise_for(REASON["INDEFINITE_Q"])
        self._spec(Layout((self._size,), batched=True))

    def _spec(self, layout: Layout) -> Spec:
        fields = self._Q.fields("Q", layout)
        fields["radius"] = layout.data("radius", self._radius, "")
        fields["center"] = layout.vector("center", self._center)
        return Spec("ellipsoid", layout.n, fields)
