"""The l1 penalty."""

from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Array, as_data, shared_or
from ._described import Described
from ._labels import aligned, labels_of
from ._methods import Rule
from ._sets.base import ConvexSet, verify
from ._sets.linear import MOST_BALLS, everywhere, joined, placed_children
from ._sets.simple import Box, common_size
from ._spec import Fields, Layout, Spec


class L1(Described):
    """The penalty Σ weightᵢ·|xᵢ − centerᵢ|, for trading costs and the lasso.

    `fun` includes it and `jac` does not. A variable that it holds is exactly at its center.

    >>> objective = pg.LeastSquares(np.eye(3), [3, 0.5, -2])
    >>> pg.minimize(objective, penalty=pg.L1(1)).x
    array([ 2.,  0., -1.])
    """

    _AXES: ClassVar = {"weight": 1, "center": 1}

    def __init__(self, weight: ArrayLike = 1.0, center: ArrayLike = 0.0) -> None:
        self._labels = labels_of(center, weight)
        weight = aligned("weight", weight, self._labels, "center")
        self._arguments = {
            "weight": as_data("weight", weight, 1),
            "center": as_data("center", center, 1),
        }
        self._size = common_size(**self._arguments)
        shared = {name: shared_or(value, 1, 0) for name, value in self._arguments.items()}
        spec = _carrying(everywhere(max(map(len, shared.values()))), shared)
        assert spec is not None
        verify(spec)

    def _spec(self, layout: Layout) -> Spec:
        return self._on(Box(), everywhere(layout.n), layout)

    def _on(self, region: ConvexSet, spec: Spec, layout: Layout) -> Spec:
        """Return the set's spec with this penalty, which the core keeps among its walls."""
        own = {name: layout.per_variable(name, value) for name, value in self._arguments.items()}
        carrier = _carrying(spec, own)
        if carrier is None:
            raise ValueError(
                f"penalty cannot be exact on {region!r}: the constraint must be made of bounds, "
                f"linear rows, at most {MOST_BALLS} L1Balls and one Ball or Ellipsoid, or of "
                "blocks of such sets"
            )
        return carrier


def _carrying(spec: Spec, penalty: dict[str, Array]) -> Spec | None:
    if whole := joined([spec], with_ball=True):
        return whole._replace(fields=whole.fields | penalty)
    if spec.kind != "product":
        return None
    blocks = []
    for start, block in placed_children(spec) or []:
        own = {
            name: np.ascontiguousarray(value[..., start : start + block.n])
            for name, value in penalty.items()
            if value.shape[-1] > 1
        }
        if (carrier := _carrying(block, penalty | own)) is None:
            return None
        blocks.append(carrier)
    fields: Fields = {"blocks": len(blocks), "data_per_block": False}
    return Spec("product", spec.n, fields, tuple(blocks))


def as_penalty(penalty: object, rule: Rule) -> L1 | None:
    if penalty is not None and not isinstance(penalty, L1):
        raise TypeError(f"penalty must be pg.L1(weight, center) or None, not {penalty!r}")
    if penalty is not None and rule.kind not in ("default", "feasible_direction"):
        raise ValueError("penalty needs method=None or pg.FeasibleDirection()")
    return penalty
