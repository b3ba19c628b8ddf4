"""Systems of linear equations."""

from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, as_array, is_sparse, shaped_data, vector_data
from .._matrices import read_sparse
from .._spec import Fields, Layout, Spec
from .._status import REASON, raise_for
from .base import EPSILON, ConvexSet


class System(NamedTuple):
    """Rows and right-hand sides, each possibly per problem, and the reason to refuse each."""

    rows: Array
    offsets: Array
    verdict: Array


def read_system(names: tuple[str, str], A: Any, b: Any, sparse: bool = False) -> tuple[Any, Array]:
    """Convert a matrix, which may stay `sparse`, and a right-hand side of its shape."""
    matrix_name, vector_name = names
    sparse &= is_sparse(A)
    matrix = read_sparse(matrix_name, A) if sparse else shaped_data(matrix_name, A, 2)
    if np.isscalar(b):
        b = np.full(matrix.shape[-2], b)
    vector = vector_data(vector_name, b, matrix.shape[-2], matrix_name)
    if matrix.shape[-1] == 0:
        raise ValueError(f"{matrix_name} has no columns")
    if matrix.ndim > 2:
        layout = Layout((), batched=True)
        layout.data(matrix_name, matrix, "..")
        layout.data(vector_name, vector, ".")
    return matrix, vector


def first_fault(*checks: tuple[Any, str]) -> Array:
    """Return each problem's first failed check, as a reason. A shared fault raises at once."""
    verdict = np.zeros(())
    for failed, reason in checks:
        if np.ndim(failed) == 0 and failed:
            raise_for(REASON[reason])
        verdict = np.where(verdict == 0, np.multiply(failed, REASON[reason]), verdict)
    return verdict


def unit_rows(matrix: Array, vector: Array) -> tuple[Array, Array]:
    """Scale each row to length one. Zero rows stay, and rows that are not finite become zero."""
    matrix = np.where(np.isfinite(matrix), matrix, 0)
    peak = np.abs(matrix).max(axis=-1, keepdims=True)
    peak[peak == 0] = 1
    matrix /= peak
    length = np.maximum(np.sqrt(np.square(matrix).sum(axis=-1, keepdims=True)), 1)
    with np.errstate(over="ignore"):
        return matrix / length, vector / (peak * length)[..., 0]


def orthonormalise(matrix: Array, vector: Array) -> System:
    """Return equivalent equations whose rows are orthonormal or zero."""
    rows, offsets = unit_rows(matrix, vector)
    bad_offsets = ~np.isfinite(offsets).all(axis=-1)
    offsets = np.where(np.isfinite(offsets), offsets, 0)
    left, singular, _ = np.linalg.svd(rows, full_matrices=False)
    kept = singular > 8 * EPSILON * max(rows.shape[-2:])
    along = np.einsum("...mk,...m->...k", left, offsets) * kept
    reduced = along / np.where(kept, singular, 1)
    unmet = np.abs(offsets - np.einsum("...mk,...k->...m", left, along)).max(axis=-1, initial=0)
    verdict = first_fault(
        (~np.isfinite(matrix).all(axis=(-2, -1)), "BAD_A_MATRIX"),
        (bad_offsets, "BAD_B"),
        (unmet > 1e-10 * np.abs(reduced).max(axis=-1, initial=0), "INCONSISTENT_ROWS"),
    )
    # The SVD's own basis errs alike in every column, which moves the set when the variables have
    # different units. Combinations of the rows do not, but need a second pass to be orthonormal.
    basis = (left * (kept / np.where(kept, singular, 1))[..., None, :]).swapaxes(-1, -2) @ rows
    gram = basis @ basis.swapaxes(-1, -2) + np.eye(kept.shape[-1]) * ~kept[..., None]
    mixing = np.linalg.inv(np.linalg.cholesky(gram))
    reduced = np.einsum("...jk,...k->...j", mixing, reduced)
    return System(np.ascontiguousarray(mixing @ basis), np.ascontiguousarray(reduced), verdict)


class Affine(ConvexSet):
    """Ax = b, factored once. Redundant rows are fine; inconsistent ones are an error.

    >>> pg.Affine([[1, 1, 0], [0, 1, 1]], [1, 1]).project([1, 1, 1]).round(3)
    array([0.667, 0.333, 0.667])
    """

    _AXES: ClassVar = {"A": "mn", "b": "m"}

    def __init__(self, A: ArrayLike, b: ArrayLike) -> None:
        A, b = self._aligned(A=A, b=b)
        matrix, vector = read_system(("A", "b"), A, b)
        self._arguments = {"A": matrix, "b": vector}
        self._size = self._columns = matrix.shape[-1]
        self._system = orthonormalise(as_array("A", matrix), as_array("b", vector))

    def _spec(self, layout: Layout) -> Spec:
        layout.require_size("A", self._columns)
        rows, offsets, verdict = self._system
        fields: Fields = {
            "basis": layout.data("A", rows, ".."),
            "offsets": layout.data("b", offsets, "."),
            "verdict": layout.data("b", verdict, ""),
        }
        return Spec("affine", layout.n, fields)
