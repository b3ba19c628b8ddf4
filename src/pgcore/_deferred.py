"""Per-problem data that is converted for the core a few problems at a time."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._arrays import Array, Data, is_masked_array

# A quarter of a megabyte stays in the cache until the core has read it.
_ENTRIES_AT_ONCE = 2**15


def _rows_of(array: Data, lead: int, first: int, end: int) -> Data:
    """Reshaping would copy the whole of an array whose leading axes are not evenly spaced."""
    if lead == 1:
        return array[first:end]
    return array[np.unravel_index(np.arange(first, end), array.shape[:lead])]


class Deferred(NamedTuple):
    """Stands for a float64 array with a row for each problem. The binding reads it by windows."""

    source: Data
    lead: int  # the axes that run over the problems
    absent: tuple[NDArray[np.bool_], ...] = ()  # each as large as the source: NaN is 0 there

    @property
    def shape(self) -> tuple[int, int]:
        return math.prod(self.source.shape[: self.lead]), math.prod(self.source.shape[self.lead :])

    @property
    def rows_at_once(self) -> int:
        count, length = self.shape
        return max(1, min(_ENTRIES_AT_ONCE // max(length, 1), count))

    def read_rows(self, first: int, out: Array) -> None:
        end = first + len(out)
        rows = _rows_of(self.source, self.lead, first, end)
        shaped = out.reshape(rows.shape)
        shaped[...] = np.asarray(rows)
        if is_masked_array(rows):
            shaped[np.ma.getmaskarray(rows)] = np.nan
        for absent in self.absent:
            shaped[_rows_of(absent, self.lead, first, end) & np.isnan(shaped)] = 0


def whole(field: Any) -> Any:
    """Return a field of a spec with all its rows converted."""
    if not isinstance(field, Deferred):
        return field
    rows = np.empty(field.shape)
    field.read_rows(0, rows)
    return rows
