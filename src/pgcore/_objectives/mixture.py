"""The log-likelihood of a mixture."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, is_repeated, is_sparse, require_length, shaped_data
from .._labels import aligned, labels_of
from .._matrices import by_rows, read_matrix
from .._spec import Layout, Spec
from .base import Objective


def _require_likelihoods(L: Any) -> None:
    totals = np.asarray(L.sum(axis=1) if is_sparse(L) else np.einsum("ij->i", L)).ravel()
    if L.min() < 0:
        row = (L < 0).nonzero()[0][0]
        raise ValueError(f"row {row} of L has a negative entry; L holds likelihoods, not their logs")
    if not totals.all():
        raise ValueError(f"row {np.argmin(totals)} of L is all zero, so no mixture explains it")


def _require_weights(weights: Array) -> None:
    if (weights < 0).any():
        raise ValueError(f"weights[{np.argmax(weights < 0)}] is negative")
    if not weights.any():
        raise ValueError("weights are all zero")


class Mixture(Objective):
    """−Σ wᵢ log(Lᵢ·x): mixture weights, model stacking and Kelly portfolios.

    L is dense or SciPy sparse, with a row for each observation. No entry may be negative, and no row
    all zero; the rows may differ in size by any factor. The weights default to 1/m.

    >>> pg.minimize(pg.Mixture([[1, 0], [1, 0], [1, 0], [0, 1]]), None, pg.Simplex()).x.round(6)
    array([0.75, 0.25])
    """

    _AXES: ClassVar = {"L": 2, "weights": 1}

    def __init__(self, L: Any, weights: ArrayLike | None = None) -> None:
        self._labels = labels_of(L)
        given = read_matrix("L", L)
        self._L = by_rows(given)
        self._size, rows = self._L.columns, self._L.rows
        if weights is None:
            self._weights = np.full(rows, 1 / rows)
        else:
            weights = aligned("weights", weights, labels_of(L, axis=0), "the rows of L")
            self._weights = weights = shaped_data("weights", weights, 1)
            require_length("weights", weights, rows, f"L of shape {given.shape}")
            if weights.ndim == 1:
                _require_weights(weights)
        if given.ndim == 2 or is_repeated(given):
            with np.errstate(over="ignore"):
                _require_likelihoods(given if given.ndim == 2 else given[0])
        self._arguments = {"L": given, "weights": weights}
        self._verify()

    def _spec(self, layout: Layout) -> Spec:
        fields = self._L.fields("L", layout)
        fields["weights"] = layout.data("weights", self._weights, 1)
        return Spec("mixture", layout.n, fields)
