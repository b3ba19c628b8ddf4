"""Sets with one linear constraint."""

import math
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, as_data, shaped_data, shared_or
from .._backend import core
from .._spec import Fields, Layout, Spec
from .base import ConvexSet, verify
from .simple import verify_bounds, within_bounds


class _Section(ConvexSet):
    _AXES: ClassVar = {"lower": "N", "upper": "N", "a": "N", "b": ""}

    def _define(self, lower: object, upper: object, a: object, b: object, equality: bool) -> None:
        lower, upper, a, b = self._aligned(lower=lower, upper=upper, a=a, b=b)
        self._lower, self._upper = as_data("lower", lower, 1), as_data("upper", upper, 1)
        self._a = as_data("a", a, 1)
        self._b = shaped_data("b", b, 0)
        self._equality = equality
        self._size = core.common_size({"lower": self._lower, "upper": self._upper, "a": self._a})

        # Whether the set is empty may depend on the size of x, or on each problem's data.
        low, high = shared_or(self._lower, 1, -math.inf), shared_or(self._upper, 1, math.inf)
        if self._size is None or self._a.ndim > 1 or self._b.ndim > 0:
            verify_bounds(low, high)
            low, high = np.array([-math.inf]), np.array([math.inf])
        fields: Fields = {
            "lower": low,
            "upper": high,
            "normal": shared_or(self._a, 1, 1),
            "offset": shared_or(self._b, 0, 0),
            "is_equality": equality,
        }
        verify(Spec("box_section", self._size or 1, fields))

    def _spec(self, layout: Layout) -> Spec:
        if self._a.ndim == 1:  # a vector of length one is a mistake, not a number to repeat
            layout.require_size("a", len(self._a))
        normal = self._a.reshape(layout.shape) if self._a.ndim == 1 else self._a
        fields: Fields = {
            "lower": layout.per_variable("lower", self._lower),
            "upper": layout.per_variable("upper", self._upper),
            "normal": layout.per_variable("a", normal),
            "offset": layout.data("b", self._b, ""),
            "is_equality": self._equality,
        }
        return Spec("box_section", layout.n, fields)

    def _contains(self, x: Array, tol: float) -> bool:
        return within_bounds(x, self._lower, self._upper, tol) and super()._contains(x, tol)


class BoxSection(_Section):
    """lower ≤ x ≤ upper with a·x = b, or with a·x ≤ b if `equality` is false.

    By default, weights that sum to one within their bounds.

    >>> pg.BoxSection(0, 0.45).project([0.8, 0.5, 0])
    array([0.45, 0.45, 0.1 ])
    """

    def __init__(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        a: ArrayLike = 1.0,
        b: ArrayLike = 1.0,
        *,
        equality: bool = True,
    ) -> None:
        if not isinstance(equality, (bool, np.bool_)):
            raise TypeError(f"equality must be True or False, not {equality!r}")
        self._define(lower, upper, a, b, bool(equality))
        self._arguments = {"lower": self._lower, "upper": self._upper, "a": self._a, "b": self._b}
        self._arguments["equality"] = self._equality


class _Plane(_Section):
    _EQUALITY: ClassVar[bool]

    def __init__(self, a: ArrayLike, b: ArrayLike) -> None:
        self._define(-math.inf, math.inf, a, b, self._EQUALITY)
        self._arguments = {"a": self._a, "b": self._b}


class Halfspace(_Plane):
    """a·x ≤ b.

    >>> pg.Halfspace([1, 1], 1).project([1, 1])
    array([0.5, 0.5])
    """

    _EQUALITY = False


class Hyperplane(_Plane):
    """a·x = b.

    >>> pg.Hyperplane([1, 1], 1).project([0, 0])
    array([0.5, 0.5])
    """

    _EQUALITY = True
