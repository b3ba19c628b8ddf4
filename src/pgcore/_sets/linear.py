"""Joins the specs of polyhedral sets into one polyhedron, which the core projects exactly."""

from collections.abc import Iterable

import numpy as np

from .._spec import Fields, Spec

Parts = list[tuple[int, Spec]]  # each with its first variable

_PLAIN = {"affine", "box", "box_section", "l1_ball", "linear_rows", "simplex"}

# Each ball cuts every variable into one more piece, so the cost grows with the square.
MOST_BALLS = 8


def _for_block(spec: Spec, block: int) -> Spec:
    fields = {
        name: value[block] if isinstance(value, np.ndarray) and value.ndim == 2 else value
        for name, value in spec.fields.items()
    }
    children = tuple(_for_block(child, block) for child in spec.children)
    return spec._replace(fields=fields, children=children)


def _placed_children(spec: Spec) -> Parts | None:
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


def linear_parts(placed: Iterable[tuple[int, Spec]]) -> Parts | None:
    """Return the plain sets that these are made of, or None if a polyhedron cannot hold them."""
    parts: Parts = []
    for start, spec in placed:
        if spec.kind in _PLAIN:
            parts.append((start, spec))
            continue
        children = _placed_children(spec)
        inner = None if children is None else linear_parts(children)
        if inner is None:
            return None
        parts += [(start + offset, part) for offset, part in inner]
    return parts if sum(part.kind == "l1_ball" for _, part in parts) <= MOST_BALLS else None


def polyhedron(n: int, parts: Parts, is_intersection: bool) -> Spec:
    starts, children = zip(*parts, strict=True)
    fields: Fields = {"starts": np.array(starts, np.int64), "is_intersection": is_intersection}
    return Spec("polyhedron", n, fields, children)


def as_polyhedron(spec: Spec) -> Spec | None:
    if spec.kind == "polyhedron":
        return spec
    parts = linear_parts([(0, spec)])
    return None if parts is None else polyhedron(spec.n, parts, is_intersection=False)
