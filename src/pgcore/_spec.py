"""Describes a set or an objective to the core, for variables of a given shape."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._arrays import Array, Shape, is_repeated

MOST_ENTRIES = 2**56  # beyond any memory, and far from overflowing a count of bytes

# An array has one axis, or two for a row per problem. None leaves a field out.
Fields = dict[str, NDArray[Any] | int | str | None]


class Spec(NamedTuple):
    """The Python side of csrc/base/spec.h. The kind's file in csrc/ declares its fields."""

    kind: str
    n: int
    fields: Fields
    children: tuple["Spec", ...] = ()
    host: object = None

    def calls_python(self) -> bool:
        return self.host is not None or any(child.calls_python() for child in self.children)


class Layout:
    """Checks data against the variables' shape, and finds the number of problems."""

    __slots__ = ("batched", "count", "counted_by", "n", "shape")

    def __init__(self, shape: Shape, batched: bool = False) -> None:
        self.shape = shape
        self.n = math.prod(shape)
        if self.n > MOST_ENTRIES:
            raise MemoryError(f"x of shape {shape} does not fit in memory")
        self.batched = batched
        self.count: int | None = None
        self.counted_by = ""

    @property
    def problems(self) -> int:
        """Data that is all shared makes one problem."""
        return 1 if self.count is None else self.count

    def count_problems(self, name: str, count: int) -> None:
        if not self.batched:
            raise ValueError(
                f"{name} has an extra leading axis, with a value for each of {count} problems; "
                "use minimize_batch or project_batch"
            )
        if self.count is None:
            self.count, self.counted_by = count, name
        elif count != self.count:
            raise ValueError(
                f"{name} has shape ({count}, ...), but {self.counted_by} has {self.count} problems "
                "on its leading axis"
            )

    def data(self, name: str, array: Array, ndim: int) -> Array:
        """Flatten data of `ndim` axes, keeping a leading axis that runs over problems."""
        if array.ndim <= ndim:
            return array.reshape(-1)
        self.count_problems(name, len(array))
        if is_repeated(array):
            return array[:1].reshape(-1)
        return array.reshape(len(array), math.prod(array.shape[1:]))

    def per_variable(self, name: str, array: Array) -> Array:
        """Flatten data that broadcasts to the variables: to one entry, or to all."""
        shape = self.shape or (1,)
        if array.shape == shape or array.ndim == 0:
            return array.reshape(-1)
        lead = array.shape[:1] if self.batched and array.ndim == len(shape) + 1 else ()
        own = array.shape[len(lead) :]
        if own != shape and len(own) <= len(shape) and math.prod(own) == 1:
            return self.data(name, array, len(own))
        if own != shape:
            try:
                array = np.ascontiguousarray(np.broadcast_to(array, lead + shape))
            except ValueError:
                hint = "" if array.ndim <= len(shape) else "; a leading axis needs a batch"
                raise ValueError(
                    f"{name} has shape {array.shape}, which does not fit x of shape "
                    f"{self.shape}{hint}"
                ) from None
        return self.data(name, array, len(shape))

    def require_size(self, owner: str, size: int) -> None:
        if size != self.n:
            raise ValueError(f"x (or x0) has shape {self.shape}, but {owner} needs size {size}")

    def part(self, shape: Shape) -> "Layout":
        """Return the layout of a block of the variables; `join` takes back what it learns."""
        return Layout(shape, self.batched)

    def join(self, part: "Layout") -> None:
        if part.count is not None:
            self.count_problems(part.counted_by, part.count)
