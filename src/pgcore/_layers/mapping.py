"""A layer's passes on arrays that all have some further leading axes, as `vmap` gives them.

Such an axis has length one where an array is not mapped. Single problems are stacked into one
batch, and batches are taken in turn.
"""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Shape
from .backward import Solved
from .layer import REASONS, Arrays, Layer


def _stand_ins(shapes: Mapping[str, Shape]) -> dict[str, Any]:
    """Ones are valid as any data of any objective."""
    return {name: np.broadcast_to(1.0, shape) for name, shape in shapes.items()}


def _element(arrays: Arrays, place: tuple[int, ...]) -> dict[str, Any]:
    return {
        name: array[tuple(min(k, size - 1) for k, size in zip(place, array.shape, strict=False))]
        for name, array in arrays.items()
    }


def _spread(array: Any, mapped: Shape, own: Shape) -> Any:
    whole = np.broadcast_to(array, mapped + array.shape[len(mapped) :])
    return whole.reshape(math.prod(mapped), *own)


def _gathered(parts: list[dict[str, Any]], mapped: Shape, shapes: Mapping[str, Shape]) -> Arrays:
    return {
        name: np.reshape([part[name] for part in parts], mapped + shape)
        for name, shape in shapes.items()
    }


class Mapped:
    def __init__(self, layer: Layer) -> None:
        self.layer = layer
        self.shapes = {name: tuple(tensor.shape) for name, tensor in layer.tensors.items()}

    @cached_property
    def outline(self) -> Arrays:
        return self.layer.outline(self.layer.load(_stand_ins(self.shapes)))

    def require_derivative(self, wanted: list[str]) -> None:
        self.layer.require_derivative(self.layer.load(_stand_ins(self.shapes)), wanted)

    def _axes(self, arrays: Arrays, *others: Any) -> Shape:
        count = max((arrays[name].ndim - len(self.shapes[name]) for name in arrays), default=0)
        return np.broadcast_shapes(*(array.shape[:count] for array in (*arrays.values(), *others)))

    def _stacked(self, arrays: Arrays, mapped: Shape) -> Any:
        """Return the one batch that these make, loaded, or None if they do not."""
        if self.outline[REASONS].size != 1:
            return None
        shapes, stacked = {}, {}
        for name, array in arrays.items():
            own = self.layer.single_shape(name, self.shapes[name])
            is_mapped = math.prod(array.shape[: len(mapped)]) != 1
            if own is None and is_mapped:
                return None
            shapes[name] = own = self.shapes[name] if own is None else own
            stacked[name] = _spread(array, mapped, own) if is_mapped else array.reshape(own)
        is_single = self.layer.is_single(self.layer.load(_stand_ins(shapes)))
        return self.layer.load(stacked) if is_single else None

    def forward(self, arrays: Arrays) -> Arrays:
        layer, mapped = self.layer, self._axes(arrays)
        if not mapped:
            return layer.forward(layer.load(arrays))
        shapes = {name: array.shape for name, array in self.outline.items()}
        if (loaded := self._stacked(arrays, mapped)) is not None:
            outputs = layer.forward(loaded)
            return {name: outputs[name].reshape(mapped + shapes[name]) for name in shapes}
        parts = [layer.forward(layer.load(_element(arrays, at))) for at in np.ndindex(mapped)]
        return _gathered(parts, mapped, shapes)

    def backward(self, arrays: Arrays, solved: Solved, slopes: Arrays, names: list[str]) -> Arrays:
        layer, mapped = self.layer, self._axes(arrays, *solved, *slopes.values())
        wanted = {name: self.shapes[name] for name in names}
        if mapped and (loaded := self._stacked(arrays, mapped)) is not None:
            own = self.outline["x"].shape[-1:]
            solved = Solved(_spread(solved.x, mapped, own), _spread(solved.reasons, mapped, ()))
            slopes = {k: _spread(v, mapped, () if k == "fun" else own) for k, v in slopes.items()}
            wanted = {name: mapped + shape for name, shape in wanted.items()}
            return layer.backward(loaded, solved, slopes, wanted, each=True)

        def at(place: tuple[int, ...]) -> dict[str, Any]:
            loaded = layer.load(_element(arrays, place))
            own = Solved(**_element(solved._asdict(), place))
            return layer.backward(loaded, own, _element(slopes, place), wanted, each=False)

        return _gathered(list(map(at, np.ndindex(mapped))), mapped, wanted) if mapped else at(())
