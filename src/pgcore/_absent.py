"""Variables without data, such as an asset that is not yet listed. Their bounds must both be zero.

Shared data is cleaned here, before anything is derived from it. Per-problem data is cleaned as it
is read, by `Deferred`.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._arrays import all_finite
from ._deferred import Deferred
from ._sets.linear import plain_parts
from ._spec import Spec

Mask = NDArray[np.bool_]


class Absent(NamedTuple):
    name: str  # of the shared matrix whose columns for these variables are all NaN
    variables: Mask

    def require(self, at_zero: Mask | None) -> None:
        n = len(self.variables)
        free = self.variables & (True if at_zero is None else ~at_zero.reshape(-1, n).all(axis=0))
        if free.any():
            raise ValueError(
                f"{self.name} contains NaN for variable {free.argmax()}; to leave that out, give "
                "it 0 as both bounds"
            )


def _is_shared_array(value: Any, roles: str) -> bool:
    return type(value) is np.ndarray and value.dtype.kind == "f" and value.ndim == len(roles)


def without_absent(
    roles: Mapping[str, str], given: dict[str, Any]
) -> tuple[dict[str, Any], Absent | None]:
    """Return the arguments with zeros for the variables that a shared matrix has no data on."""
    for name, value in given.items():
        is_matrix = len(roles[name]) == 2 and _is_shared_array(value, roles[name]) and value.size
        if is_matrix and not all_finite(value[0]):
            absent = Absent(name, np.isnan(value).all(axis=0))
            if absent.variables.any() and not absent.variables.all():
                return {key: _zeroed(given[key], roles[key], absent) for key in given}, absent
    return given, None


def _zeroed(value: Any, roles: str, absent: Absent) -> Any:
    if "n" not in roles or not _is_shared_array(value, roles):
        return value
    value = value.copy()
    for axis, role in enumerate(roles):
        if role == "n" and value.shape[axis] == len(absent.variables):
            np.moveaxis(value, axis, 0)[absent.variables] = 0
    return value


def fixed_at_zero(region: Spec) -> Mask | None:
    """Return which variables a set's bounds fix at zero, with a row for each problem if need be."""
    members = region.children if region.kind == "intersection" else (region,)
    parts = [part for member in members for part in plain_parts([(0, member)]) or []]
    capped = [(start, part) for start, part in parts if _has_zero(part.fields.get("upper"))]
    if not capped:
        return None
    floored = [pair for pair in parts if pair[1].kind == "simplex" or "lower" in pair[1].fields]
    fixed = _where_zero(capped, "upper", region.n) & _where_zero(floored, "lower", region.n)
    fixed &= ~fixed.all(axis=-1, keepdims=True)  # with no data at all, there is no problem
    return fixed if fixed.any() else None


def _has_zero(bound: Any) -> bool:
    return bound is not None and not getattr(bound, "source", bound).all()


def _where_zero(parts: list[tuple[int, Spec]], field: str, n: int) -> Mask:
    found = np.zeros(n, np.bool_)
    for start, part in parts:
        bound = part.fields.get(field, np.zeros(1))  # a simplex has only its lower bound of zero
        own = (
            bound.source.reshape(bound.shape) if isinstance(bound, Deferred) else np.asarray(bound)
        )
        if own.ndim > found.ndim:
            found = np.tile(found, (len(own), 1))
        found[..., start : start + part.n] |= own == 0
    return found
