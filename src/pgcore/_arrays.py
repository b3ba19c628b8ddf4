"""The one gateway through which every array enters."""

import datetime
import sys
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from ._backend import core

Array = NDArray[np.float64]
Data = NDArray[
    Any
]  # an Array, unless it is large and per problem: then of any real dtype or layout
Shape = tuple[int, ...]

_FLOAT64 = np.dtype(np.float64)
_NOT_REAL = (str, bytes, complex, np.complexfloating)
_TIMES = (datetime.date, datetime.timedelta, np.datetime64, np.timedelta64)

# Entries of per-problem data that are converted at once, which takes a megabyte.
MOST_CONVERTED = 2**17


def is_instance(value: object, module: str, name: str) -> bool:
    """An object of a module that was never imported cannot exist."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def is_sparse(value: object) -> bool:
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and type(value) is not np.ndarray and bool(sparse.issparse(value))


def is_pandas(value: object) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, (pandas.Series, pandas.DataFrame))


def is_masked_array(value: object) -> bool:
    return is_instance(value, "numpy.ma", "MaskedArray")


def is_traced(value: object) -> bool:
    """Whether it is a JAX array that has no value yet."""
    return is_instance(value, "jax.core", "Tracer")


def is_tensor(value: object) -> bool:
    return is_instance(value, "torch", "Tensor") or is_instance(value, "jax", "Array")


def refuse_traced(name: str) -> NoReturn:
    raise TypeError(
        f"{name} is traced by JAX; only the objective's data and x0 in pgcore.jax.minimize_batch, "
        "and x in pgcore.jax.project, can be differentiated, mapped or compiled arguments"
    )


def require_real(name: str, dtype: np.dtype[Any]) -> None:
    if dtype.kind == "c":
        raise TypeError(f"{name} has complex values; it must be real")
    if dtype.kind not in "biufO":
        raise TypeError(f"{name} must hold real numbers, not {dtype}")


def holds_masked(value: Any) -> bool:
    masked = sys.modules.get("numpy.ma")
    if masked is None:
        return False
    if not isinstance(value, (list, tuple)):
        return isinstance(value, masked.MaskedArray) and bool(masked.is_masked(value))
    return not {float, int}.issuperset(map(type, value)) and any(map(holds_masked, value))


def stacked_masked(value: Any) -> Any:
    """NumPy drops the masks of arrays in a list."""
    if isinstance(value, (list, tuple)) and holds_masked(value):
        return np.ma.stack([stacked_masked(item) for item in value])
    return value


def computed(value: Any) -> Any:
    """Compute a Dask array, whose mask np.asarray would drop."""
    return value.compute() if is_instance(value, "dask.array", "Array") else value


def _require_real_columns(name: str, frame: Any) -> None:
    """Beside numbers, a column of dates would be converted to numbers too."""
    if is_pandas(frame):
        for place, kind in enumerate(frame.dtypes):
            if kind.kind not in "biuf":
                as_numbers(f"column {frame.columns[place]!r} of {name}", frame.iloc[:, place])
        return
    for column, kind in frame.schema.items():
        if not (kind.is_numeric() or str(kind) in ("Boolean", "Null")):
            raise TypeError(f"column {column!r} of {name} must hold real numbers, not {kind}")


def _refuse_none(name: str) -> NoReturn:
    infinity = {"lower": "-np.inf", "upper": "np.inf"}.get(name)
    hint = "" if infinity is None else f"; for no bound, write {infinity}"
    raise TypeError(f"{name} must hold real numbers, not None{hint}")


def _from_objects(name: str, value: Any, array: NDArray[Any]) -> Array:
    kinds = set(map(type, array.flat))
    if not is_pandas(value) and type(None) in kinds:
        _refuse_none(name)
    if any(issubclass(kind, _NOT_REAL) for kind in kinds):
        raise TypeError(f"{name} has text or complex values; it must hold real numbers")
    if any(issubclass(kind, _TIMES) for kind in kinds):
        raise TypeError(f"{name} has dates or times; it must hold real numbers")
    try:
        if is_pandas(value):
            return np.asarray(value.to_numpy(dtype=np.float64, na_value=np.nan))
        return array.astype(np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise TypeError(f"{name} must hold real numbers: {error}") from None


def _unwrapped(name: str, value: Any) -> Any:
    """Return what np.asarray will read rightly."""
    if value is None:
        _refuse_none(name)
    if is_traced(value):
        refuse_traced(name)
    value = computed(value)
    if holds_masked(value):
        raise ValueError(f"{name} has masked entries; fill or remove them")
    if is_sparse(value):
        value = value.toarray()
    elif is_instance(value, "torch", "Tensor"):
        value = value.detach().cpu()
        value = value.float() if str(value.dtype) == "torch.bfloat16" else value  # not in NumPy
    elif is_instance(value, "pandas", "DataFrame") or is_instance(value, "polars", "DataFrame"):
        _require_real_columns(name, value)
    return value


def as_numbers(name: str, value: Any) -> NDArray[Any]:
    """Return an array of any real dtype and layout, without a copy where that can be avoided."""
    if type(value) is not np.ndarray:
        value = _unwrapped(name, value)
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array: {error}") from None
    require_real(name, array.dtype)
    return _from_objects(name, value, array) if array.dtype.kind == "O" else array


def as_array(name: str, value: object) -> Array:
    """Return `value` as C-ordered float64. It may be the caller's own array: never write to it."""
    if core.is_clean(value):
        return value
    if (numbers := core.shared_copy(value, 1)) is not None:
        return numbers
    array = np.asarray(as_numbers(name, value), dtype=_FLOAT64, order="C")
    return array if array.flags.aligned else array.copy()


