"""What sets and objectives have in common."""

from typing import Any, ClassVar, Self

import numpy as np

from ._labels import Labels, common_labels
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

    # The axes that each array argument has for a single problem with vector variables.
    _AXES: ClassVar[dict[str, int]] = {}

    _arguments: dict[str, Any]  # the constructor's, after conversion
    _size: int | None = None  # of x, where the data fixes it
    _labels: Labels = None  # of x, where the data came from pandas

    def _spec(self, layout: Layout) -> Spec:
        raise NotImplementedError

    def _require_labels(self, labels: Labels, owner: str) -> None:
        """Results are bare arrays, so labels in another order are an error, not realigned."""
        common_labels(self._labels, labels, f"{owner} and {type(self).__name__}")

    def _is_per_problem(self, name: str) -> bool:
        return name in self._AXES and np.ndim(self._arguments[name]) > self._AXES[name]

    def _problems(self, rows: slice) -> Self:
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
