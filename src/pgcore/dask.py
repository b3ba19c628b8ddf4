"""Batches that outgrow one machine, as lazy Dask arrays."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise, product
from typing import Any

import numpy as np

from . import _batch
from ._alignment import aligned
from ._arrays import as_numbers, computed, holds_masked, is_sparse, stacked_masked
from ._described import Described
from ._extras import require
from ._labels import Labels
from ._objectives.base import Objective, named_arguments
from ._penalty import L1
from ._problem import as_set, with_labels_of
from ._result import BATCH_FIELDS, BatchResult, Labelled, as_dataset
from ._sets.base import ConvexSet
from ._spec import Layout
from ._status import Status

__all__ = ["minimize_batch"]

Chunks = tuple[tuple[int, ...], ...]  # the lengths along each axis of the problems
Block = tuple[slice, ...]


@dataclass(frozen=True, eq=False)
class LazyBatchResult(Labelled):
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
        return BatchResult(**self._through(dask.compute, options))._with(self._labels)

    def persist(self, **options: Any) -> "LazyBatchResult":
        """Solve, and keep every field on the workers."""
        dask = require("dask", "pgcore.dask", "dask")
        return LazyBatchResult(**self._through(dask.persist, options))._with(self._labels)

    def to_xarray(self) -> Any:
        """Return the fields as a lazy Dataset, as `BatchResult.to_xarray` does."""
        return as_dataset(self)

    def __reduce__(self) -> tuple[Any, ...]:
        fields = (getattr(self, name) for name in BATCH_FIELDS)
        return _unpickled, (self._labels, *fields)

    def _through(self, run: Callable[..., Any], options: dict[str, Any]) -> dict[str, Any]:
        """One call for all the fields, so that they share each chunk's solve."""
        arrays = run(*(getattr(self, name) for name in BATCH_FIELDS), **options)
        return dict(zip(BATCH_FIELDS, arrays, strict=True))

    def __len__(self) -> int:
        return len(self.fun)

    def __repr__(self) -> str:
        chunks = getattr(self.fun, "npartitions", None)  # dask.compute(self) makes the fields NumPy
        state = "computed" if chunks is None else f"in {chunks} chunks"
        return f"LazyBatchResult of {self.fun.size} problems, {state}"


def _unpickled(labels: Labels, *fields: Any) -> LazyBatchResult:
    """The usual way would set the labels' slot, which a frozen class refuses."""
    return LazyBatchResult(*fields)._with(labels)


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


def _problem_chunks(array: Any, batched: dict[str, Any], lead: int) -> Chunks:
    """Return the finest chunks that any argument has along each of the `lead` axes."""
    layout = Layout((), batched=True)
    for name, value in batched.items():
        if np.isnan(value.shape).any():
            raise ValueError(f"{name} has unknown chunk sizes; call compute_chunk_sizes() on it")
        layout.count_problems(name, value.shape[:lead])
    lazy = [value for value in batched.values() if isinstance(value, array.Array)]
    if not lazy:
        raise ValueError("data or x0 must hold a Dask array with the problems on its leading axis")
    return tuple(max((value.chunks[axis] for value in lazy), key=len) for axis in range(lead))


def _ranges(chunks: Chunks) -> list[Block]:
    edges = (pairwise(accumulate(lengths, initial=0)) for lengths in chunks)
    return list(product(*([slice(*pair) for pair in pairs] for pairs in edges)))


def _blocks(dask: Any, value: Any, chunks: Chunks) -> list[Any]:
    """Split per-problem data into chunks of whole problems."""
    if dask.is_dask_collection(value):
        return list(value.rechunk((*chunks, *value.shape[len(chunks) :])).to_delayed().ravel())
    return [dask.delayed(_rows_of(value, block), traverse=False) for block in _ranges(chunks)]


def _bare(array: Any, name: str, value: Any) -> Any:
    """Return a list, or another library's array, as one of NumPy's."""
    kept = isinstance(value, (np.ndarray, array.Array, Described)) or is_sparse(value)
    if kept or not (hasattr(value, "shape") or isinstance(value, (list, tuple))):
        return value
    return stacked_masked(value) if holds_masked(value) else as_numbers(name, value)


def _snapshot(value: Any) -> Any:
    """Shared data is copied now, as in a local batch, since the solve comes later."""
    return value.copy() if isinstance(value, np.ndarray) or is_sparse(value) else computed(value)


def _rows_of(value: Any, block: Block) -> Any:
    return value._problems(block) if isinstance(value, Described) else value[block]


