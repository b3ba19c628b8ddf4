"""The labels of the variables and of the problems, and whether two sources of them agree."""

import datetime
from collections import Counter
from collections.abc import Hashable, Iterable
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._arrays import is_instance

Order = NDArray[np.intp]

# Beside themselves: how far coordinates that were stored in float32 may have moved.
_SAME_COORDINATE = 1e-6


class Axis(NamedTuple):
    labels: Any = None  # a pandas Index, or a tuple of polars' names
    dim: Hashable = None  # xarray's name for it
    strict: bool = False  # from pandas, where labels that have nothing in common are a mistake
    of_column: bool = False  # it runs over the problems or the variables, as the shapes will tell
    of_some: bool = False  # it holds for only some of the problems

    @property
    def is_named(self) -> bool:
        """0, 1, 2, ... only numbers the entries."""
        labels = self.labels
        numbered = type(labels).__name__ == "RangeIndex" and labels.start == 0 and labels.step == 1
        return labels is not None and not numbered

    def at(self, index: Any) -> "Axis":
        if isinstance(self.labels, tuple):
            return self._replace(labels=tuple(np.array(self.labels, object)[index]))
        return self if self.labels is None else self._replace(labels=self.labels[index])


Lead = tuple[Axis, ...]  # the axes that run over the problems


class Labels(NamedTuple):
    """Every labelling that was given, so that none hides another. They agree in their order."""

    variables: tuple[Axis, ...] = ()
    problems: tuple[Lead, ...] = ()
    coords: tuple[tuple[Hashable, Any], ...] = ()  # xarray's, with their attributes


NO_LABELS = Labels()


def best(axes: Iterable[Axis]) -> Axis:
    """The first real labels, and the first name."""
    axes = sorted((axis for axis in axes if not axis.of_some), key=lambda axis: not axis.is_named)
    labels = next((axis.labels for axis in axes if axis.labels is not None), None)
    return Axis(labels, next((axis.dim for axis in axes if axis.dim is not None), None))


def are_same(first: Any, second: Any) -> bool:
    if isinstance(first, tuple) or isinstance(second, tuple):
        return list(first) == list(second)
    return bool(first.equals(second))


def _key(label: Any, in_single: bool) -> Any:
    """What a label has in common with itself in another type, such as a date as text."""
    if isinstance(label, tuple):
        return tuple(_key(part, in_single) for part in label)
    if isinstance(label, datetime.datetime):
        return str(label.replace(tzinfo=None)).removesuffix(" 00:00:00")
    if isinstance(label, datetime.date) or is_instance(label, "pandas", "Period"):
        return str(label)
    if isinstance(label, float) and in_single:
        return np.float32(label)
    return label.decode(errors="replace") if isinstance(label, bytes) else label


def _kind(labels: Any) -> str:
    dtype = str(getattr(labels, "dtype", ""))
    return f"{dtype} in {getattr(labels, 'nlevels', 1)}"


def _places(first: Any, second: Any, names: str) -> Order | None:
    if are_same(first, second):
        return None
    indexes = not (isinstance(first, tuple) or isinstance(second, tuple))
    if indexes and first.is_unique and second.is_unique and first.nlevels == second.nlevels:
        order: Order = first.get_indexer(second)
        return order if order.min() >= 0 and (np.diff(order) != 1).any() else None
    counts = Counter(first)
    if counts != Counter(second) or list(first) == list(second):
        return None
    if len(counts) < len(first):
        raise ValueError(f"the labels of {names} are in different orders, and some are repeated")
    places = {label: place for place, label in enumerate(first)}
    return np.array([places[label] for label in second], np.intp)


def reordering(own: Axis, wanted: Axis, names: str) -> Order | None:
    """Return the places of the wanted labels among the same ones in another order, if they are."""
    first, second = own.labels, wanted.labels
    if first is None or second is None or len(first) != len(second) or are_same(first, second):
        return None
    levels = [list(getattr(labels, "names", ())) for labels in (first, second)]
    if len(set(levels[0])) == len(levels[0]) > 1 and set(levels[0]) == set(levels[1]):
        first = first.reorder_levels(levels[1])
    order, kinds = _places(first, second, names), {_kind(first), _kind(second)}
    if order is not None or not (own.is_named and wanted.is_named):
        return order
    if len(kinds) == 1 and "object in 1" not in kinds:
        return None
    in_single = "float32 in 1" in kinds
    first, second = (tuple(_key(label, in_single) for label in each) for each in (first, second))
    return _places(first, second, names)


