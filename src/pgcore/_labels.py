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


def aligned(name: str, value: Any, labels: Labels, source: str, axis: int = -1) -> Any:
    """Return `value` with `axis` in the order of `labels`, where both are labelled."""
    own = labels_of(value, axis=axis) if labels is not None else None
    if own is None or own.equals(labels):
        return value
    same = len(own) == len(labels) and own.is_unique and labels.is_unique and own.isin(labels).all()
    if same:
        return value.reindex(labels, axis=axis % value.ndim)
    if _is_default(own) or _is_default(labels):
        return value  # 0, 1, 2, ... beside real labels only numbers the entries
    strays = list(own.symmetric_difference(labels, sort=False)[:5])
    cause = f"{strays} appear in only one" if strays else "some are repeated"
    raise ValueError(f"the labels of {name} differ from those of {source}: {cause}")


def aligned_square(name: str, matrix: Any, labels: Labels, source: str) -> Any:
    return aligned(name, aligned(name, matrix, labels, source), labels, source, axis=0)


def common_labels(first: Labels, second: Labels, names: str) -> Labels:
    """Return the labels that two finished objects give x. Their orders must already agree."""
    if first is None or _is_default(first):
        return first if second is None else second
    if second is not None and not _is_default(second) and not first.equals(second):
        raise ValueError(
            f"the labels of {names} differ, or are in different orders; reindex one like the other"
        )
    return first