def _lazy_fields(
    dask: Any, solves: list[Any], empty: BatchResult, chunks: Chunks
) -> dict[str, Any]:
    """Return each field as an array over the chunks' solves. `empty` shows its shape and type."""
    name, graphs = f"pgcore-{solves[0].key}", dask.highlevelgraph.HighLevelGraph
    graph = graphs.from_collections(
        name, {(name, index): solve.key for index, solve in enumerate(solves)}, solves
    )
    fields = {}
    for item in BATCH_FIELDS:
        sample, key = getattr(empty, item), f"{item.strip('_')}-{name}"
        own = (*chunks, *((length,) for length in sample.shape[len(chunks) :]))
        places = np.ndindex(*map(len, own))
        layer = {(key, *place): (getattr, (name, k), item) for k, place in enumerate(places)}
        layers = graphs({**graph.layers, key: layer}, {**graph.dependencies, key: {name}})
        fields[item] = dask.array.Array(layers, key, own, meta=sample)
    return fields


def minimize_batch(
    objective_type: Callable[..., Objective],
    data: Any,
    x0: Any = None,
    constraint: ConvexSet | None = None,
    **options: Any,
) -> LazyBatchResult:
    """Solve `objective_type(*data)` chunk by chunk, and return the results as lazy Dask arrays.

    `data` is a tuple of the objective's arguments, or a dict of them by name. Any of them, and
    `x0`, may be a Dask array or a chunked DataArray, with the problems first. `options` are those
    of `pgcore.minimize_batch`. Each chunk runs on one thread unless `workers` says otherwise, since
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
    arguments = named_arguments(objective_type, data)
    kind: Any = objective_type
    arguments, labels = kind._for_chunks(arguments)
    start, labels = aligned({"x0": "X"}, {"x0": x0}, labels, "the objective", lazy=True)
    region, penalty = as_set("constraint", constraint), options.get("penalty")
    labels = with_labels_of(region, penalty if isinstance(penalty, L1) else None, labels)
    roles = kind._AXES | {"x0": "n"}
    arguments = {
        name: _bare(array, name, value) if name in roles else value
        for name, value in (arguments | start).items()
    }
    batched = {
        name: value
        for name, value in arguments.items()
        if name in roles and getattr(value, "ndim", 0) > len(roles[name])
    }
    counts = {value.shape[0] for value in batched.values() if isinstance(value, array.Array)}
    for name, value in list(batched.items()):  # a vector given as a column
        if (
            len(roles[name]) == 1
            and value.shape[1:] == (1,)
            and type(value) is np.ndarray
            and value.shape[0] not in counts
        ):
            del batched[name]
    # The further axes of a start, a fit's t or compiled data may belong to one problem.
    counted = (name for name in batched if name not in ("x0", "t", "data"))
    lead = max((batched[name].ndim - len(roles[name]) for name in counted), default=1)
    chunks = _problem_chunks(array, batched, lead)
    shared = {name: _snapshot(arguments[name]) for name in arguments.keys() - batched}
    options = options | {"constraint": region, "workers": options.get("workers") or 1}
    nowhere = (slice(0, 0),) * lead
    varying = {
        name: options.pop(name)
        for name, value in list(options.items())
        if isinstance(value, Described) and _rows_of(value, nowhere) is not value
    }
    recipe = _Recipe(objective_type, shared, options)

    def own_options(block: Block) -> dict[str, Described]:
        return {name: _rows_of(value, block) for name, value in varying.items()}

    # An empty batch finds mistakes now rather than on a worker, and gives the shapes and types.
    nothing = [
        _rows_of(value, nowhere)
        if isinstance(value, Described)
        else np.empty((0,) * lead + value.shape[lead:])
        for value in batched.values()
    ]
    empty = _solve_chunk(recipe, own_options(nowhere), list(batched), *nothing)
    layout = Layout(empty.x.shape[empty.fun.ndim :], batched=True)
    layout.count_problems("data", (*map(sum, chunks), *empty.fun.shape[lead:]))
    for value in varying.values():
        value._spec(layout)

    stored = dask.delayed(recipe, traverse=False)
    blocks = [_blocks(dask, value, chunks) for value in batched.values()]
    solves = [
        dask.delayed(_solve_chunk)(stored, own_options(block), tuple(batched), *own)
        for block, *own in zip(_ranges(chunks), *blocks, strict=True)
    ]
    return LazyBatchResult(**_lazy_fields(dask, solves, empty, chunks))._with(labels)
