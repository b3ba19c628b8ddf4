"""Puts an objective, a start and a set together for the core."""

import math
from collections.abc import Iterable
from types import FunctionType
from typing import Any, NoReturn, TypeAlias

import numpy as np

from ._absent import fixed_at_zero
from ._alignment import aligned
from ._arrays import Data, Shape, as_data, require_finite
from ._backend import core
from ._callbacks import EITHER, Callback
from ._labels import NO_LABELS, Labels
from ._objectives.base import Objective
from ._objectives.compiled import Compiled
from ._objectives.curve_fit import CurveFit
from ._penalty import L1
from ._pointers import is_native
from ._sets.base import ConvexSet
from ._sets.linear import suited_to
from ._sets.simple import Box
from ._spec import Layout, Spec

_EVERYWHERE = Box()
_MOST_AXES = 64  # NumPy's

# For the arguments of scipy.optimize.minimize.
_INSTEAD = {
    "bounds": "; write constraint=pg.Box(lower, upper)",
    "constraints": "; write constraint= with a set such as pg.Simplex() or pg.Polyhedron(A, b)",
    "options": "; give each option as a keyword, as in maxiter=100",
}


Problem: TypeAlias = core.Problem


def as_set(name: str, constraint: object) -> ConvexSet:
    if constraint is None:
        return _EVERYWHERE
    if not isinstance(constraint, ConvexSet):
        raise TypeError(
            f"{name} must be a pgcore set such as pg.Box(lower, upper) or pg.Simplex(), "
            f"not {constraint!r}"
        )
    return constraint


def _as_objective(fun: Any, jac: object, args: object, hess: object) -> Objective | None:
    """Return None for a Python callable."""
    if not isinstance(fun, Objective):
        if not is_native(fun):  # first, since some native pointers are callable
            if not callable(fun):
                raise TypeError(f"fun must be a callable or a pgcore objective, not {fun!r}")
            return None
        fun = Compiled(fun)
    if not (isinstance(args, tuple) and not args):
        raise ValueError("args is only for Python callables; give the objective its data instead")
    if not (jac is None or jac is EITHER or isinstance(jac, bool)):
        raise ValueError(f"jac must be left out, since {type(fun).__name__} has its own gradient")
    if hess is not None:
        raise ValueError(f"hess is only for Python callables, not for {type(fun).__name__}")
    assert isinstance(fun, Objective)
    return fun


def _read_start(
    x0: Any, objective: Objective | None, labels: Labels, size: int | None, batched: bool
) -> tuple[Data, Shape, Labels]:
    """Return the start in the objective's order, the shape of x, and the labels with its own."""
    if type(x0) is not np.ndarray:
        if isinstance(x0, ConvexSet):
            raise TypeError(
                f"x0 is the start, not the set: write constraint=pg.{type(x0).__name__}(...), or "
                "put None before it"
            )
        column = getattr(x0, "shape", None) == (size, 1) and size != 1
        bare, labels = aligned({"x0": "n." if column else "X"}, {"x0": x0}, labels, "the objective")
        x0 = bare["x0"]
    start = as_data("x0", x0, 1 if batched else _MOST_AXES)
    if not batched or start.ndim < 2:
        return start, start.shape, labels
    if start.shape == (size, 1) and size != 1:
        return start[:, 0], (len(start),), labels
    lead = 1 if objective is None else max(objective._batch_axes(), 1)
    fits = size == start.shape[-1] != math.prod(start.shape[lead:]) or isinstance(
        objective, CurveFit
    )
    return start, start.shape[-1:] if fits else start.shape[min(lead, start.ndim - 1) :], labels


def specs_of(
    source: Objective | Callback, region: ConvexSet, penalty: L1 | None, layout: Layout
) -> tuple[Spec, Spec, bool]:
    """Return those of the objective and the set, and whether all problems share the set.

    No data is needed for variables that the set fixes at zero, so a batch with any is read twice.
    """
    spec, batched, absent = source._spec(layout), layout.batched, source._absent
    own = layout.part(layout.shape) if batched else layout
    region_spec = region._spec(own)
    if penalty is not None:
        region_spec = penalty._on(region, region_spec, own)
    elif "layout" in spec.fields and not layout.by_blocks:
        region_spec = suited_to(spec, region_spec)
    if batched:
        layout.join(own)
    if (batched or absent is not None) and layout.absent is None:
        layout.absent = fixed_at_zero(region_spec)
        if absent is not None:
            absent.require(layout.absent)
        if batched and layout.absent is not None:
            return specs_of(source, region, penalty, layout)
    return spec, region_spec, own.lead is None


def pose(
    fun: Any,
    x0: object,
    constraint: object,
    jac: object,
    args: object,
    batched: bool,
    penalty: L1 | None = None,
    hess: object = None,
) -> Problem:
    objective = None if type(fun) is FunctionType else _as_objective(fun, jac, args, hess)
    region = as_set("constraint", constraint)
    labels, size = (NO_LABELS, None) if objective is None else (objective._labels, objective._size)
    shape: Shape
    if x0 is None:
        if isinstance(objective, CurveFit):
            raise ValueError("x0 is needed for a CurveFit: give a rough guess at each parameter")
        size = size or region._size or (penalty._size if penalty is not None else None)
        if size is None:
            raise ValueError("x0 is needed, since neither fun nor constraint fixes the size of x")
        start, shape = None, (size,)
        layout = Layout(shape, batched)
    else:
        start, shape, labels = _read_start(x0, objective, labels, size, batched)
        layout = Layout(shape, batched)
        if layout.n == 0:
            raise ValueError(f"x0 has shape {start.shape}, and so no variables")
        if batched and start.ndim < 2:
            require_finite("x0", start)
    labels = with_labels_of(region, penalty, labels)

    source = objective or Callback(fun, jac, args, shape, hess)
    roles = "n" if len(shape) == 1 else "." * len(shape)
    flat = None if start is None else layout.data("x0", start, roles)
    specs = specs_of(source, region, penalty, layout)
    if batched and start is not None and layout.absent is not None:
        flat = layout.data("x0", start, roles)
    return Problem(specs, flat, layout, objective or fun, labels)


def with_labels_of(region: ConvexSet, penalty: L1 | None, labels: Labels) -> Labels:
    if penalty is not None:
        labels = penalty._merged_labels(labels, "x")
    return region._merged_labels(labels, "x" if penalty is None else "x (or the penalty)")


def refuse_keywords(function: str, keywords: Iterable[str]) -> NoReturn:
    name = next(iter(keywords))
    hint = _INSTEAD.get(name, "")
    raise TypeError(f"{function}() got an unexpected keyword argument {name!r}{hint}")
