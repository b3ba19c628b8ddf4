"""Sets made of other sets."""

import math
from collections.abc import Iterable, Sequence
from itertools import compress, product
from operator import not_
from typing import Self

from .._arrays import Array, Shape
from .._backend import core
from .._described import brief
from .._labels import Labels, require_block
from .._spec import Fields, Layout, Spec
from .base import ConvexSet, largest
from .linear import converted, joined


def _member(name: str, value: object) -> ConvexSet:
    if not isinstance(value, ConvexSet):
        raise TypeError(f"{name} must be a pgcore set such as pg.Simplex(), not {value!r}")
    return value


def _part_spec(member: ConvexSet, shape: Shape, layout: Layout) -> Spec:
    part = layout.part(shape)
    spec = member._spec(part)
    layout.join(part)
    return spec


class Product(ConvexSet):
    """Consecutive blocks of x, each in its own set.

    `blocks` lists pairs `(set, size)`. For a set of matrices the size is a shape.

    >>> pg.Product([(pg.Simplex(), 2), (pg.Box(0, 1), 1)]).project([1, 1, 5])
    array([0.5, 0.5, 1. ])
    """

    def __init__(self, blocks: Iterable[tuple[ConvexSet, int | Sequence[int]]]) -> None:
        self._blocks: list[tuple[ConvexSet, Shape]] = []
        for index, block in enumerate(blocks if isinstance(blocks, Iterable) else [blocks]):
            if not isinstance(block, (tuple, list)) or len(block) != 2:
                raise TypeError(f"blocks must list pairs (set, size); entry {index} is {block!r}")
            member = _member(f"the set of blocks[{index}]", block[0])
            lengths = block[1] if isinstance(block[1], Sequence) else (block[1],)
            shape = tuple(
                core.whole(f"the size of blocks[{index}]", length, 1) for length in lengths
            )
            if len(shape) == 1 and member._size not in (None, shape[0]):
                raise ValueError(
                    f"blocks[{index}] has size {shape[0]}, but its set has size {member._size}"
                )
            self._blocks.append((member, shape))
        if not self._blocks:
            raise ValueError("blocks is empty")
        self._size = self._total = sum(math.prod(shape) for _, shape in self._blocks)

    def _spec(self, layout: Layout) -> Spec:
        layout.require_size("the Product's blocks", self._total)
        children = tuple(_part_spec(member, shape, layout) for member, shape in self._blocks)
        fields: Fields = {"blocks": len(children), "data_per_block": False}
        return Spec("product", layout.n, fields, children)

    def _merged_labels(self, labels: Labels, owner: str) -> Labels:
        first = 0
        for member, shape in self._blocks:
            block = slice(first, first := first + math.prod(shape))
            axes = tuple(axis.at(block) for axis in labels.variables if axis.is_named)
            own = member._merged_labels(labels._replace(variables=axes), owner)
            for axis, other in product(own.variables[len(axes) :], labels.variables):
                require_block(axis, other, block, f"{owner} and {type(member).__name__}")
            labels = own._replace(variables=labels.variables)
        return labels

    def _parts(self) -> Iterable[ConvexSet]:
        return (member for member, _ in self._blocks)

    def _contains(self, x: Array, tol: float) -> bool:
        rest = x.reshape(-1)
        for member, shape in self._blocks:
            size = math.prod(shape)
            if not member._contains(rest[:size].reshape(shape), tol):
                return False
            rest = rest[size:]
        return True

    def _problems(self, rows: tuple[slice, ...]) -> Self:
        blocks = [(member._problems(rows), shape) for member, shape in self._blocks]
        return self if blocks == self._blocks else type(self)(blocks)

    def __repr__(self) -> str:
        blocks = [
            (member, shape[0] if len(shape) == 1 else shape) for member, shape in self._blocks
        ]
        return f"Product({brief(blocks)})"


class Rows(ConvexSet):
    """Matrices with each row in `set`.

    Data of `set` with a leading axis has a value for each row; in a batch, for each problem.

    >>> pg.Rows(pg.Simplex()).project([[1, 1], [2, 0]])
    array([[0.5, 0.5],
           [1. , 0. ]])
    """

    def __init__(self, set: ConvexSet) -> None:
        self._member = _member("set", set)
        self._arguments = {"set": set}

    def _merged_labels(self, labels: Labels, owner: str) -> Labels:
        return self._member._merged_labels(labels, owner)

    def _spec(self, layout: Layout) -> Spec:
        if len(layout.shape) < 2:
            raise ValueError(f"x must be a matrix for Rows; it has shape {layout.shape}")
        count, shape = layout.shape[0], layout.shape[1:]
        if layout.batched:
            child, per_row = _part_spec(self._member, shape, layout), False
        else:
            rows = Layout(shape, batched=True)
            child, per_row = self._member._spec(rows), rows.lead is not None
            rows.count_problems("x", (count,))
            child = converted(child)
        return Spec("product", layout.n, {"blocks": count, "data_per_block": per_row}, (child,))

    def _contains(self, x: Array, tol: float) -> bool:
        rows = Layout(x.shape[1:], batched=True)
        self._member._spec(rows)
        if rows.lead is not None:
            return super()._contains(x, tol)
        return all(self._member._contains(row, tol) for row in x)

    def _problems(self, rows: tuple[slice, ...]) -> Self:
        member = self._member._problems(rows)
        return self if member is self._member else type(self)(member)


class Intersection(ConvexSet):
    """The points in all of `sets`.

    Polyhedral sets, `L1Ball` included, and one `Ball` or `Ellipsoid` are solved exactly. Any others
    need Dykstra's iteration, which is slow where the sets meet at a narrow angle. If that does not
    converge, or the sets do not meet, projecting raises a ValueError and a solve does not succeed.

    >>> pg.Intersection(pg.Ball(), pg.Box(lower=0)).project([-1, 2]).round(6)
    array([0., 1.])
    """

    def __init__(self, *sets: ConvexSet) -> None:
        if not sets:
            raise ValueError("sets is empty: give at least one")
        self._members = [_member(f"sets[{index}]", member) for index, member in enumerate(sets)]
        sizes = {member._size for member in sets} - {None}
        self._size = sizes.pop() if len(sizes) == 1 else None
        for member in sets:
            self._labels = member._merged_labels(self._labels, "the sets")

    def _spec(self, layout: Layout) -> Spec:
        children = tuple(member._spec(layout) for member in self._members)
        exact = children[0] if len(children) == 1 else joined(children, with_ball=True)
        if exact is not None:
            return exact
        flat = [joined([child], with_ball=False) is not None for child in children]
        polyhedral = list(compress(children, flat))
        if len(polyhedral) > 1 and (part := joined(polyhedral, with_ball=False)):
            children = (*compress(children, map(not_, flat)), part)
        return Spec("intersection", layout.n, {}, children)

    def _merged_labels(self, labels: Labels, owner: str) -> Labels:
        for member in self._members:
            labels = member._merged_labels(labels, owner)
        return labels

    def _parts(self) -> Iterable[ConvexSet]:
        return self._members

    def _contains(self, x: Array, tol: float) -> bool:
        # Dykstra's method meets all but its last member only to the rounding of x as a whole.
        slack = min(tol, 1e-11) * largest(x)
        return all(
            member._contains(x, tol) or member._distance(x) <= slack for member in self._members
        )

    def _problems(self, rows: tuple[slice, ...]) -> Self:
        members = [member._problems(rows) for member in self._members]
        return self if members == self._members else type(self)(*members)

    def __repr__(self) -> str:
        return f"Intersection({', '.join(map(repr, self._members))})"
