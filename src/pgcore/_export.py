"""Results with the labels of the inputs, for pandas and xarray."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from ._arrays import Array, Shape
from ._extras import require
from ._labels import Axis, Labels, best


def _fitting(axes: list[Axis], length: int) -> Axis:
    return best(axis for axis in axes if axis.labels is None or len(axis.labels) == length)


def problem_axes(labels: Labels, lead: Shape) -> list[Axis]:
    leads = [axes for axes in labels.problems if len(axes) == len(lead)]
    return [_fitting([axes[k] for axes in leads], length) for k, length in enumerate(lead)]


def _variable_axis(labels: Labels, length: int) -> Axis:
    return _fitting(list(labels.variables), length)


def _index(pandas: Any, axis: Axis, length: int) -> Any:
    if axis.labels is None:
        return pandas.RangeIndex(length, name=axis.dim)
    return pandas.Index(axis.labels) if isinstance(axis.labels, tuple) else axis.labels


def _joined_index(pandas: Any, axes: list[Axis], shape: Shape) -> Any:
    indexes = [_index(pandas, *pair) for pair in zip(axes, shape, strict=True)]
    return indexes[0] if len(indexes) == 1 else pandas.MultiIndex.from_product(indexes)


def _axes_of_x(labels: Labels, shape: Shape) -> list[Axis]:
    return [Axis()] * (len(shape) - 1) + [_variable_axis(labels, length) for length in shape[-1:]]


def point_to_pandas(x: Array, labels: Labels) -> Any:
    pandas = require("pandas", "Result.to_pandas", "pandas")
    x = np.atleast_1d(x).copy()
    columns = _index(pandas, _variable_axis(labels, x.shape[-1]), x.shape[-1])
    if x.ndim == 1:
        return pandas.Series(x, columns)
    lead = x.shape[:-1]  # a matrix's rows were read as if they were problems
    rows = _joined_index(pandas, problem_axes(labels, lead), lead)
    return pandas.DataFrame(x.reshape(len(rows), -1), rows, columns)


def batch_to_pandas(x: Array, lead: Shape, labels: Labels) -> Any:
    pandas = require("pandas", "BatchResult.to_pandas", "pandas")
    shape = x.shape[len(lead) :] or (1,)
    rows = _joined_index(pandas, problem_axes(labels, lead), lead)
    columns = _joined_index(pandas, _axes_of_x(labels, shape), shape)
    return pandas.DataFrame(x.reshape(len(rows), len(columns)), rows, columns, copy=True)


def _dims(axes: list[Axis], stem: str, taken: list[Hashable]) -> list[Hashable]:
    dims: list[Hashable] = []
    for place, axis in enumerate(axes):
        names = (axis.dim, getattr(axis.labels, "name", None))
        fallback = stem if len(axes) == 1 else f"{stem}_{place}"
        dims.append(next((n for n in names if n not in (None, *taken, *dims)), fallback))
    return dims


def batch_to_xarray(fields: dict[str, Any], labels: Labels) -> Any:
    xarray = require("xarray", "BatchResult.to_xarray", "xarray")
    lead, shape = fields["fun"].shape, fields["x"].shape
    problems, variables = problem_axes(labels, lead), _axes_of_x(labels, shape[len(lead) :])
    dims = _dims(problems, "problem", [])
    dims += _dims(variables, "variable", dims)
    dataset = xarray.Dataset()
    for dim, axis in zip(dims, problems + variables, strict=True):
        if getattr(axis.labels, "nlevels", 1) > 1:
            dataset.coords.update(xarray.Coordinates.from_pandas_multiindex(axis.labels, dim))
        elif isinstance(axis.labels, tuple):
            dataset.coords[dim] = list(axis.labels)
        elif axis.is_named or (axis.labels is not None and not axis.strict):
            dataset.coords[dim] = (dim, axis.labels)
    sizes, seen = dict(zip(dims, shape, strict=True)), set()
    for name, coordinate in labels.coords:
        if name in seen or not coordinate.sizes.items() <= sizes.items():
            continue
        seen.add(name)
        if name in dataset.coords and coordinate.dims == (name,):
            dataset.coords[name].attrs.update(coordinate.attrs)
        elif name not in dataset.coords and name not in dims:
            dataset.coords[name] = coordinate
    for name, values in fields.items():
        taken = name in dims or name in dataset.coords  # as an image's x is
        dataset[f"{name}_" if taken else name] = (dims[: values.ndim], values)
    return dataset
