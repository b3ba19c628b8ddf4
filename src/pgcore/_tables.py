"""Takes apart the labelled arrays of pandas, xarray and polars, without importing them."""

import re
import sys
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from ._arrays import as_numbers, is_instance, is_pandas
from ._labels import Axis, Order


class Table(NamedTuple):
    values: Any  # a NumPy array, or a Dask one
    axes: tuple[Axis, ...]
    coords: tuple[tuple[Hashable, Any], ...] = ()

    def taken(self, order: Order, axis: int) -> "Table":
        axis %= len(self.axes)
        axes = (*self.axes[:axis], self.axes[axis].at(order), *self.axes[axis + 1 :])
        along = {self.axes[axis].dim: order}
        coords = ((name, c.isel(along, missing_dims="ignore")) for name, c in self.coords)
        return Table(self.values[(slice(None),) * axis + (order,)], axes, tuple(coords))

    def transposed(self, order: list[int]) -> "Table":
        return Table(self.values.transpose(order), tuple(self.axes[k] for k in order), self.coords)

    def squeezed(self, axis: int) -> "Table":
        axes = self.axes[:axis] + self.axes[axis + 1 :]
        return Table(self.values.squeeze(axis), axes, self.coords)


def _unstacked(name: str, frame: Any) -> Table:
    """Read one matrix after another, as `rolling().cov()` gives them. Rows left out are NaN."""
    values, index, columns = as_numbers(name, frame), frame.index, frame.columns
    outer = index.nlevels - columns.nlevels
    inner = index.droplevel(list(range(outer)))
    places, problems = index.droplevel(list(range(outer, index.nlevels))).factorize()
    problems = problems.set_names(index.names[:outer])
    rows = columns.get_indexer(inner) if columns.is_unique else np.array([-1])
    n = len(columns)
    if (
        len(rows) % n == 0
        and (rows.reshape(-1, n) == np.arange(n)).all()
        and not np.diff(places.reshape(-1, n)).any()
    ):
        problems = problems[places[::n]]  # whole matrices in order, even if a date is repeated
    elif not index.is_unique or (rows < 0).any():
        raise ValueError(
            f"{name} has several levels of rows, so the last must name each of its columns once "
            "for each problem, as in rolling().cov()"
        )
    else:
        filled = np.full((len(problems) * n, n), np.nan, np.result_type(values, np.float32))
        filled[places * n + rows] = values
        values = filled
    axis = Axis(columns, strict=True)
    return Table(values.reshape(len(problems), n, n), (Axis(problems, strict=True), axis, axis))


def _from_xarray(name: str, value: Any, lazy: bool) -> Table:
    def axis(dim: Hashable) -> Axis:
        labels = value.indexes.get(dim)
        texts = [c for c in value.coords.values() if c.dims == (dim,) and c.dtype.kind in "USO"]
        if labels is None and len(texts) == 1:  # names that were never made an index
            labels = texts[0].to_index()
        return Axis(labels, None if re.fullmatch(r"dim_\d+", str(dim)) else dim)

    chunked = lazy and is_instance(value.data, "dask.array", "Array")
    coords = ((key, c.variable.to_base_variable()) for key, c in value.coords.items())
    values = value.data if chunked else as_numbers(name, value.values)
    return Table(values, tuple(map(axis, value.dims)), tuple(coords))


def _from_polars(name: str, frame: Any, is_vector: bool) -> Table:
    names = tuple(frame.columns)
    numbered = names == tuple(f"column_{place}" for place in range(len(names)))
    table = Table(as_numbers(name, frame), (Axis(), Axis(None if numbered else names)))
    return table.squeezed(0) if is_vector and len(frame) == 1 else table  # as from frame.mean()


def is_labelled(value: Any) -> bool:
    others = is_instance(value, "xarray", "DataArray") or is_instance(value, "polars", "DataFrame")
    return others or is_pandas(value)


def names_of_items(items: Any) -> Axis:
    """Return what each item of a list calls itself: a Series' name, or a coordinate of no axis."""
    if all(is_instance(item, "pandas", "Series") for item in items):
        choices = [[item.name for item in items]]
    elif all(is_instance(item, "xarray", "DataArray") for item in items):
        keys = (
            key
            for key in items[0].coords
            if all(key in item.coords and item[key].ndim == 0 for item in items)
        )
        choices = [[item[key].values[()] for item in items] for key in keys]
    else:
        return Axis()
    indexes = (sys.modules["pandas"].Index(names) for names in choices if None not in names)
    return Axis(next((index for index in indexes if index.is_unique), None))


def as_table(name: str, value: Any, roles: str, lazy: bool) -> Table | None:
    """Return None for a value without labels. With `lazy`, a Dask array stays one."""
    if is_pandas(value):
        if roles == "nn" and value.ndim == 2 and value.index.nlevels > value.columns.nlevels:
            return _unstacked(name, value)
        return Table(as_numbers(name, value), tuple(Axis(i, strict=True) for i in value.axes))
    if is_instance(value, "xarray", "DataArray"):
        return _from_xarray(name, value, lazy)
    if is_instance(value, "polars", "DataFrame"):
        return _from_polars(name, value, len(roles) == 1 and roles != "X")
    return None
