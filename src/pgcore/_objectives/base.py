"""What every objective can do."""

import functools
import inspect
from collections.abc import Callable, Iterable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._absent import Absent, without_absent
from .._alignment import aligned
from .._arrays import Array, as_array, require_finite
from .._backend import core
from .._described import Described
from .._labels import Labels
from .._spec import Layout
from .._status import raise_for


def read_nan_policy(nan_policy: object) -> bool:
    """Return whether it says to omit."""
    if nan_policy not in ("raise", "omit", None):
        raise ValueError(f'nan_policy must be "raise" or "omit", not {nan_policy!r}')
    return nan_policy == "omit"


class Objective(Described):
    """A function that is evaluated in C. Objectives can be shared between threads."""

    _FIRST: ClassVar[str] = ""  # the argument whose order x follows, if it is not the first
    _OMITTED: ClassVar[tuple[str, ...]] = ()  # the arguments to which a nan_policy applies
    _FIELDS: ClassVar[dict[str, str]] = {}  # the core's, for each argument that has a gradient
    _omits = False
    _absent: Absent | None = None

    @classmethod
    def _for_chunks(cls, arguments: dict[str, Any]) -> tuple[dict[str, Any], Labels]:
        """Return the constructor's arguments in a form that any part of a batch reads alike."""
        ordered = sorted(arguments.items(), key=lambda item: item[0] != cls._FIRST)
        return aligned(cls._AXES, dict(ordered), lazy=True)

    def _aligned(self, **given: Any) -> Iterable[Any]:
        bare, self._labels = aligned(self._AXES, given)
        bare, self._absent = without_absent(self._AXES, bare)
        return bare.values()

    def _batch_axes(self) -> int:
        return max(map(self._lead_axes, self._AXES))

    def _is_batch(self, points: Array) -> bool:
        return any(map(self._is_per_problem, self._arguments))

    def _verify(self) -> None:
        """Raise for bad shapes, and for bad data unless it belongs to one problem of a batch."""
        assert self._size is not None
        layout = Layout((self._size,), batched=True)
        spec = self._spec(layout)
        if layout.lead is None:
            raise_for(core.Evaluator(spec).load())
            return
        for name, value in self._arguments.items():
            if isinstance(value, np.ndarray) and not self._is_per_problem(name):
                omitted = self._omits and name in self._OMITTED
                require_finite(name, value[~np.isnan(value)] if omitted else value)

    def __call__(self, x: ArrayLike) -> tuple[Any, Array]:
        """Return f(x) and its gradient.

        With data for a batch, `x` is one point or a point for each problem, and both results have
        the problems on their leading axes.

        >>> pg.Quadratic(np.eye(2))([3, 4])
        (12.5, array([3., 4.]))
        """
        points = as_array("x", self._point("x", x))
        batched = self._is_batch(points)
        layout = Layout(
            points.shape[min(self._batch_axes(), points.ndim - 1) if batched else 0 :], batched
        )
        if layout.n == 0:
            raise ValueError("x is empty")
        spec = self._spec(layout)
        flat = layout.data("x", points, "." * len(layout.shape))
        if self._absent is not None:
            self._absent.require(points == 0)
        count = layout.problems
        values, gradients = np.empty(count), np.empty((count, layout.n))
        reason, row = core.Evaluator(spec, count).evaluate_rows(flat, values, gradients)
        raise_for(reason, f"problem {row}: " if batched else "")
        if batched:
            lead = layout.lead or (1,)
            return values.reshape(lead), gradients.reshape(lead + layout.shape)
        return float(values[0]), gradients.reshape(layout.shape)


_signature: Callable[[Any], inspect.Signature] = functools.cache(inspect.signature)


def named_arguments(objective_type: Any, data: Any) -> dict[str, Any]:
    """Return a tuple or a dict of an objective's arguments by name."""
    if not (isinstance(objective_type, type) and issubclass(objective_type, Objective)):
        raise TypeError(
            f"objective_type must be a class such as pg.LeastSquares, not {objective_type!r}"
        )
    signature = _signature(objective_type)
    try:
        if isinstance(data, dict):
            bound = signature.bind(**data)
        else:
            bound = signature.bind(*(data if isinstance(data, (tuple, list)) else [data]))
    except TypeError as error:
        raise TypeError(f"data does not fit {objective_type.__name__}: {error}") from None
    return dict(bound.arguments)
