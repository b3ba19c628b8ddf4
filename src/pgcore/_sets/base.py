"""What every set can do."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, Shape, as_array
from .._backend import core
from .._deferred import Deferred
from .._described import Described
from .._spec import Layout, Spec
from .._status import raise_for
from .._threads import Worker, run_ranges, worker_count

EPSILON = float(np.finfo(float).eps)
_ENTRIES_WORTH_A_THREAD = 20_000


def largest(array: Array) -> float:
    return float(np.abs(array).max(initial=0))


def verify(spec: Spec) -> None:
    """Raise if the core finds fault with a spec's data."""
    raise_for(core.Projector(spec).load())


def _overlaps(out: Array, spec: Spec) -> bool:
    arrays = (data.source if isinstance(data, Deferred) else data for data in spec.fields.values())
    own = any(isinstance(data, np.ndarray) and np.may_share_memory(out, data) for data in arrays)
    return own or any(_overlaps(out, child) for child in spec.children)


def _destination(out: object, points: Array, spec: Spec) -> Array:
    """Return `out` if the core can write straight to it, or else a new array."""
    if out is None:
        return np.empty(points.shape)
    if not isinstance(out, np.ndarray) or out.dtype != np.float64:
        raise TypeError("out must be a NumPy array of float64")
    if out.shape != points.shape:
        raise ValueError(f"out has shape {out.shape}, but the input has shape {points.shape}")
    if not out.flags.writeable:
        raise ValueError("out is read-only")
    direct = out.flags.carray and not (np.may_share_memory(out, points) or _overlaps(out, spec))
    return np.asarray(out) if direct else np.empty(points.shape)


def _deliver(result: Array, out: Array | None) -> Array:
    if out is None:
        return result
    if result is not out and not np.may_share_memory(result, out):
        out[...] = result
    return out


def _layout(name: str, shape: Shape, batched: bool) -> Layout:
    layout = Layout(shape, batched)
    if layout.n == 0:
        raise ValueError(f"{name} is empty: a point needs at least one entry")
    return layout


def project_rows(name: str, spec: Spec, points: Array, out: Array, workers: object) -> None:
    flat, flat_out = (array.reshape(-1, spec.n) for array in (points, out))

    def make_worker(cancelled: Callable[[], None]) -> Worker:
        projector = core.Projector(spec, len(flat), cancelled)

        def project(first: int, end: int) -> None:
            reason, row = projector.project_rows(flat, flat_out, first, end)
            raise_for(reason, f"row {row} of {name}: ")

        return project

    threads = worker_count(workers, spec.calls_python())
    run_ranges(make_worker, len(flat), threads, -(-_ENTRIES_WORTH_A_THREAD // spec.n))


class ConvexSet(Described):
    """A closed convex set. Sets are immutable, and can be shared between threads."""

    def _points(self, name: str, points: object) -> Array:
        return as_array(name, self._point(name, points))

    def project(self, x: ArrayLike, out: Array | None = None) -> Array:
        """Return the point of the set nearest to `x`, in `out` if given (which may be `x`).

        >>> pg.Simplex().project([0.5, 1.0, -1.0])
        array([0.25, 0.75, 0.  ])
        """
        point = self._points("x", x)
        spec = self._spec(_layout("x", point.shape, batched=False))
        projector, result = core.Projector(spec), _destination(out, point, spec)
        raise_for(projector.project_rows(point.reshape(1, -1), result.reshape(1, -1), 0, 1)[0])
        return _deliver(result, out)

    def project_batch(
        self, X: ArrayLike, out: Array | None = None, workers: int | None = None
    ) -> Array:
        """Project each `X[i]`, in parallel. The set's data may have a value for each.

        >>> pg.Ball(radius=[1, 10]).project_batch([[3, 4], [3, 4]])
        array([[0.6, 0.8],
               [3. , 4. ]])
        """
        points = self._points("X", X)
        if points.ndim < 2:
            raise ValueError(f"X must have a point in each row; it has shape {points.shape}")
        layout = _layout("X", points.shape[1:], batched=True)
        layout.count_problems("X", points.shape[:1])
        spec = self._spec(layout)
        result = _destination(out, points, spec)
        project_rows("X", spec, points, result, workers)
        return _deliver(result, out)

    def contains(self, x: ArrayLike, tol: float = 1e-9) -> bool:
        """Return whether `x` is in the set, to the relative tolerance `tol`.

        >>> pg.Simplex().contains([0.1, 0.2, 0.7]), pg.Simplex().contains([0.5, 0.6])
        (True, False)
        """
        point = self._points("x", x)
        tol = core.non_negative("tol", tol)
        verify(self._spec(_layout("x", point.shape, batched=False)))
        with np.errstate(over="ignore"):
            return bool(np.isfinite(point).all()) and self._contains(point, tol)

    def _distance(self, x: Array) -> float:
        return largest(self.project(x) - x)

    def _contains(self, x: Array, tol: float) -> bool:
        return self._distance(x) <= tol * largest(x) + 1e-300
