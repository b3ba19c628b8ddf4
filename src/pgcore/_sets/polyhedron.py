"""General linear constraints."""

import math
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, is_sparse, require_finite, shaped_data
from .._matrices import by_rows
from .._spec import Layout, Spec
from .affine import read_system
from .base import ConvexSet, largest
from .linear import polyhedron
from .simple import verify_bounds, within_bounds

_SYSTEMS = (("A", "b"), ("A_eq", "b_eq"))


def _row_lengths(matrix: Any) -> Array:
    if is_sparse(matrix):
        return np.asarray(np.sqrt(matrix.multiply(matrix).sum(axis=1))).reshape(-1)
    return np.asarray(np.hypot.reduce(matrix, axis=1, initial=0))


class Polyhedron(ConvexSet):
    """Ax ≤ b, A_eq x = b_eq and lower ≤ x ≤ upper, with A and A_eq dense or SciPy sparse.

    `A` and `b` may be None. Redundant rows are fine; an empty polyhedron is an error.

    >>> triangle = pg.Polyhedron([[1, 2]], [2], lower=0)
    >>> triangle.project([2, 2]).round(6)
    array([1.2, 0.4])
    """

    _AXES: ClassVar = {"A": "mn", "b": "m", "A_eq": "en", "b_eq": "e", "lower": "N", "upper": "N"}

    def __init__(
        self,
        A: ArrayLike | None = None,
        b: ArrayLike | None = None,
        A_eq: ArrayLike | None = None,
        b_eq: ArrayLike | None = None,
        lower: ArrayLike = -math.inf,
        upper: ArrayLike = math.inf,
    ) -> None:
        self._read(A, b, A_eq, b_eq, lower, upper)
        if not any(map(self._is_per_problem, self._AXES)):
            self.project(np.zeros(self._columns))
            return
        self._spec(Layout((self._columns,), batched=True))
        self._verify_shared_data()

    def _read(self, A: Any, b: Any, A_eq: Any, b_eq: Any, lower: Any, upper: Any) -> None:
        A, A_eq, lower, upper, b, b_eq = self._aligned(
            A=A, A_eq=A_eq, lower=lower, upper=upper, b=b, b_eq=b_eq
        )
        self._arguments = dict.fromkeys(self._AXES)
        given = self._arguments
        for names, matrix, vector in zip(_SYSTEMS, (A, A_eq), (b, b_eq), strict=True):
            if (matrix is None) != (vector is None):
                raise ValueError(f"{names[0]} and {names[1]} must be given together")
            if matrix is not None:
                given[names[0]], given[names[1]] = read_system(names, matrix, vector, sparse=True)
        widths = {given[name].shape[-1] for name in ("A", "A_eq") if given[name] is not None}
        if len(widths) != 1:
            raise ValueError("A or A_eq must be given, and both must have as many columns as x")
        self._size = self._columns = n = widths.pop()
        for name, bound in (("lower", lower), ("upper", upper)):
            given[name] = value = shaped_data(name, [bound] if np.ndim(bound) == 0 else bound, 1)
            if value.shape[-1] not in (1, n):
                raise ValueError(f"{name} has length {value.shape[-1]}, but x has {n} entries")

    def _verify_shared_data(self) -> None:
        shared = {
            name: value
            for name, value in self._arguments.items()
            if isinstance(value, np.ndarray) and not self._is_per_problem(name)
        }
        unbounded = np.array([math.inf])
        verify_bounds(shared.pop("lower", -unbounded), shared.pop("upper", unbounded))
        for name, value in shared.items():
            require_finite(name, np.minimum(value, 0) if name == "b" else value)

    def _spec(self, layout: Layout) -> Spec:
        layout.require_size("A", self._columns)
        given = self._arguments
        parts = []
        for matrix, vector in reversed(_SYSTEMS):
            if given[matrix] is None:
                continue
            fields = by_rows(given[matrix]).fields(matrix, layout)
            fields["offsets"] = layout.data(vector, given[vector], ".")
            fields["is_equality"] = matrix == "A_eq"
            if fields["rows"]:
                parts.append(Spec("linear_rows", layout.n, fields))
        bounds = {name: layout.vector(name, given[name]) for name in ("lower", "upper")}
        parts.insert(0, Spec("box", layout.n, {**bounds}))
        return polyhedron(layout.n, [(0, part) for part in parts], is_intersection=False)

    def _contains(self, x: Array, tol: float) -> bool:
        x, given = x.reshape(-1), self._arguments
        for matrix, vector in _SYSTEMS:
            if given[matrix] is None:
                continue
            excess = given[matrix] @ x - given[vector]
            allowed = (tol * largest(x) + 1e-300) * _row_lengths(given[matrix])
            if not ((np.abs(excess) if matrix == "A_eq" else excess) <= allowed).all():
                return False
        return within_bounds(x, given["lower"], given["upper"], tol)
