"""What every objective can do."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, as_array, require_finite
from .._backend import core
from .._described import Described
from .._labels import labels_of
from .._spec import Layout
from .._status import raise_for


class Objective(Described):
    """A function that is evaluated in C. Objectives can be shared between threads."""

    @classmethod
    def _for_chunks(cls, arguments: dict[str, Any]) -> dict[str, Any]:
        """Return the constructor's arguments in a form that any part of a batch reads alike."""
        return arguments

    def _is_batch(self, points: Array) -> bool:
        return any(map(self._is_per_problem, self._arguments))

    def _verify(self) -> None:
        """Raise for bad shapes, and for bad data unless it belongs to one problem of a batch."""
        assert self._size is not None
        layout = Layout((self._size,), batched=True)
        spec = self._spec(layout)
        if layout.count is None:
            raise_for(core.Evaluator(spec).load())
            return
        for name, value in self._arguments.items():
            if isinstance(value, np.ndarray) and not self._is_per_problem(name):
                require_finite(name, value)

    def __call__(self, x: ArrayLike) -> tuple[Any, Array]:
        """Return f(x) and its gradient.

        With data for a batch, `x` is one point or a point for each problem, and both results have
        the problems on their leading axis.

        >>> pg.Quadratic(np.eye(2))([3, 4])
        (12.5, array([3., 4.]))
        """
        self._require_labels(labels_of(x), "x")
        points = as_array("x", x)
        batched = self._is_batch(points)
        layout = Layout(points.shape[batched and points.ndim > 1 :], batched)
        if layout.n == 0:
            raise ValueError("x is empty")
        spec = self._spec(layout)
        flat = layout.data("x", points, len(layout.shape))
        count = layout.problems
        values, gradients = np.empty(count), np.empty((count, layout.n))
        reason, row = core.Evaluator(spec, count).evaluate_rows(flat, values, gradients)
        raise_for(reason, f"problem {row}: " if batched else "")
        if batched:
            return values, gradients.reshape(count, *layout.shape)
        return float(values[0]), gradients.reshape(layout.shape)
