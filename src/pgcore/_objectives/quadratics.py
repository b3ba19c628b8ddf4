"""Objectives with a constant Hessian."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, as_data, is_sparse, vector_data
from .._backend import core
from .._matrices import general, read_matrix, read_square, symmetric
from .._spec import Layout, Spec
from .base import Objective, read_nan_policy

# A wide A gets a Gram matrix too, if that is at most so many times its size; or if a batch would
# form as many rows of it anyway, a few for each problem, and it is not huge.
_TIMES_A, _ROWS_READ, _MOST_FOR_A_BATCH = 4, 8, 2**24

_LEAST_FOR_BLAS = 10**8  # multiply-adds

# Beside the largest. Pivots are cheaper but overestimate the least eigenvalue, hence their margin.
_LEAST_EIGENVALUE, _LEAST_PIVOT = 1e-7, 1e-3


class Quadratic(Objective):
    """½xᵀQx + cᵀx, with Q dense, SciPy sparse or `LowRank`. Only its symmetric part matters.

    >>> pg.minimize(pg.Quadratic(np.diag([1.0, 2.0, 4.0])), None, pg.Simplex(7)).x.round(6)
    array([4., 2., 1.])
    """

    _AXES: ClassVar = {"Q": "nn", "c": "n"}
    _FIELDS: ClassVar = {"Q": "values", "c": "linear"}
    _FIRST = "c"

    def __init__(self, Q: Any, c: ArrayLike = 0.0) -> None:
        c, Q = self._aligned(c=c, Q=Q)
        given = read_square("Q", Q)
        self._Q = symmetric("Q", given)
        self._size = self._Q.columns
        self._c = as_data("c", c, 1)
        if self._c.ndim and self._c.shape[-1] != self._size:
            self._c = vector_data("c", self._c, self._size, "Q")
        self._arguments = {"Q": given, "c": self._c}
        self._verify()

    def _spec(self, layout: Layout) -> Spec:
        fields = self._Q.fields("Q", layout)
        fields["linear"] = layout.data("c", self._c, "n")
        return Spec("quadratic", layout.n, fields)


def _gram(A: Any, problems: int) -> tuple[Array | None, bool]:
    """Return AᵀA where it pays, and whether gradients through it are accurate enough."""
    rows, columns = A.shape
    tall = A.nnz >= columns**2 if is_sparse(A) else rows >= columns
    entries = A.nnz if is_sparse(A) else A.size
    often = problems * _ROWS_READ >= columns and columns**2 <= _MOST_FOR_A_BATCH
    if columns > core.SMALL_FACE and columns**2 > _TIMES_A * entries and not often:
        return None, False
    with np.errstate(over="ignore", invalid="ignore"):
        # BLAS's threads spin for a while after a product, on the cores that a batch needs.
        small = not is_sparse(A) and rows * columns**2 <= _LEAST_FOR_BLAS
        gram: Any = core.gram(np.ascontiguousarray(A)) if small else A.T @ A
    gram = np.ascontiguousarray(gram.toarray() if is_sparse(gram) else gram).reshape(columns, -1)
    if not tall or not np.isfinite(gram).all():
        return gram, False
    return gram, _is_well_conditioned(gram)


def _is_well_conditioned(gram: Array) -> bool:
    """The Gram form squares the condition number, which may cost digits that x needs."""
    lengths = np.sqrt(gram.diagonal())
    if not lengths.all():
        return False
    unit = gram / lengths / lengths[:, None]
    if len(gram) <= core.SMALL_FACE:
        values = np.linalg.eigvalsh(unit)
        return bool(values[0] > _LEAST_EIGENVALUE * values[-1])
    try:
        return bool(np.linalg.cholesky(unit).diagonal().min() ** 2 > _LEAST_PIVOT)
    except np.linalg.LinAlgError:
        return False


class LeastSquares(Objective):
    """½‖Ax − b‖², with A dense or SciPy sparse.

    A shared tall A is reduced to its Gram matrix once, but a close fit's `fun` is the residual's.
    With `nan_policy="omit"`, the rows for which b is NaN or masked are left out.

    >>> A = [[1, 0], [0, 1], [1, 1]]
    >>> pg.minimize(pg.LeastSquares(A, [-1, 2, 1]), None, pg.Box(lower=0)).x.round(6)
    array([0. , 1.5])
    """

    _AXES: ClassVar = {"A": "mn", "b": "m"}
    _FIELDS: ClassVar = {"A": "values", "b": "target"}
    _OMITTED = ("b",)

    def __init__(self, A: Any, b: ArrayLike, *, nan_policy: str | None = "raise") -> None:
        self._omits = read_nan_policy(nan_policy)
        A, b = self._aligned(A=A, b=b)
        given = read_matrix("A", A)
        self._A = general(given)
        self._size = self._A.columns
        self._b = vector_data("b", b, self._A.rows, f"A of shape {given.shape}", self._omits)
        problems = self._b.size // self._A.rows
        self._gram, self._through_gram = (
            _gram(given, problems) if given.ndim == 2 else (None, False)
        )
        self._arguments = {"A": self._A.original(given), "b": self._b}
        self._arguments["nan_policy"] = "omit" if self._omits else None
        self._verify()

    def _spec(self, layout: Layout) -> Spec:
        fields = self._A.fields("A", layout)
        fields["target"] = layout.data("b", self._b, "m")
        fields["omits"] = self._omits
        fields["gram"] = None if self._gram is None else self._gram.reshape(-1)
        fields["through_gram"] = self._through_gram
        return Spec("least_squares", layout.n, fields)
