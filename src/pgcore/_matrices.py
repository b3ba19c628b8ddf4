"""Stores a matrix in the layout that the core multiplies fastest."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._arrays import (
    Array,
    Data,
    is_repeated,
    is_sparse,
    refuse_traced,
    require_finite,
    require_real,
    shaped_data,
)
from ._backend import core
from ._low_rank import LowRank
from ._spec import Fields, Layout


class Matrix(NamedTuple):
    storage: str  # a name from csrc/kernels/layouts.def
    rows: int
    columns: int
    values: Data  # with leading axes, a dense matrix for each problem
    starts: NDArray[np.int64] | None = None
    indices: NDArray[np.int64] | None = None
    diagonal: Array | None = None

    def fields(self, name: str, layout: Layout) -> Fields:
        layout.require_size(name, self.columns)
        square = self.storage == "by_columns"  # for each problem, only a symmetric one is
        roles = "n." if self.storage == "low_rank" else "nn" if square else ".n"
        return {
            "layout": self.storage,
            "rows": self.rows,
            "starts": self.starts,
            "indices": self.indices,
            "values": layout.data(name, self.values, roles),
            "diagonal": None if self.diagonal is None else layout.data(name, self.diagonal, "n"),
        }

    def original(self, given: Any) -> Any:
        """Return the matrix that this stores, without keeping a second copy of it."""
        return self.values.T if self.storage == "by_columns" else given


def read_sparse(name: str, value: Any) -> Any:
    """Return a checked, finite CSR matrix of our own."""
    require_real(name, value.dtype)
    if value.ndim != 2:
        raise ValueError(f"a sparse {name} must be a matrix; it has shape {value.shape}")
    try:  # the core follows the indices unchecked
        matrix = value.copy()
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
        matrix = matrix.astype(np.float64, copy=False).tocsr()
    except ValueError as error:
        raise ValueError(f"{name} is a malformed sparse matrix: {error}") from None
    matrix.sum_duplicates()
    require_finite(name, matrix.data)
    return matrix


def read_matrix(name: str, value: Any, check_finite: bool = True) -> Any:
    """Return a dense array, or the result of `read_sparse`. Shared ones are finite."""
    if isinstance(value, LowRank):
        raise TypeError(f"{name} cannot be a LowRank, which is only for Q and cov")
    if is_sparse(value):
        matrix = read_sparse(name, value)
    else:
        matrix = shaped_data(name, value, 2)
        if matrix.ndim == 2 and check_finite:
            require_finite(name, matrix)
        elif matrix.ndim == 3 and is_repeated(matrix) and not np.isfinite(matrix[0]).all():
            matrix = np.ascontiguousarray(matrix)  # so that the core refuses each problem
    if 0 in matrix.shape[-2:]:
        raise ValueError(f"{name} is empty: it has shape {matrix.shape}")
    return matrix


def read_square(name: str, value: Any) -> Any:
    """Like `read_matrix`, or a LowRank."""
    if not isinstance(value, LowRank):
        return read_matrix(name, value)
    return value if value._arguments else refuse_traced(name)


def _compressed(matrix: Any) -> Matrix:
    starts, indices = (np.asarray(part, dtype=np.int64) for part in (matrix.indptr, matrix.indices))
    rows, columns = matrix.shape
    return Matrix("compressed", rows, columns, matrix.data, starts, indices)


def _cache_aligned(matrix: Array) -> Array:
    """Return a copy that starts on a cache line: a vector load across two costs double."""
    memory = np.empty(matrix.size + 8)
    first = -memory.ctypes.data % 64 // 8
    copy = memory[first : first + matrix.size].reshape(matrix.shape)
    copy[...] = matrix
    return copy


def by_rows(matrix: Any) -> Matrix:
    """Store a dense or CSR matrix as it is."""
    if is_sparse(matrix):
        return _compressed(matrix)
    return Matrix("by_rows", matrix.shape[-2], matrix.shape[-1], matrix)


def general(matrix: Any) -> Matrix:
    """Store a result of `read_matrix`."""
    rows, columns = matrix.shape[-2:]
    if is_sparse(matrix) or matrix.ndim > 2 or rows < 16 <= columns:
        return by_rows(matrix)
    return Matrix("by_columns", rows, columns, _cache_aligned(matrix.T))


def _banded(matrix: Any) -> Matrix | None:
    """Return the symmetric part by its diagonals, if they are few and mostly full."""
    n = matrix.shape[0]
    rows = np.repeat(np.arange(n), np.diff(matrix.indptr))
    distances = np.abs(matrix.indices - rows)
    used = np.zeros(n, dtype=bool)
    used[0] = used[distances] = True
    offsets = np.flatnonzero(used).astype(np.int64)
    if (2 * len(offsets) - 1) * n > 2 * matrix.nnz + n:
        return None
    slots = (np.cumsum(used) - 1)[distances] * n + np.minimum(rows, matrix.indices)
    values = np.bincount(slots, weights=matrix.data, minlength=len(offsets) * n).astype(float)
    values[n:] *= 0.5
    return Matrix("banded", n, n, values, None, offsets)


def symmetric(name: str, matrix: Any) -> Matrix:
    """Store the symmetric part of a result of `read_square`. The core does it for a batch."""
    n = matrix.shape[-1]
    if isinstance(matrix, LowRank):
        return Matrix("low_rank", n, n, matrix._factors, diagonal=matrix._diagonal)
    if matrix.shape[-2] != n:
        raise ValueError(f"{name} must be square; it has shape {matrix.shape}")
    if is_sparse(matrix):
        if n > core.SMALL_FACE:
            return _banded(matrix) or _compressed((0.5 * matrix + 0.5 * matrix.T).tocsr())
        matrix = matrix.toarray()
    if matrix.ndim == 3 and is_repeated(matrix):
        matrix = np.broadcast_to(symmetric(name, matrix[0]).values, matrix.shape)
    elif matrix.ndim == 2 and not core.is_finite_and_symmetric(matrix):
        matrix = np.ascontiguousarray(0.5 * matrix + 0.5 * matrix.T)
    return Matrix("by_columns", n, n, matrix)