def is_repeated(array: NDArray[Any]) -> bool:
    """Whether the leading axis was made by broadcasting, so that one value serves all problems."""
    return len(array) > 1 and array.strides[0] == 0


def as_data(name: str, value: Any, ndim: int, omits: bool = False) -> Data:
    """Return the data of a set or an objective, which has `ndim` axes, or leading ones besides.

    Shared data is copied, so that nothing derived from it goes stale. Data with a value per
    problem can be huge, and is read in place. With `omits`, a masked entry stands for NaN.
    """
    if (copy := core.shared_copy(value, ndim)) is not None:
        return copy
    if omits:
        value = stacked_masked(computed(value))
    if omits and is_masked_array(value):
        require_real(name, value.dtype)
        if value.ndim > ndim and value.size > MOST_CONVERTED and value.dtype.kind != "O":
            return value  # type: ignore[no-any-return]
        value = np.ma.filled(value.astype(_FLOAT64), np.nan)
    plain = type(value) is np.ndarray and value.dtype is _FLOAT64
    array = value if plain else as_numbers(name, value)
    if array.ndim <= ndim:
        return array.astype(_FLOAT64, "C")
    if array.ndim == ndim + 1 and is_repeated(array):
        return np.broadcast_to(as_array(name, array[0]).copy(), array.shape)
    return array if array.size > MOST_CONVERTED else as_array(name, array)


def shaped_data(name: str, value: object, ndim: int, omits: bool = False) -> Data:
    """Like `as_data`, and insists on at least that number of axes."""
    array = as_data(name, value, ndim, omits)
    if array.ndim < ndim:
        kind = ("a number", "a vector", "a matrix")[ndim]
        raise ValueError(
            f"{name} must be {kind}, or one per problem along leading axes; "
            f"it has shape {array.shape}"
        )
    return array


def vector_data(name: str, value: object, length: int, source: str, omits: bool = False) -> Data:
    """Return a vector of the length that `source` dictates, which may come as a column."""
    array = shaped_data(name, value, 1, omits)
    if array.shape[-1] == length:
        return array
    if array.shape == (length, 1):
        return as_data(name, array[:, 0], 1, omits)
    hint = ", on its last axis" if length in array.shape else ""
    raise ValueError(f"{name} has length {array.shape[-1]}, but {source} needs {length}{hint}")


def all_finite(array: NDArray[Any]) -> bool:
    return core.all_finite(array) if core.is_clean(array) else bool(np.isfinite(array).all())


def require_finite(name: str, array: NDArray[Any]) -> None:
    if not all_finite(array):
        raise ValueError(f"{name} contains NaN or infinity")


def shared_or(array: Data, ndim: int, stand_in: float) -> Array:
    """Return shared data, flattened; for data with a value per problem, a valid stand-in."""
    return array.ravel() if array.ndim <= ndim else np.array([stand_in], _FLOAT64)
