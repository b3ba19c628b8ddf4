"""The one gateway through which every array enters."""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Shape = tuple[int, ...]

_FLOAT64 = np.dtype(np.float64)


def is_sparse(value: object) -> bool:
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and bool(sparse.issparse(value))


def is_pandas(value: object) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, (pandas.Series, pandas.DataFrame))


def require_real(name: str, dtype: np.dtype[Any]) -> None:
    if dtype.kind == "c":
        raise TypeError(f"{name} has complex values; it must be real")
    if dtype.kind not in "biufO":
        raise TypeError(f"{name} must hold real numbers, not {dtype}")


def _holds_masked(value: object) -> bool:
    masked = sys.modules.get("numpy.ma")
    if masked is None:
        return False
    items = value if isinstance(value, (list, tuple)) else (value,)
    return any(isinstance(item, masked.MaskedArray) and masked.is_masked(item) for item in items)


def _numeric(name: str, value: Any) -> NDArray[Any]:
    if value is None:
        raise TypeError(f"{name} must hold real numbers, not None")
    if _holds_masked(value):
        raise ValueError(f"{name} has masked entries; fill or remove them")
    if is_sparse(value):
        value = value.toarray()
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array: {error}") from None
    require_real(name, array.dtype)
    if array.dtype.kind != "O":
        return array
    if not is_pandas(value) and any(item is None for item in array.flat):
        raise TypeError(f"{name} must hold real numbers, not None (a missing bound is np.inf)")
    if any(isinstance(item, (str, bytes, complex, np.complexfloating)) for item in array.flat):
        raise TypeError(f"{name} has text or complex values; it must hold real numbers")
    try:
        if is_pandas(value):
            return np.asarray(value.to_numpy(dtype=np.float64, na_value=np.nan))
        return array.astype(np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise TypeError(f"{name} must hold real numbers: {error}") from None


def as_array(name: str, value: object) -> Array:
    """Return `value` as C-ordered float64. It may be the caller's own array: never write to it."""
    if type(value) is np.ndarray and value.dtype is _FLOAT64:
        flags = value.flags
        if flags.c_contiguous and flags.aligned:
            return value
    elif type(value) is float or (type(value) is int and abs(value) < 2**63):
        return np.array(value, dtype=_FLOAT64)
    array = np.asarray(_numeric(name, value), dtype=_FLOAT64, order="C")
    return array if array.flags.aligned else array.copy()


def is_repeated(array: NDArray[Any]) -> bool:
    """Whether the leading axis was made by broadcasting, so that one value serves all problems."""
    return len(array) > 1 and array.strides[0] == 0


def as_data(name: str, value: object, ndim: int) -> Array:
    """Return the data of a set or an objective, which has `ndim` axes or a leading one more.

    Shared data is copied, so that nothing derived from it goes stale. Data with a value per
    problem can be huge, and is read in place.
    """
    if type(value) is np.ndarray and value.ndim > ndim and is_repeated(value):
        return np.broadcast_to(as_array(name, value[0]).copy(), value.shape)
    array = as_array(name, value)
    return array if array.ndim > ndim else array.copy()


def shaped_data(name: str, value: object, ndim: int) -> Array:
    """Like `as_data`, and insists on the number of axes."""
    array = as_data(name, value, ndim)
    if array.ndim not in (ndim, ndim + 1):
        kind = ("a number", "a vector", "a matrix")[ndim]
        raise ValueError(
            f"{name} must be {kind}, or one per problem along a leading axis; "
            f"it has shape {array.shape}"
        )
    return array


def require_finite(name: str, array: NDArray[Any]) -> None:
    if not np.isfinite(array).all():
        raise ValueError(f"{name} contains NaN or infinity")


def require_length(name: str, array: Array, length: int, source: str) -> None:
    """Insist that the last axis of `array` has the length that `source` dictates."""
    if array.shape[-1] != length:
        raise ValueError(f"{name} has length {array.shape[-1]}, but {source} needs {length}")


def shared_or(array: Array, ndim: int, stand_in: float) -> Array:
    """Return shared data, flattened; for data with a value per problem, a valid stand-in."""
    return array.reshape(-1) if array.ndim <= ndim else np.array([stand_in], _FLOAT64)
