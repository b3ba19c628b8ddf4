"""What sets and objectives have in common."""

from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any, ClassVar, Self

import numpy as np

from ._alignment import aligned
from ._arrays import is_instance, is_tensor
from ._backend import core
from ._labels import NO_LABELS, Labels, merged
from ._spec import Layout, Spec


def brief(value: object) -> str:
    """Return a repr that stays on one short line."""
    if isinstance(value, (list, tuple)):
        items = ", ".join(map(brief, value[:4])) + (", ..." if len(value) > 4 else "")
        return f"[{items}]" if isinstance(value, list) else f"({items})"
    if isinstance(value, np.ndarray) and value.ndim <= 1 and value.size <= 6:
        entries = ", ".join(f"{entry:.6g}" for entry in value.flat)
        return f"[{entries}]" if value.ndim else entries
    shape = None if isinstance(value, Described) else getattr(value, "shape", None)
    return repr(value) if shape is None else f"<array of shape {shape}>"


class Described:
    """An immutable object that can describe itself to the core."""

    # The roles of each array argument's axes, as in _alignment.py.
    _AXES: ClassVar[dict[str, str]] = {}

    _arguments: dict[str, Any]  # the constructor's, after conversion
    _size: int | None = None  # of x, where the data fixes it
    _labels: Labels = NO_LABELS
    # The constructor's arguments as they came, if any is a tensor, whose gradient may be asked for.
    _given: Mapping[str, Any] = MappingProxyType({})

    def _spec(self, layout: Layout) -> Spec:
        raise NotImplementedError

    def _aligned(self, **given: Any) -> Iterable[Any]:
        """Keep the labels of these arguments, and return them bare and in one order."""
        if core.are_bare(given):
            return given.values()
        if any(map(is_tensor, given.values())):
            self._given = given
        bare, self._labels = aligned(self._AXES, given)
        return bare.values()

    def _parts(self) -> Iterable["Described"]:
        return (value for value in self._arguments.values() if isinstance(value, Described))

    def _tensors(self) -> dict[str, Any]:
        """Return the PyTorch tensors that it was made of and that require a gradient."""
        found = {
            f"{type(self).__name__}'s {name}": value
            for name, value in self._given.items()
            if is_instance(value, "torch", "Tensor") and value.requires_grad
        }
        for part in self._parts():
            found |= part._tensors()
        return found

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_given"}

    def _merged_labels(self, labels: Labels, owner: str) -> Labels:
        """Add this object's labels to the owner's, with which they must agree."""
        if self._labels is NO_LABELS:
            return labels
        return merged(labels, self._labels, f"{owner} and {type(self).__name__}")

    def _point(self, name: str, x: Any) -> Any:
        """Return x without its labels, which must agree with this object's."""
        if type(x) is np.ndarray:
            return x
        bare, labels = aligned({name: "X"}, {name: x})
        self._merged_labels(labels, name)
        return bare[name]

    def _lead_axes(self, name: str) -> int:
        return max(np.ndim(self._arguments[name]) - len(self._AXES[name]), 0)

    def _is_per_problem(self, name: str) -> bool:
        return name in self._AXES and self._lead_axes(name) > 0

    def _problems(self, rows: tuple[slice, ...]) -> Self:
        """Return this object for a range of the problems in a batch."""
        sliced = {
            name: value._problems(rows) if isinstance(value, Described) else value[rows]
            for name, value in self._arguments.items()
            if self._is_per_problem(name)
        }
        return type(self)(**self._arguments | sliced) if sliced else self

    def __repr__(self) -> str:
        given = (item for item in self._arguments.items() if item[1] is not None)
        return f"{type(self).__name__}({', '.join(f'{k}={brief(v)}' for k, v in given)})"
