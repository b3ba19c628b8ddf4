"""Boxes, balls, the simplex and the second-order cone."""

import math
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, as_data, shaped_data, shared_or
from .._backend import core
from .._spec import Fields, Layout, Spec
from .._status import raise_for
from .base import EPSILON, ConvexSet, largest, verify


def verify_bounds(lower: Array, upper: Array) -> None:
    raise_for(core.check_bounds(lower, upper))


def within_bounds(x: Array, lower: Array, upper: Array, tol: float) -> bool:
    lower, upper = (
        b.reshape(x.shape) if b.size == x.size and x.ndim == 1 else b for b in (lower, upper)
    )  # a column
    ends = [np.where(np.isfinite(bound), np.abs(bound), 0) for bound in (lower, upper)]
    # A far bound says nothing about the scale of x.
    slack = tol * np.minimum(np.maximum(*ends), largest(x))
    return bool(((x >= lower - slack) & (x <= upper + slack)).all())


class Box(ConvexSet):
    """lower ≤ x ≤ upper. Each bound is a number or an array, and may be infinite.

    >>> pg.Box(0, [1, np.inf]).project([2, 2])
    array([1., 2.])
    """

    _AXES: ClassVar = {"lower": "N", "upper": "N"}

    def __init__(self, lower: ArrayLike = -math.inf, upper: ArrayLike = math.inf) -> None:
        bounds = core.shared_copies({"lower": lower, "upper": upper}, 1)
        if bounds is None:
            lower, upper = self._aligned(lower=lower, upper=upper)
            bounds = {"lower": as_data("lower", lower, 1), "upper": as_data("upper", upper, 1)}
        self._lower = low = bounds["lower"]
        self._upper = high = bounds["upper"]
        self._arguments, self._size = bounds, core.common_size(bounds)
        raise_for(core.check_bounds(low, high))

    def _spec(self, layout: Layout) -> Spec:
        fields: Fields = {
            "lower": layout.per_variable("lower", self._lower),
            "upper": layout.per_variable("upper", self._upper),
        }
        return Spec("box", layout.n, fields)

    def _contains(self, x: Array, tol: float) -> bool:
        return within_bounds(x, self._lower, self._upper, tol)


class _Centred(ConvexSet):
    _KIND: ClassVar[str]
    _AXES: ClassVar = {"radius": "", "center": "N"}

    def __init__(self, radius: ArrayLike = 1.0, center: ArrayLike = 0.0) -> None:
        center, radius = self._aligned(center=center, radius=radius)
        self._radius = shaped_data("radius", radius, 0)
        self._center = as_data("center", center, 1)
        self._arguments = {"radius": self._radius, "center": self._center}
        self._size = core.common_size({"center": self._center})
        radius, center = shared_or(self._radius, 0, 1), shared_or(self._center, 1, 0)
        verify(Spec(self._KIND, len(center), {"radius": radius, "center": center}))

    def _spec(self, layout: Layout) -> Spec:
        fields: Fields = {
            "radius": layout.data("radius", self._radius, ""),
            "center": layout.per_variable("center", self._center),
        }
        return Spec(self._KIND, layout.n, fields)

    def _contains(self, x: Array, tol: float) -> bool:
        rounding = 4 * EPSILON * largest(self._center) * math.sqrt(x.size)
        return self._distance(x) <= tol * float(self._radius) + rounding + 1e-300


class Ball(_Centred):
    """‖x − center‖₂ ≤ radius.

    >>> pg.Ball().project([3, 4])
    array([0.6, 0.8])
    """

    _KIND = "ball"


class L1Ball(_Centred):
    """‖x − center‖₁ ≤ radius.

    >>> pg.L1Ball().project([0.8, -0.6, 0.1])
    array([ 0.6, -0.4,  0. ])
    """

    _KIND = "l1_ball"


class Simplex(ConvexSet):
    """x ≥ 0 with Σx = total. Projection takes linear time.

    >>> pg.Simplex(total=2).project([3, 2, 0])
    array([1.5, 0.5, 0. ])
    """

    _AXES: ClassVar = {"total": ""}

    def __init__(self, total: ArrayLike = 1.0) -> None:
        (total,) = self._aligned(total=total)
        self._total = shaped_data("total", total, 0)
        self._arguments = {"total": self._total}
        verify(Spec("simplex", 1, {"total": shared_or(self._total, 0, 1)}))

    def _spec(self, layout: Layout) -> Spec:
        return Spec("simplex", layout.n, {"total": layout.data("total", self._total, "")})


class SecondOrderCone(ConvexSet):
    """‖x[1:]‖₂ ≤ x[0].

    >>> pg.SecondOrderCone().project([0, 2, 0])
    array([1., 1., 0.])
    """

    def __init__(self) -> None:
        self._arguments: dict[str, Any] = {}

    def _spec(self, layout: Layout) -> Spec:
        return Spec("second_order_cone", layout.n, {})
