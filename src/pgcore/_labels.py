"""Lines up pandas inputs by their labels, without importing pandas."""

from typing import Any

from ._arrays import is_pandas

Labels = Any  # a pandas Index, or None


def labels_of(*values: Any, axis: int = -1) -> Labels:
    """Return the labels along `axis` of the first value that has any."""
    for value in values:
        if is_pandas(value):
            return value.axes[axis]
    return None


def _is_default(labels: Labels) -> bool:
    return type(labels).__name__ == "RangeIndex" and labels.start == 0 and labels.step == 1


def _are_permuted(first: Labels, second: Labels) -> bool:
    unique = first.is_unique and second.is_unique
    return bool(unique and len(first) == len(second) and first.isin(second).all())


def aligned(name: str, value: Any, labels: Labels, source: str, axis: int = -1) -> Any:
    """Return `value` with `axis` in the order of `labels`, where both are labelled."""
    own = labels_of(value, axis=axis) if labels is not None else None
    if own is None or own.equals(labels):
        return value
    if _are_permuted(own, labels):
        return value.reindex(labels, axis=axis % value.ndim)
    if _is_default(own) or _is_default(labels):
        return value  # 0, 1, 2, ... beside real labels only numbers the entries
    strays = list(own.symmetric_difference(labels, sort=False)[:5])
    cause = f"{strays} appear in only one" if strays else "some are repeated"
    raise ValueError(f"the labels of {name} differ from those of {source}: {cause}")


def aligned_square(name: str, matrix: Any, labels: Labels, source: str) -> Any:
    """Like `aligned` on both axes. An axis that is only numbered follows the other."""
    if is_pandas(matrix) and matrix.ndim == 2 and matrix.shape[0] == matrix.shape[1]:
        named = [axis for axis in matrix.axes if not _is_default(axis)]
        if len(named) == 1 and not _are_permuted(*matrix.axes):
            matrix = matrix.set_axis(named[0], axis=0).set_axis(named[0], axis=1)
    return aligned(name, aligned(name, matrix, labels, source), labels, source, axis=0)


def common_labels(first: Labels, second: Labels, names: str) -> Labels:
    """Return the labels that two finished objects give x. Their orders must already agree."""
    if first is None or second is None or first.equals(second):
        return second if first is None else first
    if _are_permuted(first, second) or not (_is_default(first) or _is_default(second)):
        raise ValueError(
            f"the labels of {names} differ, or are in different orders; reindex one like the other"
        )
    return second if _is_default(first) else first
