"""Factor covariances."""

from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import (
    Shape,
    as_data,
    is_repeated,
    is_traced,
    require_finite,
    shaped_data,
    vector_data,
)
from ._described import Described
from ._labels import Order
from ._spec import Layout


class LowRank(Described):
    """The matrix F Fᵀ + diag(d), with `factors` F of shape (n, k), for `Q` or `cov`.

    It is never formed, and a product with it costs O(nk).

    >>> risk = pg.LowRank([[1], [1]], diagonal=[1, 3])
    >>> pg.minimize(pg.Quadratic(risk), constraint=pg.Simplex()).x.round(6)
    array([0.75, 0.25])
    """

    _AXES: ClassVar = {"factors": "nk", "diagonal": "N"}

    def __init__(self, factors: ArrayLike, diagonal: ArrayLike = 0.0) -> None:
        if is_traced(factors) or is_traced(diagonal):  # pgcore.jax builds it again, with values
            self._given, self._arguments = {"factors": factors, "diagonal": diagonal}, {}
            return
        factors, diagonal = self._aligned(factors=factors, diagonal=diagonal)
        self._factors = shaped_data("factors", factors, 2)
        self._size = n = self._factors.shape[-2]
        if n == 0:
            raise ValueError(f"factors is empty: it has shape {self._factors.shape}")
        given = as_data("diagonal", diagonal, 1)
        if given.ndim == 0 or given.shape[-1] == 1:
            given = np.broadcast_to(given, (*given.shape[:-1], n))
        self._diagonal = vector_data(
            "diagonal", given, n, f"factors of shape {self._factors.shape}"
        )
        self._arguments = {"factors": self._factors, "diagonal": self._diagonal}
        layout = Layout((n,), batched=True)
        for name, value in self._arguments.items():
            layout.data(name, value, self._AXES[name])
            if not self._is_per_problem(name):
                require_finite(name, value)
            elif self._lead_axes(name) == 1 and is_repeated(
                value
            ):  # the core takes it for shared, and so for checked
                require_finite(name, value[0])
        self._shape = (*(layout.lead or ()), n, n)

    @property
    def shape(self) -> Shape:
        """That of the matrix, with leading axes if there is one for each problem."""
        return self._shape

    @property
    def ndim(self) -> int:
        """The length of `shape`."""
        return len(self._shape)

    def _reordered(self, order: Order) -> Self:
        return type(self)(self._factors[..., order, :], self._diagonal[..., order])
