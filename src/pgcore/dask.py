"""Batches that outgrow one machine, as lazy Dask arrays."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from . import _batch
from ._arrays import is_pandas
from ._described import Described
from ._extras import require
from ._objectives.base import Objective
from ._problem import as_set
from ._result import BATCH_FIELDS, BatchResult
from ._sets.base import ConvexSet
from ._spec import Layout
from ._status import Status

__all__ = ["minimize_batch"]


@dataclass(frozen=True, eq=False)
class LazyBatchResult:
    """The fields of `BatchResult` as Dask arrays.

    Fields computed together, as in `dask.compute(results.x, results.success)`, share each chunk's
    solve. Separate calls solve again, unless the results are persisted first.
    """

    x: Any
    fun: Any
    jac: Any
    status: Any
    nit: Any
    nfev: Any
    njev: Any
    nproj: Any
    residual: Any
    gap: Any
    _reason: Any = field(repr=False)

    @property
    def success(self) -> Any:
        """Whether each status is `CONVERGED`."""
        return self.status == Status.CONVERGED.value

    def compute(self, **options: Any) -> BatchResult:
        """Solve, and gather every field on this machine."""
        dask = require("dask", "pgcore.dask", "dask")
        return BatchResult(**self._through(dask.compute, options))

    def persist(self, **options: Any) -> "LazyBatchResult":
        """Solve, and keep every field on the workers."""
        dask = require("dask", "pgcore.dask", "dask")
        return LazyBatchResult(**self._through(dask.persist, options))

    def _through(self, run: Callable[..., Any], options: dict[str, Any]) -> dict[str, Any]:
        """One call for all the fields, so that they share each chunk's solve."""
        arrays = run(*(getattr(self, name) for name in BATCH_FIELDS), **options)
        return dict(zip(BATCH_FIELDS, arrays, strict=True))

    def __len__(self) -> int:
        return len(self.fun)

    def __repr__(self) -> str:
        chunks = getattr(self.fun, "npartitions", None)  # dask.compute(self) makes the fields NumPy
        state = "computed" if chunks is None else f"in {chunks} chunks"
        return f"LazyBatchResult of {len(self)} problems, {state}"


@dataclass(frozen=True, eq=False)
class _Recipe:
    """What every chunk shares. As one opaque object it is stored in the graph once."""

    objective_type: Callable[..., Objective]
    shared: dict[str, Any]
    options: dict[str, Any]  # with the constraint and the penalty, unless each chunk has its own

    def build(self, own: dict[str, Any]) -> tuple[Objective, Any]:
        arguments = self.shared | own
        x0 = arguments.pop("x0")
        return self.objective_type(**arguments), x0


def _solve_chunk(
    recipe: _Recipe, own: dict[str, Any], names: Sequence[str], *blocks: Any
) -> BatchResult:
    objective, x0 = recipe.build(dict(zip(names, blocks, strict=True)))
    return _batch.minimize_batch(objective, x0, **recipe.options | own)


def _name_arguments(objective_type: Any, data: Any) -> dict[str, Any]:
    if not (isinstance(objective_type, type) and issubclass(objective_type, Objective)):
        raise TypeError(
            f"objective_type must be a class such as pg.LeastSquares, not {objective_type!r}"
        )
    signature = inspect.signature(objective_type)
    try:
        if isinstance(data, dict):
            bound = signature.bind(**data)
        else:
            bound = signature.bind(*(data if isinstance(data, (tuple, list)) else [data]))
    except TypeError as error:
        raise TypeError(f"data does not fit {objective_type.__name__}: {error}") from None
    return objective_type._for_chunks(dict(bound.arguments))


def _chunk_lengths(array: Any, batched: dict[str, Any]) -> tuple[int, ...]:
    layout = Layout((), batched=True)
    for name, value in batched.items():
        if np.isnan(value.shape).any():
            raise ValueError(f"{name} has unknown chunk sizes; call compute_chunk_sizes() on it")
        layout.count_problems(name, value.shape[0])
    lazy = [value for value in batched.values() if isinstance(value, array.Array)]
    if not lazy:
        raise ValueError("data or x0 must hold a Dask array with the problems on its leading axis")
    return tuple(max((value.chunks[0] for value in lazy), key=len))


def _blocks(dask: Any, value: Any, rows: tuple[int, ...]) -> list[Any]:
    """Split per-problem data into chunks of whole problems. pandas objects keep their labels."""
    if dask.is_dask_collection(value):
        return list(value.rechunk((rows, *value.shape[1:])).to_delayed().ravel())
    ranges = pairwise(accumulate(rows, initial=0))
    return [dask.delayed(_rows_of(value, first, end), traverse=False) for first, end in ranges]


