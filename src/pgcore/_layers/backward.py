"""Carries the slopes of a loss back from a batch's solutions to the fields of its objective."""

import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import Array, Shape, as_array
from .._backend import core
from .._sets.base import ConvexSet
from .._spec import Spec
from .._status import MESSAGES
from .._threads import Worker, run_ranges, worker_count

# A shared field is summed in blocks of problems that do not depend on the number of threads, so
# neither does its rounding. Each block has a sum of its own, and large fields get fewer.
_MOST_BLOCKS, _FEWEST_BLOCKS, _ENTRIES_IN_SUMS = 64, 4, 2**19

# Starting a thread costs as much as a few dozen small problems.
_ENTRIES_WORTH_A_THREAD = 1000


class Solved(NamedTuple):
    x: Array
    reasons: NDArray[Any]  # of each failure, and zero for a success


def require_covered(objective: Spec, constraint: Spec, problems: int, region: ConvexSet) -> Any:
    """Return a differentiator, if the set has the walls that it needs."""
    differentiator = core.Differentiator(objective, constraint, problems)
    if not differentiator.covers_set():
        raise NotImplementedError(
            f"there is no derivative on {region!r}: the set must be made of bounds, linear rows, "
            "balls and ellipsoids, and sparse rows may span at most 4 million entries, zeros too"
        )
    return differentiator


def _warn_of_failures(reasons: NDArray[Any], lead: Shape) -> None:
    failed = np.flatnonzero(reasons)
    if len(failed):
        place = ", ".join(map(str, np.unravel_index(failed[0], lead)))
        warnings.warn(
            f"the loss depends on {len(failed)} of {len(reasons)} problems that have no "
            "derivative, and they add zero to every gradient; mask them with `success`. "
            f"Problem {place}: {MESSAGES[reasons[failed[0]]]}",
            RuntimeWarning,
            stacklevel=2,
        )


def field_gradients(
    specs: tuple[Spec, Spec],
    region: ConvexSet,
    solved: Solved,
    slopes: Mapping[str, Any],
    is_summed: Mapping[str, bool],
    workers: object,
) -> dict[str, Array]:
    """Return the gradient of each field in `is_summed`: a row for each problem, or one in all.

    `slopes` has those of the loss in any of x, fun and jac.
    """
    count, n = solved.reasons.size, specs[0].n
    sizer = require_covered(*specs, count, region)
    lengths = {field: sizer.gradient_length(field) for field in is_summed}
    in_a_sum = sum(lengths[field] for field in lengths if is_summed[field])
    blocks = min(max(_ENTRIES_IN_SUMS // max(in_a_sum, 1), _FEWEST_BLOCKS), _MOST_BLOCKS)
    block = max(math.ceil(count / blocks), 1) if in_a_sum else 1
    blocks = math.ceil(count / block)
    outputs = {
        field: (np.empty((blocks, length)), block)
        if is_summed[field]
        else (np.empty((count, length)), 1)
        for field, length in lengths.items()
    }
    x = as_array("x", solved.x).reshape(count, n)
    in_x, in_fun, in_jac = (
        as_array(name, slopes[name]).reshape(shape) if name in slopes else None
        for name, shape in (("x", x.shape), ("fun", count), ("jac", x.shape))
    )
    reasons = solved.reasons.astype(np.int64).reshape(count)

    def make_worker(cancelled: Callable[[], None]) -> Worker:
        own = core.Differentiator(*specs, count, cancelled)
        return lambda first, end: own.differentiate_rows(
            x, (in_x, in_fun, in_jac), reasons, outputs, first * block, min(end * block, count)
        )

    smallest = math.ceil(_ENTRIES_WORTH_A_THREAD / (block * n))
    run_ranges(make_worker, blocks, worker_count(workers, calls_python=False), smallest)
    _warn_of_failures(reasons, solved.reasons.shape)
    return {
        field: rows.sum(axis=0, keepdims=True) if is_summed[field] else rows
        for field, (rows, _) in outputs.items()
    }