def _are_close(first: Any, second: Any) -> bool:
    first, second = np.asarray(first), np.asarray(second)
    numbers = {first.dtype.kind, second.dtype.kind} == {"f"} and first.shape == second.shape
    return numbers and bool(np.allclose(first, second, _SAME_COORDINATE, 0))


def strays(own: Axis, other: Axis) -> list[Any]:
    """Return some labels that show two axes to list different things, though they should not."""
    if not (own.is_named and other.is_named) or are_same(own.labels, other.labels):
        return []
    first, second = dict.fromkeys(own.labels), dict.fromkeys(other.labels)
    strict = own.strict and other.strict
    if not strict and (first.keys().isdisjoint(second) or _are_close(own.labels, other.labels)):
        return []
    lone = [label for label in first | second if (label in first) != (label in second)]
    return lone[:5] or list(first)[:5] * (len(own.labels) != len(other.labels))


def is_transposed(axes: Iterable[Axis], problems: Iterable[Lead]) -> bool:
    """Whether axes that should match do not, and one of them has the labels of the problems."""
    named = [axis.labels for axis in axes if axis.is_named and not axis.of_some]
    if all(are_same(named[0], labels) for labels in named[1:]):
        return False
    leading = (axis.labels for lead in problems for axis in lead if axis.is_named)
    shared = set(named[0]).intersection(*named[1:])
    return not shared and any(set(own) == set(labels) for labels in leading for own in named)


def _disagree(first: Labels, second: Labels, names: str) -> bool:
    for own, other in product(first.variables, second.variables):
        if reordering(own, other, names) is not None or strays(own, other):
            return True
    # The variables may also be on a leading axis, of a transposed array or of a column.
    for one, two in (first, second), (second, first):
        for lead, axis in product(one.problems, two.variables):
            if axis.dim is not None and axis.dim in (item.dim for item in lead):
                return True
            if lead[0].of_column and axis.is_named and reordering(lead[0], axis, names) is not None:
                return True
    return is_transposed(first.variables + second.variables, first.problems + second.problems)


def are_crossed(own: Lead, other: Lead) -> bool:
    """Whether an image's rows bear the labels of another's columns, and not those of its rows."""

    def match(first: Axis, second: Axis) -> bool:
        return first.is_named and second.is_named and set(first.labels) == set(second.labels)

    return len(own) == len(other) > 1 and any(
        not match(axis, other[place])
        and any(match(axis, each) for each in other)
        and other[place].is_named
        for place, axis in enumerate(own)
    )


def _problems_disagree(own: Lead, other: Lead, names: str) -> bool:
    dims, other_dims = [axis.dim for axis in own], [axis.dim for axis in other]
    moved = any(
        dim is not None and dim in other_dims and other_dims.index(dim) != place
        for place, dim in enumerate(dims)
    )
    pairs = zip(own, other, strict=False)
    return (
        moved
        or are_crossed(own, other)
        or any(reordering(*pair, names) is not None for pair in pairs)
    )


def merged(first: Labels, second: Labels, names: str) -> Labels:
    """Join the labels of two finished objects. Results are bare arrays, so none is reordered."""
    if first is NO_LABELS or second is NO_LABELS:
        return second if first is NO_LABELS else first
    if _disagree(first, second, names):
        raise ValueError(
            f"the labels of {names} differ, or are in different orders; reindex one like the "
            "other, with the variables on the last axis"
        )
    if any(_problems_disagree(*pair, names) for pair in product(first.problems, second.problems)):
        raise ValueError(
            f"the labels of {names} list the same problems in different orders; reindex or "
            "transpose one like the other"
        )
    return Labels(
        first.variables + second.variables,
        first.problems + second.problems,
        first.coords + second.coords,
    )


def require_block(own: Axis, whole: Axis, block: slice, names: str) -> None:
    """Labels for one block of the variables may not be those of others."""
    if own.is_named and whole.is_named and not set(own.labels).isdisjoint(whole.labels):
        first, second = (Labels((axis._replace(strict=True),)) for axis in (own, whole.at(block)))
        merged(first, second, names)