def _snapshot(value: Any) -> Any:
    """Shared data is copied now, as in a local batch, since the solve comes later."""
    return value.copy() if hasattr(value, "shape") and not isinstance(value, Described) else value


def _rows_of(value: Any, first: int, end: int) -> Any:
    if isinstance(value, Described):
        return value._problems(slice(first, end))
    return value.iloc[first:end] if is_pandas(value) else value[first:end]


def minimize_batch(
    objective_type: Callable[..., Objective],
    data: Any,
    x0: Any = None,
    constraint: ConvexSet | None = None,
    **options: Any,
) -> LazyBatchResult:
    """Solve `objective_type(*data)` chunk by chunk, and return the results as lazy Dask arrays.

    `data` is a tuple of the objective's arguments, or a dict of them by name. Any of them, and
    `x0`, may be a Dask array with the problems on its leading axis. `options` are those of
    `pgcore.minimize_batch`. Each chunk runs on one thread unless `workers` says otherwise, since
    Dask already runs a chunk on each core; `maxtime` applies to each chunk.

    >>> import dask.array as da
    >>> import pgcore.dask
    >>> targets = da.from_array(np.array([[0.2, 0.8], [2.0, 0.0]]), chunks=(1, 2))
    >>> data = (np.eye(2), targets)
    >>> pgcore.dask.minimize_batch(pg.LeastSquares, data, None, pg.Simplex()).x.compute()
    array([[0.2, 0.8],
           [1. , 0. ]])
    """
    dask, array = (require(module, "pgcore.dask", "dask") for module in ("dask", "dask.array"))
    arguments = _name_arguments(objective_type, data) | {"x0": x0}
    axes = objective_type._AXES | {"x0": 1}  # type: ignore[attr-defined]
    batched = {
        name: value if hasattr(value, "shape") else np.asarray(value)
        for name, value in arguments.items()
        if name in axes and np.ndim(value) > axes[name]
    }
    rows = _chunk_lengths(array, batched)
    options = options | {"constraint": as_set("constraint", constraint)}
    shared = {
        name: value.compute() if isinstance(value, array.Array) else _snapshot(value)
        for name, value in arguments.items()
        if name not in batched
    }
    options = options | {"workers": options.get("workers") or 1}
    varying = {
        name: options.pop(name)
        for name, value in list(options.items())
        if isinstance(value, Described) and _rows_of(value, 0, 0) is not value
    }
    recipe = _Recipe(objective_type, shared, options)

    def own_options(first: int, end: int) -> dict[str, Described]:
        return {name: _rows_of(value, first, end) for name, value in varying.items()}

    # An empty batch finds mistakes now rather than on a worker, and gives the shapes and types.
    nothing = [
        _rows_of(value, 0, 0) if isinstance(value, Described) else np.empty((0, *value.shape[1:]))
        for value in batched.values()
    ]
    empty = _solve_chunk(recipe, own_options(0, 0), list(batched), *nothing)
    layout = Layout(empty.x.shape[1:], batched=True)
    layout.count_problems("data", sum(rows))
    for value in varying.values():
        value._spec(layout)

    stored = dask.delayed(recipe, traverse=False)
    blocks = [_blocks(dask, value, rows) for value in batched.values()]
    solves = []
    for (first, end), *own in zip(pairwise(accumulate(rows, initial=0)), *blocks, strict=True):
        solves.append(
            dask.delayed(_solve_chunk)(stored, own_options(first, end), tuple(batched), *own)
        )
    name = f"pgcore-{solves[0].key}"
    graph = dask.highlevelgraph.HighLevelGraph.from_collections(
        name, {(name, index): solve.key for index, solve in enumerate(solves)}, solves
    )

    def lazy_field(field_name: str) -> Any:
        sample, key = getattr(empty, field_name), f"{field_name.strip('_')}-{name}"
        zeros = (0,) * (sample.ndim - 1)
        layer = {(key, k, *zeros): (getattr, (name, k), field_name) for k in range(len(rows))}
        layers = dask.highlevelgraph.HighLevelGraph(
            {**graph.layers, key: layer}, {**graph.dependencies, key: {name}}
        )
        chunks = (rows, *((length,) for length in sample.shape[1:]))
        return array.Array(layers, key, chunks, meta=sample)

    return LazyBatchResult(**{item: lazy_field(item) for item in BATCH_FIELDS})
