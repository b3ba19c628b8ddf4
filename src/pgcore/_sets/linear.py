"""Joins the specs of polyhedral sets, and one round set, into one that is projected exactly."""

from collections.abc import Iterable, Sequence
from typing import cast

import numpy as np

from .._backend import core
from .._deferred import whole
from .._spec import Fields, Spec

Parts = list[tuple[int, Spec]]  # each with its first variable

_ROUND = {"ball", "ellipsoid"}
_PLAIN = {"affine", "box", "box_section", "l1_ball", "linear_rows", "simplex", *_ROUND}

# Each l1 ball cuts every variable into one more piece, so the cost grows with the square.
MOST_BALLS = 8

# Below this size a face is measured in less time than joining takes. Beyond this many blocks, their
# rows cost more as one matrix than they save.
_LEAST_FACTORED, _MOST_BLOCKS = 32, 31


def converted(spec: Spec) -> Spec:
    """Return the spec with all of its data at hand."""
    fields = {name: whole(value) for name, value in spec.fields.items()}
    return spec._replace(fields=fields, children=tuple(map(converted, spec.children)))


def _for_block(spec: Spec, block: int) -> Spec:
    fields = {
        name: value[block] if isinstance(value, np.ndarray) and value.ndim == 2 else value
        for name, value in spec.fields.items()
    }
    children = tuple(_for_block(child, block) for child in spec.children)
    return spec._replace(fields=fields, children=children)


def placed_children(spec: Spec) -> Parts | None:
    if spec.kind == "polyhedron":
        return list(zip(np.asarray(spec.fields["starts"]).tolist(), spec.children, strict=True))
    if spec.kind != "product":
        return None
    blocks = list(spec.children)
    if len(blocks) == 1:
        blocks *= spec.n // blocks[0].n
    if spec.fields["data_per_block"]:
        blocks = [_for_block(block, index) for index, block in enumerate(blocks)]
    starts = np.cumsum([0] + [block.n for block in blocks[:-1]]).tolist()
    return list(zip(starts, blocks, strict=True))


def plain_parts(placed: Iterable[tuple[int, Spec]]) -> Parts | None:
    """Return the plain sets that these are made of, or None if there are others."""
    parts: Parts = []
    for start, spec in placed:
        if spec.kind in _PLAIN:
            parts.append((start, spec))
            continue
        children = placed_children(spec)
        inner = None if children is None else plain_parts(children)
        if inner is None:
            return None
        parts += [(start + offset, part) for offset, part in inner]
    return parts


def polyhedron(n: int, parts: Parts, is_intersection: bool) -> Spec:
    starts, children = zip(*parts, strict=True)
    fields: Fields = {"starts": np.array(starts, np.int64), "is_intersection": is_intersection}
    return Spec("polyhedron", n, fields, children)


def joined(specs: Sequence[Spec], with_ball: bool) -> Spec | None:
    """Return the intersection of these sets as one polyhedron, or None if that cannot hold them."""
    n, parts = specs[0].n, plain_parts((0, spec) for spec in specs)
    if parts is None or sum(part.kind == "l1_ball" for _, part in parts) > MOST_BALLS:
        return None
    balls = [pair for pair in parts if pair[1].kind in _ROUND]
    if len(balls) > with_ball or any(ball.n < n for _, ball in balls):
        return None
    if len(specs) == 1 and specs[0].kind == "polyhedron":
        return specs[0]
    flat = [pair for pair in parts if pair[1].kind not in _ROUND] or [(0, everywhere(n))]
    return polyhedron(n, flat + balls, is_intersection=len(specs) > 1)


def _has_dense_hessian(objective: Spec) -> bool:
    if objective.kind == "least_squares":
        return objective.n <= core.SMALL_FACE or objective.fields["gram"] is not None
    return objective.kind in ("quadratic", "sharpe") and objective.fields["layout"] == "by_columns"


def _gains_newton_steps(region: Spec) -> bool:
    """Bounds with at most one row have their own. An l1 ball's large faces are not factored at
    once, and are mostly quicker by conjugate gradients."""
    is_product = region.kind == "product" and cast(int, region.fields["blocks"]) <= _MOST_BLOCKS
    if not (is_product or region.kind in ("affine", "l1_ball")) or region.n < _LEAST_FACTORED:
        return False
    kinds = {part.kind for _, part in plain_parts([(0, region)]) or []}
    return kinds != {"box"} and ("l1_ball" not in kinds or region.n <= core.SMALL_FACE)


def suited_to(objective: Spec, region: Spec) -> Spec:
    """Return the set as a polyhedron, if only that makes use of the objective's matrix."""
    gains = objective.fields["layout"] == "low_rank" or (
        _gains_newton_steps(region) and _has_dense_hessian(objective)
    )
    return (joined([region], with_ball=False) if gains else None) or region


def everywhere(n: int) -> Spec:
    return Spec("box", n, {"lower": np.array([-np.inf]), "upper": np.array([np.inf])})
