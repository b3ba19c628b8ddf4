"""Describes a set or an objective to the core, for variables of a given shape."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._arrays import Data, Shape, as_array, is_repeated
from ._backend import core
from ._deferred import Deferred

# An array has one axis, or two for a row per problem. None leaves a field out.
Field = NDArray[Any] | Deferred
Fields = dict[str, Field | int | str | None]

Spec: TypeAlias = core.Spec


def _may_hold_nan(array: Data) -> bool:
    """A sum needs no memory."""
    with np.errstate(all="ignore"):
        return array.dtype.kind == "f" and bool(np.isnan(array.sum()))


class Layout(core.Layout):
    """Checks data against the variables' shape, and finds the shape of the batch.

    `data` and `per_variable` come here for all that is not shared, clean and of the right shape.
    """

    __slots__ = ()

    @property
    def problems(self) -> int:
        """Data that is all shared makes one problem."""
        return 1 if self.lead is None else math.prod(self.lead)

    def count_problems(self, name: str, lead: Shape) -> None:
        if not self.batched:
            raise ValueError(
                f"{name} has an extra leading axis, with a value for each of {math.prod(lead)} "
                "problems; use minimize_batch or project_batch"
            )
        if self.lead is None:
            self.lead, self.counted_by = lead, name
        elif lead != self.lead:
            axes = "axis" if len(self.lead) == 1 else "axes"
            raise ValueError(
                f"{name} has shape ({', '.join(map(str, lead))}, ...), but {self.counted_by} has "
                f"{' × '.join(map(str, self.lead))} problems on its leading {axes}"
            )

    def _absent_from(self, array: Data, roles: str, lead: Shape) -> tuple[NDArray[np.bool_], ...]:
        absent = self.absent
        if absent is None or "n" not in roles or not _may_hold_nan(array):
            return ()
        own_lead = lead if absent.ndim > 1 else ()
        shapes = [
            own_lead + tuple(self.n if k == place else 1 for k in range(len(roles)))
            for place, role in enumerate(roles)
            if role == "n" and array.shape[len(lead) + place] == self.n
        ]
        fitting = (shape for shape in shapes if math.prod(shape) == absent.size)
        return tuple(np.broadcast_to(absent.reshape(shape), array.shape) for shape in fitting)

    def _converted(self, name: str, array: Data, roles: str) -> Field:
        if array.ndim <= len(roles):
            return as_array(name, array).ravel()
        lead = array.shape[: array.ndim - len(roles)]
        self.count_problems(name, lead)
        if absent := self._absent_from(array, roles, lead):
            return Deferred(array, len(lead), absent)
        if len(lead) == 1 and is_repeated(array) and core.is_clean(array[:1]):
            return array[:1].reshape(-1)
        if not core.is_clean(array):
            return Deferred(array, len(lead))
        return array.reshape(math.prod(lead), math.prod(array.shape[len(lead) :]))

    def is_column(self, array: Data) -> bool:
        """Whether it has an entry for each variable, since it cannot have one for each problem."""
        lead = self.lead or self.expected
        unbatched = not self.batched or (lead is not None and lead != (self.n,))
        return array.shape == (self.n, 1) and len(self.shape) == 1 and unbatched

    def vector(self, name: str, array: Data) -> Field:
        """Flatten data with one entry or n, for each problem or for all."""
        return self.data(name, array[:, 0] if self.is_column(array) else array, "n")

    def _broadcast(self, name: str, array: Data) -> Field:
        shape = self.shape or (1,)
        if array.shape in ((), shape) or self.is_column(array):
            return as_array(name, array).ravel()
        lead = array.shape[: max(array.ndim - len(shape), 0)] if self.batched else ()
        own = array.shape[len(lead) :]
        if own != shape and len(own) <= len(shape) and math.prod(own) == 1:
            return self.data(name, array, "." * len(own))
        if own != shape:
            try:
                array = np.broadcast_to(array, lead + shape)
            except ValueError:
                raise ValueError(
                    f"{name} has shape {array.shape}, which does not fit x of shape "
                    f"{self.shape}{self._hint(name, array)}"
                ) from None
        return self.data(name, array, "n" if len(shape) == 1 else "." * len(shape))

    def _hint(self, name: str, array: Data) -> str:
        if name == "lower" and array.shape == (self.n, 2):
            return "; for a pair of bounds for each variable, write Box(*np.transpose(pairs))"
        return (
            ""
            if array.ndim <= len(self.shape) or self.batched
            else "; a leading axis needs a batch"
        )

    def part(self, shape: Shape) -> "Layout":
        """Return the layout of a block of the variables; `join` takes back what it learns."""
        part = Layout(shape, self.batched)
        part.expected = self.lead or self.expected
        part.by_blocks = self.by_blocks
        part.absent = self.absent if shape == self.shape else None
        return part

    def join(self, part: "Layout") -> None:
        if part.lead is not None:
            self.count_problems(part.counted_by, part.lead)
