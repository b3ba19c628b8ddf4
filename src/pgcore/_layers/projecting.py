"""A projection along the last axis as a layer: the minimiser of ½‖x‖² − z·x."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from .._arrays import Array, Shape, as_array
from .._matrices import Matrix
from .._sets.base import ConvexSet, project_rows
from .._spec import Layout, Spec
from .backward import Solved, field_gradients, require_covered
from .layer import REASONS, Arrays


def _distance(linear: Array, layout: Layout) -> Spec:
    n = layout.n
    identity = Matrix("banded", n, n, np.ones(n), indices=np.zeros(1, np.int64))
    return Spec("quadratic", n, identity.fields("Q", layout) | {"linear": linear.reshape(-1, n)})


class Projecting:
    def __init__(self, region: object, x: Any, as_tensor: Callable[[Any], Any]) -> None:
        if not isinstance(region, ConvexSet):
            raise TypeError(f"set must be a pgcore set such as pg.Simplex(), not {region!r}")
        x = as_tensor(x)
        if x.ndim == 0 or x.shape[-1] == 0:
            raise ValueError(f"x needs entries on its last axis; it has shape {tuple(x.shape)}")
        self.region, self.tensors, self.fixed = region, {"x": x}, region._tensors()

    def keep_constants(self) -> None:
        """It has none."""

    def load(self, arrays: Arrays) -> Array:
        return as_array("x", arrays["x"])

    def _described(self, shape: Shape) -> tuple[Spec, Layout]:
        layout = Layout(shape[-1:], batched=True)
        layout.count_problems("x", shape[:-1] or (1,))
        return self.region._spec(layout), layout

    def forward(self, z: Array) -> dict[str, Any]:
        x = np.empty(z.shape)
        project_rows("x", self._described(z.shape)[0], z, x, workers=None)
        return {"x": x, REASONS: np.zeros(z.shape[:-1] or (1,), np.int64)}

    def outline(self, z: Array) -> dict[str, Any]:
        self._described(z.shape)
        return {"x": z, REASONS: np.zeros(z.shape[:-1] or (1,), np.int64)}

    def require_derivative(self, z: Array, wanted: Collection[str]) -> None:
        spec, layout = self._described(z.shape)
        require_covered(_distance(z, layout), spec, layout.problems, self.region)

    def backward(
        self, z: Array, solved: Solved, slopes: Arrays, wanted: Mapping[str, Shape], each: bool
    ) -> dict[str, Array]:
        spec, layout = self._described(solved.x.shape)
        linear = -z
        if not np.isfinite(z).all():  # a bound holds such an entry
            linear = np.where(np.isfinite(z), linear, -solved.x)
        specs = _distance(linear, layout), spec
        rows = field_gradients(specs, self.region, solved, slopes, {"linear": False}, None)
        return {"x": np.subtract(0, rows["linear"], out=rows["linear"]).reshape(wanted["x"])}

    def single_shape(self, name: str, shape: Shape) -> Shape | None:
        return shape[-1:] if math.prod(shape) == shape[-1] else None

    def is_single(self, z: Array) -> bool:
        layout = Layout(z.shape[-1:], batched=True)
        self.region._spec(layout)
        return z.ndim == 1 and layout.lead is None
