"""The l1 penalty."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import as_data, shared_or
from ._backend import core
from ._deferred import whole
from ._described import Described
from ._methods import Rule
from ._sets.base import ConvexSet, verify
from ._sets.linear import MOST_BALLS, everywhere, joined, placed_children
from ._sets.simple import Box
from ._spec import Field, Fields, Layout, Spec


class L1(Described):
    """The penalty Σ weightᵢ·|xᵢ − centerᵢ|, for trading costs and the lasso.

    `fun` includes it and `jac` does not. A variable that it holds is exactly at its center.

    >>> objective = pg.LeastSquares(np.eye(3), [3, 0.5, -2])
    >>> pg.minimize(objective, penalty=pg.L1(1)).x
    array([ 2.,  0., -1.])
    """

    _AXES: ClassVar = {"weight": "N", "center": "N"}

    def __init__(self, weight: ArrayLike = 1.0, center: ArrayLike = 0.0) -> None:
        center, weight = self._aligned(center=center, weight=weight)
        self._arguments = {
            "weight": as_data("weight", weight, 1),
            "center": as_data("center", center, 1),
        }
        self._size = core.common_size(self._arguments)
        shared = {name: shared_or(value, 1, 0) for name, value in self._arguments.items()}
        spec = _carrying(everywhere(max(map(len, shared.values()))), shared)
        assert spec is not None
        verify(spec)

    def _spec(self, layout: Layout) -> Spec:
        return self._on(Box(), everywhere(layout.n), layout)

    def _on(self, region: ConvexSet, spec: Spec, layout: Layout) -> Spec:
        """Return the set's spec with this penalty, which the core keeps among its walls."""
        own = {name: layout.per_variable(name, value) for name, value in self._arguments.items()}
        carrier = _carrying(spec, own, layout.by_blocks)
        if carrier is None:
            raise ValueError(
                f"penalty cannot be exact on {region!r}: the constraint must be made of bounds, "
                f"linear rows, at most {MOST_BALLS} L1Balls and one Ball or Ellipsoid, or of "
                "blocks of such sets"
            )
        return carrier


def _carrying(spec: Spec, penalty: Mapping[str, Field], by_blocks: bool = False) -> Spec | None:
    if not (by_blocks and spec.kind == "product") and (joint := joined([spec], with_ball=True)):
        return joint._replace(fields={**joint.fields, **penalty})
    if spec.kind != "product":
        return None
    blocks = []
    for start, block in placed_children(spec) or []:
        own = {
            name: np.ascontiguousarray(whole(value)[..., start : start + block.n])
            for name, value in penalty.items()
            if value.shape[-1] > 1
        }
        if (carrier := _carrying(block, {**penalty, **own}, by_blocks)) is None:
            return None
        blocks.append(carrier)
    fields: Fields = {"blocks": len(blocks), "data_per_block": False}
    return Spec("product", spec.n, fields, tuple(blocks))


def check_penalty(penalty: object, rule: Rule) -> None:
    if not isinstance(penalty, L1):
        raise TypeError(f"penalty must be pg.L1(weight, center) or None, not {penalty!r}")
    if rule.kind not in ("default", "feasible_direction"):
        raise ValueError("penalty needs method=None or pg.FeasibleDirection()")
