"""The log-likelihood of a mixture."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, is_repeated, require_finite, vector_data
from .._backend import core
from .._matrices import by_rows, read_matrix
from .._spec import Layout, Spec
from .base import Objective


def _require_likelihoods(L: Any) -> None:
    """The core finds fault much sooner, but cannot say where."""
    fields = by_rows(L).fields("L", Layout(L.shape[1:])) | {"weights": np.ones(L.shape[0])}
    if not core.Evaluator(Spec("mixture", L.shape[1], fields)).load():
        return
    for fault, rows in {
        "has NaN or infinity": ((L != L) + (abs(L) == np.inf)).sum(axis=1) > 0,
        "has a negative entry; L holds likelihoods, not their logs": (L < 0).sum(axis=1) > 0,
        "is all zero, so no mixture explains it": (L > 0).sum(axis=1) == 0,
    }.items():
        if rows.any():
            raise ValueError(f"row {rows.argmax()} of L {fault}")


def _require_weights(weights: Array) -> None:
    require_finite("weights", weights)
    if (weights < 0).any():
        raise ValueError(f"weights[{np.argmax(weights < 0)}] is negative")
    if not weights.any():
        raise ValueError("weights are all zero")


class Mixture(Objective):
    """−Σ wᵢ log(Lᵢ·x): mixture weights, model stacking and Kelly portfolios.

    L is dense or SciPy sparse, with a row for each observation. No entry may be negative, and no
    row all zero; the rows may differ in size by any factor. The weights default to 1/m.

    >>> pg.minimize(pg.Mixture([[1, 0], [1, 0], [1, 0], [0, 1]]), None, pg.Simplex()).x.round(6)
    array([0.75, 0.25])
    """

    _AXES: ClassVar = {"L": "mn", "weights": "m"}
    _FIELDS: ClassVar = {"L": "values", "weights": "weights"}

    def __init__(self, L: Any, weights: ArrayLike | None = None) -> None:
        L, weights = self._aligned(L=L, weights=weights)
        given = read_matrix("L", L, check_finite=False)
        self._L = by_rows(given)
        self._size, rows = self._L.columns, self._L.rows
        if weights is None:
            self._weights = np.full(rows, 1 / rows)
        else:
            self._weights = weights = vector_data(
                "weights", weights, rows, f"L of shape {given.shape}"
            )
            if weights.ndim == 1:
                _require_weights(weights)
        if given.ndim == 2 or (given.ndim == 3 and is_repeated(given)):
            _require_likelihoods(given if given.ndim == 2 else given[0])
        self._arguments = {"L": given, "weights": weights}
        self._spec(Layout((self._size,), batched=True))

    def _spec(self, layout: Layout) -> Spec:
        fields = self._L.fields("L", layout)
        fields["weights"] = layout.data("weights", self._weights, "m")
        return Spec("mixture", layout.n, fields)
